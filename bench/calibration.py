"""Imitating a controller: `calibrate` against L-BFGS on Moreau's batched solves and gradients.

The task is that of Agrawal, Barratt and Boyd, "Learning convex optimization models" (2021).
"""

import time
from importlib.util import find_spec
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.optimize
import scipy.sparse

import iqp_fast

from .measure import timed
from .report import Report, duration

_STATES, _INPUTS, _HORIZON, _COUNT, _NOISE = 10, 4, 4, 1000, 0.1
_MOST_INPUT, _MOST_STEPS = 0.5, 60
_EQUAL = 1.1  # errors this near each other count as equal


class _Controller:
    def __init__(self, rng: np.random.Generator) -> None:
        drift, gains = rng.normal(size=(_STATES, _STATES)), rng.normal(size=(_INPUTS, _STATES))
        drift /= np.abs(np.linalg.eigvals(drift)).max()
        self.drift, self.gains = drift, gains
        self.state = cp.Parameter(_STATES)
        self.weights = cp.Parameter(_STATES, nonneg=True)
        path, self.inputs = cp.Variable((_HORIZON + 1, _STATES)), cp.Variable((_HORIZON, _INPUTS))
        self.problem = cp.Problem(
            cp.Minimize(cp.sum_squares(self.inputs) + cp.sum(cp.square(path) @ self.weights)),
            [
                path[0] == self.state,
                path[1:] == path[:-1] @ drift + self.inputs @ gains,
                cp.abs(self.inputs) <= _MOST_INPUT,
            ],
        )

    def first_inputs(self, weights: Any, states: Any) -> Any:
        self.weights.value, found = weights, []
        for self.state.value in states:
            self.problem.solve("CLARABEL")
            found.append(self.inputs.value[0])
        return np.array(found)


def _trained(model: _Controller, states: Any, X: Any, method: str) -> list[tuple[float, Any]]:
    """The seconds so far and the weights, after each step of L-BFGS in their logarithms."""
    import moreau

    started, sparse = time.perf_counter(), scipy.sparse
    path, inputs = (_HORIZON + 1) * _STATES, _HORIZON * _INPUTS
    earlier, box = sparse.eye(_HORIZON + 1, _HORIZON + 1, -1).toarray(), np.eye(inputs)
    dynamics = (
        np.eye(path) - np.kron(earlier, model.drift.T),
        -np.kron(earlier[:, :-1], model.gains.T),
    )
    A = sparse.csr_array(
        np.block([[*dynamics], [np.zeros((2 * inputs, path)), np.vstack([box, -box])]])
    )
    n, count = path + inputs, len(X)
    limits = np.hstack(
        [states, np.zeros((count, path - _STATES)), np.full((count, 2 * inputs), _MOST_INPUT)]
    )
    cones = moreau.Cones(num_zero_cones=path, num_nonneg_cones=2 * inputs)
    settings = moreau.Settings(solver=method, device="cpu", batch_size=count, enable_grad=True)
    solver = moreau.CompiledSolver(
        n, A.shape[0], np.arange(n + 1), np.arange(n), A.indptr, A.indices, cones, settings
    )

    def loss(logs: Any) -> tuple[float, Any]:
        solver.setup(2 * np.r_[np.tile(np.exp(logs), _HORIZON + 1), np.ones(inputs)], A.data)
        misses, first = np.zeros((count, n)), slice(path, path + _INPUTS)
        misses[:, first] = solver.solve(np.zeros((count, n)), limits).x[:, first] - X
        by_entry = np.reshape(solver.backward(misses)["dP_values"], (-1, n))[:, :path]
        by_weight = 2 * by_entry.reshape(-1, _STATES).sum(axis=0)
        return float(np.sum(misses**2)) / (2 * count), by_weight * np.exp(logs) / count

    steps: list[tuple[float, Any]] = []
    scipy.optimize.minimize(
        loss,
        np.zeros(_STATES),
        jac=True,
        method="L-BFGS-B",
        callback=lambda logs: steps.append((time.perf_counter() - started, np.exp(logs))),
        options={"maxiter": _MOST_STEPS},
    )
    return steps


def run(report: Report) -> None:
    rng = np.random.default_rng(0)
    model, truth = _Controller(rng), np.abs(rng.normal(size=_STATES))
    states, unseen = rng.normal(size=(_COUNT, _STATES)), rng.normal(size=(200, _STATES))
    one_pass, X = timed(lambda: model.first_inputs(truth, states))
    X, wanted = X + rng.normal(0, _NOISE, X.shape), model.first_inputs(truth, unseen)

    def error(weights: Any) -> float:
        return float(np.sqrt(np.mean((model.first_inputs(weights, unseen) - wanted) ** 2)) / _NOISE)

    model.weights.value = np.ones(_STATES)
    ours, result = timed(
        lambda: iqp_fast.calibrate(
            model.problem,
            {model.inputs[0]: X},
            given={model.state: states},
            learn=[model.weights],
            progress=False,
        )
    )

    def row(method: str, seconds: float, found: str) -> None:
        report.row(method, duration(seconds), f"{seconds / ours:.3g}", found)

    report.table("Calibrating a controller", "method", "time", "× calibrate", "error / noise")
    target = error(result.values[model.weights])
    row("`calibrate`", ours, f"{target:.3f}")
    row("CVXPY and Clarabel solving each decision once", one_pass, "")
    if not find_spec("moreau"):
        report.say("\nmoreau is not installed, so L-BFGS is left out.")
        return
    for method in "ipm", "active_set":
        # It is charged only until it is as good, which a user could not know.
        reached = []
        for seconds, weights in _trained(model, states, X, method):
            reached.append((seconds, error(weights)))
            if reached[-1][1] <= _EQUAL * target:
                break
        name = f"L-BFGS on Moreau's `{method}`, {len(reached)} steps"
        row(name, reached[-1][0], f"{reached[-1][1]:.3f}")
