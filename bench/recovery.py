"""How often a fit with default options is as good as the model that made the data."""

import warnings

import numpy as np

from .measure import timed
from .recovery_instances import FAMILIES
from .report import Report, duration

# The true model is among the candidates, so a ratio of one can always be reached.
AS_GOOD = 1.1


def run(report: Report) -> None:
    report.table("Recovery", "family", "as good as the truth", "worst ratio", "median time")
    for family in FAMILIES:
        cases = [family(np.random.default_rng(seed)) for seed in range(50 if report.long else 10)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            seconds, ratios = np.array([timed(case.squared_error_ratio) for case in cases]).T
        good = f"{np.sum(ratios <= AS_GOOD)} of {len(cases)}"
        report.row(family.__name__, good, f"{ratios.max():.2f}", duration(np.median(seconds)))
