"""A result's parameters, with a row for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from iqp_fast._common.linalg import Array, Mask

_NORMAL_QUANTILE = 1.959964  # for 95%, on two sides


def shown_error(error: float, is_identified: bool) -> str:
    return ("" if np.isnan(error) else f"{error:.2g}") + ("" if is_identified else "*")


def legend(is_identified: Mask) -> list[str]:
    return [] if is_identified.all() else ["  * not identified: the prior sets this value"]


@dataclass(eq=False)
class ParameterTable:
    labels: list[str]
    values: Array
    errors: Array  # NaN where there are none
    is_identified: Mask
    least: Array | float = -np.inf  # what their signs and bounds allow
    most: Array | float = np.inf
    is_at_bound: Mask | bool = False

    def columns(self) -> dict[str, Any]:
        has_interval = self.is_identified & ~np.asarray(self.is_at_bound) | np.isnan(self.errors)
        half_width = np.where(has_interval, _NORMAL_QUANTILE * self.errors, np.inf)
        return {
            "value": self.values,
            "standard_error": self.errors,
            "lower": np.maximum(self.values - half_width, self.least),
            "upper": np.minimum(self.values + half_width, self.most),
            "identified": self.is_identified,
        }
