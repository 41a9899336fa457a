"""Opening what earlier releases stored: older formats, and the module paths in pickles."""

import pkgutil
import sys
from types import ModuleType

import numpy as np

from iqp_fast._common.errors import IqpError
from iqp_fast._storage.state import State

# A change to any stored state needs a new version, a step in _UPGRADES, and new fixtures.
FORMAT_VERSION = 5

# For each module that stored pickles name: its members, and where in iqp_fast they are today.
_PICKLE_PATHS = {
    "_state": {
        "restore": "_solve.result.restore",
        "restore_fit": "_fit.result.restore_fit",
        "restore_calibration": "_calibrate.result.restore_calibration",
    },
    "_errors": {it: it for it in ("IqpError", "InfeasibleError", "TooLargeError", "IqpWarning")},
    "_records": {it: it for it in ("Certificate", "Iteration", "LowRankUpdate")},
    "_factor_model": {"FactorModel": "FactorModel"},
    "_files.model": {"Model": "Model"},
    "_base": {},  # Python imports the parent of a module first
    "_base.observations": {"ShadowPrices": "_forward.predicting.ShadowPrices"},
    "_base.dense_on_read": {"_Deferred": "_common.lazy.LazyMatrix"},
    "_base.labels": {"Labels": "_common.labels.Labels"},
}


def _from_format_1(state: State) -> State:
    """Add the error bounds. Format 1 has only results of `solve`, without a structure."""
    added = {"G0_precision": 2.0**-52, "G_error": 0.0, "G0.negative_factors": 0, "structure": None}
    return added | state


def _from_format_2(state: State) -> State:
    """Add a fit's outliers, and its noise for each variable."""
    if state.get("kind") != "fit":
        return state
    shape, noise = np.shape(state["X"]), state.get("stated_noise")
    is_convex = state["loss"] == "gap" or (noise is not None and not np.any(noise))
    return state | {
        # Both weights were 1 for a convex fit, or if either was stated.
        "stated_weights": [is_convex or state["has_own_weights"]] * 2,
        "noises": np.broadcast_to(state["noise"], shape[1:]),
        "outliers": np.zeros(shape, dtype=bool),
        "multipliers.cost_normal": np.empty(0),
    }


def _from_format_3(state: State) -> State:
    """Add the smoothing and the run's options, and a calibration's bounds and first values."""
    added = {"smoothing": 0.0, "options": {}, "maximize": False, "bounds": [], "first_values": None}
    return added | state


def _from_format_4(state: State) -> State:
    """Take a fit's prior as given, and a calibration as by the decision loss with no prior."""
    if state.get("smoothing"):  # the path's relaxation has another scale now
        state = state | {"fitted": None}
    # Some files of format 4 lack what the step before adds, and it overwrites nothing.
    return {"from_data": [], "deviations": None, "regularization": None} | _from_format_3(state)


_UPGRADES = (_from_format_1, _from_format_2, _from_format_3, _from_format_4)


def check_version(version: int) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise IqpError(
            f"the result is stored in format {version}, and this iqp_fast reads formats "
            f"1 to {FORMAT_VERSION}; upgrade iqp_fast"
        )


def upgraded(state: State) -> State:
    """Return a state of any format as one of the present format."""
    check_version(version := state["format_version"])
    for upgrade in _UPGRADES[version - 1 :]:
        state = upgrade(state)
    # The gap loss rounds small slacks to zero since format 4. An older fit is known by its lack of
    # options, which also shows after it has been saved again.
    return state | {"rounds_slacks": bool(state.get("options"))}


def serve_pickle_paths() -> None:
    """Make the paths in `_PICKLE_PATHS` importable. The package must be loaded."""
    for path, members in _PICKLE_PATHS.items():
        module = sys.modules[f"iqp_fast.{path}"] = ModuleType(f"iqp_fast.{path}")
        for name, home in members.items():
            setattr(module, name, member := pkgutil.resolve_name(f"iqp_fast.{home}"))
            if member.__module__ != "iqp_fast":
                # New pickles name the same path, so that no later layout adds to this table.
                member.__module__, member.__qualname__ = module.__name__, name
