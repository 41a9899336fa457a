"""`vjp`, against the implicit function theorem and against differences."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import iqp_fast
from iqp_fast import IqpError
from tests.checks import assert_close
from tests.forward.models import buyer, situations


def assert_matches_differences(result, asked, rng, step=1e-6):
    X, pullback = result.vjp(**asked)
    assert np.array_equal(X, result.predict(**asked))
    gradients = pullback(weights := rng.normal(size=X.shape))
    assert gradients.keys() == asked.keys()
    for name, value in asked.items():
        change = rng.normal(size=np.shape(value))
        above, below = (
            result.predict(**asked | {name: value + it * change}) for it in (step, -step)
        )
        slope = np.sum(weights * np.asarray(above - below)) / (2 * step)
        assert np.shape(gradients[name]) == np.shape(value)
        assert np.sum(np.asarray(gradients[name]) * change) == pytest.approx(slope, 1e-5, 1e-7), (
            name
        )


@pytest.mark.filterwarnings("ignore:x0 narrowly misses")
@given(seed=st.integers(0, 10**6), n=st.integers(2, 8), count=st.sampled_from([1, 11]))
def test_gradients_in_any_units_solve_the_active_constraints_system(seed, n, count):
    rng = np.random.default_rng(seed)
    root, A, x0 = rng.normal(size=(n, n)), rng.normal(size=(2, n)), rng.uniform(0.2, 0.8, n)
    G, costs, weights = root @ root.T + np.eye(n) / 10, *rng.normal(0, 2, (2, count, n))
    b = A @ x0 - rng.uniform(0.01, 0.3, (count, 2))
    unit, money = 10.0 ** rng.integers(-6, 10, n), 10.0 ** rng.integers(-6, 10)
    scaled = money * G / unit / unit[:, None], -money * G @ x0 / unit, x0 * unit
    result = iqp_fast.solve(*scaled, A / unit, b[0], lb=0, ub=unit, fix_G=True, scale=unit)
    asked = {"offsets": money * costs / unit, "b": b, "lb": 0 * costs, "ub": 0 * costs + unit}
    X, pullback = result.vjp(**asked)
    found = pullback(weights / unit)

    rows = np.vstack([A, np.eye(n), np.eye(n)])
    for k, x in enumerate(X / unit):
        is_active = np.abs(rows @ x - np.r_[b[k], np.zeros(n), np.ones(n)]) < 1e-9
        active = rows[is_active]
        system = np.block([[G, active.T], [active, np.zeros((len(active),) * 2)]])
        adjoint = np.linalg.solve(system, np.r_[weights[k], np.zeros(len(active))])
        ours = np.r_[found["b"][k], found["lb"][k] * unit, found["ub"][k] * unit]
        both = np.r_[-found["offsets"][k] * money / unit, ours[is_active], ours[~is_active]]
        assert_close(both, np.r_[adjoint, 0 * ours[~is_active]], 1e-6)


@pytest.mark.parametrize("options", [{}, {"smooth": True}, {"structure": "diagonal"}])
def test_each_argument_of_a_fit(rng, options):
    assert_matches_differences(buyer(rng, **options), situations(rng, 20), rng)


def test_an_argument_that_is_shared_gets_the_sum(rng):
    shared = {"b": 0.7, "b_eq": rng.uniform(1.5, 2.5, 6), "lb": np.zeros(4), "ub": np.ones((6, 1))}
    asked = situations(rng) | shared | {"features": np.array([0.3, -1])}
    assert_matches_differences(buyer(rng), asked, rng)


@pytest.mark.parametrize("kind", ["dense", "sparse", "factors", "linear"])
def test_each_form_of_G(rng, kind):
    n = 150
    risk = iqp_fast.FactorModel(rng.normal(0, 0.3, (n, 3)), rng.uniform(1, 2, n))
    band = scipy.sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(n, n))
    G0 = {"dense": risk.toarray(), "sparse": band, "factors": risk, "linear": 0 * band}[kind]
    limits = {"A_eq": np.ones(n), "b_eq": n / 2, "lb": 0, "ub": 1}
    result = iqp_fast.solve(G0, rng.normal(size=n), np.full(n, 0.5), **limits, fix_G=G0 is not risk)
    asked = {"offsets": rng.normal(size=(3, n)), "b_eq": rng.uniform(40, 60, (3, 1)), "ub": 1.0}
    assert_matches_differences(result, asked, rng)


def test_the_term_that_breaks_ties_does_not_show_beside_a_slight_curvature():
    G, x0 = np.diag([1, 1, 1, 1e-5, 0]), np.ones(5)
    result = iqp_fast.solve(G, -G @ x0, x0, lb=0, ub=2, fix_G=True)
    slopes = result.vjp(offsets=np.zeros(5))[1](np.eye(5)[3])["offsets"]
    assert slopes[3] == pytest.approx(-1e5, rel=1e-3)


def test_labels_in_another_order_get_their_own_gradients():
    x0 = pd.Series({"tea": 1.0, "rice": 2.0})
    result = iqp_fast.solve(np.diag([2.0, 4.0]), [-2, -8], x0)
    prices = pd.DataFrame({"rice": [1.0, 2], "tea": [0.0, 1]}, ["May", "June"])
    X, pullback = result.vjp(offsets=prices)
    weights = pd.DataFrame({"rice": [4.0, 8], "tea": [2.0, 6]}, ["June", "May"])
    expected = pd.DataFrame({"rice": [-2.0, -1], "tea": [-3.0, -1]}, ["May", "June"])
    assert list(X.columns) == ["tea", "rice"]
    pd.testing.assert_frame_equal(pullback(weights)["offsets"], expected)


def test_a_situation_without_an_optimum_adds_no_gradient(rng):
    result, asked = buyer(rng), situations(rng) | {"ub": 1.0}
    others = {name: it[1:] if np.ndim(it) else it for name, it in asked.items()}
    asked["b_eq"][0] = 50
    X, pullback = result.vjp(**asked, errors="nan")
    found, expected = pullback(2 * X), result.vjp(**others)[1](2 * X[1:])
    assert np.isnan(X[0]).all() and not found["offsets"][0].any()
    assert found["ub"] == pytest.approx(expected["ub"])


@pytest.mark.parametrize(
    ("dX", "message"), [(np.ones((6, 3)), "dX has shape"), (np.ones((5, 4)), "dX is given for 5")]
)
def test_a_wrong_dX_is_named(rng, dX, message):
    with pytest.raises(IqpError, match=message):
        buyer(rng).vjp(**situations(rng))[1](dX)
