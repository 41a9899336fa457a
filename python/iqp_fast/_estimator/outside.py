"""Refusing decisions of which most violate their constraints by more than noise."""

import numpy as np

from iqp_fast._common.errors import InfeasibleError
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array
from iqp_fast._estimator.outcomes import named

# A decision is never far outside unless it is beyond this many spreads, this share of its own size,
# and this many times the stated noise.
FAR_IN_SPREADS, FAR_SHARE, FAR_IN_NOISE = 3, 0.1, 10
_BY_CHANCE = 0.02  # the share of decisions that may seem far through noise
# Noise carries at most half of the decisions across one limit.
_ONE_SIDED_SHARE, _LEAST_FOR_SHARE, _NOTABLE_SPREADS = 0.8, 20, 0.2


def refuse_if_mostly_outside(
    values: Array,
    lower: Array,
    upper: Array,
    sizes: Array,
    noise: Array | float,
    labels: Labels,
    message: str,
) -> None:
    """Refuse decisions of which most are far outside their limits, and name them in `message`.

    All is in spreads, with a row for each decision. `sizes` are those of the values' terms.
    """
    from scipy.special import stdtrit  # slow to import, and `solve` does not need it

    far, least = np.zeros(len(values), dtype=bool), float(FAR_IN_SPREADS)
    if len(values) > 1:  # noise alone carries one of many values far, the more so by a rough spread
        least = max(least, -stdtrit(len(values) - 1, _BY_CHANCE / values.shape[1]))
    for beyond in lower - values, values - upper:
        is_large = beyond > np.maximum(FAR_SHARE * sizes, FAR_IN_NOISE * noise)
        far |= (is_large & (beyond > least)).any(axis=1)
        if len(far) >= _LEAST_FOR_SHARE:
            across = is_large & (beyond > _NOTABLE_SPREADS)
            far |= across[:, across.mean(axis=0) > _ONE_SIDED_SHARE].any(axis=1)
    if far.mean() > 0.5:
        raise InfeasibleError(message.format(named(far, labels)))
