"""What `solve` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from iqp_fast._common.hints import PathLike
from iqp_fast._common.records import Certificate
from iqp_fast._input import options
from iqp_fast._solve import plot, qpsolvers, state
from iqp_fast._solve.answer import Answer
from iqp_fast._solve.verify.certificate import verify
from iqp_fast._storage import npz
from iqp_fast._storage.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False, kw_only=True)
class Result(Answer):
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
        Multipliers of any sign. The second are positive at a lower limit.
    objective : float
        The weighted distance that was minimised.
    active : dict
        The active rows of "A", "lb", "ub", "constraints_lb" and "constraints_ub", as positions or
        labels. `solve` takes this back.
    move : array or None
        When infeasible, a feasible direction from x0 that every allowed model prefers.
    residuals : Certificate
        What decided `success`.
    path : str
        The algorithm that gave the answer: "general", "low_rank", "fixed", "blocks" or
        "parameters".
    iterations : int
        The number of Newton steps.
    history : list of Iteration
        One for the start, and one for each step.
    timings : dict
        Seconds for "input", "setup", "newton", "recovery" and "total".

    Examples
    --------
    >>> result = iqp_fast.solve(np.eye(2), [1, -1], [0, 1], lb=0)
    >>> result.active["lb"], result.u_lb.round(6), bool(result.verify())
    (array([0]), array([1., 0.]), True)
    """

    def verify(self, *, tol: float | None = None) -> Certificate:
        """Recompute the optimality conditions, or check a proof of infeasibility, without the core.

        On the general path this costs an eigendecomposition.

        Parameters
        ----------
        tol : float, optional
            By default that of the solve.
        """
        return verify(self, self.residuals.tol if tol is None else options.positive("tol", tol))

    def plot(self) -> "Figure":
        """A matplotlib figure: convergence, the largest changes in c, and where G changed."""
        return plot.plot(self)

    def to_qpsolvers(self) -> Any:
        """The adjusted problem as a `qpsolvers.Problem`."""
        return qpsolvers.to_qpsolvers(self)

    def save(self, path: PathLike) -> None:
        """Write the result and its problem as a .npz for `load_result`. Results also pickle."""
        npz.save(state.state_of(self), path)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (state.state_of(self),)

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


def restore(stored: State) -> Result:
    return state.rebuild(Result, stored)
