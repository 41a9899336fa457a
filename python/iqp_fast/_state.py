"""Pickles name these functions, so this path stays."""

from iqp_fast._api.calibration_result import restore_calibration
from iqp_fast._api.fit_result import restore_fit
from iqp_fast._api.result import restore

__all__ = ["restore", "restore_calibration", "restore_fit"]
