"""Factor models and sparse estimates, too large for any dense matrix."""

from collections.abc import Callable
from functools import partial

import numpy as np

import iqp_fast

from . import instances, sketch
from .measure import isolated, median_seconds, side_by_side, with_peak
from .report import Report, duration, megabytes

_FACTORS = 50


def _factor_solver(n: int) -> Callable[[], iqp_fast.Result]:
    """Building the FactorModel, which copies the loadings, counts as part of the solve."""
    loadings, specific, rest = instances.factor_parts(n, _FACTORS)
    return lambda: iqp_fast.solve(iqp_fast.FactorModel(loadings, specific), **rest)


def _banded_solver(length: float) -> Callable[[], iqp_fast.Result]:
    return partial(iqp_fast.solve, **instances.banded(100_000, 10_000, length))


def _measure(make: Callable[[], Callable[[], iqp_fast.Result]]) -> tuple[object, ...]:
    work = make()
    seconds, peak, result = with_peak(work)
    seconds = median_seconds(work, 2) if seconds < 2 else seconds
    return result.iterations, duration(seconds), megabytes(peak), f"{result.verify().error:.0e}"


def _against_sketch(report: Report, n: int) -> None:
    loadings, specific, rest = instances.factor_parts(n, _FACTORS)
    ours = _factor_solver(n)
    theirs = partial(sketch.implied_change, loadings, specific, rest["c0"], rest["x0"])
    z = ours().z
    difference = np.linalg.norm(theirs() - z) / np.linalg.norm(z)
    seconds, ratio = side_by_side(ours, theirs, 3)
    columns = ("n", "iqp_fast", "× the sketch", "difference in z")
    report.table("A factor model against projected gradient in NumPy", *columns)
    report.row(f"{n:,}", duration(seconds), f"{ratio:.2f}", f"{difference:.0e}")


def run(report: Report) -> None:
    cases = {
        f"{_FACTORS} factors, long-only, n = {n:,}": partial(_factor_solver, n)
        for n in (100_000, 1_000_000)
    } | {
        f"banded, 10,000 rows, n = 100,000, ‖x0‖ = {length}": partial(_banded_solver, length)
        for length in (1, 10, 100, 300)
    }
    columns = ("iterations", "time", "peak memory", "verified error")
    report.table("Structured estimates", "problem", *columns)
    for name, make in cases.items():
        report.row(name, *isolated(_measure, make) or ())
    _against_sketch(report, 100_000)
