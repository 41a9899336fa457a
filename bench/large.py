"""Factor models and sparse estimates, too large for any dense matrix."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse

import iqp_fast

from . import instances, sketch
from .measure import eigh, isolated, median_seconds, side_by_side, with_peak
from .report import Report, duration, megabytes

_FACTORS = 50


def _factor_solver(n: int, negative: int = 0) -> Callable[[], iqp_fast.Result]:
    """Building the FactorModel, which copies the loadings, counts as part of the solve."""
    loadings, specific, rest = instances.factor_parts(n, _FACTORS)
    specific[:negative] = -0.2
    return lambda: iqp_fast.solve(iqp_fast.FactorModel(loadings, specific), **rest)


def _banded_solver(length: float, negative: int = 0) -> Callable[[], iqp_fast.Result]:
    n = 100_000
    instance, dents = instances.banded(n, n // 10, length), np.zeros(n)
    dents[1000 * np.arange(1, negative + 1)] = 10
    return partial(iqp_fast.solve, **instance | {"G0": instance["G0"] - scipy.sparse.diags(dents)})


def _noisy_solver(*sides: int) -> Callable[[], iqp_fast.Result]:
    """The Laplacian of a grid with these sides, and so much noise that it is far from definite."""
    rng, G = np.random.default_rng(0), scipy.sparse.csr_array((1, 1))
    for side in sides:
        line = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
        G = scipy.sparse.csr_array(scipy.sparse.kronsum(G, line))
    n = G.shape[0]
    x0 = rng.random(n) * (rng.random(n) < 0.7)
    G0 = G + scipy.sparse.diags_array(rng.normal(0, 1.5, n))
    return partial(iqp_fast.solve, G0, rng.normal(0, 0.3, n) - G @ x0, x0, lb=0)


def _with_many_negative(report: Report) -> None:
    columns = ("iterations", "time", "peak memory", "verified error")
    report.table("Sparse estimates with thousands of negative eigenvalues", "problem", *columns)
    for name, sides in {
        "band, n = 100,000": (100_000,),
        "band, n = 1,000,000": (1_000_000,),
        "grid, n = 4,900": (70, 70),
        "grid, n = 90,000": (300, 300),
    }.items():
        if report.long or np.prod(sides) < 1e6:
            report.row(name, *isolated(_measure, partial(_noisy_solver, *sides)) or ())
    work = _noisy_solver(70, 70)
    ratio = side_by_side(work, partial(eigh, work().internal.problem.G0.dense()), 1)[1]
    report.say(f"\nThe grid of 4,900 takes {ratio:.3f} of one `eigh`.")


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
    report.say(
        f"\nAt n = {n:,} the factor model takes {duration(seconds)}, {ratio:.2f} times projected "
        f"gradient in NumPy, whose z differs by {difference:.0e}."
    )


def _with_negative_eigenvalues(report: Report) -> None:
    columns = ("problem", "time", "× the semidefinite time", "verified error")
    report.table("Three negative eigenvalues at n = 100,000", *columns)
    for name, make in {
        f"{_FACTORS} factors, long-only": partial(_factor_solver, 100_000),
        "banded, ‖x0‖ = 1": partial(_banded_solver, 1),
        "banded, ‖x0‖ = 100": partial(_banded_solver, 100),
    }.items():
        work = make(3)
        seconds, ratio = side_by_side(work, make(0), 3)
        report.row(name, duration(seconds), f"{ratio:.1f}", f"{work().verify().error:.0e}")


def run(report: Report) -> None:
    cases = {
        f"{_FACTORS} factors, long-only, n = {n:,}": partial(_factor_solver, n)
        for n in (100_000, 1_000_000)
    } | {
        f"banded, 10,000 rows, n = 100,000, ‖x0‖ = {length}": partial(_banded_solver, length)
        for length in (1, 100)
    }
    columns = ("iterations", "time", "peak memory", "verified error")
    report.table("Factor models and sparse estimates", "problem", *columns)
    for name, make in cases.items():
        report.row(name, *isolated(_measure, make) or ())
    _with_many_negative(report)
    _against_sketch(report, 100_000)
    _with_negative_eigenvalues(report)
