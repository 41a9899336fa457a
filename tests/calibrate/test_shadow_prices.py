"""Dual values in `observed` and from `predict`."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import iqp_fast


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("has_cones", [False, True])
def test_duals_have_the_sign_and_shape_of_cvxpy(sense, has_cones, rng):
    x, price, wear = cp.Variable((2, 3)), cp.Parameter((2, 3)), cp.Parameter(nonneg=True, value=1)
    rules = [
        x <= 1,
        cp.sum(x[0]) == 0.5,
        0.2 == x[1, :1] + x[1, 1:2],  # noqa: SIM300
        cp.Zero(x[0, 0] - x[1, 2]),
        cp.NonNeg(x[:, 1] + 0.3),
        cp.sum(cp.abs(x), axis=0, keepdims=True) <= 1.7,
        x[0] <= np.inf,
        *[cp.norm(x[1]) <= 1.1, cp.log(x[0, 2] + 1) >= -0.5] * has_cones,
    ]
    cost = wear * cp.sum_squares(x) / 2 - cp.sum(cp.multiply(price, x))
    problem = cp.Problem(cp.Minimize(cost) if sense > 0 else cp.Maximize(-cost), rules)
    prices, X, duals = rng.normal(0, 2, (12, 2, 3)), [], []
    for price.value in prices:
        problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        X.append(x.value)
        duals.append([np.reshape(rule.dual_value, rule.shape) for rule in rules])
    result = iqp_fast.calibrate(problem, {x: X}, given={price: prices}, learn=[wear], noise=1e-4)
    predicted = result.predict(given={price: prices, wear: 1})
    for rule, wanted in zip(rules, zip(*duals, strict=True), strict=True):
        assert predicted[rule].shape == np.shape(wanted)
        assert np.allclose(predicted[rule], wanted, atol=1e-3)
    with pytest.raises(KeyError, match="not in the problem"):
        predicted[x <= 2]


@pytest.mark.parametrize("is_equality", [False, True])
@pytest.mark.parametrize(("power", "money"), [(1, 1), (1e6, 1e-3), (1e-3, 1e9)])
def test_market_prices_set_the_scale_and_the_shift_of_costs(is_equality, power, money, rng):
    x, demand = cp.Variable(3, nonneg=True), cp.Parameter()
    rise, cost = cp.Parameter(3, nonneg=True), cp.Parameter(3)
    balance = demand == cp.sum(x) if is_equality else demand <= cp.sum(x)
    sign = -1 if is_equality and balance.args[0] is not demand else 1
    problem = cp.Problem(cp.Minimize(rise @ cp.square(x) / 2 + cost @ x), [balance])
    hours, prices = pd.date_range("2024", periods=80, freq="h"), rng.uniform(25, 80, 80)
    X = ((prices[:, None] - [20, 30, 45]) / [0.1, 0.25, 0.2]).clip(0)
    quoted = pd.Series(sign * (prices + rng.normal(0, 0.5, 80)) * money / power, hours)
    quoted.iloc[::7] = np.nan
    observed = {x: pd.DataFrame((X + rng.normal(0, 2, X.shape)) * power, hours), balance: quoted}
    situations = {demand: pd.Series(X.sum(axis=1) * power, hours)}
    result = iqp_fast.calibrate(problem, observed, given=situations, learn=[rise, cost])
    assert result.success and not result.unidentified
    assert result.values[cost] * power / money == pytest.approx([20, 30, 45], abs=0.6)
    assert result.noise[balance] * power / money == pytest.approx(0.5, rel=0.3)
    assert "explained" in str(result)
    predicted = pickle.loads(pickle.dumps(result)).predict()[balance]
    assert predicted.index.equals(hours)
    assert np.allclose(sign * predicted * power / money, prices, atol=0.4)


def test_prices_alone_give_a_limit(rng):
    x, taste, stock = cp.Variable(3), cp.Parameter(3, nonneg=True), cp.Parameter(nonneg=True)
    scarce = cp.sum(x) <= stock
    problem = cp.Problem(cp.Maximize(taste @ cp.log(x)), [scarce])
    tastes = rng.uniform(1, 3, (30, 3))
    prices = tastes.sum(axis=1) / 400 + rng.normal(0, 1e-4, 30)
    result = iqp_fast.calibrate(
        problem, {scarce: prices}, given={taste: tastes}, learn=[stock], noise={scarce: 1e-4}
    )
    assert abs(result.values[stock] - 400) < 4 * result.standard_errors[stock] < 4
