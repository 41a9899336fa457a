"""A fit with default options is as good as the model that made the data."""

import cvxpy as cp
import numpy as np
import pytest

import iqp_fast
from bench.recovery import AS_GOOD
from bench.recovery_instances import FAMILIES


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def price_takers(rng, n, count=300, dearest=75):
    """The dear plants seldom run, and a meter reads exactly zero while its plant is off."""
    sizes, costs = rng.uniform(30, 300, n), np.linspace(18, dearest, n)
    prices = rng.gamma(9, 4, (count, 1))
    exact = ((prices - costs) * sizes / rng.uniform(5, 20, n)).clip(0, sizes)
    X = exact + rng.normal(0, 1.5, exact.shape) * (exact > 0)
    return exact, {"X": X, "offsets": -prices, "lb": 0, "ub": sizes, "structure": "diagonal"}


@pytest.mark.filterwarnings("ignore::iqp_fast.IqpWarning")
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_of_the_benchmark(family):
    assert family(np.random.default_rng(100)).squared_error_ratio() <= AS_GOOD


@pytest.mark.parametrize("n", [12, 31, 32, 80])
def test_plants_that_seldom_run_at_any_size(n, rng):
    exact, case = price_takers(rng, n)
    result = iqp_fast.fit(**case)
    assert result.success and not result.outliers
    assert rms(result.predict() - case["X"]) < 1.03 * rms(exact - case["X"])


def test_exact_zeros_do_not_lower_the_noise(rng):
    exact, case = price_takers(rng, 10, dearest=50)
    assert np.mean(exact == 0) > 0.4
    assert iqp_fast.fit(**case).noise == pytest.approx(1.5, rel=0.1)


def test_rare_hours_stay_and_a_slipped_point_among_them_goes(rng):
    exact, case = price_takers(rng, 5, count=4000, dearest=72)
    hours = np.flatnonzero(exact[:, -1])
    assert 15 < len(hours) < 60
    case["X"][slipped := hours[np.argsort(exact[hours, -1])[-5]], -1] *= 10
    result = iqp_fast.fit(**case)
    assert result.outliers == [(slipped, 4)]
    assert rms(result.predict()[hours, -1] - exact[hours, -1]) < 1.5


def test_weights_may_be_shares(rng):
    _, case = price_takers(rng, 6, count=50)
    plain, weighted = iqp_fast.fit(**case), iqp_fast.fit(**case, sample_weight=np.full(50, 0.02))
    assert np.allclose(weighted.predict(), plain.predict(), atol=1e-3)


def test_a_decision_without_weight_may_be_infeasible(rng):
    _, case = price_takers(rng, 4, count=60, dearest=40)
    least = np.where(np.arange(60) == 7, 1e5, -50.0)[:, None]
    result = iqp_fast.fit(**case, A=np.ones(4), b=least, sample_weight=np.arange(60) != 7)
    assert result.success and result.noise == pytest.approx(1.5, rel=0.2)


@pytest.mark.parametrize("seed", range(8))
def test_a_linear_objective_needs_no_prior(seed):
    rng = np.random.default_rng(seed)
    fees, costs = rng.normal(0, 3, (80, 3)), np.array([1.0, 0, 2.5])
    X = np.eye(3)[(fees + costs).argmin(axis=1)]
    rules = {"A_eq": np.ones(3), "b_eq": 1, "lb": 0}
    features = fees - fees.mean(axis=1, keepdims=True)
    result = iqp_fast.fit(None, X=X, features=features, fix_G=True, **rules)
    assert np.mean(result.predict().argmax(axis=1) == X.argmax(axis=1)) > 0.95


@pytest.mark.parametrize("seed", range(4))
def test_a_basis_of_definite_matrices_needs_no_prior(seed):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(3, 6, 6)) * 10 ** rng.uniform(-1, 1, (3, 6, 1))
    basis, prices = roots @ roots.transpose(0, 2, 1), rng.normal(size=(60, 6))
    exact = -np.linalg.solve(np.tensordot([1, 2, 0.5], basis, 1), prices.T).T
    X = exact + rng.normal(0, 0.01, exact.shape) * exact.std(axis=0)
    result = iqp_fast.fit(X=X, offsets=prices, structure=list(basis))
    assert result.coefficients == pytest.approx([1, 2, 0.5], rel=0.05)


def test_rounded_decisions_are_not_exact_optima_of_a_zero_objective(rng):
    G, limits = np.diag([1.0, 2, 3]) + 0.3, rng.uniform(1, 2, (30, 1))
    shares = np.linalg.solve(G, np.ones(3))
    X = np.round(limits * shares / shares.sum(), 3)
    with pytest.raises(iqp_fast.InfeasibleError, match="noise=None"):
        iqp_fast.fit(G, np.zeros(3), X, A_eq=np.ones(3), b_eq=X.sum(1, keepdims=True), noise=0)
    result = iqp_fast.fit(G, np.zeros(3), X, A_eq=np.ones(3), b_eq=X.sum(1, keepdims=True))
    assert np.allclose(result.predict(), X, atol=2e-3)


