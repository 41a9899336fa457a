"""Small problems in plain float64 arrays, which the core takes whole.

Anything else, and any doubt, is left to the ordinary route, which has the messages.
"""

import math
import time
from typing import Any

import numpy as np

from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array
from iqp_fast._common.matrices import DenseMatrix
from iqp_fast._common.native import core
from iqp_fast._common.records import Certificate
from iqp_fast._input.arguments import Arguments
from iqp_fast._input.options import Options
from iqp_fast._input.problem import BOUNDS, Block, Problem
from iqp_fast._input.shared_estimate import current_estimate
from iqp_fast._solve.assembly import PROJECTION_ROUNDING, labelled_result, stage_timings
from iqp_fast._solve.core_calls import VARIABLES_PER_EIGENVALUE, continued
from iqp_fast._solve.recovery import low_rank_update
from iqp_fast._solve.result import Result

# Up to this order the ordinary route chooses between the same two paths, by the same test.
_LARGEST_ORDER, _MOST_ROWS = VARIABLES_PER_EIGENVALUE - 1, 500
_EPSILON, _FLOAT64 = 2.0**-52, np.dtype(np.float64)


def _is_array(value: Any, *shape: int) -> bool:
    return type(value) is np.ndarray and value.shape == shape and value.dtype == _FLOAT64


def _has_defaults(given: Arguments, options: Options) -> bool:
    return (
        given.constraints is given.bounds is given.scale is given.structure is given.active is None
        and given.x0_tol is given.x0_fill is options.callback is None
        and given.fix_G is given.fix_c is options.verbose is False
        and type(given.weight_G) is type(given.weight_c) is type(given.min_eigenvalue) is float
        and (given.weight_G, given.weight_c, given.min_eigenvalue) == (1, 1, 0)
        and type(given.active_tol) is float
        and 0 <= given.active_tol <= 1e-6
        and (options.method, options.time_limit) == ("auto", math.inf)
    )


def _side(value: Any, n: int, absent: float) -> Array | None:
    if value is None or type(value) is float or (type(value) is int and abs(value) < 2**53):
        side = np.empty(n)
        side.fill(absent if value is None else value)
        return side
    return value.copy() if _is_array(value, n) else None


def _blocks(given: Arguments, n: int) -> list[Block] | None:
    blocks = []
    for name, matrix, rhs in ("A", given.A, given.b), ("A_eq", given.A_eq, given.b_eq):
        if matrix is rhs is None:
            continue
        m = rhs.size if type(rhs) is np.ndarray else 0
        if not (0 < m <= _MOST_ROWS and _is_array(matrix, m, n) and _is_array(rhs, m)):
            return None
        upper = _side(None if name == "A" else rhs, m, math.inf)
        assert upper is not None
        blocks.append(Block(name, matrix.copy(), rhs.copy(), upper))
    if given.lb is given.ub is None:
        return blocks
    lower, upper = _side(given.lb, n, -math.inf), _side(given.ub, n, math.inf)
    return None if lower is None or upper is None else [*blocks, Block(BOUNDS, None, lower, upper)]


def _joined(parts: list[Any], *empty_shape: int) -> Any:
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(empty_shape), *parts])


def _plain_problem(given: Arguments) -> Problem | None:
    """Its active set is still empty."""
    n = given.x0.size if type(given.x0) is np.ndarray else 0
    if not (0 < n <= _LARGEST_ORDER and _is_array(given.G0, n, n)):
        return None
    if not (_is_array(given.x0, n) and _is_array(given.c0, n)):
        return None
    G0, is_finite, below, above, gap = core.symmetrize(given.G0.copy())
    if (
        (blocks := _blocks(given, n)) is None
        or not is_finite
        or gap > 8 * _EPSILON * min(below, above)
    ):
        return None
    return Problem(
        G0=DenseMatrix(G0),
        c0=given.c0.copy(),
        x0=given.x0.copy(),
        blocks=blocks,
        active=[],
        weight_G=1.0,
        weight_c=1.0,
        scale=None,
        min_eigenvalue=0.0,
        fix_G=False,
        structure=None,
        fixed_variables=None,
        fixed_costs=None,
        labels=Labels(),
        G0_precision=_EPSILON,
    )


def solve_small(given: Arguments, options: Options, started: float) -> Result | None:
    shares_estimate = (shared := current_estimate.get()) and "G0" in shared.arguments
    if (
        shares_estimate
        or not _has_defaults(given, options)
        or (problem := _plain_problem(given)) is None
    ):
        return None
    blocks, x0, elapsed = problem.blocks, problem.x0, time.perf_counter() - started
    found = core.solve_plain(
        problem.G0.dense(),
        problem.c0,
        x0,
        _joined([block.matrix for block in blocks if block.matrix is not None], 0, len(x0)),
        _joined([block.lower for block in blocks], 0),
        _joined([block.upper for block in blocks], 0),
        given.active_tol,
        core.Settings(options.tol, options.max_iter, math.inf, math.inf, False, 0.0, None),
    )
    if found is None:
        return None
    info, z, G, multipliers, start = found.info, found.z.copy(), found.G, {}, 0
    projection = 2 * info.projection_error + PROJECTION_ROUNDING
    residuals = Certificate(found.stationarity, found.complementarity, projection, options.tol)
    if projection > options.tol:
        return None
    for block in blocks:
        span = slice(start, start := start + len(block.lower))
        problem.active.append((found.at_lower[span], found.at_upper[span]))
        multipliers[block.name] = found.multipliers[span].copy()
    result = labelled_result(
        problem,
        z,
        multipliers,
        G.T.copy() if G.size else low_rank_update(x0, z, found.vectors, found.magnitudes),
        status="solved",
        path="general" if G.size else "low_rank",
        objective=found.distance**2 / 2,
        residuals=residuals,
        history=[continued(step, 0, elapsed) for step in info.history],
        _G_error=info.projection_error,
    )
    result.timings = stage_timings(started, elapsed, info.setup_seconds, info.newton_seconds)
    return result
