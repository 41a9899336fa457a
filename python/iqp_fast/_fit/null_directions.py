"""The changes of the objective that are known to change no fitted decision.

They are its scale, a shift along an equality, and the effects of features that add nothing.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from iqp_fast._common.errors import listing
from iqp_fast._common.linalg import Array, Mask, rms
from iqp_fast._common.on_demand import cached_property
from iqp_fast._estimator.refusals import FAR_FACTORS, UNKNOWN_SCALE
from iqp_fast._fit.free_scale import PROJECTION_ROUNDING, free_shifts, has_free_scale, is_beyond
from iqp_fast._fit.records import FittedObjective
from iqp_fast._forward.feasible_sets import FeasibleSets
from iqp_fast._forward.prepared import known_costs
from iqp_fast._input.fit_data import FitProblem, Situations
from iqp_fast._input.statistics import statistics_of

# What may differ between situations, and make or break an equality.
_EQUALITY_PARTS = ("A_eq", "constraints", "constraints.lb", "constraints.ub")


class NullDirections:
    def __init__(self, problem: FitProblem) -> None:
        self._problem, self._statistics = problem, statistics_of(problem)
        self._regressors = self._statistics.regressors(problem.situations)
        self._is_used = self._statistics.cell_weights.any(axis=1)
        # With so few decisions any offsets or features would seem idle. The bands then show that.
        self._are_few = np.count_nonzero(self._is_used) <= self._regressors.shape[1]
        self.has_free_scale = has_free_scale(problem)
        self._shifts = free_shifts(problem, FeasibleSets(problem.situations, self._statistics.std))

    @cached_property
    def _idle_effects(self) -> Array:
        """Columns of effects of the regressors that cancel in every decision."""
        if self._are_few:
            return np.empty((self._regressors.shape[1], 0))
        used = self._regressors[self._is_used]
        return scipy.linalg.null_space(np.linalg.qr(used, mode="r"), PROJECTION_ROUNDING)

    def _in_user_units(self, effects: Array) -> tuple[Array, Array]:
        """Return c and F, for effects on the costs with a row for each regressor."""
        F = effects[1:].T / self._statistics.feature_std
        return effects[0] - F @ self._statistics.feature_mean, F

    def _idle_features(self) -> Mask:
        return np.asarray(np.linalg.norm(self._idle_effects[1:], axis=1) > PROJECTION_ROUNDING)

    def open_entries(self) -> tuple[Mask, Mask]:
        """Return the entries of c and of F that a shift or an idle feature changes."""
        is_shifted = abs(self._shifts).sum(axis=0) > 0
        return is_shifted, is_shifted[:, None] | self._idle_features()

    def _named_features(self) -> str:
        idle = np.flatnonzero(self._idle_features())
        return listing((self._problem.labels.name("features", int(j)) for j in idle), len(idle))

    def notes(self, held: str | None) -> Iterator[str]:
        """Describe them. `held` names what keeps the prior's value, if the scale is free."""
        if self.has_free_scale:
            source = "it is the nearest to the prior's"
            source = f"{held} is held at the prior's value" if held else source
            yield f"the decisions fix G, c and F only up to a positive factor; {source}"
        if self._shifts.shape[0]:
            yield (
                "adding a multiple of an equality's row to c changes no decision; the prior sets it"
            )
        if self._idle_effects.size:
            yield (
                "these features are constant or repeat others, so the prior sets their effects: "
                + self._named_features()
            )

    @cached_property
    def _known_effects(self) -> tuple[Array, Array]:
        """The c and F that the fitted offsets amount to, where they do not set the scale."""
        problem = self._problem
        offsets = np.broadcast_to(problem.situations.parts.get("offsets", 0.0), problem.X.shape)
        return self._in_user_units(np.linalg.lstsq(self._regressors, offsets, rcond=None)[0])

    def scaled_costs(self, situations: Situations) -> Array:
        """Return the costs whose weight against the others is unknown, for each situation."""
        if not (self.has_free_scale and "offsets" in situations.parts):
            return np.zeros((situations.count, len(self._problem.c0)))
        c, F = self._known_effects
        return known_costs(situations, -c, -F)

    def _rescaled(self, objective: FittedObjective, factor: float) -> FittedObjective:
        """Return an objective that decides as this one does, if the scale is free."""
        G, c, F, smoothing = objective
        for_c, for_F = ((factor - 1) * part for part in self._known_effects)
        return FittedObjective(
            factor * G, factor * c + for_c, factor * F + for_F, factor * smoothing
        )

    def _shifted(
        self, objective: FittedObjective, effects: Array, costs: Array
    ) -> list[FittedObjective]:
        """Add large multiples of these standardised costs, by each regressor's effect."""
        std = self._statistics.std
        size = rms(objective.G.diagonal() * std**2) + rms(objective.c * std)
        c, F = self._in_user_units(np.outer(effects, size * costs / rms(costs) / std))
        return [
            objective._replace(c=objective.c + by * c, F=objective.F + by * F)
            for by in (-max(FAR_FACTORS), max(FAR_FACTORS))
        ]

    def _has_rough_scale(self) -> bool:
        problem = self._problem
        return bool(
            (self._are_few and "offsets" in problem.situations.parts)
            or ("G0" not in problem.from_data and problem.G0.norm)
            or ("c0" not in problem.from_data and problem.c0.any())
        )

    def rivals(
        self, objective: FittedObjective, situations: Situations
    ) -> Iterator[tuple[list[FittedObjective], str]]:
        """Yield objectives that fit as well and may decide otherwise here, each with the cause.

        A direction for which the user gave a prior has none.
        """
        problem = self._problem

        def normal(count: int) -> Array:
            return np.random.default_rng(count).standard_normal(count)

        def is_new(name: str) -> bool:
            return situations.parts.get(name) is not problem.situations.parts.get(name)

        if self.has_free_scale and "offsets" in situations.parts and not self._has_rough_scale():
            yield (
                [self._rescaled(objective, factor) for factor in FAR_FACTORS],
                f"offsets {UNKNOWN_SCALE}; fit with offsets that vary, such as prices, or give a "
                "rough G0 or c0 in the units of the offsets",
            )
        count = self._shifts.shape[0]
        if count and "c0" in problem.from_data and any(map(is_new, _EQUALITY_PARTS)):
            shift = normal(count) @ self._shifts
            kept = FeasibleSets(situations, self._statistics.std).common_equalities()
            # Along a kept row, a large shift would move a nearly flat objective by rounding alone.
            if is_beyond(shift, kept, rms(shift)):
                yield (
                    self._shifted(objective, np.eye(self._regressors.shape[1])[0], shift),
                    "A_eq or constraints lacks an equality that held in every fitted decision, "
                    "and whose price is therefore unknown; keep that row, or fit with a c0",
                )
        if "F0" in problem.from_data and is_new("features") and self._idle_effects.size:
            effects = self._idle_effects @ normal(self._idle_effects.shape[1])
            yield (
                self._shifted(objective, effects, normal(len(objective.c))),
                f"features varies {self._named_features()} in a way that no fitted decision did; "
                "fit with decisions in which they vary apart, or give their effects as F0",
            )
