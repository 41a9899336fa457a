"""Many small problems: throughput, and memory over a long run."""

from functools import partial

import iqp_fast

from . import instances
from .instances import Instance
from .measure import isolated, resident_bytes, side_by_side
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
    report.table("1,000 problems of n = 100", "problem", "solve_many", "speed-up over a loop")
    for name, make in {
        "indefinite, 10 rows": partial(instances.dense_rows, 100, 10),
        "long-only covariance": partial(instances.sample_covariance, 100, 250),
    }.items():
        problems = [make(seed) for seed in range(1000)]
        batch, loop = partial(iqp_fast.solve_many, problems), partial(_loop, problems)
        seconds, ratio = side_by_side(batch, loop, 7 if report.long else 3)
        report.row(name, duration(seconds), f"{1 / ratio:.2f}")

    count = 10_000
    report.table("Memory over a long run", "solves", "growth")
    report.row(f"{count:,}", f"{(isolated(_growth, count) or 0) / 1e3:.0f} kB")
