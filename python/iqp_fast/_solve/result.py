"""What `solve` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from iqp_fast._common.errors import IqpError, listing
from iqp_fast._common.hints import Labelled, PathLike, SolutionPath, Status
from iqp_fast._common.linalg import Array
from iqp_fast._common.on_demand import cached_property
from iqp_fast._common.records import STATUS_MEANINGS, Certificate, Iteration, LowRankUpdate
from iqp_fast._forward.predicting import Predicting
from iqp_fast._forward.prepared import PreparedModel
from iqp_fast._input import options
from iqp_fast._input.problem import ACTIVE_KEYS, SIDE_NAMES
from iqp_fast._solve.plot import plot_result
from iqp_fast._solve.prediction import prepared_model, stationarity_residual
from iqp_fast._solve.qpsolvers import to_qpsolvers
from iqp_fast._solve.record import SolveRecord, UpdatedMatrix, multiply
from iqp_fast._solve.state import VECTOR_AXES, result_fields, result_state
from iqp_fast._solve.verify.certificate import verify_infeasible, verify_solution
from iqp_fast._storage import npz
from iqp_fast._storage.migrate import upgraded
from iqp_fast._storage.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False, kw_only=True)
class Result(Predicting):
    """What `solve` returns: the nearest (G, c) for which x0 is optimal, with its proof.

    Vectors and matrices are NumPy arrays, or pandas objects where the input had labels. With C the
    stacked matrices of `constraints`, the multipliers satisfy
    ``c + G·x0 = Aᵀu + A_eqᵀu_eq + Cᵀu_constraints + u_lb − u_ub``.

    Attributes
    ----------
    success : bool
        Whether the unsmoothed optimality conditions hold to `tol`.
    status : str
        "solved", which alone is success. "infeasible" if no allowed model makes x0 optimal; G and c
        are then the estimates. Any other status has the best iterate: "max_iter", "time_limit",
        "stopped" by the callback, "stalled", "numerical_error", or "paper_stop" where
        ``method="paper"`` met its own test before `tol`.
    message : str
        The status in words, with what to do about it.
    G : array
        The adjusted matrix, dense and exactly symmetric. It is formed on first use, and raises
        `TooLargeError` if it cannot fit.
    G_sparse : scipy.sparse.csr_array
        G in the order of c. With a structure it needs no dense matrix.
    G_operator : scipy.sparse.linalg.LinearOperator
        G without a dense matrix.
    G_update : LowRankUpdate or None
        G − G0, on the low-rank and fixed paths.
    coefficients : array or None
        Of the matrices in `structure`, where that is a list.
    c, z : array
        The adjusted vector, and c0 − c.
    u, u_lb, u_ub : array
        Multipliers: at full length, not negative, and zero on inactive rows.
    u_eq, u_constraints : array
        Multipliers of any sign. `u_constraints` is positive at a lower bound.
    objective : float
        The weighted distance that was minimised.
    active : dict
        The active rows of "A", "lb", "ub", "constraints_lb" and "constraints_ub", as positions or
        labels. `solve` takes this back.
    x0_tol : array or None
        The errors in x0 by which those rows were found: as stated, or as a solver seems to have
        left them. None where `active_tol` found them.
    move : array or None
        When infeasible, a feasible direction from x0 that every allowed model prefers.
    residuals : Certificate
        What decided `success`.
    path : str
        The algorithm that gave the answer: "general", "low_rank", "sparse", "fixed", "blocks" or
        "parameters".
    iterations : int
        The number of Newton steps.
    history : list of Iteration
        One for the start, and one for each step.
    timings : dict
        Seconds for "input", "setup", "newton", "recovery" and "total".
    internal : object
        What the library keeps for itself. Its contents may change in any release.

    Examples
    --------
    >>> result = iqp_fast.solve(np.eye(2), [1, -1], [0, 1], lb=0)
    >>> result.active["lb"], result.u_lb.round(6), bool(result.verify())
    (array([0]), array([1., 0.]), True)
    """

    _unbounded_advice = "solve with a min_eigenvalue"

    c: Labelled
    z: Labelled
    u: Labelled
    u_eq: Labelled
    u_lb: Labelled
    u_ub: Labelled
    u_constraints: Labelled
    status: Status
    path: SolutionPath
    objective: float
    residuals: Certificate
    history: list[Iteration]
    timings: dict[str, float]
    internal: SolveRecord
    coefficients: Array | None = None
    move: Labelled | None = None

    @property
    def success(self) -> bool:
        return self.status == "solved"

    @property
    def message(self) -> str:
        if self.move is None:
            return STATUS_MEANINGS[self.status]
        move, name = np.asarray(self.move), self.internal.problem.labels.name
        largest = np.argsort(-np.abs(move), kind="stable")[: np.count_nonzero(np.abs(move) > 1e-9)]
        if not len(largest):
            return (
                "no matrix of this structure, with the fixed entries, is positive semidefinite "
                "with min_eigenvalue as its floor; widen the structure, or fix less"
            )
        changes = listing((f"x[{name('x', j)}] by {move[j]:+.3g}" for j in largest), len(largest))
        return (
            f"{STATUS_MEANINGS[self.status]}: each prefers a small multiple of the feasible move "
            f"that changes {changes}; free the cost of one of these variables"
        )

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration

    @property
    def G(self) -> Labelled:
        return self.internal.dense_G()

    @property
    def G_sparse(self) -> "scipy.sparse.csr_array[np.float64]":
        G = self.internal.sparse_G()
        return scipy.sparse.csr_array(np.asarray(self.G)) if G is None else G.copy()

    @property
    def G_update(self) -> LowRankUpdate | None:
        if self.path == "parameters" or not isinstance(G := self.internal.G.matrix, UpdatedMatrix):
            return None
        return LowRankUpdate(self.internal.G.labels.matrix(G.vectors, square=False), G.weights)

    @property
    def G_operator(self) -> "LinearOperator[np.float64]":
        G, n = self.internal.matrix(), len(self.c)

        def apply(vector: Any) -> Any:
            flat = np.asarray(vector).ravel()
            if np.iscomplexobj(flat):
                return apply(flat.real) + 1j * apply(flat.imag)
            return multiply(G, flat.astype(np.float64))

        return LinearOperator((n, n), matvec=apply, rmatvec=apply, dtype=np.float64)

    @property
    def active(self) -> dict[str, Any]:
        problem = self.internal.problem
        sets = {key: np.empty(0, dtype=np.intp) for key in ACTIVE_KEYS}
        for block, masks in zip(problem.blocks, problem.active, strict=True):
            for key, mask in zip(SIDE_NAMES[block.name], masks, strict=True):
                if key in sets:
                    sets[key] = problem.labels.members(block.name, np.flatnonzero(mask))
        return sets

    @property
    def x0_tol(self) -> Labelled | None:
        problem = self.internal.problem
        return None if problem.x0_tol is None else problem.labels.vector("x", problem.x0_tol.copy())

    @cached_property
    def _model(self) -> PreparedModel:
        if self.status == "infeasible":
            raise IqpError(f"there is no model to predict with: {self.message}")
        return prepared_model(self.internal, np.asarray(self.c))

    def _prepared(self) -> PreparedModel:
        return self._model

    @cached_property
    def _residual(self) -> Array:
        vectors = {name: np.asarray(getattr(self, name)) for name in VECTOR_AXES}
        return stationarity_residual(self.internal, vectors) * self.success

    def _linear_part(self) -> tuple[Array, Array, float]:
        # Where G is flat, even a residual within the tolerance would move the optimum from x0.
        return np.asarray(self.c) - self._residual, np.empty((len(self.c), 0)), 0.0

    def verify(self, *, tol: float | None = None) -> Certificate:
        """Recompute the optimality conditions, or check a proof of infeasibility, without the core.

        This costs an eigendecomposition on the general path, and some 40 factors on the sparse one.

        Parameters
        ----------
        tol : float, optional
            By default that of the solve.
        """
        tol = self.residuals.tol if tol is None else options.positive("tol", tol)
        if self.move is not None:
            return verify_infeasible(self.internal, np.asarray(self.move), tol)
        vectors = {name: np.asarray(getattr(self, name)) for name in VECTOR_AXES}
        return verify_solution(self.internal, vectors, self.coefficients, self.path, tol)

    def plot(self) -> "Figure":
        """Draw convergence, the largest changes in c, and where G changed, with matplotlib."""
        return plot_result(
            self.internal, np.asarray(self.z), self.history, self.status, self.residuals.tol
        )

    def to_qpsolvers(self) -> Any:
        """Return the adjusted problem as a `qpsolvers.Problem`."""
        return to_qpsolvers(self.internal, np.array(self.c))

    def save(self, path: PathLike) -> None:
        """Write the result and its problem as a .npz for `load_result`. Results also pickle."""
        npz.save(result_state(vars(self)), path)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (result_state(vars(self)),)

    def __repr__(self) -> str:
        problem = self.internal.problem
        active = sum(int((lower | upper).sum()) for lower, upper in problem.active)
        within = "" if problem.x0_tol is None else f" for an x0_tol of {problem.x0_tol.max():.2g}"
        return (
            f"iqp_fast result: {self.status} ({self.message})\n"
            f"  variables    {len(problem.x0)}, with {active} active rows{within}\n"
            f"  objective    {self.objective:.8g}\n"
            f"  residual     {self.residuals.error:.1e} (tol {self.residuals.tol:.0e})\n"
            f"  iterations   {self.iterations} on the {self.path} path, "
            f"in {self.timings['total']:.3g} s"
        )


def restore(stored: State) -> Result:
    return Result(**result_fields(upgraded(stored)))
