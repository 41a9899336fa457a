"""Badly scaled problems: how often the solver gives up, and whether it ever claims too much."""

import statistics
import warnings
from functools import partial

import iqp_fast

from . import instances
from .report import Report

_KINDS = {
    f"x0 of order {size:,}": [partial(instances.large_decision, n, size) for n in (3, 20, 100)]
    for size in (100, 10_000, 1_000_000)
} | {"degenerate vertex": [partial(instances.degenerate_vertex, n) for n in (40, 120)]}


def run(report: Report) -> None:
    columns = ("solved", "median iterations", "solved, but not verified")
    report.table("Badly scaled problems", "kind", *columns)
    seeds = range(300 if report.long else 50)
    for name, makers in _KINDS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", iqp_fast.IqpWarning)
            results = [iqp_fast.solve(**make(seed)) for make in makers for seed in seeds]
        solved = [result for result in results if result.success]
        iterations = statistics.median(result.iterations for result in results)
        wrong = sum(not result.verify() for result in solved)
        report.row(name, f"{len(solved)} of {len(results)}", f"{iterations:g}", wrong)
