"""A result's parameters, with a row for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from iqp_fast._common.linalg import Array, Mask

_NORMAL_QUANTILE = 1.959964  # for 95%, on two sides


@dataclass(eq=False)
class ParameterTable:
    labels: list[str]
    values: Array
    errors: Array  # NaN where there are none
    is_identified: Mask
    least: Array | float = -np.inf  # what their signs and bounds allow
    most: Array | float = np.inf

    def columns(self) -> dict[str, Any]:
        half_width = _NORMAL_QUANTILE * self.errors
        return {
            "value": self.values,
            "standard_error": self.errors,
            "lower": np.maximum(self.values - half_width, self.least),
            "upper": np.minimum(self.values + half_width, self.most),
            "identified": self.is_identified,
        }
