"""TODO"""

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import Array, Rows, Sparse, gram, norm, rms
from iqp_fast._fit.free_scale import PROJECTION_ROUNDING, has_free_scale
from iqp_fast._fit.gap_loss.sample import Sample
from iqp_fast._fit.row_space import outside_row_space

_LEAST_VARIANCE = 0.02  # over the mean one, for the decisions to count as varying every way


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
        if normal @ frame.theta0 > PROJECTION_ROUNDING * size * rms(frame.problem.G0.diagonal()):
            self.weights, self.normal = weights, normal
        elif not len(frame.parameters.theta0):
            costs = frame.constants.mean(axis=0)
            visible = outside_row_space(equalities, costs) * frame.is_cost_free
            if rms(visible) > PROJECTION_ROUNDING * rms(costs):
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
