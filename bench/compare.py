"""iqp_fast beside the paper's method in NumPy, CVXPY, and one eigendecomposition."""

import importlib
from collections.abc import Callable
from typing import Any

import iqp_fast

from . import reference
from .instances import dense_rows
from .measure import eigh, isolated, median_seconds, with_peak
from .report import Report, duration, megabytes

_SIZES = (10, 50, 200, 500, 1000, 2000)
_CAPPED = ("NumPy", "SCS", "Clarabel")
# Clarabel factors a dense matrix of order n²/2, which takes GB beyond this.
_LARGEST_FOR_CLARABEL = 50
# At the paper's 1e-5 the answer is not certified, which would flatter the baseline.
_REFERENCE_GOAL = 1e-16


def _work(name: str, instance: dict[str, Any], data: reference.Data) -> Callable[[], Any]:
    if name == "eigh":
        return lambda: eigh(data.G0)
    if name == "iqp_fast":
        return lambda: iqp_fast.solve(**instance)
    if name == "NumPy":
        return lambda: reference.solve(data, goal=_REFERENCE_GOAL)
    sdp = importlib.import_module(".sdp", __package__)
    return lambda: sdp.solve(data, name.upper())


def _measure(name: str, n: int, budget: float) -> tuple[float, float, float | None]:
    instance = dense_rows(n, n // 10)
    data = reference.Data(*(instance[key] for key in ("G0", "c0", "x0", "A")))
    work = _work(name, instance, data)
    seconds, peak, answer = with_peak(work)
    if seconds < 3:
        seconds = median_seconds(work, budget=1 if name in _CAPPED else max(3 * seconds, budget))
    if name == "eigh":
        return seconds, peak, None
    return seconds, peak, reference.certified_error(data, answer.G, answer.c, answer.u)


def _plot(report: Report, times: dict[str, dict[int, float]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    legend = {"NumPy": "the paper's method in NumPy", "eigh": "one eigendecomposition"}
    for name, by_size in times.items():
        style, label = "k--" if name == "eigh" else "o-", legend.get(name, name)
        label = f"CVXPY with {name}" if name in ("SCS", "Clarabel") else label
        axes.loglog(list(by_size), list(by_size.values()), style, label=label)
    axes.set(xlabel="n", ylabel="seconds", title="Indefinite G0, n/10 active rows")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(report.folder / "compare.png", dpi=110)


def run(report: Report) -> None:
    cap, budget = (100, 3) if report.long else (20, 1)
    report.table("Solvers", "n", "solver", "time", "× iqp_fast", "peak memory", "certified error")
    times: dict[str, dict[int, float]] = {name: {} for name in ("iqp_fast", "eigh", *_CAPPED)}
    retired = set()
    for n in _SIZES:
        for name in times:
            if name in retired or (name == "Clarabel" and n > _LARGEST_FOR_CLARABEL):
                continue
            measured = isolated(_measure, name, n, budget, cap=cap if name in _CAPPED else None)
            if measured is None:
                report.row(n, name, f"over {cap} s", "", "", "")
                retired.add(name)
                continue
            seconds, peak, error = measured
            times[name][n] = seconds
            ratio = seconds / times["iqp_fast"][n]
            shown = f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}"
            certified = "" if error is None else f"{error:.0e}"
            report.row(n, name, duration(seconds), shown, megabytes(peak), certified)
            if name in _CAPPED and seconds > cap / 4:  # the next size cannot finish
                retired.add(name)
    _plot(report, times)
