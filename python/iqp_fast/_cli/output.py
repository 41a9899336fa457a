"""What the commands print, and the CSV tables that they write."""

import csv
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iqp_fast._common.disk import replacing
from iqp_fast._common.linalg import Array
from iqp_fast._files.models.model import Model
from iqp_fast._files.tables.numerals import PLAIN

SHOWN_LINES = 10
_ROUNDING = 1e-10


@dataclass(eq=False)
class Outcome:
    report: dict[str, Any]  # for --json
    summary: list[str]


def in_model_sign(model: Model, values: Any) -> Array:
    return np.asarray((-1 if model.maximize else 1) * np.ravel(values).astype(np.float64) + 0.0)


def about_model(model: Model, c: Any) -> dict[str, Any]:
    return {
        "sense": "maximize" if model.maximize else "minimize",
        "names": model.names,
        "row_names": model.row_names,
        "c": in_model_sign(model, c),
    }


def largest_changes(model: Model, c: Any, terms: "Array | float" = 0.0) -> list[str]:
    """List the changes in c, but for what is rounding beside `terms`, the size of G0·x0."""
    before, after = (in_model_sign(model, values) for values in (model.arguments["c0"], c))
    changes = np.abs(after - before)
    rounding = _ROUNDING * (np.abs(before) + terms + changes.max())
    changed = np.flatnonzero(changes > rounding)
    if not changed.size:
        return ["c is unchanged"]
    lines = [f"largest changes in c{' (maximised)' if model.maximize else ''}:"]
    for j in changed[np.argsort(-changes[changed], kind="stable")[:SHOWN_LINES]]:
        name = model.names[j] if model.names else f"x[{j}]"
        lines.append(f"  {name:<16} {before[j]:>14.7g} -> {after[j]:.7g}")
    return lines


def largest_residuals(labels: list[str], residuals: Array) -> list[str]:
    worst = np.argsort(-residuals, kind="stable")[: SHOWN_LINES // 2]
    return ["largest residuals:", *(f"  {labels[k]:<16} {residuals[k]:>14.4g}" for k in worst)]


def _cell(value: Any) -> Any:
    """Keep a name as text, where a spreadsheet would run it as a formula."""
    if not isinstance(value, str):
        return "" if math.isnan(value) else value
    is_formula = value.lstrip().startswith(("=", "+", "-", "@")) and not PLAIN.fullmatch(value)
    return f"'{value}" if is_formula or value.startswith(("\t", "\r")) else value


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(
        map(_cell, row) for row in rows
    )
    return text.getvalue()


def write_csv(path: Path, text: str) -> None:
    with replacing(path, ".csv") as scratch:
        # Excel takes a file for UTF-8 only by its mark.
        scratch.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
