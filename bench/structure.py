"""Keeping a structure in G, against what that work has to cost."""

from functools import partial

import iqp_fast

from . import instances, reference, sdp
from .measure import eigh, median_seconds, side_by_side
from .report import Report, duration


def run(report: Report) -> None:
    report.table("Structure", "problem", "time", "against", "ratio", "verified error")

    def row(name: str, case: instances.Instance, seconds: float, other: str, ratio: str) -> None:
        error = iqp_fast.solve(**case).verify().error
        report.row(name, duration(seconds), other, ratio, f"{error:.0e}")

    case = instances.diagonal_portfolio(1_000_000)
    baseline = partial(iqp_fast.solve, **instances.factor_portfolio(1_000_000, 50))
    seconds, ratio = side_by_side(partial(iqp_fast.solve, **case), baseline, 2)
    row("diagonal, long-only, n = 1,000,000", case, seconds, "50 factors", f"{ratio:.2f}")

    case = instances.blocks(1000, 50)
    parts = [case["G0"][k : k + 50, k : k + 50].toarray() for k in range(0, 50_000, 50)]
    seconds, ratio = side_by_side(partial(iqp_fast.solve, **case), lambda: list(map(eigh, parts)))
    row("1,000 blocks of 50", case, seconds, "their 1,000 `eigh`", f"{ratio:.1f}")

    case = instances.basis(200, 20)
    data = reference.Data(*(case[key] for key in ("G0", "c0", "x0", "A")))
    seconds = median_seconds(partial(iqp_fast.solve, **case))
    # Clarabel would factor a dense matrix of order 20,000.
    theirs = median_seconds(partial(sdp.solve, data, "SCS", structure=case["structure"]))
    other = f"CVXPY with SCS, {duration(theirs)}"
    row("a basis of 20 matrices, n = 200", case, seconds, other, f"1/{theirs / seconds:.0f}")

    for n in 1000, 100_000:
        case = instances.grid_pattern(1, n)
        rival = partial(sdp.tridiagonal_costs, case["G0"], case["c0"], case["x0"])
        seconds, ratio = side_by_side(partial(iqp_fast.solve, **case), rival, 1 if n > 1000 else 5)
        other = f"CVXPY with Clarabel, {duration(seconds / ratio)}"
        row(f"tridiagonal pattern, n = {n:,}", case, seconds, other, f"1/{1 / ratio:.1f}")
    for width, length in (4, 1000), (20, 20):
        case = instances.grid_pattern(width, length)
        seconds = median_seconds(partial(iqp_fast.solve, **case))
        row(f"the pattern of a {width} × {length:,} grid", case, seconds, "", "")
