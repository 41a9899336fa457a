"""Many decisions: fit against CVXPY, InvOpt and one eigendecomposition, and as they grow."""

from functools import partial, partialmethod
from importlib import import_module
from operator import itemgetter
from typing import Any
from unittest import mock

import cvxpy as cp
import invopt
import numpy as np
import piqp
import scipy.sparse

import iqp_fast

from . import sdp
from .fit_instances import Market, exact_decisions, market
from .measure import eigh, isolated, median_seconds, timed, with_peak
from .report import Report, duration, megabytes

_fit = partial(iqp_fast.fit, progress=False)
_UNSEEN = 20


def _against_cvxpy(report: Report) -> None:
    case = market(30).feasible(600, 0.1)
    case.update(weight_G=1, weight_c=1)
    seconds, G = median_seconds(partial(_fit, **case)), _fit(**case).G
    for solver in ("SCS", "CLARABEL"):
        theirs, found = timed(partial(sdp.gap_fit, case, solver))
        remark = f"G differs by {np.linalg.norm(found[0] - G) / np.linalg.norm(G):.0e}"
        other, ratio = f"CVXPY with {solver}, {duration(theirs)}", f"1/{theirs / seconds:.0f}"
        report.row("gap loss, n = 30, N = 600", duration(seconds), other, ratio, remark)


def invopt_model(decisions: list[tuple[Any, Any, Any, Any]]) -> tuple[Any, Any, Any]:
    """G, c and F from (A, b, w, x), where x minimises xᵀQx + xᵀ[c F]·(1, w) subject to A x ≤ b."""
    n = len(decisions[0][-1])
    data = [((rows, b[:, None], w), x) for rows, b, w, x in decisions]
    with mock.patch.object(cp.Problem, "solve", partialmethod(cp.Problem.solve, "CLARABEL")):
        theta = invopt.continuous_quadratic(data, phi1=lambda w: np.r_[1, w])
    costs = theta[n * n :].reshape((n, -1), order="F")
    return 2 * theta[: n * n].reshape(n, n), costs[:, 0], costs[:, 1:]


def _invopt(X: Any, features: Any, seen: dict[str, Any]) -> tuple[Any, Any, Any]:
    n = X.shape[1]
    rows = np.vstack([-seen["A"], -np.eye(n), np.eye(n)])
    limits = np.hstack([-seen["b"], np.ones((len(X), 2 * n))])
    return invopt_model([(rows, *own) for own in zip(limits, features, X, strict=True)])


def _against_invopt(report: Report) -> None:
    truth = market(10)
    F, features = truth.rng.standard_normal((10, 3)), truth.rng.standard_normal((400, 3))
    situations = truth.situations(400)

    def decide(truth: Market, G: Any, c: Any, F: Any) -> Any:
        return truth.decisions(situations | {"offsets": features @ F.T}, G, c)

    best = decide(truth, truth.G, truth.c, F)
    X = best[:100] + truth.rng.normal(0, 0.1, (100, 10))
    seen = {"A": truth.A, "b": situations["b"][:100], "lb": -1.0, "ub": 1.0}
    work = partial(_fit, 1, 0, X, features=features[:100], **seen)
    seconds, ours = median_seconds(work), work()
    theirs, found = timed(partial(_invopt, X, features[:100], seen))
    errors = [
        np.sqrt(np.mean((decide(truth, *model) - best)[100:] ** 2))
        for model in ((ours.G, ours.c, ours.F), found)
    ]
    other, ratio = f"InvOpt on Clarabel, {duration(theirs)}", f"1/{theirs / seconds:.0f}"
    remark = f"error {errors[0]:.3f} against {errors[1]:.3f}"
    report.row("whole fit, n = 10, N = 100", duration(seconds), other, ratio, remark)


