"""The NumPy baseline for factor models: projected gradient on the dual, long-only, fully invested.

G0 − Bz has one negative eigenvalue −μ at most. With R = (G0 + μI)⁻¹, a Woodbury solve, μ is the
root of xᵀRz + √(xᵀRx·zᵀRz) = 2.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq


def _negative_part(B: Any, specific: Any, x: Any, z: Any, guess: float) -> tuple[float, Any]:
    pair = np.column_stack([x, z])

    def resolve(mu: float) -> tuple[float, Any]:
        inverse = 1 / (specific + mu)[:, None]
        scaled = B * inverse
        inner = np.linalg.solve(np.eye(B.shape[1]) + B.T @ scaled, scaled.T @ pair)
        solved = inverse * pair - scaled @ inner
        (xx, xz), (_, zz) = pair.T @ solved
        return 1 / 2 - 1 / (xz + np.sqrt(xx * zz)), solved / np.sqrt([xx, zz])

    if not z.any() or resolve(0)[0] <= 0:
        return 0.0, x
    low, high = 0.9 * guess, 1.1 * guess
    if not (guess and resolve(low)[0] > 0 > resolve(high)[0]):
        low, high = 0.0, float(np.linalg.norm(x) * np.linalg.norm(z))
    mu = brentq(lambda mu: resolve(mu)[0], low, high, rtol=1e-10)
    v = resolve(mu)[1].sum(axis=1)
    return mu, v / np.linalg.norm(v)


def _project(y: Any, held: Any) -> Any:
    """Onto Σz = 0 with z ≤ 0 for assets not held. Newton's method on the shift ends exactly."""
    free = np.ones_like(held)
    while True:
        shift = y[free].mean()
        if np.array_equal(free, still_free := free & (held | (y < shift))):
            return np.where(free, y - shift, 0)
        free = still_free


def implied_change(B: Any, specific: Any, c0: Any, x: Any, tol: float = 1e-9) -> Any:
    """z = c0 − c."""
    gradient, square = c0 + B @ (B.T @ x) + specific * x, x @ x
    z, mu = np.zeros_like(x), 0.0
    while True:
        mu, v = _negative_part(B, specific, x, z, mu)
        force = gradient - (square * z + x @ z * x) / 2 + mu * (v @ x) * v
        previous, z = z, _project(z - (z - force) / (1 + square / 2), x > 0)
        if np.linalg.norm(z - previous) <= tol * np.linalg.norm(gradient):
            return z
