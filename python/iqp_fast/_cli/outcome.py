"""What a command has to show."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from iqp_fast._base.linalg import Array
from iqp_fast._files.model import Model

SHOWN_LINES = 10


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


def largest_changes(model: Model, c: Any) -> list[str]:
    before, after = (in_model_sign(model, values) for values in (model.arguments["c0"], c))
    lines = [f"largest changes in c{' (maximised)' if model.maximize else ''}:"]
    for j in np.argsort(-np.abs(after - before), kind="stable")[:SHOWN_LINES]:
        name = model.names[j] if model.names else f"x[{j}]"
        lines.append(f"  {name:<16} {before[j]:>14.7g} -> {after[j]:.7g}")
    return lines
