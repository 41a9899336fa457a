"""Outliers, the noise, standard errors, and what the decisions leave unidentified."""

import cvxpy as cp
import numpy as np
import pytest

import iqp_fast


def test_a_plant_that_switches_keeps_its_misses_as_noise(rng):
    prices = rng.uniform(20, 80, (400, 1))
    X = 250.0 * (prices + rng.normal(0, 6, prices.shape) > 45)
    result = iqp_fast.fit(X=X, offsets=-prices, lb=0, ub=250)
    assert not result.outliers and not len(result.unidentified)
    assert result.noise == pytest.approx(np.sqrt(np.mean((result.predict() - X) ** 2)), rel=0.05)
    assert result.predict().sum() == pytest.approx(X.sum(), rel=0.05)


def test_skewed_counts_stay_and_keep_their_total(rng):
    prices = rng.uniform(1, 3, (500, 4))
    X = rng.poisson(3 * (3.5 - prices) * rng.lognormal(0, 0.9, prices.shape)) * 1.0
    result = iqp_fast.fit(X=X, offsets=prices, lb=0, structure="diagonal")
    assert len(result.outliers) <= 2
    assert result.predict().sum() == pytest.approx(X.sum(), rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_fleet_with_clean_noise_has_no_outliers(seed):
    """Its costs are nearly linear, so that a plant goes from off to full within a few euros."""
    rng, n = np.random.default_rng(seed), 8
    sizes, slopes = rng.uniform(100, 400, n), rng.uniform(0.002, 0.03, n)
    costs, prices = rng.uniform(20, 60, n), rng.uniform(15, 70, (250, 1))
    exact = ((prices - costs) / slopes).clip(0, sizes)
    X = exact + rng.normal(0, 1, exact.shape)
    result = iqp_fast.fit(X=X, offsets=-prices, lb=0, ub=sizes, structure="diagonal")
    assert not result.outliers and result.noise == pytest.approx(1, rel=0.05)
    assert np.sqrt(np.mean((result.predict() - exact) ** 2)) < 0.3


def test_one_trajectory_gets_errors_that_cover():
    x, aim, weight = cp.Variable(30), cp.Parameter(30), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - aim) + weight * cp.sum_squares(cp.diff(x))))
    differences, scores = np.diff(np.eye(30), axis=0), []
    for rng in map(np.random.default_rng, range(20)):
        aims = rng.normal(0, 1, 30)
        X = np.linalg.solve(np.eye(30) + differences.T @ differences, aims) + rng.normal(0, 0.1, 30)
        result = iqp_fast.calibrate(problem, {x: X[None]}, given={aim: aims[None]}, learn=[weight])
        scores.append((result.values[weight] - 1) / result.standard_errors[weight])
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_only_the_limit_that_is_never_reached_is_unidentified(rng):
    x, price, caps = cp.Variable(2), cp.Parameter(2), cp.Parameter(2, value=np.full(2, 0.5))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) - price @ x), [x <= caps])
    prices = rng.uniform(0, 2, (80, 2))
    X = np.minimum(prices / 2, [0.7, 3]) + rng.normal(0, 0.02, prices.shape)
    result = iqp_fast.calibrate(problem, {x: X}, given={price: prices}, learn=[caps])
    assert list(result.unidentified[caps]) == [False, True]
    assert result.values[caps][0] == pytest.approx(0.7, abs=0.02)


def test_a_value_that_only_follows_an_unidentified_one_is_named_too(rng):
    """The decisions show `share` · `level`, and never either."""
    x, price, weight = cp.Variable(), cp.Parameter(), cp.Parameter(nonneg=True, value=2)
    share, level = cp.Parameter(nonneg=True, value=0.1), cp.Parameter(value=50)
    problem = cp.Problem(cp.Minimize(weight * cp.square(x) + (price - share * level) * x))
    prices = rng.uniform(0, 4, 40)
    X = (3 - prices) / 2 + rng.normal(0, 0.02, 40)
    learn = [weight, share, level]
    result = iqp_fast.calibrate(problem, {x: X}, given={price: prices}, learn=learn)
    assert [it in result.unidentified for it in learn] == [False, True, True]


def test_a_curvature_that_runs_away_is_named(rng):
    prices = rng.uniform(1, 3, (300, 2))
    X = 5 + prices * [1, -1] + rng.normal(0, 0.1, prices.shape)
    result = iqp_fast.fit(X=X, offsets=prices, structure="diagonal")
    assert list(result.unidentified) == [0]
    assert any("run away" in note and "curvature" in note for note in result.notes)


def test_residuals_far_above_the_stated_noise_are_reported(rng):
    prices = rng.uniform(1, 3, (100, 2))
    X = 5 - prices + 0.2 * np.sin(9 * prices)
    result = iqp_fast.fit(X=X, offsets=prices, noise=0.01)
    assert any("times the stated noise" in note for note in result.notes)


def test_a_variable_that_its_mean_predicts_far_better_is_named(rng):
    prices = rng.uniform(1, 3, (60, 4))
    X = 5 - prices + rng.normal(0, 0.05, prices.shape)
    result = iqp_fast.fit(1, [-5, -5, -9, -5], X, offsets=prices, fix_G=[2], fix_c=[2])
    assert any("far worse than by their mean: 2;" in note for note in result.notes)


def test_with_every_variable_fixed_there_is_nothing_to_learn(rng):
    fixed = rng.uniform(0, 1, (15, 2))
    X = fixed + rng.normal(0, 0.01, fixed.shape)
    result = iqp_fast.fit(X=X, offsets=rng.normal(size=X.shape), lb=fixed, ub=fixed)
    assert result.success and np.isfinite(result.noise) and list(result.unidentified) == [0, 1]


def test_one_decision_with_a_solvers_zero_predicts_others():
    X, prices = [[0.6, 2e-13, 0.4]], np.array([[0.1, 0.7, -0.3], [0.3, -4, 0.1]])
    result = iqp_fast.fit(X=X, offsets=prices[:1], lb=0, ub=1)
    assert np.diag(result.G).max() < 1e3 * np.diag(result.G).min()
    assert result.predict(offsets=prices[1:])[0, 1] > 0.1


@pytest.mark.parametrize("count", [3, 10])
def test_noise_on_many_variables_at_a_bound_is_not_far_outside(count, rng):
    X, prices = rng.normal(0, 0.1, (count, 150)), rng.uniform(1, 2, (count, 150))
    assert iqp_fast.fit(X=X, offsets=prices, lb=0, structure="diagonal").predict().max() < 0.4


@pytest.mark.filterwarnings("ignore:not solved")
@pytest.mark.parametrize("max_iter", [25, 40, 60])
def test_the_repeat_without_outliers_shares_the_limit_on_steps(max_iter, rng):
    prices = rng.uniform(0, 8, (60, 3))
    X = (10 - prices) / [1, 2, 4] + rng.normal(0, 0.1, prices.shape)
    X[[5, 30], [0, 2]] *= 100
    result = iqp_fast.fit(X=X, offsets=prices, max_iter=max_iter)
    assert result.iterations <= max_iter
    assert max_iter < 60 or (result.success and len(result.outliers) == 2)
