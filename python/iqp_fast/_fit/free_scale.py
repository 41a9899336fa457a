"""Where a positive factor on G, c and F changes no decision, and how that factor is then set."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import Array, Rows, Sparse, gram, norm, rms
from iqp_fast._fit.feasible_sets import Geometry
from iqp_fast._fit.gap_loss.sample import Sample
from iqp_fast._fit.row_space import outside_row_space
from iqp_fast._input.fit_data import FitProblem
from iqp_fast._input.spreads import spreads_of

_NEGLIGIBLE = 1e-9  # what a projection leaves by rounding
_LEAST_VARIANCE = 0.02  # over the mean one, for the decisions to count as varying every way


def _is_beyond(vectors: Array, rows: Rows, size: float) -> bool:
    """Whether the vectors reach outside the span of the rows."""
    return rms(outside_row_space(rows, vectors)) > _NEGLIGIBLE * size


def has_free_scale(problem: FitProblem) -> bool:
    if problem.fixed_variables is not None and problem.G0.diagonal()[problem.fixed_variables].any():
        return False
    spreads, parts = spreads_of(problem), problem.situations.parts
    equalities = Geometry(problem.situations, spreads.spread).shared_equalities()
    if (fixed := problem.fixed_costs) is not None:
        costs = (problem.c0 * spreads.spread)[fixed]
        if _is_beyond(costs, equalities[:, np.flatnonzero(fixed)], rms(costs)):
            return False
    if "offsets" not in parts:
        return True
    offsets = np.broadcast_to(parts["offsets"] * spreads.spread, problem.X.shape)
    across = outside_row_space(equalities, offsets)
    return not (
        _is_beyond(across.T, spreads.regressors(problem.situations).T, rms(offsets))
        or (fixed is not None and across[:, fixed].any())
    )


def free_shifts(problem: FitProblem, geometry: Geometry) -> Any:
    """Return the rows of which any multiple may be added to c."""
    equalities = geometry.shared_equalities()
    if problem.fixed_costs is None:
        return equalities
    return equalities[np.flatnonzero(abs(equalities) @ problem.fixed_costs == 0)]


def free_directions(problem: FitProblem, held: str | None) -> Iterator[str]:
    """Describe the changes of the objective that change no decision."""
    if has_free_scale(problem):
        source = (
            f"{held} is held at the prior's value" if held else "it is the nearest to the prior's"
        )
        yield f"the decisions fix G, c and F only up to a positive factor; {source}"
    if free_shifts(problem, Geometry(problem.situations, np.ones(len(problem.c0)))).shape[0]:
        yield "adding a multiple of an equality's row to c changes no decision; the prior sets it"


def rescaling(problem: FitProblem, G: Sparse) -> "tuple[Sparse | None, float]":
    """W, and the factor that gives ⟨G, W⟩ the prior's value, unless a factor would move more."""
    spread = spreads_of(problem).spread
    wanted, found = (diagonal @ spread**2 for diagonal in (problem.G0.diagonal(), G.diagonal()))
    has_fixed_costs = problem.fixed_costs is not None and problem.c0[problem.fixed_costs].any()
    is_tied = has_fixed_costs or problem.min_eigenvalue or "offsets" in problem.situations.parts
    if is_tied or min(wanted, found) <= 0:
        return None, 1.0
    return scipy.sparse.diags_array(spread**2, format="csr"), float(wanted / found)


class HeldScale:
    """Noise would shrink the gap loss's free scale to zero, so normalᵀθ keeps its first value."""

    def __init__(self, sample: Sample) -> None:
        self._sample, frame = sample, sample.frame
        self.is_free = has_free_scale(frame.problem)
        self.weights: Rows | None = None  # W, where that is ⟨G, W⟩
        self.normal: Array = np.empty(0)
        if frame.problem.is_exact or not self.is_free:
            return
        equalities = frame.geometry.shared_equalities()
        weights = self._diagonal(equalities) if frame.is_sparse else self._whole(equalities)
        size = norm(weights if isinstance(weights, np.ndarray) else weights.data) / frame.n
        normal = frame.along(weights)
        if normal @ frame.theta0 > _NEGLIGIBLE * size * rms(frame.problem.G0.diagonal()):
            self.weights, self.normal = weights, normal
        elif not len(frame.parameters.theta0):
            costs = frame.constants.mean(axis=0)
            visible = outside_row_space(equalities, costs) * frame.is_cost_free
            if rms(visible) > _NEGLIGIBLE * rms(costs):
                self.normal = frame.along_costs(visible)

    def _whole(self, equalities: Rows) -> Array:
        """The identity, unless G could hide its trace where the decisions hardly vary."""
        frame, points = self._sample.frame, self._sample.points
        covariance = gram((points - points.mean(axis=0)).T) / frame.count
        is_spread = (
            frame.count > frame.n
            and np.linalg.eigvalsh(covariance)[0] > _LEAST_VARIANCE * covariance.diagonal().mean()
        )
        shape = np.eye(frame.n) if is_spread or not covariance.any() else covariance
        projector = outside_row_space(equalities, np.eye(frame.n))
        return np.asarray(projector @ shape @ projector * frame.unit * frame.unit[:, None])

    def _diagonal(self, equalities: Rows) -> Sparse:
        """The same for a diagonal G, which meets nothing else of W."""
        frame, points = self._sample.frame, self._sample.points
        variances = outside_row_space(equalities, points - points.mean(axis=0)).var(axis=0)
        is_spread = frame.count > frame.n and variances.min() > _LEAST_VARIANCE * variances.mean()
        if (is_spread and not equalities.shape[0]) or not variances.any():
            variances = np.ones(frame.n)
        return scipy.sparse.diags_array(variances * frame.unit**2, format="csr")
