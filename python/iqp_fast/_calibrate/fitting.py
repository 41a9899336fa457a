"""From checked data to the fields of a `CalibrationResult`."""

from typing import Any

import numpy as np

from iqp_fast._calibrate.data import CalibrationProblem, CalibrationRecord
from iqp_fast._calibrate.decision_loss import ProgramLoss
from iqp_fast._calibrate.expressions import ByExpression
from iqp_fast._calibrate.tabulation import OutOfTime
from iqp_fast._calibrate.unknowns import Unknowns
from iqp_fast._common.linalg import TINY, Array, Mask
from iqp_fast._common.native import core
from iqp_fast._common.threads import blas_limited_to
from iqp_fast._estimator.core_call import minimized
from iqp_fast._estimator.notes import cell_notes, entry_notes, quality_notes
from iqp_fast._estimator.run import Run
from iqp_fast._forward.outcomes import require_optima


def calibrated_fields(checked: CalibrationProblem, unknowns: Unknowns, run: Run) -> dict[str, Any]:
    """Calibrate the model, and return the fields of its result but for `problem`."""
    record = CalibrationRecord(
        data=checked,
        unknowns=unknowns,
        noise=np.full(checked.X.shape[1], np.nan) if checked.noise is None else checked.noise,
        outliers=np.zeros(checked.X.shape, dtype=bool),
        **run.for_record(),
    )
    is_convex = checked.regularization is not None
    run.finds_outliers &= not checked.is_exact.any()
    try:
        with blas_limited_to(1):
            fields = _by_gap(record, run) if is_convex else _estimated(record, run)
    except OutOfTime:
        fields = _not_started(unknowns)
    timings = run.timings("gap" if is_convex else "decision")
    return fields | {"internal": record, "history": run.history, "timings": timings}


def _plain(unknowns: Unknowns, values: Array, status: str, notes: list[str]) -> dict[str, Any]:
    """Return the fields for values that have no standard errors."""
    return {
        "values": unknowns.by_parameter(values),
        "standard_errors": None,
        "unidentified": ByExpression(),
        "status": status,
        "smoothing": 0.0,
        "notes": notes,
    }


def _reproduces(record: CalibrationRecord, loss: ProgramLoss, predicted: Array) -> bool:
    """Tell whether the cells that are stated to be exact are met."""
    X, counts = record.data.X, (record.cell_weights() > 0) & record.data.is_exact
    allowed = core.GAP_ACCURACY * (loss.map.observed_units + np.abs(X))
    return bool((np.abs(predicted - X) <= allowed)[counts].all())


def _by_gap(record: CalibrationRecord, run: Run) -> dict[str, Any]:
    """Minimise the gap loss, and put the noise that it leaves into the record."""
    data, unknowns, status = record.data, record.unknowns, "solved"
    guess = (loss := ProgramLoss(data, unknowns, run)).first_guess()
    run.begin("gap loss")
    for count, last in enumerate(loss.convex_rounds(guess, run, is_start=False), 1):
        is_stopped = run.listen((0, last.objective, 0.0, 1.0, 0, 1, last.change, 0.0))
        if not last.is_settled and (is_stopped or count >= run.options.max_iter):
            status = "stopped" if is_stopped else "max_iter"
            break
    optima = loss.optima(last.values, run.threads)
    require_optima(optima.outcomes, data.labels, "bound the learned weights away from zero")
    predicted, notes = optima.points.T, [*cell_notes(record, "observed")]
    if data.noise is None:
        squares, weights = record.sums_of_squares(predicted)[0], record.cell_weights().sum(axis=0)
        record.noise = np.sqrt(squares / weights.clip(TINY))
    if status == "solved" and not _reproduces(record, loss, predicted):
        status = "infeasible"
    if status == "solved":
        notes += quality_notes(record, predicted.__getitem__, len(unknowns))
    return _plain(unknowns, last.values, status, notes)


def _not_started(unknowns: Unknowns) -> dict[str, Any]:
    """Return the first values, for a run whose time is up before its first step."""
    stated = unknowns.joined("stated")
    values = np.where(np.isnan(stated), unknowns.joined("signs"), stated)
    values = values.clip(unknowns.joined("lower"), unknowns.joined("upper"))
    return _plain(unknowns, values, "time_limit", [])


def _estimated(record: CalibrationRecord, run: Run) -> dict[str, Any]:
    """Run the estimator, and put the noise and the outliers that it finds into the record."""
    unknowns = record.unknowns

    def loss_without(cells: Mask | None) -> ProgramLoss:
        data = record.data if cells is None else record.data.without(cells)
        return ProgramLoss(data, unknowns, run)

    loss, found = minimized(loss_without, run)
    record.outliers = found.outliers
    native, errors, is_open = found.native, found.native.errors, found.native.has_run_away
    if record.data.noise is None:
        record.noise = found.noise
    notes = [*cell_notes(record, "observed")]
    if found.status == "solved" and not _reproduces(record, loss, found.predicted(slice(None))):
        found.status = "infeasible"
    if found.status == "solved" and not record.data.is_exact.all():
        notes += quality_notes(record, found, len(unknowns))
    doubts = {"runaway": is_open, "ambiguous": native.is_ambiguous}
    if errors:
        others, is_open = errors.is_unidentified & ~is_open, errors.is_unidentified | is_open
        doubts |= {
            "idle": others & errors.is_idle,
            "confounded": others & ~errors.is_idle,
            "at_bound": errors.is_at_bound,
        }
    notes += entry_notes(**{reason: unknowns.names(mask) for reason, mask in doubts.items()})
    masks = unknowns.by_parameter(is_open)
    return {
        "values": unknowns.by_parameter(loss.map.values(native.theta)),
        "standard_errors": errors and unknowns.by_parameter(errors.standard_errors),
        "unidentified": ByExpression(pair for pair in masks.pairs() if np.any(pair[1])),
        "status": found.status,
        "smoothing": native.smoothing * loss.map.objective_unit,
        "notes": notes,
    }
