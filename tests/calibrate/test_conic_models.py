"""Models with norms, powers and logarithms, in users' units."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import iqp_fast
from iqp_fast import InfeasibleError, IqpError
from tests.conftest import EXAMPLES
from tests.cvxpy_models import Case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy")


def risk_limit(rng, unit=1.0, money=1.0):
    """A second-order cone with a learned radius, and a cost to the power 3/2."""
    x, hope, before = cp.Variable(4), cp.Parameter(4), cp.Parameter(4)
    most, impact = cp.Parameter(nonneg=True), cp.Parameter(nonneg=True)
    gain = hope @ x - impact * cp.sum(cp.abs(x - before) ** 1.5)
    rules = [cp.norm((np.eye(4) + rng.normal(0, 0.2, (4, 4))) @ x) <= most, x >= 0]
    situations = {
        hope: rng.normal(1, 0.7, (30, 4)) * money / unit,
        before: rng.uniform(0, 1, (30, 4)) * unit,
    }
    truth = {most: 2 * unit, impact: 0.8 * money / unit**1.5}
    return Case(cp.Problem(cp.Maximize(gain), rules), x, truth, situations, 0.01 * unit)


def household(rng, unit=1.0, money=1.0):
    """Logarithmic utility with learned floors. Some goods are not bought at all."""
    x, price, floor = cp.Variable(4), cp.Parameter(4, nonneg=True), cp.Parameter(4, nonneg=True)
    gain = money * cp.sum(cp.log(x + floor)) - price @ x
    situations = {price: np.exp(rng.normal(-0.4, 0.5, (30, 4))) * money / unit}
    truth = {floor: rng.uniform(0.5, 1, 4) * unit}
    return Case(cp.Problem(cp.Maximize(gain), [x >= 0]), x, truth, situations, 0.01 * unit)


def roads(rng, unit=1.0, money=1.0):
    """Congestion to the fifth power, and capacities that divide."""
    x, trips = cp.Variable(3, nonneg=True), cp.Parameter(nonneg=True)
    capacity = cp.Parameter(3, pos=True)
    cost = np.array([1, 1.3, 1.6]) @ (x / unit + 0.05 * cp.power(x / capacity, 5))
    situations = {trips: rng.uniform(1, 8, 30) * unit}
    truth = {capacity: rng.uniform(1, 2, 3) * unit}
    problem = cp.Problem(cp.Minimize(money * cost), [cp.sum(x) == trips])
    return Case(problem, x, truth, situations, 0.01 * unit)


def logit(rng, unit=1.0, money=1.0):
    """Entropy with a learned weight, whose optimum is a logit."""
    x, cost, total = cp.Variable(4), cp.Parameter(4), cp.Parameter(nonneg=True)
    spread = cp.Parameter(nonneg=True)
    objective = cp.Minimize(cost @ x - spread * cp.sum(cp.entr(x)))
    situations = {
        cost: rng.normal(3, 1, (30, 4)) * money / unit,
        total: rng.uniform(2, 4, 30) * unit,
    }
    truth = {spread: 0.7 * money / unit}
    return Case(cp.Problem(objective, [cp.sum(x) == total]), x, truth, situations, 0.01 * unit)


def factory(rng, unit=1.0, money=1.0):
    """A Cobb–Douglas output as a power cone, from two inputs with a learned wage."""
    x, price, wage = cp.Variable(3), cp.Parameter(nonneg=True), cp.Parameter(2, nonneg=True)
    rules = [cp.constraints.PowCone3D(x[0], x[1], x[2], 0.3), x[1] <= 2 * unit]
    problem = cp.Problem(cp.Maximize(price * x[2] - wage @ x[:2]), rules)
    situations = {price: rng.uniform(1.2, 4, 30) * money / unit}
    return Case(problem, x, {wage: np.array([0.9, 0.7]) * money / unit}, situations, 0.01 * unit)


MODELS = risk_limit, household, roads, logit, factory


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=EXAMPLES // 10)
@given(seed=st.integers(0, 10**6))
def test_units_and_first_values_do_not_matter(model, seed):
    """CVXPY makes the decisions in units of one, as it fails in others."""
    rng = np.random.default_rng(seed)
    unit, money = 10.0 ** rng.integers(-6, 10, 2)
    plain, case = (model(np.random.default_rng(seed), *it) for it in ((), (unit, money)))
    for parameter, value in case.truth.items():
        parameter.value = value * 5 ** rng.uniform(-1, 1) if seed % 2 or model is roads else None
    exact = plain.decisions()
    result = case.calibrate((exact + rng.normal(0, plain.noise, exact.shape)) * unit)
    assert result.success
    assert np.std(result.predict()[case.seen] / unit - exact) < 0.7 * plain.noise
    at_truth = result.predict(given=case.given | case.truth)[case.seen]
    assert np.allclose(at_truth / unit, exact, atol=1e-3)


@pytest.mark.parametrize("model", [risk_limit, household])
def test_standard_errors_are_the_scatter_of_the_estimates(model, rng):
    case, scores = model(rng), []
    exact = case.decisions()
    for _ in range(15):
        result = case.calibrate(exact + rng.normal(0, case.noise, exact.shape))
        for parameter, value in case.truth.items():
            scores += [
                *np.ravel((result.values[parameter] - value) / result.standard_errors[parameter])
            ]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_hundreds_of_weights_are_learned_from_products(rng):
    x, price, weight = cp.Variable(400), cp.Parameter(400), cp.Parameter(400, nonneg=True)
    problem = cp.Problem(cp.Maximize(weight @ cp.log1p(x) - price @ x), [x >= 0])
    prices, truth = rng.uniform(0.3, 1.5, (20, 400)), rng.uniform(1, 2, 400)
    X = (truth / prices - 1).clip(0) + rng.normal(0, 0.02, prices.shape)
    result = iqp_fast.calibrate(problem, {x: X}, given={price: prices}, learn=[weight])
    assert result.success
    assert 0.7 < np.std((result.values[weight] - truth) / result.standard_errors[weight]) < 1.5
    assert result.values[weight] == pytest.approx(truth, abs=0.03)


def test_a_large_norm_is_projected_on(rng):
    x, wish, radius = cp.Variable(2000), cp.Parameter(2000), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - wish)), [cp.norm(x) <= radius])
    wishes = rng.normal(size=(4, 2000)) * [[0.1], [1], [2], [0]]
    X = wishes / (np.linalg.norm(wishes, axis=1, keepdims=True) / 30).clip(1)
    result = iqp_fast.calibrate(problem, {x: X}, given={wish: wishes}, learn=[radius])
    assert result.values[radius] == pytest.approx(30, rel=1e-6)
    assert np.allclose(pickle.loads(pickle.dumps(result)).predict()[x], X, atol=1e-5)


def test_an_empty_or_unbounded_cone_is_told_by_name():
    x, price, floor, slope = cp.Variable(2), cp.Parameter(), cp.Parameter(), cp.Parameter(value=2)
    rules = [cp.norm(x) <= 1 + slope * x[0], x[1] >= floor, cp.exp(x[1]) <= 9]
    problem = cp.Problem(cp.Minimize(price * x[0] - x[1]), rules)
    situations = {price: [3.0], floor: [0.0]}
    result = iqp_fast.calibrate(problem, {x[0]: [0.0]}, given=situations, learn=[slope])
    with pytest.raises(InfeasibleError, match="decision 1"):
        result.predict(given={price: 3, floor: [0, 2.5], slope: 2})
    with pytest.raises(IqpError, match="unbounded for decision 0"):
        result.predict(given={price: [-1, 3], floor: 0, slope: 2})
