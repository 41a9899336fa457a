"""Algorithm 3.1 of Xiao and Zhang (2009) in plain NumPy, with one eigendecomposition for each F.

It shares no code with iqp_fast: it is the tests' oracle and the benchmarks' baseline.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cgs

ETA, SIGMA, DELTA = 0.5, 0.3, 0.5


class SmoothedProjection:
    """Π_ε(G0 − Bz), with Bz = (z·x0ᵀ + x0·zᵀ)/2."""

    def __init__(self, G0: Any, x0: Any, z: Any, epsilon: float) -> None:
        self.x0, self.epsilon = x0, epsilon
        self.values, self.vectors = np.linalg.eigh(G0 - self._B(z))
        self.roots = np.hypot(self.values, epsilon)

    def _B(self, z: Any) -> Any:
        return (np.outer(z, self.x0) + np.outer(self.x0, z)) / 2

    def _function(self, values: Any) -> Any:
        return self.vectors * values @ self.vectors.T

    def matrix(self) -> Any:
        return self._function((self.values + self.roots) / 2)

    def reduced_gradient(self) -> Any:
        return self.matrix() @ self.x0

    def force_by_epsilon(self) -> Any:
        return self._function(self.epsilon / self.roots / 2) @ self.x0

    def jacobian(self, direction: Any) -> Any:
        """The derivative of z − force(z), through the Lyapunov equation (2.5)."""
        change, P = self._B(direction), self.vectors
        ratios = np.add.outer(self.values, self.values) / np.add.outer(self.roots, self.roots)
        return direction + (change + P @ (ratios * (P.T @ change @ P)) @ P.T) @ self.x0 / 2


@dataclass
class Data:
    G0: Any
    c0: Any
    x0: Any
    A: Any  # the active rows


class Point:
    def __init__(self, data: Data, epsilon: float, unknowns: Any) -> None:
        self.data, self.epsilon, self.unknowns = data, epsilon, unknowns
        self.z, self.u = np.split(unknowns, [len(data.x0)])
        self.cone = SmoothedProjection(data.G0, data.x0, self.z, epsilon)
        self.slopes = data.A @ self.z
        self.rho = np.sqrt(self.u**2 + self.slopes**2 + 4 * epsilon**2)
        balance = self.z - data.c0 - self.cone.reduced_gradient() + data.A.T @ self.u
        self.F = np.concatenate([balance, self.rho - self.u + self.slopes])
        self.merit = float(epsilon**2 + self.F @ self.F)

    def _jacobian(self, step: Any) -> Any:
        A = self.data.A
        dz, du = np.split(step.ravel(), [len(self.z)])
        rows = (1 + self.slopes / self.rho) * (A @ dz) - (1 - self.u / self.rho) * du
        return np.concatenate([self.cone.jacobian(dz) + A.T @ du, rows])

    def newton_step(self, epsilon_step: float) -> Any:
        by_epsilon = np.concatenate([-self.cone.force_by_epsilon(), 4 * self.epsilon / self.rho])
        rhs, size = -self.F - epsilon_step * by_epsilon, len(self.F)
        operator: Any = LinearOperator((size, size), matvec=self._jacobian, dtype=np.float64)
        step, failed = cgs(operator, rhs, rtol=1e-10, maxiter=2 * size + 20)
        if failed:  # CGS has no preconditioner here, and can break down
            step = np.linalg.lstsq(operator @ np.eye(size), rhs, rcond=None)[0]
        return step


@dataclass
class Solution:
    G: Any
    c: Any
    u: Any
    merits: list[float]


def solve(data: Data, *, start: float = 0.0, goal: float = 1e-5, max_iter: int = 100) -> Solution:
    point = Point(data, 1.0, np.full(len(data.x0) + len(data.A), start))
    merits = [point.merit]
    while point.merit >= goal and len(merits) <= max_iter:
        epsilon_step = ETA * min(1, point.merit) - point.epsilon
        step = point.newton_step(epsilon_step)
        for length in DELTA ** np.arange(50):
            trial = Point(
                data, point.epsilon + length * epsilon_step, point.unknowns + length * step
            )
            if trial.merit <= (1 - 2 * SIGMA * (1 - ETA) * length) * point.merit:
                break
        else:
            break
        point = trial
        merits.append(point.merit)
    G = SmoothedProjection(data.G0, data.x0, point.z, 0).matrix()
    return Solution(G, data.c0 - point.z, point.u, merits)


def certified_error(data: Data, G: Any, c: Any, u: Any, z: Any = None) -> float:
    """The largest relative residual of the optimality conditions, for any solver's answer.

    z is c0 − c, which a solver may know to more digits than that difference has.
    """
    norm, z = np.linalg.norm, data.c0 - c if z is None else z
    s, lengths = norm(data.x0), norm(data.A, axis=1)
    exact = SmoothedProjection(data.G0, data.x0, z, 0).matrix()
    forces = norm(data.c0) + norm(z) + norm(G @ data.x0) or 1
    gaps = -(data.A @ z) / lengths / (norm(z) + forces / (1 + s * s))
    return float(
        max(
            norm(G - exact) / (norm(data.G0) + s * norm(z) or 1),
            norm(data.c0 - c - z) / forces,
            norm(c + G @ data.x0 - data.A.T @ u) / forces,
            norm(np.minimum(gaps, u * lengths / forces)),
        )
    )
