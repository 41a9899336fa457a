"""What `solve` returns."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from . import _options
from ._active import ACTIVE_KEYS
from ._constraints import BOUNDS, SIDE_NAMES
from ._linalg import Array
from ._problem import Problem
from ._records import Certificate, Iteration, LowRankUpdate
from ._recovery import form_dense, multiply
from ._verify import verify

STATUS_MEANINGS = {
    "solved": "the optimality conditions hold to tol",
    "max_iter": "max_iter was reached; raise it",
    "time_limit": "time_limit was reached; raise it",
    "stopped": "the callback asked to stop",
    "stalled": "the iteration makes no more progress; loosen tol, or rescale the variables",
    "numerical_error": "a Newton step was not finite; rescale the data",
    "paper_stop": "the paper's test, merit < 1e-5, was met before tol; method='auto' goes on",
}


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """The nearest (G, c) for which x0 is optimal, with its proof.

    The multipliers have full length, are zero on inactive rows, and satisfy

        c + G·x0 = Aᵀu + A_eqᵀu_eq + Cᵀu_constraints + u_lb − u_ub

    where C stacks the matrices of `constraints`. u, u_lb and u_ub are not negative; u_eq has any
    sign; u_constraints is positive at a lower limit and negative at an upper one. Vectors and
    matrices are NumPy arrays, or pandas objects where the input had labels.
    """

    c: Any
    z: Any  # c0 − c
    u: Any
    u_eq: Any
    u_lb: Any
    u_ub: Any
    u_constraints: Any
    G_update: LowRankUpdate | None  # G − G0, except on the general path
    status: str
    path: str  # "general", "low_rank" or "fixed"
    objective: float  # half the squared weighted distance from (G0, c0)
    residuals: Certificate
    history: list[Iteration]
    timings: dict[str, float]
    _problem: Problem
    _dense: Array | None

    @property
    def success(self) -> bool:
        """Whether the unsmoothed optimality conditions hold to `tol`."""
        return self.status == "solved"

    @property
    def message(self) -> str:
        return STATUS_MEANINGS[self.status]

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration

    @property
    def G(self) -> Any:
        """The adjusted matrix, dense and exactly symmetric. Off the general path it is formed on
        first use, and raises TooLargeError if it cannot fit."""
        if self._dense is None and self.G_update is not None:
            self._dense = form_dense(self._problem.G0, self.G_update)
        return self._problem.labels.matrix(self._dense, square=True)

    @property
    def G_operator(self) -> "LinearOperator[np.float64]":
        """G as a SciPy operator, which needs no dense matrix off the general path."""
        G0, G, n = self._problem.G0, self._matrix(), len(self._problem.x0)

        def apply(vector: Any) -> Any:
            flat = np.asarray(vector).ravel()
            if np.iscomplexobj(flat):
                return apply(flat.real) + 1j * apply(flat.imag)
            return multiply(G0, G, flat.astype(np.float64))

        return LinearOperator((n, n), matvec=apply, rmatvec=apply, dtype=np.float64)

    @property
    def active(self) -> dict[str, Any]:
        """The active rows of "A", "lb", "ub", "constraints_lb" and "constraints_ub", as positions
        or labels. `solve` takes this back as `active=`."""
        problem = self._problem
        sets = {key: np.empty(0, dtype=np.intp) for key in ACTIVE_KEYS}
        for block, masks in zip(problem.blocks, problem.active, strict=True):
            for key, mask in zip(SIDE_NAMES[block.name], masks, strict=True):
                if key in sets:
                    sets[key] = problem.labels.members(block.name, np.flatnonzero(mask))
        return sets

    def verify(self, *, tol: float | None = None) -> Certificate:
        """Recompute the optimality conditions from the problem's data, without the C++ core.

        The certificate is true when they hold to `tol`, by default that of the solve.
        """
        return verify(self, self.residuals.tol if tol is None else _options.positive("tol", tol))

    def plot(self) -> Any:
        """A matplotlib figure: convergence, the largest changes in c, and where G changed."""
        from ._plot import plot

        return plot(self)

    def to_qpsolvers(self) -> Any:
        """The adjusted problem as a `qpsolvers.Problem`."""
        from ._qpsolvers import to_qpsolvers

        return to_qpsolvers(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its problem as a versioned .npz, which `load_result` reads."""
        from ._files.results import save_result

        save_result(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        from ._state import restore, state_of

        return restore, (state_of(self),)

    def __repr__(self) -> str:
        problem = self._problem
        active = sum(int((lower | upper).sum()) for lower, upper in problem.active)
        return (
            f"iqp_fast result: {self.status} ({self.message})\n"
            f"  variables    {len(problem.x0)}, with {active} active rows\n"
            f"  objective    {self.objective:.8g}\n"
            f"  residual     {self.residuals.error:.1e} (tol {self.residuals.tol:.0e})\n"
            f"  iterations   {self.iterations} on the {self.path} path, "
            f"in {self.timings['total']:.3g} s"
        )

    def _matrix(self) -> "Array | LowRankUpdate":
        return np.asarray(self.G) if self.G_update is None else self.G_update


def make_result(
    problem: Problem,
    c: Array,
    z: Array,
    multipliers: dict[str, Array],
    G: "Array | LowRankUpdate",
    **report: Any,
) -> Result:
    """Label the answer, and split the blocks' signed multipliers into the public ones."""
    labels = problem.labels
    by_row: dict[str, Any] = {
        field: labels.vector(name, multipliers[name]) if name in multipliers else np.empty(0)
        for field, name in (("u", "A"), ("u_eq", "A_eq"), ("u_constraints", "constraints"))
    }
    on_bounds = multipliers[BOUNDS] if BOUNDS in multipliers else np.zeros(len(c))
    u_lb = np.maximum(on_bounds, 0)
    update = None
    if isinstance(G, LowRankUpdate):
        update = LowRankUpdate(labels.matrix(G.vectors, square=False), G.weights)
    return Result(
        c=labels.vector("x", c),
        z=labels.vector("x", z),
        u_lb=labels.vector("x", u_lb),
        u_ub=labels.vector("x", u_lb - on_bounds),
        G_update=update,
        _problem=problem,
        _dense=None if isinstance(G, LowRankUpdate) else G,
        **by_row,
        **report,
    )
