"""Linear programs, poor first values, and starts at which a problem has no solution."""

import cvxpy as cp
import numpy as np
import pytest

import iqp_fast
from tests.cvxpy_models import Case


def merit_order(rng, count=60, unit=1.0):
    """An LP: three plants with unknown costs on top of their fuel prices."""
    made, fuel = cp.Variable(3, nonneg=True), cp.Parameter(3)
    demand, cost = cp.Parameter(nonneg=True), cp.Parameter(3, name="cost")
    unmet = 40 / unit * cp.pos(demand - cp.sum(made))
    problem = cp.Problem(cp.Minimize((cost + fuel) @ made + unmet), [made <= 100 * unit])
    given = {
        fuel: rng.uniform(10, 45, (count, 3)) / unit,
        demand: rng.uniform(50, 280, count) * unit,
    }
    return Case(problem, made, {cost: np.array([2, 9, -4]) / unit}, given, unit)


def misfit_over_the_truths(case, X, result):
    fitted, true = (case.decisions(values) for values in (dict(result.values.pairs()), case.truth))
    return np.sum((fitted - X) ** 2) / np.sum((true - X) ** 2)


@pytest.mark.parametrize("unit", [1e-5, 1, 1e6])
@pytest.mark.parametrize("factor", [None, -3, 10])
def test_an_lps_costs_are_learned_with_errors_that_cover_their_range(factor, unit, rng):
    case, plain = merit_order(rng, unit=unit), merit_order(np.random.default_rng(7))
    ((cost, truth),) = case.truth.items()
    cost.value = None if factor is None else factor * truth
    X = plain.observed()
    result = case.calibrate(X * unit)
    assert result.success and not result.notes
    assert np.all(abs(result.values[cost] - truth) <= 2 * result.standard_errors[cost])
    assert np.all(result.standard_errors[cost] < 2 / unit)
    assert result.predict()[case.seen] / unit == pytest.approx(plain.decisions(), abs=1e-4)


@pytest.mark.parametrize("seed", [30, 36])
def test_a_narrow_basin_is_found_among_many_poor_ones(seed):
    """Sales are capped, so at most prices the objective is flat in some of the hours."""
    rng = np.random.default_rng(seed)
    yields = np.outer(rng.uniform(0.2, 1, 4), rng.uniform(0.2, 1, 6))
    yields *= rng.uniform(0.7, 1.3, (4, 6))
    hours, price = cp.Variable((4, 6), nonneg=True), cp.Parameter(4, nonneg=True)
    free, cap = cp.Parameter(6, nonneg=True), cp.Parameter(4, nonneg=True)
    sales = cp.minimum(cp.multiply(price, cp.sum(cp.multiply(yields, hours), axis=1)), cap)
    limits = [cp.sum(hours, axis=0) <= free, cp.sum(hours, axis=1) >= 25]
    given = {free: rng.uniform(50, 200, (30, 6)), cap: rng.uniform(80, 250, (30, 4))}
    problem, truth = cp.Problem(cp.Maximize(cp.sum(sales)), limits), rng.uniform(0.5, 1.5, 4)
    case = Case(problem, hours, {price: truth}, given, 2)
    result = case.calibrate(X := case.observed())
    assert result.success and misfit_over_the_truths(case, X, result) < 1.2


def test_a_sharp_cost_is_the_middle_of_its_range():
    """It buys at prices up to 4 and not from 6 on, so any value between fits as well."""
    bought, price, value = cp.Variable(), cp.Parameter(), cp.Parameter(value=4.1)
    problem = cp.Problem(cp.Maximize((value - price) * bought), [bought >= 0, bought <= 1])
    prices = np.r_[np.linspace(0, 4, 20), np.linspace(6, 14, 20)]
    X = (prices < 5) + np.random.default_rng(0).normal(0, 0.01, 40)
    result = iqp_fast.calibrate(problem, {bought: X}, given={price: prices}, learn=[value])
    assert result.values[value] == pytest.approx(5, abs=0.2)
    assert result.standard_errors[value] == pytest.approx(1, rel=0.2)


