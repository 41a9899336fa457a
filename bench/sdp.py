"""The inverse problem as users write it in CVXPY: a semidefinite program."""

from typing import Any

import cvxpy as cp
import numpy as np

from .reference import Data, Solution

_ACCURACY: dict[str, dict[str, float]] = {
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8},
    "CLARABEL": {},
}


def fixed_entries(variable: Any, estimate: Any, choice: Any) -> list[Any]:
    """`choice` is a bool, or lists rows."""
    rows = np.arange(len(estimate) * choice) if isinstance(choice, bool) else np.asarray(choice)
    return [variable[rows] == estimate[rows]] if len(rows) else []


def structured_matrix(G0: Any, structure: Any, fix_G: Any, floor: float) -> tuple[Any, list[Any]]:
    n = len(G0)
    if fix_G is True:
        return cp.Constant(G0), []
    G, constraints = cp.Variable((n, n), symmetric=True), []
    if isinstance(structure, str):
        constraints.append(
            G[np.nonzero(np.triu((G0 if structure == "pattern" else np.eye(n)) == 0))] == 0
        )
    elif np.ndim(structure) == 1:
        constraints.append(G[np.nonzero(np.triu(np.not_equal.outer(structure, structure)))] == 0)
    elif structure is not None:
        flat = np.reshape(structure, (len(structure), n * n))
        G = cp.reshape(flat.T @ cp.Variable(len(flat)), (n, n), order="C")
    return G, [*constraints, *fixed_entries(G, G0, fix_G), G >> floor * np.eye(n)]


def solve(
    data: Data,
    solver: str,
    *,
    weight_G: float = 1.0,
    weight_c: float = 1.0,
    scale: Any = 1.0,
    min_eigenvalue: float = 0.0,
    structure: Any = None,
    fix_G: Any = False,
    fix_c: Any = False,
    **settings: float,
) -> Solution:
    n = len(data.x0)
    scale = np.broadcast_to(scale, n)
    G, constraints = structured_matrix(data.G0, structure, fix_G, min_eigenvalue)
    c, u = cp.Variable(n), cp.Variable(len(data.A), nonneg=True)
    distance = weight_G * cp.sum_squares(cp.multiply(np.outer(scale, scale), G - data.G0))
    distance += weight_c * cp.sum_squares(cp.multiply(scale, c - data.c0))
    constraints += [c + G @ data.x0 == data.A.T @ u, *fixed_entries(c, data.c0, fix_c)]
    problem = cp.Problem(cp.Minimize(distance / 2), constraints)
    problem.solve(solver=solver, **(_ACCURACY[solver] | settings))
    return Solution(G.value, c.value, u.value, [])
