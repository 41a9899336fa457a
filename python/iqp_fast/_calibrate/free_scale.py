"""The learned weights of an objective, where a common factor on them changes no decision."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iqp_fast._calibrate.data import CalibrationRecord, Decisions
from iqp_fast._calibrate.expressions import ByExpression
from iqp_fast._calibrate.prediction import Predictions
from iqp_fast._common.errors import collected_warnings, listing
from iqp_fast._common.linalg import Array, Mask
from iqp_fast._common.on_demand import cached_property
from iqp_fast._estimator.refusals import FAR_FACTORS, UNKNOWN_SCALE, differing, refuse_undetermined

_TRIED_DECISIONS = 50  # in which a factor must change nothing, to count as free


@dataclass(eq=False)
class FreeScale:
    record: CalibrationRecord
    values: Array
    smoothing: float
    is_unidentified: Mask
    predict: Callable[[Decisions, Array, Array], Predictions]  # for rows of values and smoothings

    def _depend(self, decisions: Decisions, is_weight: Mask) -> Mask:
        """Find the decisions that change with a common factor on these entries."""
        data, factors = self.record.data, np.array([1, *FAR_FACTORS])
        values = self.values * np.where(is_weight, factors[:, None], 1)
        with collected_warnings():  # a factor that leaves no optimum gives NaN
            found = self.predict(decisions, values, factors * self.smoothing)
        # Dual values are in the units of the objective, and where observed they set its scale.
        shape = len(factors), decisions.count, -1
        answers = np.dstack([found[it].reshape(shape) for it in data.decisions.observed])
        std = np.concatenate([it.std for it in data.statistics])
        return differing(answers[0], answers[1:], std)

    @cached_property
    def _weights(self) -> Mask:
        """Try the parameters of the objective alone that are mostly unidentified."""
        data, unknowns = self.record.data, self.record.unknowns
        constraining = [it for node in data.constraints for it in node.parameters()]
        shares = np.bincount(unknowns.groups, self.is_unidentified) / np.bincount(unknowns.groups)
        found = (shares > 0.5)[unknowns.groups] & ~unknowns.among(constraining)
        sizes = np.array([unknowns.joined(it)[found] for it in ("lower", "upper", "deviations")])
        if not found.any() or sizes[np.isfinite(sizes)].any():
            return np.zeros_like(found)
        few = np.arange(0, len(data.X), -(-len(data.X) // _TRIED_DECISIONS))
        return np.asarray(found & ~self._depend(data.decisions.of(few), found).any())

    def weights_in(self, decisions: Decisions) -> Mask:
        """Return the entries with a free factor, if what is given here could make that matter."""
        is_given = self.record.unknowns.among(decisions.given)
        if not any(it in decisions.given for it in self.record.data.objective.parameters()):
            return np.zeros_like(is_given)
        # A user who replaces a weight does so in the units of the others.
        return np.asarray(self._weights & ~(self._weights & is_given).any())

    def require_determined(self, decisions: Decisions) -> None:
        """Refuse a new kind of cost that turns on the factor, unless first values set that."""
        data, unknowns = self.record.data, self.record.unknowns
        seen = ByExpression(
            pair
            for pair in data.decisions.given.pairs()
            if len(data.X) == 1 or (pair[1] != pair[1][0]).any()
        )
        if all(it in seen or it not in decisions.given for it in data.objective.parameters()):
            return
        is_weight = self.weights_in(decisions)
        if is_weight.any() and not np.nan_to_num(unknowns.joined("stated"))[is_weight].any():
            names = unknowns.names(is_weight)
            refuse_undetermined(
                self._depend(decisions, is_weight),
                decisions.labels,
                f"given {UNKNOWN_SCALE}; calibrate with a price that varies, or give "
                f"{listing(names, len(names))} a rough first value in the units of that price",
            )