def _against_eigh(report: Report) -> None:
    for name, error, rounds in ("definite", 0.1, 3), ("indefinite", 1.0, 1):
        case = exact_decisions(1000, 10, error)
        unit = median_seconds(partial(eigh, case["G0"]), 2)
        seconds, result = sorted(
            (timed(partial(_fit, **case)) for _ in range(rounds)), key=itemgetter(0)
        )[rounds // 2]
        cells = (
            duration(seconds),
            "`eigh`",
            f"{seconds / unit:.1f}",
            f"verified to {result.verify().error:.0e}",
        )
        report.row(f"10 exact decisions, n = 1000, {name} G0", *cells)


def _cost(count: int, loss: Any) -> tuple[float, float]:
    work = partial(_fit, **market(20).observed(count, 0.1), loss=loss)
    seconds, peak, _ = with_peak(work)
    return median_seconds(work) if seconds < 1 else seconds, peak


def _fleet(n: int, count: int, executor: Any = None, **options: Any) -> tuple[float, ...]:
    """Seconds, peak bytes, the error over the noise, and PIQP's seconds for each decision once."""
    rng, noise = np.random.default_rng(0), 5.0
    slopes, costs, sizes = (
        rng.uniform(0.01, 0.1, n),
        rng.uniform(10, 50, n),
        rng.uniform(50, 400, n),
    )
    demands = sizes.sum() * rng.uniform(0.3, 0.85, (count + _UNSEEN, 1))
    row, solver = scipy.sparse.csc_matrix(np.ones((1, n))), piqp.SparseSolver()
    solver.setup(
        scipy.sparse.diags(slopes, format="csc"), costs, row, demands[0], x_l=0 * sizes, x_u=sizes
    )

    def optimum(demand: Any) -> Any:
        solver.update(b=demand)
        solver.solve()
        return solver.result.x.copy()

    one_pass, X = timed(lambda: np.array([optimum(demand) for demand in demands[:count]]))
    X += rng.normal(0, noise, X.shape)
    options |= {"A_eq": row, "b_eq": demands[:count], "lb": 0, "ub": sizes, "executor": executor}
    seconds, peak, result = with_peak(partial(_fit, X=X, structure="diagonal", **options))
    misses = result.predict(b_eq=demands[count:]) - [optimum(it) for it in demands[count:]]
    return seconds, peak, float(np.sqrt(np.mean(misses**2))) / noise, one_pass


def _on_dask(report: Report) -> None:
    client_of: Any = import_module("dask.distributed").Client

    report.table("Two Dask workers", "n", "N", "one thread", "two workers", "ratio")
    with client_of(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        for n, count in (1000, 200), (10_000, 200):
            alone, shared = (_fleet(n, count, it, threads=1)[0] for it in (None, client))
            cells = duration(alone), duration(shared), f"{shared / alone:.2f}"
            report.row(f"{n:,}", f"{count:,}", *cells)


def run_large(report: Report) -> None:
    report.table("Large fits", "n", "N", "time", "passes of PIQP", "peak memory", "error / noise")
    for n, count in (100, 200), (1000, 200), (10_000, 200), (100, 2000), (1000, 2000):
        seconds, peak, error, one_pass = isolated(_fleet, n, count) or (0, 0, 0, 1)
        cells = duration(seconds), f"{seconds / one_pass:.1f}", megabytes(peak), f"{error:.2f}"
        report.row(f"{n:,}", f"{count:,}", *cells)
    _on_dask(report)


def run(report: Report) -> None:
    report.table("Fits", "problem", "time", "against", "ratio", "answer")
    _against_cvxpy(report)
    _against_invopt(report)
    _against_eigh(report)
    report.table("More decisions at n = 20", "N", "gap loss", "memory", "whole fit", "memory")
    for count in (1000, 10_000, 100_000):
        costs = [isolated(_cost, count, loss) or (0, 0) for loss in ("gap", "decision")]
        report.row(f"{count:,}", *(x for t, m in costs for x in (duration(t), megabytes(m))))
