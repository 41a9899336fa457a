"""A `CalibrationResult` as plain values and CVXPY's objects, for its pickles."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

from iqp_fast._calibrate.data import CalibrationProblem, CalibrationRecord, Decisions
from iqp_fast._calibrate.expressions import ByExpression, cvxpy
from iqp_fast._calibrate.learned_variable import Regularization
from iqp_fast._calibrate.problems import checked_unknowns
from iqp_fast._common.labels import Labels
from iqp_fast._common.records import Iteration
from iqp_fast._storage.migrate import FORMAT_VERSION
from iqp_fast._storage.state import State

_MAPPINGS = ("values", "standard_errors", "unidentified")
_TABLES = ("observed", "given", "columns")
_REPORT = ("status", "notes", "timings", "smoothing")
_DATA = ("objective", "constraints", "noise", "sample_weight")


def calibration_state(fields: Mapping[str, Any]) -> State:
    """Return the state of these fields, without the Problem, which would bring a solver's cache."""
    record: CalibrationRecord = fields["internal"]
    data, unknowns = record.data, record.unknowns
    mappings = {name: fields[name] for name in _MAPPINGS} | {"fixed": data.fixed}
    mappings |= {name: getattr(data.decisions, name) for name in _TABLES}
    bounds = [(it.parameter, (it.whole(it.lower), it.whole(it.upper))) for it in unknowns.members]
    return {
        "format_version": FORMAT_VERSION,
        **{name: None if it is None else it.pairs() for name, it in mappings.items()},
        **{name: fields[name] for name in _REPORT},
        **{name: getattr(data, name) for name in _DATA},
        "regularization": data.regularization and tuple(data.regularization),
        "labels": data.decisions.labels.axes,
        "history": [astuple(row) for row in fields["history"]],
        "noises": record.noise,
        "options": record.options,
        "first_values": unknowns.joined("stated"),
        "bounds": bounds,
        "deviations": unknowns.joined("deviations"),
        "outliers": record.outliers,
    }


def calibration_fields(state: State) -> dict[str, Any]:
    """Return the fields of the `CalibrationResult` that has this state."""
    mappings: dict[str, Any] = {
        name: None if state[name] is None else ByExpression(state[name])
        for name in (*_MAPPINGS, *_TABLES, "fixed")
    }
    tables = {name: mappings[name] for name in _TABLES}
    decisions = Decisions(count=len(state["outliers"]), labels=Labels(state["labels"]), **tables)
    data = CalibrationProblem(
        regularization=state["regularization"] and Regularization(*state["regularization"]),
        fixed=mappings["fixed"],
        decisions=decisions,
        **{name: state[name] for name in _DATA},
    )
    learned = mappings["values"]
    unknowns = checked_unknowns(learned, list(learned), ByExpression(state["bounds"]), None)
    for name, entries in ("stated", state["first_values"]), ("deviations", state["deviations"]):
        if entries is not None:
            unknowns = unknowns.having(name, entries)
    return {
        "problem": cvxpy().Problem(data.objective, data.constraints),
        "history": [Iteration(*row) for row in state["history"]],
        "internal": CalibrationRecord(
            data=data,
            unknowns=unknowns,
            noise=state["noises"],
            outliers=state["outliers"],
            options=state["options"],
        ),
        **{name: mappings[name] for name in _MAPPINGS},
        **{name: state[name] for name in _REPORT},
    }
