"""What `solve` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from iqp_fast._base.answer import Answer
from iqp_fast._base.hints import PathLike
from iqp_fast._base.records import Certificate
from iqp_fast._export import archive, plot, qpsolvers, state
from iqp_fast._export.objective_state import State
from iqp_fast._input import options
from iqp_fast._verify.certificate import verify

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False, kw_only=True)
class Result(Answer):
    """The nearest (G, c) for which x0 is optimal, with its proof.

    The multipliers have full length, are zero on inactive rows, and satisfy

        c + G·x0 = Aᵀu + A_eqᵀu_eq + Cᵀu_constraints + u_lb − u_ub

    where C stacks the matrices of `constraints`. u, u_lb and u_ub are not negative; u_eq has any
    sign; u_constraints is positive at a lower limit and negative at an upper one. Vectors and
    matrices are NumPy arrays, or pandas objects where the input had labels.
    """

    def verify(self, *, tol: float | None = None) -> Certificate:
        """Recompute the optimality conditions from the problem's data, without the C++ core.

        The certificate is true when they hold to `tol`, by default that of the solve.
        """
        return verify(self, self.residuals.tol if tol is None else options.positive("tol", tol))

    def plot(self) -> "Figure":
        """A matplotlib figure: convergence, the largest changes in c, and where G changed."""
        return plot.plot(self)

    def to_qpsolvers(self) -> Any:
        """The adjusted problem as a `qpsolvers.Problem`."""
        return qpsolvers.to_qpsolvers(self)

    def save(self, path: PathLike) -> None:
        """Write the result and its problem as a versioned .npz, which `load_result` reads."""
        archive.save(state.state_of(self), path)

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


restore.__module__ = "iqp_fast._state"  # the path that pickles record
