"""Real models: each QP of a folder at its own optimum, with estimates that are 10% off."""

import contextlib
import statistics
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import piqp
import scipy.sparse

import iqp_fast

from .instances import indefinite
from .report import Report, duration

_NOISE = 0.1
_LARGEST_DENSE = 1100
_TIME_LIMIT = 120


def optimum(model: iqp_fast.Model) -> Any:
    """By PIQP, as accurately as it can. None where it fails."""
    given, n = model.arguments, model.size
    rows = given.get("constraints")
    matrix = scipy.sparse.csr_matrix(rows.A if rows else (0, n))
    lower, upper = (rows.lb, rows.ub) if rows else (np.empty(0), np.empty(0))
    equal = upper - lower < 1e-10
    for accuracy in (1e-11, 1e-9):
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = accuracy
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = accuracy / 100
        solver.setup(
            scipy.sparse.csc_matrix(given["G0"], dtype=float),
            given["c0"],
            matrix[equal].tocsc(),
            lower[equal],
            matrix[~equal].tocsc(),
            lower[~equal],
            upper[~equal],
            given.get("lb"),
            given.get("ub"),
        )
        if solver.solve() == piqp.PIQP_SOLVED:
            return solver.result.x.copy()
    return None


def _variants(model: iqp_fast.Model, x: Any, seed: int) -> Iterator[tuple[str, dict[str, Any]]]:
    norm, rng = np.linalg.norm, np.random.default_rng(seed)
    G, c, c_noise = model.arguments["G0"], model.arguments["c0"], rng.standard_normal(len(x))
    c0 = c + _NOISE * (norm(c) or norm(G @ x) or 1) / norm(c_noise) * c_noise
    if len(x) > _LARGEST_DENSE:
        yield f"exact G0, n above {_LARGEST_DENSE:,}", {"c0": c0}
        noise = scipy.sparse.triu(abs(G) + scipy.sparse.eye_array(len(x)), format="csr")
        noise.data = rng.standard_normal(noise.nnz)
        noise += noise.T
        G0 = G + _NOISE * norm(G.data) / norm(noise.data) * noise
        yield f"noisy sparse G0, n above {_LARGEST_DENSE:,}", {"c0": c0, "G0": G0}
        return
    yield "exact G0", {"c0": c0}
    G_noise = indefinite(rng, len(x))
    yield (
        "noisy G0",
        {"c0": c0, "G0": G.toarray() + _NOISE * norm(G.data) / norm(G_noise) * G_noise},
    )
    if seed == 0:
        yield "exact G0, pattern kept", {"c0": c0, "structure": "pattern"}


def run(report: Report, folders: list[Path]) -> None:
    outcomes: defaultdict[str, list[tuple[bool, int, float]]] = defaultdict(list)
    paths, unsolved = [path for folder in folders for path in sorted(folder.glob("*.mat"))], []
    for path in paths:
        model = iqp_fast.read_model(path)
        if (x := optimum(model)) is None:
            unsolved.append(path.stem)
            continue
        for seed in range(3 if report.long else 1):
            for name, options in _variants(model, x, seed):
                # Optima miss some rows narrowly, and a pattern may be beyond the limit.
                with warnings.catch_warnings(), contextlib.suppress(iqp_fast.TooLargeError):
                    warnings.simplefilter("ignore", iqp_fast.IqpWarning)
                    result = model.solve(x, time_limit=_TIME_LIMIT, **options)
                    is_certified = result.success and bool(result.verify())
                    outcomes[name].append(
                        (is_certified, result.iterations, result.timings["total"])
                    )
                    if not is_certified:
                        report.say(f"{path.stem}, {name}, seed {seed}: {result.status}")

    columns = ("certified", "median iterations", "most", "median time", "longest")
    report.table(f"{len(paths) - len(unsolved)} Maros–Mészáros models", "estimates", *columns)
    for name, rows in outcomes.items():
        certified, iterations, seconds = zip(*rows, strict=True)
        times = map(duration, (statistics.median(seconds), max(seconds)))
        counts = f"{statistics.median(iterations):g}", max(iterations)
        report.row(name, f"{sum(certified)} of {len(rows)}", *counts, *times)
    if unsolved:
        report.say(f"\nPIQP finds no accurate optimum of {', '.join(unsolved)}.")
