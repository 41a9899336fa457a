"""Parameters inside expressions, with patterns, and with infinite values."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import iqp_fast
from iqp_fast import IqpError
from iqp_fast._calibrate.compiler import Compiler


@pytest.mark.parametrize(
    ("slope", "function"),
    [
        (lambda B, w: B @ w + 1, lambda B, w: B @ w + 1),
        (lambda B, w: cp.exp(B @ w), lambda B, w: np.exp(B @ w)),
        (lambda B, w: cp.abs(B[:, 0] * w[0]) + B[:, 1], lambda B, w: abs(B[:, 0] * w[0]) + B[:, 1]),
    ],
)
def test_expressions_of_parameters_are_compiled_once(slope, function, monkeypatch, rng):
    x, w, width = cp.Variable(3), cp.Parameter(2), cp.Parameter(pos=True)
    B, truth = cp.Parameter((3, 2), value=np.full((3, 2), 0.5)), rng.uniform(0.2, 1, (3, 2))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / width - slope(B, w) @ x))
    situations = {w: rng.normal(size=(12, 2)), width: rng.uniform(1, 2, 12)}
    X = [function(truth, row) * it / 2 for row, it in zip(*situations.values(), strict=True)]
    copies, copy = [], Compiler._marked_copy
    monkeypatch.setattr(Compiler, "_marked_copy", lambda self: copies.append(1) or copy(self))
    result = iqp_fast.calibrate(problem, {x: X}, given=situations, learn=[B])
    assert len(copies) == 1
    assert np.allclose(result.values[B], truth, atol=1e-4)


@pytest.mark.parametrize("size", [cp.sum, cp.norm1, cp.norm, cp.sum_squares])
def test_an_infinite_limit_is_no_limit(size, rng):
    x, price, cap = cp.Variable(2), cp.Parameter(2), cp.Parameter(nonneg=True)
    wear, limit = cp.Parameter(nonneg=True, value=0.5), size(x) <= cap
    problem = cp.Problem(cp.Minimize(wear * cp.sum_squares(x) - price @ x), [limit])
    prices, caps, X = rng.uniform(1, 3, (20, 2)), np.tile([np.inf, 1.5], 10), []
    for price.value, cap.value in zip(prices, caps.clip(max=100), strict=True):
        problem.solve("CLARABEL")
        X.append(x.value)
    wear.value = None
    result = iqp_fast.calibrate(problem, {x: X}, given={price: prices, cap: caps}, learn=[wear])
    assert result.values[wear] == pytest.approx(0.5, rel=1e-3)
    free = result.predict(given={price: prices, cap: np.inf})
    assert np.allclose(free[x], prices, rtol=1e-3)
    assert not result.predict()[limit][::2].any() and result.predict()[limit][1::2].all()


@pytest.mark.parametrize("role", ["learn", "given", "fixed"])
def test_a_parameter_keeps_its_sparsity_pattern(role, rng):
    places = ([0, 2, 1, 2], [0, 0, 1, 2])
    x, push, wear = cp.Variable(3), cp.Parameter(3), cp.Parameter(nonneg=True, value=0.5)
    links = cp.Parameter((3, 3), sparsity=places, name="links")
    truth = scipy.sparse.coo_array(([1.0, -2, 3, 0.5], places))
    problem = cp.Problem(cp.Minimize(wear * cp.sum_squares(x) - push @ (links @ x)))
    situations, learned = {push: rng.normal(size=(10, 3))}, links if role == "learn" else wear
    X = situations[push] @ truth
    if role == "given":
        situations[links] = [truth] * 10
    if role == "fixed":
        links.value_sparse = truth
    result = iqp_fast.calibrate(problem, {x: X}, given=situations, learn=[learned])
    assert result.success and not result.unidentified
    assert np.allclose(result.predict()[x], X, atol=1e-4)
    with pytest.raises(IqpError, match=r"given\[links\] is not sparse"):
        result.predict(given=situations | {links: np.ones((3, 3))})
    if role == "learn":
        assert str(result).count("links[") == 4
        result.apply()
        assert np.allclose(links.value_sparse.toarray(), truth.toarray(), atol=1e-4)


@pytest.mark.parametrize(
    "form", [{"sparsity": ([0, 1], [0, 1])}, {"diag": True}, {"symmetric": True}]
)
def test_a_variable_keeps_its_pattern(form, rng):
    x, price, wear = cp.Variable((2, 2), **form), cp.Parameter((2, 2)), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(wear * cp.sum_squares(x) - cp.sum(cp.multiply(price, x))))
    prices = rng.normal(size=(5, 2, 2))
    X = (prices + prices.swapaxes(1, 2)) / 2 if "symmetric" in form else prices * np.eye(2)
    result = iqp_fast.calibrate(problem, {x: X}, given={price: prices}, learn=[wear])
    assert np.allclose(result.predict()[x], X, atol=1e-4)
