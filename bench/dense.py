"""Dense problems in units of one eigendecomposition, and their memory."""

from functools import partial

import iqp_fast

from . import instances
from .instances import Instance
from .measure import eigh, isolated, side_by_side, with_peak
from .report import Report, duration, megabytes

_CASES = {
    "indefinite, 100 rows, n = 1000": partial(instances.dense_rows, 1000, 100),
    "indefinite, 200 rows, n = 2000": partial(instances.dense_rows, 2000, 200),
    "indefinite, 1800 rows, n = 2000": partial(instances.dense_rows, 2000, 1800),
    "indefinite, 1800 bounds, n = 2000": partial(instances.active_bounds, 2000, 1800),
    "indefinite, 100 of 100,000 sparse rows, n = 1000": partial(
        instances.slack_rows, 1000, 100_000, 100
    ),
    "long-only covariance of 500 periods, n = 2000": partial(
        instances.sample_covariance, 2000, 500
    ),
    "long-only covariance of 4000 periods, n = 2000": partial(
        instances.sample_covariance, 2000, 4000
    ),
    "the first of those, stored as float32": partial(instances.rounded_covariance, 2000, 500),
    "the second, with 3 negative eigenvalues": partial(instances.dented_covariance, 2000, 3),
}
_STAGES = ("input", "setup", "newton", "recovery")


def _solve(instance: Instance) -> object:
    return iqp_fast.solve(**instance).G


def _peak(n: int) -> float:
    return with_peak(partial(_solve, instances.dense_rows(n, n // 10)))[1]


def _against_eigh(report: Report, name: object, instance: Instance, repeats: int = 1) -> None:
    result = iqp_fast.solve(**instance)
    baseline, rounds = partial(eigh, instance["G0"]), 5 if report.long else 3
    seconds, ratio = side_by_side(partial(_solve, instance), baseline, rounds, repeats)
    error = f"{result.verify().error:.0e}"
    stages = (result.timings[stage] / result.timings["total"] for stage in _STAGES)
    shares = " / ".join(f"{100 * share:.0f}" for share in stages)
    report.row(name, result.iterations, duration(seconds), f"{ratio:.2f}", shares, error)


def run(report: Report) -> None:
    columns = ("iterations", "time", "× eigh", f"% {' / '.join(_STAGES)}", "verified error")
    report.table("A whole solve, G included, against one eigh", "problem", *columns)
    for name, make in _CASES.items():
        _against_eigh(report, name, make())

    for p in (2500, 10_000):
        _against_eigh(report, f"indefinite, {p:,} rows, n = 500", instances.pointed_rows(500, p))
    _against_eigh(report, "indefinite, 1 row, n = 10", instances.dense_rows(10, 1), repeats=1000)

    n = 4000
    peak = isolated(_peak, n) or 0.0
    squares = peak / (8 * n * n)
    report.say(f"\nPeak memory at n = {n}: {megabytes(peak)}, or {squares:.1f} n×n matrices.")
