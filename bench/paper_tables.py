"""Tables 1 to 3 of the paper, run again beside the printed figures."""

import warnings
from functools import partial
from typing import Any

import numpy as np

import iqp_fast

from .measure import median_seconds
from .paper_examples import EXAMPLES, TABLE_1, TABLE_2, TABLE_3, example_4_1, example_4_5
from .report import Report, duration


def _as_printed(instance: dict[str, Any], start: float = 0.0) -> iqp_fast.Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iqp_fast.IqpWarning)  # the paper stops short of tol
        return iqp_fast.solve(**instance, method="paper", start=start)


def _rounded(values: Any) -> str:
    return " ".join(f"{value:g}" for value in np.round(np.ravel(values), 2) + 0.0)


def _table_1(report: Report) -> None:
    report.table("The paper's Table 1", "row", "G*", "printed", "c*", "printed", "z*", "printed")
    for row, (G0, c0, z, G, c) in enumerate(TABLE_1, 1):
        result = _as_printed(example_4_1(G0, c0))
        report.row(row, *map(_rounded, (result.G, G, result.c, c, result.z, z)))


def _table_2(report: Report) -> None:
    headings = [text for name in EXAMPLES for text in (f"φ in {name}", "printed")]
    report.table("The paper's Table 2", "k", *headings)
    columns = []
    for name, instance in EXAMPLES.items():
        columns.append({row.iteration: row.merit for row in _as_printed(instance).history})
        columns.append(TABLE_2[name])
    for k in range(max(map(max, columns)) + 1):
        report.row(k, *(f"{column[k]:.2e}" if k in column else "" for column in columns))


def _table_3(report: Report) -> None:
    columns = ("time", "iterations", "evaluations", "first φ", "last φ")
    report.table("The paper's Table 3, printed figures in brackets", "n", *columns)
    for n in (*TABLE_3, 2000):
        work = partial(_as_printed, example_4_5(n), start=1.0)
        result = work()
        seconds = result.timings["total"] if n > 1000 else median_seconds(work, 0.3)
        first, last = result.history[0].merit, result.history[-1].merit
        evaluations = sum(row.evaluations for row in result.history)
        rows = [(seconds, result.iterations, evaluations, first, last)]
        rows += [TABLE_3[n]] if n in TABLE_3 else []
        ours, *printed = ([duration(t), i, e, f"{a:.1e}", f"{b:.1e}"] for t, i, e, a, b in rows)
        if printed:
            ours = [f"{mine} ({theirs})" for mine, theirs in zip(ours, printed[0], strict=True)]
        report.row(n, *ours)


def run(report: Report) -> None:
    _table_1(report)
    _table_2(report)
    _table_3(report)
