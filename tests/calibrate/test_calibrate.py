"""What `calibrate` learns, judged by CVXPY's own solutions."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import iqp_fast
from tests import cvxpy_models as models
from tests.conftest import EXAMPLES

few = settings(max_examples=EXAMPLES // 5)


@pytest.mark.parametrize("model", models.MODELS)
def test_the_truth_is_found_and_predictions_are_those_of_cvxpy(model, rng):
    case = model(rng)
    result = case.calibrate()
    assert result.success and not result.notes and not result.unidentified
    for parameter, value in case.truth.items():
        assert np.all(
            abs(result.values[parameter] - value) <= 4 * result.standard_errors[parameter]
        )
        assert np.allclose(result.values[parameter], value, rtol=0, atol=0.2 * np.abs(value).max())
    assert result.noise == pytest.approx(case.noise, rel=0.25)
    wanted = case.decisions(result.values)
    assert np.allclose(result.predict(given=case.given)[case.seen], wanted, atol=case.noise / 100)


@few
@given(seed=st.integers(0, 10**6))
def test_units_and_first_values_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    plain = models.reservoir(np.random.default_rng(seed))
    X, (water, money) = plain.observed(), 10.0 ** rng.integers(-6, 10, 2)
    first = tuple(10.0 ** rng.integers(-4, 5, 2)) if seed % 3 else None
    case = models.reservoir(np.random.default_rng(seed), water=water, money=money, first=first)
    result = case.calibrate(X * water)
    assert result.success
    assert list(result.values.values()) == pytest.approx(list(case.truth.values()), rel=0.03, abs=0)
    misses = result.predict()[case.seen] / water - plain.decisions()
    assert np.sqrt(np.mean(misses**2)) < plain.noise / 2


def test_standard_errors_are_the_scatter_of_the_estimates(rng):
    case = models.reservoir(rng, 60)
    exact, scores = case.decisions(), []
    for _ in range(25):
        result = case.calibrate(exact + rng.normal(0, case.noise, exact.shape))
        scores += [
            (result.values[p] - v) / result.standard_errors[p] for p, v in case.truth.items()
        ]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_exact_decisions_give_the_truth(rng):
    case = models.reservoir(rng)
    result = case.calibrate(case.decisions())
    assert list(result.values.values()) == pytest.approx(list(case.truth.values()), rel=1e-5)


def test_one_decision_and_nothing_given():
    x, weight = cp.Variable(2), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(weight * cp.sum_squares(x) - [4, 8] @ x))
    result = iqp_fast.calibrate(problem, {x: [[1, 2]]}, learn=weight, noise=1e-3)
    assert result.values[weight] == pytest.approx(2, rel=1e-3)


def test_decisions_far_from_zero(rng):
    x, push, weight, aim = (
        cp.Variable(2),
        cp.Parameter(2),
        cp.Parameter(nonneg=True),
        cp.Parameter(2),
    )
    problem = cp.Problem(cp.Minimize(weight * cp.sum_squares(x - aim) + push @ x))
    pushes = rng.normal(size=(40, 2))
    X = [3e8, -2e7] - pushes / 4 + rng.normal(0, 0.01, (40, 2))
    result = iqp_fast.calibrate(problem, {x: X}, given={push: pushes}, learn=[weight, aim])
    assert result.values[weight] == pytest.approx(2, rel=0.02)
    assert np.allclose(result.values[aim], [3e8, -2e7], rtol=0, atol=0.01)


def test_gaps_outliers_and_weights(rng):
    case = models.reservoir(rng)
    X, weights = case.observed(), np.r_[0, np.ones(29)]
    X[0], X[3, 1], X[4], X[7, 2] = 1, np.nan, np.nan, 150
    result = case.calibrate(X, sample_weight=weights)
    assert result.outliers == [(7, 2)] and "6 missing cells" in result.notes[0]
    assert list(result.values.values()) == pytest.approx(list(case.truth.values()), rel=0.02)
    assert np.isnan(result.residuals[4]) and np.nanargmax(result.residuals) == 7


def test_several_expressions_in_unlike_units(rng):
    case = models.reservoir(rng)
    exact, total, first = case.decisions(), 1e6 * cp.sum(case.seen), case.seen[:2]
    observed = {
        total: 1e6 * exact.sum(axis=1) + rng.normal(0, 1e4, 30),
        first: case.observed()[:, :2],
    }
    observed[first][5, 1] = 90
    options = {"given": case.given, "learn": list(case.truth)}
    result = iqp_fast.calibrate(case.problem, observed, **options)
    assert list(result.values.values()) == pytest.approx(list(case.truth.values()), rel=0.02)
    assert result.noise[total] == pytest.approx(1e4, rel=0.4)
    assert result.outliers == [(5, f"{first}[1]")]
    stated = iqp_fast.calibrate(case.problem, observed, noise={total: 1e4, first: 0.02}, **options)
    assert stated.noise[case.seen[:2]] == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("limits", "wanted"), [((0.5, None), 0.5), ((None, 0.3), 0.3), ((2, 2), 2)]
)
def test_bounds_hold_and_the_rest_is_fitted_beside_them(limits, wanted, rng):
    case = models.reservoir(rng)
    (wear, volume), X = case.truth, case.observed()
    result = case.calibrate(X, bounds={wear: limits})
    assert result.success and result.values[wear] == pytest.approx(wanted, rel=1e-12)
    assert result.standard_errors[wear] == 0
    wear.value = wanted
    alone = case.calibrate(X, learn=[volume])
    assert np.mean(result.residuals**2) < 1.01 * np.mean(alone.residuals**2)


def test_what_the_decisions_cannot_tell_is_named(rng):
    x, push = cp.Variable(2), cp.Parameter(2)
    a, b = (cp.Parameter(nonneg=True, value=1, name=name) for name in "ab")
    cap = cp.Parameter(2, value=np.array([9, 90]), name="cap")
    problem = cp.Problem(cp.Minimize((a + b) * cp.sum_squares(x) + push @ x), [x <= cap])
    pushes = rng.normal(size=(60, 2))
    X = np.minimum(-pushes / 3, [0.1, np.inf]) + rng.normal(0, 0.01, (60, 2))
    result = iqp_fast.calibrate(problem, {x: X}, given={push: pushes}, learn=[a, b, cap])
    assert result.values[a] + result.values[b] == pytest.approx(1.5, rel=0.02)
    assert result.values[cap][0] == pytest.approx(0.1, abs=0.01)
    assert result.unidentified[a] and list(result.unidentified[cap]) == [False, True]
    assert [note.rpartition(": ")[2] for note in result.notes] == ["cap[1]", "a, b"]


def test_a_model_that_explains_nothing_says_so(rng):
    case = models.reservoir(rng, 100)
    assert "no better than their mean" in case.calibrate(rng.uniform(0.5, 1, (100, 5))).notes[0]


def test_a_problem_that_is_compiled_at_every_step_says_so(rng):
    x, push, width = cp.Variable(), cp.Parameter(), cp.Parameter(pos=True, value=1)
    problem = cp.Problem(
        cp.Minimize(cp.square(x) / cp.sqrt(width) + push * (push * (width * (width * x))))
    )
    pushes = rng.normal(size=4)
    with pytest.warns(iqp_fast.IqpWarning, match="will be slow"):
        result = iqp_fast.calibrate(
            problem, {x: -16 * pushes**2}, given={push: pushes}, learn=[width]
        )
    assert result.values[width] == pytest.approx(4, rel=1e-3)
