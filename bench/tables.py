"""Reading years of hourly decisions, against `pandas.read_csv`."""

import importlib
import statistics
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iqp_fast._files.tables.reading import read_series
from iqp_fast._files.tables.request import Request
from iqp_fast._files.tables.variables import Variables

from .measure import isolated, with_peak
from .report import Report, duration, megabytes

_HOURS, _FEW, _ROUNDS = 87_600, 5, 7
_NAMES = [f"unit{j}" for j in range(100)]


def _read(path: Path, options: dict[str, Any] | None) -> tuple[float, float]:
    """By pandas with these options, or else by iqp_fast. Neither's imports are counted."""
    for module in "pyarrow.csv", "clevercsv", "charset_normalizer":
        importlib.import_module(module)
    warnings.simplefilter("ignore")

    def by_pandas() -> object:
        frame = pd.read_csv(path, **options or {})
        return frame.pivot(index="time", columns="name") if "name" in frame else frame

    names = _NAMES[:_FEW] if path.stem == "narrow" else _NAMES
    request = Request(Variables(names, len(names)))
    return with_peak(by_pandas if options is not None else lambda: read_series(path, request))[:2]


def run(report: Report) -> None:
    rng = np.random.default_rng(0)
    hours = pd.date_range("2020-01-01", periods=_HOURS, freq="h", name="time")
    plain = pd.DataFrame(rng.uniform(0, 900, (_HOURS, len(_NAMES))).round(2), hours, _NAMES)
    untidy = plain.mask(rng.random(plain.shape) < 0.01).set_axis(hours.astype(str))
    untidy.loc["Total"] = untidy.sum()
    european = {"sep": ";", "decimal": ","}
    listed = plain.iloc[: _HOURS // 10].melt(var_name="name", ignore_index=False)
    cases: dict[str, tuple[str, pd.DataFrame, dict[str, Any]]] = {
        "87,600 × 100": ("wide", plain, {}),
        "the same with semicolons, decimal commas, gaps and a total": ("wide", untidy, european),
        "8,760 × 100, a line for each value": ("listed", listed, {}),
        f"87,600 × {_FEW}": ("narrow", plain.iloc[:, :_FEW], {}),
    }
    report.table("Tables", "table", "size", "time", "× pandas", "peak memory", "× pandas")
    with tempfile.TemporaryDirectory() as folder:
        for name, (stem, frame, options) in cases.items():
            frame.to_csv(path := Path(folder, f"{stem}.csv"), **options)
            runs = [[isolated(_read, path, own) for own in (None, options)] for _ in range(_ROUNDS)]
            ours, theirs = np.array(runs).transpose(1, 2, 0)
            seconds, memory = map(statistics.median, ours)
            ratios = [f"{statistics.median(own):.2f}" for own in ours / theirs]
            size = megabytes(path.stat().st_size)
            report.row(name, size, duration(seconds), ratios[0], megabytes(memory), ratios[1])
