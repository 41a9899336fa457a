"""Holding the gap loss's free scale, which noise would otherwise shrink to zero."""

import numpy as np
import scipy.sparse

from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, Rows, Sparse, gram, norm, rms
from iqp_fast._fit.free_scale import PROJECTION_ROUNDING, has_free_scale
from iqp_fast._fit.gap_loss.sample import Sample
from iqp_fast._fit.records import FittedObjective
from iqp_fast._forward.prepared import known_costs
from iqp_fast._forward.row_space import outside_row_space

_COLLAPSED = 1e-3  # a share of the prior's G
_LEAST_VARIANCE = 0.02  # over the mean one, for the decisions to count as varying every way


class ScaleNormalization:
    """A normal for which normalᵀθ keeps its first value; empty if the scale is not free."""

    def __init__(self, sample: Sample) -> None:
        self._sample, coords = sample, sample.coords
        self.is_free = has_free_scale(coords.problem)
        self.weights: Rows | None = None  # W, where that is ⟨G, W⟩
        self.normal: Array = np.empty(0)
        if coords.problem.is_exact or not self.is_free:
            return
        equalities = coords.sets.common_equalities()
        weights = self._diagonal(equalities) if coords.is_sparse else self._whole(equalities)
        size = norm(weights if isinstance(weights, np.ndarray) else weights.data) / coords.n
        normal = coords.along(weights)
        if normal @ coords.theta0 > PROJECTION_ROUNDING * size * rms(coords.problem.G0.diagonal()):
            self.weights, self.normal = weights, normal
        elif not len(coords.parameters.theta0):
            costs = coords.constants.mean(axis=0)
            visible = outside_row_space(equalities, costs) * coords.is_cost_free
            if rms(visible) > PROJECTION_ROUNDING * rms(costs):
                self.normal = coords.along_costs(visible)
            elif not coords.problem.G0.norm and self._open_direction().any():
                raise IqpError(
                    "c0 prefers no feasible decision to another, so it cannot hold the scale of "
                    "the gap loss; pass a rough c0 that does, or loss='decision'"
                )

    def _open_direction(self) -> Array:
        """Return a direction that the equalities leave open, or zero if they pin every variable."""
        coords = self._sample.coords
        drawn = np.random.default_rng(0).normal(size=coords.unit.shape)
        found = outside_row_space(coords.sets.common_equalities(), drawn)
        return found * (rms(found) > PROJECTION_ROUNDING)

    def has_collapsed(self, objective: FittedObjective) -> bool:
        """Say if an unheld objective has shrunk to about zero, so that all is optimal."""
        coords, problem = self._sample.coords, self._sample.coords.problem
        if not self.is_free or self.normal.size:
            return False
        # Only what the equalities leave open can decide anything.
        probe = coords.unit * self._open_direction()
        costs = known_costs(problem.situations, objective.c, objective.F)
        gradients = np.vstack([problem.G0.multiply(probe), np.asarray(objective.G @ probe), costs])
        visible = outside_row_space(coords.sets.common_equalities(), gradients * coords.unit)
        least = _COLLAPSED * rms(visible[0])
        return rms(visible[1]) < least and rms(visible[2:]) < least * coords.size

    def _whole(self, equalities: Rows) -> Array:
        """Return W: the identity, unless G could hide its trace where the decisions hardly vary."""
        coords, points = self._sample.coords, self._sample.points
        covariance = gram((points - points.mean(axis=0)).T) / coords.count
        varies_every_way = (
            coords.count > coords.n
            and np.linalg.eigvalsh(covariance)[0] > _LEAST_VARIANCE * covariance.diagonal().mean()
        )
        shape = np.eye(coords.n) if varies_every_way or not covariance.any() else covariance
        projector = outside_row_space(equalities, np.eye(coords.n))
        return np.asarray(projector @ shape @ projector * coords.unit * coords.unit[:, None])

    def _diagonal(self, equalities: Rows) -> Sparse:
        """Return the diagonal of W, which is all that a diagonal G meets."""
        coords, points = self._sample.coords, self._sample.points
        variances = outside_row_space(equalities, points - points.mean(axis=0)).var(axis=0)
        varies_every_way = (
            coords.count > coords.n and variances.min() > _LEAST_VARIANCE * variances.mean()
        )
        if (varies_every_way and not equalities.shape[0]) or not variances.any():
            variances = np.ones(coords.n)
        return scipy.sparse.diags_array(variances * coords.unit**2, format="csr")
