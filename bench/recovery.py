"""How often a default fit is as good as the true model, and how often its intervals cover that."""

import warnings

import numpy as np

from .measure import timed
from .recovery_instances import FAMILIES
from .report import Report, duration

# The true model is among the candidates, so a ratio of one can always be reached.
AS_GOOD = 1.1


def run(report: Report) -> None:
    columns = "as good as the truth", "worst ratio", "median time", "intervals cover", "bands cover"
    report.table("Recovery", "family", *columns)
    for family in FAMILIES:
        cases = [family(np.random.default_rng(seed)) for seed in range(50 if report.long else 10)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            seconds, ratios = np.array([timed(case.squared_error_ratio) for case in cases]).T
            covered = map(np.concatenate, zip(*(case.coverage() for case in cases), strict=True))
        good = f"{np.sum(ratios <= AS_GOOD)} of {len(cases)}"
        shares = (f"{it.mean():.1%}" if it.size else "none identified" for it in covered)
        typical = duration(np.median(seconds))
        report.row(family.__name__, good, f"{ratios.max():.2f}", typical, *shares)
