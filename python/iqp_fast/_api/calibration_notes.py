"""What a calibration says about itself: its notes, and its printed table."""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from iqp_fast._api.reports import (
    ROUGH_NOISE,
    SHOWN_ROWS,
    cell_notes,
    explains_nothing,
    share_explained,
    squares,
)
from iqp_fast._base.errors import IqpError, listing
from iqp_fast._base.labels import place
from iqp_fast._base.linalg import Mask
from iqp_fast._base.observations import cell_weights
from iqp_fast._cvxpy.compiler import split_by_shapes
from iqp_fast._cvxpy.data import CalibrationProblem
from iqp_fast._cvxpy.expressions import name_of
from iqp_fast._cvxpy.loss import Estimate, OutOfTime, ProgramLoss
from iqp_fast._cvxpy.unknowns import Unknowns

if TYPE_CHECKING:
    from iqp_fast._api.calibration_result import CalibrationResult


def _names(unknowns: Unknowns, chosen: Mask) -> str:
    names = []
    for member, mask in zip(unknowns.members, unknowns.wholes(chosen), strict=True):
        name = name_of(member.parameter)
        names += (
            [name] if mask.all() else [place(name, index.tolist()) for index in np.argwhere(mask)]
        )
    return listing(names, len(names))


def notes_of(
    problem: CalibrationProblem, unknowns: Unknowns, found: Estimate, loss: ProgramLoss | None
) -> list[str]:
    notes = cell_notes("observed", problem.X, found.outliers, is_convex=False)
    weights = cell_weights(problem.X, problem.sample_weight, found.outliers)
    try:
        if (
            loss
            and found.status == "solved"
            and explains_nothing(
                problem.X, weights, lambda chosen: loss.fitted(found.entries, chosen)
            )
        ):
            notes.append(
                "the model explains these decisions no better than their mean; what moves them is "
                "not among the given parameters"
            )
    except OutOfTime:
        notes.append("time ran out before the model was compared with the mean decision")
    if problem.noise is None and np.count_nonzero(weights) < 2 * len(unknowns):
        notes.append(ROUGH_NOISE)
    for chosen, note in (
        (found.is_idle, "the decisions hardly depend on these entries, and at most limit them"),
        (
            found.is_confounded,
            "the decisions tell only a combination of these entries, and the prior sets the rest",
        ),
        (found.is_at_bound, "these entries are held by their bounds, and have no standard error"),
    ):
        if chosen.any():
            notes.append(f"{note}: {_names(unknowns, chosen)}")
    return notes


def _entry_rows(result: "CalibrationResult") -> Iterator[str]:
    for parameter, value in result.values.items():
        errors: Any = result.standard_errors and result.standard_errors[parameter]
        is_symmetric = parameter.ndim == 2 and parameter.is_symmetric()
        for index, entry in np.ndenumerate(value):
            if not (
                is_symmetric
                and (index[0] > index[1] or (parameter.attributes["diag"] and index[0] < index[1]))
            ):
                error = "" if errors is None else f"{np.asarray(errors)[index]:.2g}"
                yield f"  {place(name_of(parameter)[:15], index):<24}{entry:>12.4g}{error:>10}"


def table_of(result: "CalibrationResult") -> list[str]:
    rows, data = list(_entry_rows(result)), result._data
    lines = [f"  {'parameter':<24}{'value':>12}{'±':>10}", *islice(rows, SHOWN_ROWS)]
    lines += [f"  and {len(rows) - SHOWN_ROWS} more"] * (len(rows) > SHOWN_ROWS)
    weights = cell_weights(data.X, data.sample_weight, result._outliers)
    try:
        sums = np.array(squares(data.X, weights, slice(None), result._fitted_values()))
    except IqpError:
        return lines
    lines.append(f"  {'observed':<24}{'explained':>12}")
    observed = list(data.decisions.observed)
    for node, own in islice(
        zip(observed, split_by_shapes(sums, observed), strict=True), SHOWN_ROWS
    ):
        lines.append(
            f"  {name_of(node)[:23]:<24}{share_explained(own[0].sum(), own[1].sum()):>12}".rstrip()
        )
    return lines
