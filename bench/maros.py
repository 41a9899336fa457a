"""Real models: each QP of a folder at its own optimum, with estimates that are 10% off."""

import statistics
import warnings
from pathlib import Path

import numpy as np

import iqp_fast

from .instances import indefinite
from .report import Report, duration

_NOISE = 0.1


def _results(model: iqp_fast.Model, seed: int) -> list[iqp_fast.Result]:
    """With the exact G0, and with a noisy one."""
    norm, rng = np.linalg.norm, np.random.default_rng(seed)
    G, c, x = model.arguments["G0"], model.arguments["c0"], model.arguments["x0"]
    c_noise, G_noise = rng.standard_normal(len(x)), indefinite(rng, len(x))
    c0 = c + _NOISE * (norm(c) or norm(G @ x) or 1) / norm(c_noise) * c_noise
    noisy = G.toarray() + _NOISE * norm(G.data) / norm(G_noise) * G_noise
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iqp_fast.IqpWarning)  # optima miss some rows narrowly
        return [model.solve(G0=G0, c0=c0) for G0 in (G, noisy)]


def _summary(results: list[iqp_fast.Result], errors: list[float]) -> tuple[object, ...]:
    pairs = zip(results, errors, strict=True)
    certified = sum(result.success and error <= result.residuals.tol for result, error in pairs)
    iterations = [result.iterations for result in results]
    return (
        f"{certified} of {len(results)}",
        f"{statistics.median(iterations):g}",
        max(iterations),
        f"{max(errors):.0e}",
        duration(statistics.median(result.timings["total"] for result in results)),
    )


def run(report: Report, folder: Path) -> None:
    columns = ("certified", "median iterations", "most", "worst error", "median time")
    report.table("Maros–Mészáros models", "model", "n", *columns)
    every_result, every_error = [], []
    for path in sorted(folder.glob("*.mat")):
        model = iqp_fast.read_model(path)
        results = [r for seed in range(5 if report.long else 1) for r in _results(model, seed)]
        errors = [result.verify().error for result in results]
        report.row(path.stem, model.size, *_summary(results, errors))
        every_result += results
        every_error += errors
    report.row("all", "", *_summary(every_result, every_error))
