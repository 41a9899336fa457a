"""The plain records that a result holds."""

import math
from dataclasses import dataclass
from typing import Any

from iqp_fast._common.linalg import Array

STATUS_MEANINGS = {
    "infeasible": "no allowed model makes x0 optimal",
    "solved": "the optimality conditions hold to tol",
    "max_iter": "max_iter was reached; raise it",
    "time_limit": "time_limit was reached; raise it",
    "stopped": "the callback asked to stop",
    "stalled": "the iteration makes no more progress; loosen tol, or rescale the variables",
    "numerical_error": "a Newton step was not finite; rescale the data",
    "paper_stop": "the paper's test, merit < 1e-5, was met before tol; method='auto' goes on",
}


@dataclass(slots=True)
class Iteration:
    """The state after one step, as `history` and a callback have it.

    Attributes
    ----------
    iteration : int
        0 is the start.
    merit : float
        ε² + ‖F‖², in the solver's scaling.
    epsilon : float
        The smoothing.
    step : float
        The length that the line search accepted.
    cgs_iterations, evaluations : int
        Of the linear solver, and of F.
    residual : float
        An estimate of the largest relative residual.
    seconds : float
        Since the call began.

    Examples
    --------
    >>> first, *_, last = iqp_fast.solve([[2.0]], [-50], [30]).history
    >>> first.iteration, last.residual < 1e-9
    (0, True)
    """

    iteration: int
    merit: float
    epsilon: float
    step: float
    cgs_iterations: int
    evaluations: int
    residual: float
    seconds: float


@dataclass(frozen=True)
class Certificate:
    """Relative residuals of the optimality conditions. It is true when all are within `tol`.

    Attributes
    ----------
    stationarity : float
        c + G·x0 is the rows' combination with the multipliers.
    complementarity : float
        The signs of the multipliers, and of z against the active rows.
    projection : float
        G is the nearest allowed matrix to G0 − (z·x0ᵀ + x0·zᵀ)/2.
    error : float
        The largest of the three, or infinity if any is NaN.
    tol : float
        What they are held to.

    Examples
    --------
    >>> certificate = iqp_fast.solve([[2.0]], [-50], [30]).verify(tol=1e-8)
    >>> bool(certificate), certificate.tol
    (True, 1e-08)
    """

    stationarity: float
    complementarity: float
    projection: float
    tol: float

    @property
    def error(self) -> float:
        residuals = (self.stationarity, self.complementarity, self.projection)
        # max() alone could skip a NaN.
        return math.inf if any(map(math.isnan, residuals)) else max(residuals)

    def __bool__(self) -> bool:
        return bool(self.error <= self.tol)


@dataclass(frozen=True, eq=False)
class LowRankUpdate:
    """``G − G0 = vectors · diag(weights) · vectorsᵀ``.

    Attributes
    ----------
    vectors : array
        Two columns, and one for each eigenvalue that is lifted to zero.
    weights : array
        One for each column.

    Examples
    --------
    >>> result = iqp_fast.solve(np.eye(2), [1, 1], [1, 2])
    >>> V, weights = result.G_update.vectors, result.G_update.weights
    >>> np.allclose(np.eye(2) + V * weights @ V.T, result.G)
    True
    """

    vectors: Any
    weights: Array
