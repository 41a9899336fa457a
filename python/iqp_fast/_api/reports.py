"""What fits and calibrations report alike. X has a row for each decision."""

from collections.abc import Callable
from typing import Any

import numpy as np

from iqp_fast._base.errors import IqpError
from iqp_fast._base.linalg import Array, Mask
from iqp_fast._solver.fit.frame import rms

LOCAL_OPTIMUM = "a local optimum of the decision loss; another may be better"
ROUGH_NOISE = (
    "there are too few decisions to tell noise from the model, so the noise is a rough guess; "
    "state it"
)
SHOWN_ROWS = 12
# So many decisions, and the mean share that they must leave unexplained. A few clear most fits.
_JUDGEMENTS, _LEAST_JUDGED = ((6, 0.4), (100, 0.93)), 5


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def decision_residuals(X: Array, fitted: Array) -> Array:
    errors = np.square(X - fitted)
    with np.errstate(invalid="ignore"):  # a decision with no cell has no residual
        return np.asarray(
            np.sqrt(np.nansum(errors, axis=1) / np.count_nonzero(~np.isnan(errors), axis=1))
        )


def squares(X: Array, weights: Array, chosen: slice, predicted: Array) -> tuple[Array, Array]:
    """For each variable: about the predictions, and about its mean."""
    X = np.nan_to_num(X)
    mean = (weights * X).sum(axis=0) / weights.sum(axis=0).clip(1e-300)
    unexplained, whole = (
        ((X[chosen] - guess) ** 2 * weights[chosen]).sum(axis=0) for guess in (predicted, mean)
    )
    return unexplained, whole


def share_explained(unexplained: float, whole: float) -> str:
    return f"{max(1 - unexplained / whole, -9.99):.0%}" if whole > 0 else ""


def explains_nothing(X: Array, weights: Array, predict: Callable[[slice], Array]) -> bool:
    if len(X) < _LEAST_JUDGED:
        return False
    for judged, least_share in _JUDGEMENTS:
        chosen = slice(None, None, -(-len(X) // judged))
        try:
            unexplained, whole = squares(X, weights, chosen, predict(chosen))
        except IqpError:
            return True
        moves = whole > 1e-20 * np.nansum(X[chosen] ** 2, axis=0)
        if not moves.any() or np.mean(unexplained[moves] / whole[moves]) < least_share:
            return False
    return True


def cell_notes(name: str, X: Array, outliers: Mask, *, is_convex: bool) -> list[str]:
    notes = []
    for cells, what in (np.isnan(X), "missing cell"), (outliers, "gross cell"):
        if count := int(cells.sum()):
            fate = "; the fit leaves those out"
            if is_convex:
                decisions = _counted(int(cells.any(axis=1).sum()), "decision")
                fate = f"; a convex loss leaves out the {decisions} with any"
            notes.append(
                f"{name} has {_counted(count, what)}{fate}" + " (see outliers)" * ("gross" in what)
            )
    return notes


def printed_head(kind: str, result: Any, X: Array, noise: Any, *, is_stated: bool) -> str:
    origin = "stated" if is_stated else "estimated"
    return "\n".join(
        [
            f"iqp_fast {kind}: {result.status} ({result.message})",
            f"  data         {len(X)} decisions of {X.shape[1]} variables",
            f"  noise        {rms(np.atleast_1d(noise)):.3g} ({origin})",
            f"  iterations   {result.iterations}, in {result.timings['total']:.3g} s",
            *(f"  note         {note}" for note in result.notes),
        ]
    )
