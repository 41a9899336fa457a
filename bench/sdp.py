"""The inverse problem as users write it in CVXPY: a semidefinite program."""

from typing import Any

import cvxpy as cp
import numpy as np

from .reference import Data, Solution

_ACCURACY: dict[str, dict[str, float]] = {
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8},
    "CLARABEL": {},
}


def solve(
    data: Data,
    solver: str,
    *,
    weight_G: float = 1.0,
    weight_c: float = 1.0,
    scale: Any = 1.0,
    min_eigenvalue: float = 0.0,
    fix_G: bool = False,
    **settings: float,
) -> Solution:
    n = len(data.x0)
    scale = np.broadcast_to(scale, n)
    G = cp.Constant(data.G0) if fix_G else cp.Variable((n, n), symmetric=True)
    c, u = cp.Variable(n), cp.Variable(len(data.A), nonneg=True)
    distance = weight_G * cp.sum_squares(cp.multiply(np.outer(scale, scale), G - data.G0))
    distance += weight_c * cp.sum_squares(cp.multiply(scale, c - data.c0))
    constraints = [c + G @ data.x0 == data.A.T @ u]
    if not fix_G:
        constraints.append(G >> min_eigenvalue * np.eye(n))
    problem = cp.Problem(cp.Minimize(distance / 2), constraints)
    problem.solve(solver=solver, **(_ACCURACY[solver] | settings))
    return Solution(G.value, c.value, u.value, [])
