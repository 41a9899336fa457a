"""The inverse problem as users write it in CVXPY: a semidefinite program."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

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


def gap_fit(
    instance: dict[str, Any], solver: str, normalization: Any = None, **settings: float
) -> tuple[Any, Any, Any]:
    """G, c and F of `fit` with loss="gap" and weights of 1, for feasible decisions and shared A."""
    G0, c0, X, noise = (instance[name] for name in ("G0", "c0", "X", "noise"))
    (count, n), eye = X.shape, np.eye(len(c0))
    rows = np.vstack([instance["A"], eye, -eye])
    slacks = np.hstack(
        [X @ instance["A"].T - instance["b"], X - instance["lb"], instance["ub"] - X]
    ).clip(0)
    features = instance.get("features", np.zeros((count, 1)))
    G, constraints = structured_matrix(
        G0,
        instance.get("structure"),
        instance.get("fix_G", False),
        instance.get("min_eigenvalue", 0),
    )
    c, F = cp.Variable(n), cp.Variable((n, features.shape[1]))
    u = cp.Variable(slacks.shape, nonneg=True)
    constraints += fixed_entries(c, c0, instance.get("fix_c", False))
    if normalization is not None:
        constraints.append(cp.sum(cp.multiply(G - G0, normalization)) == 0)
    costs = np.ones((count, 1)) @ cp.reshape(c, (1, n), order="C") + features @ F.T
    imbalance = X @ G + costs + instance.get("offsets", 0) - u @ rows
    objective = (cp.sum_squares(G - G0) + cp.sum_squares(c - c0) + cp.sum_squares(F)) / 2
    if noise:
        alpha = np.trace(G0) / n
        gaps = cp.sum_squares(imbalance) / (2 * alpha) + cp.sum(cp.multiply(u, slacks))
        objective += gaps / (alpha * noise**2)
    else:
        constraints += [imbalance == 0, u[slacks > 1e-7] == 0]
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=solver, **(_ACCURACY[solver] | settings))
    return G.value, c.value, F.value


def tridiagonal_costs(G0: Any, c0: Any, x0: Any) -> Any:
    """c for x ≥ 0 and a tridiagonal G, as a sum of 2×2 blocks that are second-order cones."""
    n = len(x0)
    blocks, c = cp.Variable((3, n - 1)), cp.Variable(n)
    upper, lower, between = blocks[0], blocks[1], blocks[2]
    to_first, to_second = (scipy.sparse.eye_array(n, n - 1, k=k) for k in (0, -1))
    diagonal = to_first @ upper + to_second @ lower
    mixing = to_first * x0[1:] + to_second * x0[:-1]
    gradient = c + cp.multiply(x0, diagonal) + mixing @ between
    changes = [diagonal - G0.diagonal(), np.sqrt(2) * (between - G0.diagonal(1)), c - c0]
    constraints = [
        cp.SOC(upper + lower, cp.vstack([upper - lower, 2 * between])),
        gradient[x0 > 0] == 0,
        gradient[x0 == 0] >= 0,
    ]
    cp.Problem(cp.Minimize(sum(map(cp.sum_squares, changes))), constraints).solve("CLARABEL")
    return c.value
