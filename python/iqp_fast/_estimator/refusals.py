"""The errors for decisions that are undetermined, or mostly far outside their constraints."""

import numpy as np

from iqp_fast._common.errors import InfeasibleError, IqpError
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array, Mask
from iqp_fast._common.on_demand import imported
from iqp_fast._forward.outcomes import named

# A decision is far outside only beyond this many standard deviations, this share of its own size,
# and this multiple of the stated noise.
FAR_IN_DEVIATIONS, FAR_SHARE, FAR_IN_NOISE = 3, 0.1, 10
_BY_CHANCE = 0.02  # the share of decisions that may seem far through noise
# Noise carries at most half of the decisions across one bound.
_ONE_SIDED_SHARE, _LEAST_FOR_SHARE, _NOTABLE_DEVIATIONS = 0.8, 20, 0.2

# Factors on an objective whose scale is free, to try whether an answer depends on it.
FAR_FACTORS = 0.01, 100.0
# In standard deviations. Smaller differences between two answers may be the solver's.
_SAME_ANSWER = 1e-3
UNKNOWN_SCALE = "changes the costs, but the fitted decisions fix them only up to a factor"


def differing(answers: Array, others: Array, std: Array) -> Mask:
    """Find the decisions for which any of the other answers differs, or is NaN."""
    is_same = np.abs(others - answers) <= _SAME_ANSWER * (std + _SAME_ANSWER * np.abs(answers))
    return np.asarray(~is_same.all(axis=(0, 2)))


def refuse_undetermined(is_open: Mask, labels: Labels, cause: str) -> None:
    if is_open.any():
        raise IqpError(f"the data do not determine {named(is_open, labels)}: {cause}")


def refuse_if_mostly_outside(
    values: Array,
    lower: Array,
    upper: Array,
    sizes: Array,
    noise: Array | float,
    labels: Labels,
    message: str,
) -> None:
    """Refuse decisions of which most are far outside their bounds, and name them in `message`.

    All is standardised, with a row for each decision. `sizes` are those of the values' terms.
    """
    stdtrit = imported("scipy.special").stdtrit  # slow to import, and `solve` does not need it

    far, least = np.zeros(len(values), dtype=bool), float(FAR_IN_DEVIATIONS)
    # Student's t allows for the largest of many values, and for a rough standard deviation.
    if len(values) > 1:
        least = max(least, -stdtrit(len(values) - 1, _BY_CHANCE / values.shape[1]))
    for beyond in lower - values, values - upper:
        is_large = beyond > np.maximum(FAR_SHARE * sizes, FAR_IN_NOISE * noise)
        far |= (is_large & (beyond > least)).any(axis=1)
        if len(far) >= _LEAST_FOR_SHARE:
            across = is_large & (beyond > _NOTABLE_DEVIATIONS)
            far |= across[:, across.mean(axis=0) > _ONE_SIDED_SHARE].any(axis=1)
    if far.mean() > 0.5:
        raise InfeasibleError(message.format(named(far, labels)))
