"""The same model gives the same answer through `fit` and through `calibrate`."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import iqp_fast

CURVATURE, COST = np.array([1.0, 2.0, 3.0]), np.array([-2.4, -3.0, -3.5])
NOISE = 0.02


@dataclass
class Buyer:
    """Buys each of three goods up to its cap, at known prices."""

    X: np.ndarray
    prices: np.ndarray
    caps: np.ndarray

    def fit(self, **options):
        limits = {"lb": 0, "ub": self.caps, "structure": "diagonal"}
        return iqp_fast.fit(X=self.X, offsets=self.prices, **limits, **options)

    def calibrate(self, **options):
        x, price, cap = cp.Variable(3), cp.Parameter(3), cp.Parameter(3)
        learn = [cp.Parameter(3, nonneg=True, name="curvature"), cp.Parameter(3, name="cost")]
        cost = learn[0] @ cp.square(x) / 2 + (learn[1] + price) @ x
        problem = cp.Problem(cp.Minimize(cost), [x >= 0, x <= cap])
        given = {price: self.prices, cap: self.caps}
        return iqp_fast.calibrate(problem, {x: self.X}, given=given, learn=learn, **options)


def buyer(rng, count=120):
    prices, caps = rng.uniform(1, 3, (count, 3)), np.ones((count, 3))
    X = (-(COST + prices) / CURVATURE).clip(0, caps)
    return Buyer(X + rng.normal(0, NOISE, X.shape), prices, caps)


def clean(case, rng):
    pass


def with_gaps(case, rng):
    case.X[rng.random(case.X.shape) < 0.2] = np.nan


def with_a_slipped_point(case, rng):
    case.X[case.X[:, 1].argmax(), 1] *= 10


def with_outages(case, rng):
    is_out = rng.random(case.X.shape) < 0.5
    case.X[is_out] = case.caps[is_out] = 0


@pytest.mark.parametrize("spoil", [clean, with_gaps, with_a_slipped_point, with_outages])
@pytest.mark.parametrize("noise", [None, NOISE])
def test_values_errors_and_notes_agree(spoil, noise, rng):
    spoil(case := buyer(rng), rng)
    fitted, calibrated = case.fit(noise=noise), case.calibrate(noise=noise)
    values, errors = (
        np.concatenate([np.diag(it.G), it.c]) for it in (fitted, fitted.standard_errors)
    )
    assert np.all(abs(np.concatenate([*calibrated.values.values()]) - values) < 0.2 * errors)
    assert np.concatenate([*calibrated.standard_errors.values()]) == pytest.approx(errors, rel=0.05)
    assert calibrated.noise == pytest.approx(fitted.noise, rel=0.01)
    assert fitted.noise == pytest.approx(NOISE, rel=0.15)
    assert calibrated.outliers == fitted.outliers
    assert [note.replace("observed has", "X has") for note in calibrated.notes] == fitted.notes


CALLS = pytest.mark.parametrize("call", [Buyer.fit, Buyer.calibrate])


@CALLS
def test_outliers_may_be_kept(call, rng):
    with_a_slipped_point(case := buyer(rng), rng)
    assert call(case).outliers == [(case.X[:, 1].argmax(), 1)]
    kept = call(case, outliers=False)
    assert not kept.outliers and kept.noise > 5 * NOISE


@CALLS
def test_any_count_of_threads_gives_the_same_answer(call, rng):
    case = buyer(rng, 700)
    one, three = (call(case, threads=count) for count in (1, 3))
    assert [step.merit for step in one.history] == [step.merit for step in three.history]
    assert np.array_equal(one.residuals, three.residuals)


@CALLS
@pytest.mark.parametrize("option", [{"threads": 0}, {"threads": 1.5}, {"outliers": "no"}])
def test_a_bad_option_is_named(call, option, rng):
    with pytest.raises(iqp_fast.IqpError, match=next(iter(option))):
        call(buyer(rng), **option)


@CALLS
def test_decisions_in_other_units_than_their_limits_are_refused(call, rng):
    case = buyer(rng)
    case.X *= 1000
    with pytest.raises(iqp_fast.InfeasibleError, match="far outside its constraints"):
        call(case)
