"""From checked data to the fields of a `CalibrationResult`."""

from typing import Any

import numpy as np

from iqp_fast._calibrate.data import CalibrationProblem, CalibrationRecord
from iqp_fast._calibrate.decision_loss import ProgramLoss
from iqp_fast._calibrate.expressions import ByExpression
from iqp_fast._calibrate.tabulation import OutOfTime
from iqp_fast._calibrate.unknowns import Unknowns
from iqp_fast._common.linalg import Mask
from iqp_fast._common.threads import blas_limited_to
from iqp_fast._estimator.core_call import minimized
from iqp_fast._estimator.notes import cell_notes, entry_notes, quality_notes
from iqp_fast._estimator.run import Run


def calibrated_fields(checked: CalibrationProblem, unknowns: Unknowns, run: Run) -> dict[str, Any]:
    """Calibrate the model, and return the fields of its result but for `problem`."""
    record = CalibrationRecord(
        data=checked,
        unknowns=unknowns,
        noise=np.full(checked.X.shape[1], np.nan) if checked.noise is None else checked.noise,
        outliers=np.zeros(checked.X.shape, dtype=bool),
        **run.for_record(),
    )
    try:
        with blas_limited_to(1):
            fields = _estimated(record, run)
    except OutOfTime:
        fields = _not_started(unknowns)
    return fields | {"internal": record, "history": run.history, "timings": run.timings("decision")}


def _not_started(unknowns: Unknowns) -> dict[str, Any]:
    """Return the first values, for a run whose time is up before its first step."""
    stated = unknowns.joined("stated")
    values = np.where(np.isnan(stated), unknowns.joined("signs"), stated)
    values = values.clip(unknowns.joined("lower"), unknowns.joined("upper"))
    return {
        "values": unknowns.by_parameter(values),
        "standard_errors": None,
        "unidentified": ByExpression(),
        "status": "time_limit",
        "smoothing": 0.0,
        "notes": [],
    }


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
    if found.status == "solved":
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
