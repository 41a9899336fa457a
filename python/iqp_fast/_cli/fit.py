"""iqp-fast fit"""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._api.fit import fit
from iqp_fast._api.fit_result import FitResult
from iqp_fast._base.errors import IqpError, warn
from iqp_fast._base.labels import Labels
from iqp_fast._cli.outcome import SHOWN_LINES, Outcome, about_model, in_model_sign, largest_changes
from iqp_fast._files.decisions.series import Series, read_series
from iqp_fast._files.model import Model
from iqp_fast._files.models.writing import LinearPart, write_mps
from iqp_fast._input.arguments import ConstraintArguments, NamedPoint
from iqp_fast._input.constraints import checked_blocks
from iqp_fast._input.situations import RowLimits

_SUMMARY = ("status", "success", "message", "loss", "noise", "notes", "iterations", "timings")


def _row_limits(model: Model, series: Series) -> RowLimits | None:
    """A row's column in the table replaces its one finite limit, or both of an equality."""
    if (rows := model.arguments.get("constraints")) is None:
        return None
    count = len(series.X) if series.right_hand_sides else 1
    lower, upper = (np.tile(side, (count, 1)) for side in (rows.lb, rows.ub))
    for i, name in enumerate(model.row_names or ()):
        if name not in series.right_hand_sides:
            continue
        limited = [side for side in (lower, upper) if np.isfinite(side[0, i])]
        if len(limited) != 1 and lower[0, i] != upper[0, i]:
            raise IqpError(
                f"the row {name!r:.60} has {len(limited)} limits, so its column is no one "
                f"right-hand side; state a range as two rows"
            )
        for side in limited:
            side[:, i] = series.right_hand_sides[name]
    return RowLimits(rows.A, lower, upper, model.row_names)


def _fitted(model: Model, series: Series, options: dict[str, Any]) -> FitResult:
    arguments = {k: v for k, v in model.arguments.items() if k not in ("x0", "method")} | options
    moves_G = arguments.get("structure") is not None or arguments.get("min_eigenvalue")
    if arguments["G0"] is None and moves_G:
        arguments["G0"] = 0.0
    arguments["constraints"] = _row_limits(model, series)
    X: Any = NamedPoint(series.X, model.names, None, series.labels)
    return fit(X=X, **arguments)


def _write_model(path: Path, model: Model, result: FitResult) -> None:
    given = {part.name: model.arguments.get(part.name) for part in fields(ConstraintArguments)}
    axes = {"x": model.names, "constraints": model.row_names}
    labels = Labels({axis: names for axis, names in axes.items() if names})
    blocks = checked_blocks(ConstraintArguments(**given), model.size, labels)
    G = scipy.sparse.csr_array(np.asarray(result.G))
    write_mps(path, LinearPart(np.asarray(result.c), blocks, labels), G, G.toarray, model)


def run(args: argparse.Namespace, model: Model, options: dict[str, Any]) -> Outcome:
    series = read_series(args.decisions, model)
    result = _fitted(model, series, options)
    residuals = np.asarray(result.residuals) if result.success else np.empty(0)
    if args.output and args.output.suffix.lower() == ".npz":
        result.save(args.output)
    elif args.output and result.success:
        _write_model(args.output, model, result)
    elif args.output:
        warn(f"{args.output} is not written without a solution")
    report = {name: getattr(result, name) for name in _SUMMARY} | about_model(model, result.c)
    report |= {
        "G": in_model_sign(model, result.G).reshape(model.size, model.size),
        "decisions": series.labels,
        "residuals": residuals,
    }
    worst = np.argsort(-residuals, kind="stable")[: SHOWN_LINES // 2]
    outliers = [f"  {series.labels[k]:<16} {residuals[k]:>14.4g}" for k in worst]
    lines = [*largest_changes(model, result.c), "largest residuals:", *outliers]
    return Outcome(report, [str(result), *(lines if result.success else [])])
