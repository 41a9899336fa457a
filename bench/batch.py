"""Many problems: throughput, and memory over a long run."""

from functools import partial

import iqp_fast

from . import instances
from .instances import Instance
from .measure import eigh, isolated, resident_bytes, side_by_side
from .report import Report, duration


def _loop(problems: list[Instance]) -> object:
    return [iqp_fast.solve(**problem) for problem in problems]


def _growth(count: int) -> float:
    problems = [instances.dense_rows(20, 4), instances.sample_covariance(20, 40)]
    for _ in range(500):
        _loop(problems)
    before = resident_bytes()
    for _ in range(count // len(problems)):
        _loop(problems)
    return resident_bytes() - before


def run(report: Report) -> None:
    rounds = 5 if report.long else 3
    report.table("Batches", "problems", "solve_many", "speed-up over a loop", "× one eigh")
    for name, (make, count) in {
        "1,000 indefinite, n = 100": (partial(instances.dense_rows, 100, 10), 1000),
        "1,000 long-only, n = 100": (partial(instances.sample_covariance, 100, 250), 1000),
        "100 indefinite, n = 300": (partial(instances.dense_rows, 300, 30), 100),
    }.items():
        problems = [make(seed) for seed in range(count)]
        batch, loop = partial(iqp_fast.solve_many, problems), partial(_loop, problems)
        seconds, ratio = side_by_side(batch, loop, rounds)
        report.row(name, duration(seconds), f"{1 / ratio:.2f}", "")

    problems = instances.one_estimate(1000, 20)
    batch = partial(iqp_fast.solve_many, problems)
    seconds, in_eighs = side_by_side(batch, partial(eigh, problems[0]["G0"]), rounds)
    ratio = side_by_side(batch, partial(_loop, problems), 1)[1]
    name = "20 decisions on one indefinite G0, n = 1000"
    report.row(name, duration(seconds), f"{1 / ratio:.2f}", f"{in_eighs:.1f}")

    count = 10_000
    report.say(
        f"\nMemory grows by {(isolated(_growth, count) or 0) / 1e3:.0f} kB in {count:,} solves."
    )