def test_fit_learns_a_linear_objective_without_a_quadratic_term(rng):
    prices, costs = rng.uniform(0, 10, (150, 3)), np.array([3, 5, 8])
    exact = 20.0 * (prices > costs)
    X = exact + rng.normal(0, 0.2, exact.shape)
    result = iqp_fast.fit(None, X=X, offsets=-prices, lb=0, ub=20)
    assert not result.G.any() and not result.outliers
    assert result.predict() == pytest.approx(exact, abs=1e-6)
    assert np.all(abs(result.c - costs) <= 3 * result.standard_errors.c)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e7])
@pytest.mark.parametrize("first", [None, 0])
def test_a_root_of_a_weight_leaves_the_saddle_at_zero(first, unit, rng):
    x, push, root = cp.Variable(3), cp.Parameter(3), cp.Parameter(3)
    root.value = None if first is None else np.zeros(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(root, x)) - push @ x))
    truth, pushes = np.array([0.5, 1, 3]) / unit, rng.normal(size=(25, 3)) / unit
    X = pushes / (2 * truth**2) + rng.normal(0, 1e-3 * unit, pushes.shape)
    result = iqp_fast.calibrate(problem, {x: X}, given={push: pushes}, learn=[root])
    assert abs(result.values[root]) == pytest.approx(truth, rel=0.02)


def test_a_first_value_that_is_infeasible_is_only_a_bad_start(rng):
    made, demand, size = cp.Variable(2, nonneg=True), cp.Parameter(), cp.Parameter(value=1)
    rules = [cp.sum(made) == demand, made[0] <= size, made[1] <= 30]
    problem = cp.Problem(cp.Minimize(made[0] + 2 * made[1]), rules)
    case = Case(problem, made, {size: 50}, {demand: rng.uniform(20, 75, 30)}, 0.1)
    assert case.calibrate().values[size] == pytest.approx(50, abs=0.2)


def test_if_every_start_fails_a_first_value_is_asked_for_and_the_advice_works(rng):
    """Only lags within 0.01 of the best ones leave a feasible x."""
    x, push, lag = cp.Variable(), cp.Parameter(), cp.Parameter(3, name="lag")
    best = np.array([7.2, -3, 40])
    rules = [x <= 1 - 100 * cp.max(cp.abs(lag - best)), x >= 0]
    problem = cp.Problem(cp.Minimize(cp.square(x) - push * x), rules)
    pushes = rng.uniform(0, 3, 20)
    arguments = {"observed": {x: (pushes / 2).clip(0, 0.75)}, "given": {push: pushes}}
    with pytest.raises(iqp_fast.IqpError, match="give lag a first value"):
        iqp_fast.calibrate(problem, learn=[lag], **arguments)
    lag.value = best + 0.004
    result = iqp_fast.calibrate(problem, learn=[lag], **arguments)
    assert abs(result.values[lag] - best).max() == pytest.approx(0.0025, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_the_answer_fits_no_worse_than_the_first_value(seed):
    """Few decisions of an LP give the loss many plateaus."""
    case = merit_order(np.random.default_rng(seed), count=6)
    for parameter, truth in case.truth.items():
        parameter.value = truth
    X = case.observed(seed)
    assert misfit_over_the_truths(case, X, case.calibrate(X)) <= 1 + 1e-4


def test_equally_good_starts_that_disagree_are_named(rng):
    """The decisions are the same for either sign of the root."""
    x, push, root = cp.Variable(), cp.Parameter(), cp.Parameter(name="root", value=1)
    problem = cp.Problem(cp.Minimize(cp.square(root * x) + cp.square(x) - push * x))
    pushes = rng.normal(size=60)
    X = pushes / 2.5 + rng.normal(0, 0.002, 60)
    # So little noise makes the fit look poor, and more starts are tried.
    result = iqp_fast.calibrate(problem, {x: X}, given={push: pushes}, learn=[root], noise=0.001)
    assert abs(result.values[root]) == pytest.approx(0.5, rel=0.02)
    assert "other starts fit as well, with other values of these: root" in result.notes
