"""What a fit or a calibration says about itself."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from iqp_fast._common.errors import IqpError, listing
from iqp_fast._common.linalg import Array
from iqp_fast._estimator.core_call import EstimatorResult
from iqp_fast._estimator.record import RunRecord

_CONSTANT = 1e-20  # a variance this far below the mean square is rounding
# Pairs of a sample size and a threshold on the unexplained variance. The small sample clears most
# fits.
_CHECKS, _LEAST_CHECKED = ((6, 0.4), (100, 0.93)), 5
# How far the residuals' root mean square may exceed that of their median, or the stated noise.
_HEAVY_TAILS, _EXCESS = 3, 2
# From this many decisions, a variable is reported if its mean squared error is this multiple of its
# variance.
_LEAST_FOR_VARIABLES, _WORSE_THAN_MEAN = 20, 3
_ENTRY_NOTES = {
    "runaway": "these have run away towards infinity, as the decisions respond not at all, or with "
    "the wrong sign",
    "ambiguous": "other starts fit as well, with other values of these",
    "idle": "the decisions only bound these, as they do for variables that never leave a bound and "
    "for constraints that are never reached",
    "confounded": "these are not separately identifiable, so the prior sets a combination of them",
    "at_bound": "these are held by their bounds, and have no standard error",
}


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def cell_notes(record: RunRecord, name: str, *, drops_decisions: bool = False) -> Iterator[str]:
    """Say what was left out of the argument `name`."""
    for cells, what, hint in (
        (np.isnan(record.data.X), "missing cell", ""),
        (record.outliers, "outlier", " (see outliers)"),
    ):
        if cells.any():
            fate = "the fit leaves those out"
            if drops_decisions:
                decisions = _counted(int(cells.any(axis=1).sum()), "decision")
                fate = f"a convex loss leaves out the {decisions} with any"
            yield f"{name} has {_counted(int(cells.sum()), what)}; {fate}{hint}"


def _explains_nothing(record: RunRecord, predict: Callable[[slice], Array]) -> bool:
    X = record.data.X
    if len(X) < _LEAST_CHECKED:
        return False
    for sample_size, least_share in _CHECKS:
        chosen = slice(None, None, -(-len(X) // sample_size))
        try:
            unexplained, whole = record.sums_of_squares(predict(chosen), chosen)
        except IqpError:
            return True
        moves = whole > _CONSTANT * np.nansum(X[chosen] ** 2, axis=0)
        if not moves.any() or np.mean(unexplained[moves] / whole[moves]) < least_share:
            return False
    return True


def quality_notes(
    record: RunRecord, found: EstimatorResult | Callable[[slice], Array], parameter_count: int
) -> Iterator[str]:
    """Judge a fit by its estimate, or by what predicts some of its decisions."""
    doubt = "the model lacks something, or this is a poor local optimum"
    if _explains_nothing(record, found.predicted if isinstance(found, EstimatorResult) else found):
        yield (
            "the model explains these decisions no better than their mean; what moves them is not "
            "among the constraints, costs and features that it was given"
        )
    elif (
        isinstance(found, EstimatorResult) and (excess := found.native.excess_over_stated) > _EXCESS
    ):
        yield f"the residuals are {excess:.2g} times the stated noise; {doubt}"
    elif isinstance(found, EstimatorResult) and found.native.tail_ratio > _HEAVY_TAILS:
        yield f"most cells are met far better than the noise, and some are missed widely; {doubt}"
    elif isinstance(found, EstimatorResult) and found.native.is_unconfirmed:
        yield f"the errors are uneven, and no second start reached this fit; {doubt}"
    if isinstance(found, EstimatorResult) and len(record.data.X) >= _LEAST_FOR_VARIABLES:
        unexplained, whole = record.sums_of_squares(found.predicted(slice(None)))
        lost = np.flatnonzero((unexplained > _WORSE_THAN_MEAN * whole) & (whole > 0))
        if 0 < len(lost) < len(whole) / 2:
            names = listing((record.data.labels.name("x", int(j)) for j in lost), len(lost))
            yield f"these are predicted far worse than by their mean: {names}; {doubt}"
    if record.data.noise is None and np.count_nonzero(record.cell_weights()) < 2 * parameter_count:
        yield (
            "there are too few decisions to tell noise from the model, so the noise is a rough "
            "guess; state it"
        )


def entry_notes(**names: Sequence[str]) -> Iterator[str]:
    """Say which variables or entries are in doubt, for each of the reasons in `_ENTRY_NOTES`."""
    for reason, note in _ENTRY_NOTES.items():
        if found := names.get(reason):
            yield f"{note}: {listing(found, len(found))}"
