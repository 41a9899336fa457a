"""Imitating a controller: `calibrate` against cvxpylayers and a training loop, at equal error.

The task is that of Agrawal, Barratt and Boyd, "Learning convex optimization models" (2021).
"""

import time
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import cvxpy as cp
import numpy as np

import iqp_fast

from .measure import timed
from .report import Report, duration

_STATES, _INPUTS, _HORIZON, _COUNT, _NOISE = 10, 4, 4, 1000, 0.1
_BATCH, _MOST_EPOCHS, _RATES = 50, 12, (0.3, 0.1, 0.03)
_EQUAL = 1.1  # errors this near each other count as equal


class _Controller:
    def __init__(self, rng: np.random.Generator) -> None:
        drift, gains = rng.normal(size=(_STATES, _STATES)), rng.normal(size=(_INPUTS, _STATES))
        drift /= np.abs(np.linalg.eigvals(drift)).max()
        self.state = cp.Parameter(_STATES)
        self.weights = cp.Parameter(_STATES, nonneg=True)
        path, self.inputs = cp.Variable((_HORIZON + 1, _STATES)), cp.Variable((_HORIZON, _INPUTS))
        self.problem = cp.Problem(
            cp.Minimize(cp.sum_squares(self.inputs) + cp.sum(cp.square(path) @ self.weights)),
            [
                path[0] == self.state,
                path[1:] == path[:-1] @ drift + self.inputs @ gains,
                cp.abs(self.inputs) <= 0.5,
            ],
        )

    def first_inputs(self, weights: Any, states: Any) -> Any:
        self.weights.value, found = weights, []
        for self.state.value in states:
            self.problem.solve("CLARABEL")
            found.append(self.inputs.value[0])
        return np.array(found)


def _trained(model: _Controller, states: Any, X: Any, rate: float) -> Iterator[tuple[float, Any]]:
    """The seconds so far and the weights, after each epoch of Adam with a falling rate."""
    import jax
    from cvxpylayers.jax import CvxpyLayer
    from jax.example_libraries import optimizers

    jax.config.update("jax_enable_x64", True)
    started, steps = time.perf_counter(), len(X) // _BATCH
    layer = CvxpyLayer(model.problem, [model.weights, model.state], [model.inputs])

    def loss(logs: Any, batch: Any) -> Any:
        return ((layer(jax.numpy.exp(logs), states[batch])[0][:, 0] - X[batch]) ** 2).mean()

    begin, update, logs_of = optimizers.adam(optimizers.exponential_decay(rate, steps, 0.6))
    adam, rng, spent = begin(np.zeros(_STATES)), np.random.default_rng(0), 0.0
    for epoch in range(_MOST_EPOCHS):
        for k, batch in enumerate(rng.permutation(len(X)).reshape(steps, _BATCH)):
            adam = update(epoch * steps + k, jax.grad(loss)(logs_of(adam), batch), adam)
        spent += time.perf_counter() - started
        yield spent, np.exp(np.asarray(logs_of(adam)))
        started = time.perf_counter()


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
    if not (find_spec("cvxpylayers") and find_spec("jax")):
        report.say("\ncvxpylayers and jax are not installed, so the training loop is left out.")
        return
    for rate in _RATES if report.long else _RATES[:1]:
        epochs = []
        for seconds, weights in _trained(model, states, X, rate):
            epochs.append((seconds, error(weights)))
            if epochs[-1][1] <= _EQUAL * target:
                break
        method = f"cvxpylayers, Adam from a rate of {rate}, {len(epochs)} epochs"
        row(method, epochs[-1][0], f"{epochs[-1][1]:.3f}")
