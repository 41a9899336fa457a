"""Predictions of a model that is known, against its optimality conditions and HiGHS."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import iqp_fast
from iqp_fast import InfeasibleError, IqpError
from tests.checks import assert_close


def held(G, c, x, **situations):
    noise = np.abs(x) / 10 + (np.asarray(x) == 0)
    return iqp_fast.fit(G, c, [x], fix_G=True, fix_c=True, loss="gap", noise=noise, **situations)


@given(seed=st.integers(0, 10**6), n=st.integers(1, 7), rank=st.integers(0, 7))
def test_any_convex_model_in_any_units_is_solved_with_its_prices(seed, n, rank):
    rng = np.random.default_rng(seed)
    root, c, inside = rng.normal(size=(n, min(rank, n))), rng.normal(size=n), rng.uniform(-1, 1, n)
    A, A_eq = (rng.integers(-2, 3, (rng.integers(1, 2 * n + 1), n)) * 1.0 for _ in range(2))
    A_eq = np.vstack([A_eq[: n // 2], A_eq[: n // 2].sum(axis=0)])
    b, b_eq = A @ inside - rng.integers(0, 2, len(A)), A_eq @ inside
    unit, money = 10.0 ** rng.integers(-6, 10, n), 10.0 ** rng.integers(-6, 10)
    model = held(money * root @ root.T / unit / unit[:, None], money * c / unit, inside * unit)
    (x,), prices = model.predict(
        A / unit, b, A_eq=A_eq / unit, b_eq=b_eq, lb=-3 * unit, ub=3 * unit, multipliers=True
    )

    x = x / unit
    gradient = root @ (root.T @ x) + c
    best = linprog(gradient, -A, -b, A_eq, b_eq, (-3, 3))
    assert gradient @ x - best.fun <= 1e-7
    assert max((b - A @ x).max(), np.abs(A_eq @ x - b_eq).max()) <= 1e-7
    pushes = prices.u[0] @ A + prices.u_eq[0] @ A_eq + (prices.u_lb - prices.u_ub)[0] * unit
    assert np.abs(gradient - pushes / money).max() <= 1e-5
    assert min(prices.u.min(), prices.u_lb.min(), prices.u_ub.min()) >= 0


def test_the_price_of_demand_is_the_marginal_plants_cost():
    model = held(np.diag([1e-6, 0, 0]), [25, 15, 70], [1, 1, 1], lb=0, ub=[2, 4, 4])
    X, prices = model.predict(A_eq=np.ones((1, 3)), b_eq=[[3], [7]], multipliers=True)
    assert_close(X, [[0, 3, 0], [2, 4, 1]], 1e-12)
    assert_close(prices.u_eq, [[15], [70]])
    assert_close(prices.u_ub[1], [45 - 2e-6, 55, 0])


def test_no_ridge_shows_in_a_nearly_flat_direction():
    G = np.array([[1, 1], [1, 1 + 1e-8]])
    assert_close(held(G, -G @ [3, -2], [1, 1]).predict(), [[3, -2]], 1e-4)


def test_of_several_optima_the_fitted_decision_gets_the_nearest():
    model = held(None, [1, 1], [0.2, 0.8], A=[[1, 1]], b=[1], lb=0)
    assert_close(model.predict(), [[0.2, 0.8]], 1e-4)


def test_rows_in_unlike_units_that_leave_one_point():
    A = np.array([[-2e6, 0], [1e6, -1], [-1e6, 4]])
    assert_close(held(np.eye(2), [-1, -1], [1, 1]).predict(A, A @ [0, 2e6]), [[0, 2e6]], 1e-6)


@pytest.mark.parametrize("G", [None, np.ones((2, 2))], ids=["linear", "singular"])
def test_an_unbounded_decision_is_named(G):
    model = held(G, [1, 1], [1, 0], lb=[0, -np.inf], ub=[np.inf, 0], offsets=[0, -1])
    with pytest.raises(IqpError, match="unbounded for decision 1;"):
        model.predict(offsets=[[0, -1], [-2, -1]])


@pytest.mark.parametrize(
    "limits",
    [
        {"A_eq": [[[1, 1]], [[0, 0]]], "b_eq": [1]},
        {"A_eq": [[1, 1], [2, 2]], "b_eq": [[1, 2], [1, 3]]},
        {"A": [[1e-6, 1e6]], "b": [[0], [1]], "ub": 0},
    ],
)
def test_empty_constraints_name_their_decision(limits):
    with pytest.raises(InfeasibleError, match="decision 1 are empty"):
        held(np.eye(2), [0, 0], [1, 1]).predict(**limits)


def test_reordered_rows_keep_their_fitted_limits_and_their_labels():
    A = pd.DataFrame(np.eye(2), ["fibre", "salt"], ["oats", "soup"])
    model = held(np.eye(2), [0, 0], [3, 5], A=A, b=pd.Series([3, 5], A.index))
    X, prices = model.predict(A[::-1], multipliers=True)
    assert_close(X, [[3, 5]])
    assert prices.u["salt"].item() == pytest.approx(5)


@given(seed=st.integers(0, 10**6), n=st.sampled_from([2, 5, 40]), has_total=st.booleans())
def test_a_curvature_of_many_orders_hides_no_error_in_the_others(seed, n, has_total):
    rng = np.random.default_rng(seed)
    curvature, best = 10.0 ** rng.choice([-4, 0, 0, 8, 16], n), rng.uniform(-0.3, 1.3, n)
    prices = rng.normal(0, 0.3, (4, n))

    def decide(price):
        return (best - (prices - price) / curvature).clip(0, 1)

    wanted = decide(rng.normal(0, 0.3, (4, 1)) * has_total)
    total = (
        {"A_eq": np.ones((1, n)), "b_eq": wanted.sum(axis=1, keepdims=True)} if has_total else {}
    )
    model = held(np.diag(curvature), -curvature * best, np.full(n, 0.5), lb=0, ub=1)
    assert np.abs(model.predict(offsets=prices, **total) - wanted).max() <= 1e-7


def test_a_light_variable_is_not_taken_from_the_observed_decision():
    model = held(np.diag([1e16, 1]), [-1e16, -2], [1, 7], lb=0)
    assert_close(model.predict(), [[1, 2]])


@pytest.mark.parametrize("empty", ["offsets", "features", "b", "lb", "ub"])
def test_no_situations_give_no_decisions(empty, rng):
    shared = {"offsets": [[1.0, 2]], "features": [[1.0]], "A": [[1.0, 1]], "b": [[-9.0]]}
    shared |= {"lb": [[-5.0, -5]], "ub": [[5.0, 5]]}
    prices, features = rng.normal(size=(20, 2)), rng.normal(size=(20, 1))
    X = features - prices + rng.normal(0, 0.1, (20, 2))
    result = iqp_fast.fit(X=X, **shared | {"offsets": prices, "features": features})
    none = shared | {empty: np.array(shared[empty])[:0]}
    decisions, shadow = result.predict(**none, multipliers=True)
    assert (decisions.shape, shadow.u.shape, shadow.u_lb.shape) == ((0, 2), (0, 1), (0, 2))
    assert result.sample(3, **none).shape == (3, 0, 2)
    with pytest.raises(IqpError, match="X has no value"):
        result.score(np.empty((0, 2)), **none)
    with pytest.raises(IqpError, match="A has no matrix"):
        result.predict(**none | {"A": np.empty((0, 1, 2))})