def test_equal_first_costs_cannot_hold_the_gap_losses_scale(rng):
    X, rules = rng.dirichlet(np.ones(3), 20), {"A_eq": np.ones(3), "b_eq": 1, "lb": 0}
    with pytest.raises(iqp_fast.IqpError, match="c0 prefers no"):
        iqp_fast.fit(None, np.ones(3), X, fix_G=True, loss="gap", **rules)


def test_a_zero_first_value_stays_where_the_data_agree():
    x, need = cp.Variable(3), cp.Parameter(3, nonneg=True, value=np.array([0, 8.0, 30]))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= need])
    result = iqp_fast.calibrate(problem, {cp.sum(x): [38.0]}, learn=[need])
    assert result.values[need] == pytest.approx([0, 8, 30], abs=0.3)


@pytest.mark.parametrize("money", [1e-6, 1, 1e9])
def test_a_weight_on_a_cone_is_learned_in_any_unit_of_money(money, rng):
    x, price, weight = cp.Variable(2), cp.Parameter(2, nonneg=True), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(price @ x + weight * cp.sum(cp.inv_pos(x))))
    prices = rng.uniform(1, 4, (30, 2))
    X = np.sqrt(5 / prices) + rng.normal(0, 0.005, prices.shape)
    result = iqp_fast.calibrate(problem, {x: X}, given={price: prices * money}, learn=[weight])
    assert result.values[weight] == pytest.approx(5 * money, rel=0.01)


def test_observed_prices_set_the_scale_of_many_plants(rng):
    n, prices = 120, rng.uniform(25, 45, 80)
    exact = ((prices[:, None] - rng.uniform(15, 40, n)) / rng.uniform(0.05, 0.2, n)).clip(0, 150)
    x, demand, c, g = cp.Variable(n), cp.Parameter(), cp.Parameter(n), cp.Parameter(n, nonneg=True)
    balance = cp.sum(x) >= demand
    problem = cp.Problem(cp.Minimize(c @ x + g @ cp.square(x)), [balance, x >= 0, x <= 150])
    observed = {x: exact + rng.normal(0, 1, exact.shape), balance: prices + rng.normal(0, 0.03, 80)}
    result = iqp_fast.calibrate(problem, observed, given={demand: exact.sum(1)}, learn=[c, g])
    assert rms(result.predict()[balance] - prices) < 0.05


def test_only_the_bounds_that_bind_need_be_found(rng):
    n = 40
    x, aim, top = cp.Variable(n), cp.Parameter(n), cp.Parameter(n, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - aim)), [cp.abs(cp.cumsum(x)) <= top])
    aims, tops = rng.normal(0.5, 1, (40, n)), np.where(np.arange(n) % 13 == 12, 4.0, 1e3)
    top.value, exact = tops, []
    for aim.value in aims:
        problem.solve("CLARABEL")
        exact.append(x.value)
    top.value, X = None, exact + rng.normal(0, 0.02, aims.shape)
    result = iqp_fast.calibrate(problem, {x: X}, given={aim: aims}, learn=[top])
    assert result.values[top][tops == 4] == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_solved_model_with_unused_roads_predicts_its_decisions(seed):
    """A road without traffic is at its cone's apex."""
    rng, n = np.random.default_rng(seed), 25
    minutes, capacities = rng.uniform(1, 6, n), rng.choice([2.0, 5, 9], n)
    exact = capacities * ((3 / minutes - 1).clip(0) / 0.2) ** 0.25
    x, weight = cp.Variable(n, nonneg=True), cp.Parameter(nonneg=True)
    delay = weight * (minutes * capacities / 5) @ cp.power(cp.multiply(1 / capacities, x), 5)
    problem = cp.Problem(cp.Minimize(minutes @ x + delay), [cp.sum(x) == exact.sum()])
    result = iqp_fast.calibrate(problem, {x: exact[None]}, learn=[weight])
    assert result.success and result.predict()[x][0] == pytest.approx(exact, abs=1e-2)


def test_two_slipped_points_in_a_short_column_do_not_mask_each_other(rng):
    prices = rng.normal(size=(44, 6))
    X = 10 - prices + rng.normal(0, 0.5, prices.shape)
    X[[5, 30], 2] *= 10
    assert iqp_fast.fit(X=X, offsets=prices).outliers == [(5, 2), (30, 2)]
