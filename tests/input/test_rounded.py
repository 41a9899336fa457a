"""Rounded decisions, in the user's units."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import iqp_fast
from iqp_fast import InfeasibleError, IqpError, IqpWarning

RETURNS = np.array([0.05, 0.05, 0.03, -0.04])
PERCENT = {
    "G0": 0.1 * np.eye(4),
    "c0": -RETURNS,
    "x0": [0.40, 0.40, 0.18, 0.01],
    "lb": 0,
    "fix_G": True,
}
BUDGET = {"A_eq": np.ones(4), "b_eq": 1}


def advised(message):
    return {"x0_tol": float(re.search(r"x0_tol=([\d.e+-]*\d)", str(message))[1])}


@pytest.mark.parametrize("wealth", [1e-3, 1, 1e7])
@pytest.mark.parametrize("as_rows", [False, True])
def test_active_set_follows_scale(wealth, as_rows):
    weights = np.array([0.5, 0.5 - 1e-9, 1e-9])
    limits = {"A": np.eye(3), "b": 0} if as_rows else {"lb": 0}
    result = iqp_fast.solve(
        0.2 * np.eye(3) / wealth,
        [-0.1, -0.1, 0.08],
        wealth * weights,
        A_eq=np.ones(3),
        b_eq=wealth,
        scale=wealth,
        **limits,
    )
    assert list(result.active["A" if as_rows else "lb"]) == [2]
    assert result.objective < 1e-12 * wealth**2


def test_whole_percent_keeps_a_small_holding():
    result = iqp_fast.solve(**PERCENT, **BUDGET, x0_tol=0.005)
    assert_allclose(result.c, [-0.03775, -0.03775, -0.01575, 0.00125], atol=1e-9)


def test_equality_missed_by_rounding_is_a_warning_whose_advice_works():
    with pytest.warns(IqpWarning, match="misses the equality A_eq row 0 by 0.01") as caught:
        plain = iqp_fast.solve(**PERCENT, **BUDGET)
    assert advised(caught[0].message) == {"x0_tol": 0.005}
    assert_allclose(iqp_fast.solve(**PERCENT, **BUDGET, x0_tol=0.005).c, plain.c)


@pytest.mark.parametrize("options", [{"b_eq": 1.2}, {"x0_tol": 0}, {"x0_tol": 0.001}])
def test_equality_missed_by_more_is_an_error(options):
    with pytest.raises(InfeasibleError, match="A_eq row 0"):
        iqp_fast.solve(**PERCENT, **BUDGET | options)


def test_advice_for_a_violated_row_keeps_a_small_holding():
    case = PERCENT | {"A": np.ones(4), "b": 1}
    with pytest.raises(InfeasibleError) as caught:
        iqp_fast.solve(**case)
    assert "active_tol" not in str(caught.value)
    result = iqp_fast.solve(**case, **advised(caught.value))
    assert (list(result.active["A"]), list(result.active["lb"])) == ([0], [])


def test_exact_tiny_holding_is_not_at_its_bound():
    case = PERCENT | {"x0": np.array([0.6, 0.4, 5e-8, 0])}
    assert list(iqp_fast.solve(**case, x0_tol=0).active["lb"]) == [3]
    assert list(iqp_fast.solve(**case, x0_tol=[0, 0, 1e-7, 0]).active["lb"]) == [2, 3]


@pytest.mark.parametrize("as_rows", [False, True])
def test_advice_never_activates_both_sides_of_a_range(as_rows):
    limits = {"lb": [1, 0], "ub": [1.00005, 9]}
    if as_rows:
        limits = {"A": [[1, 0], [0, 1], [-3, 0]], "b": [1, 0, -3.00015]}
    case = {"G0": np.eye(2), "c0": [-5, 1], "x0": [1.00001, -0.0001], "fix_G": True, **limits}
    with pytest.raises(InfeasibleError) as caught:
        iqp_fast.solve(**case)
    assert "active_tol" not in str(caught.value)
    assert iqp_fast.solve(**case, **advised(caught.value)).c[0] == pytest.approx(-1.00001)


def test_covariance_that_is_singular_up_to_its_dtype_can_be_fixed(rng):
    G0 = np.cov(rng.standard_normal((40, 10))).astype(np.float32)
    with warnings.catch_warnings(action="error"):
        assert iqp_fast.solve(G0, 0, np.ones(40), fix_G=True).verify()
    with pytest.raises(IqpError, match=r"lowest eigenvalue is -\d.\d+e-0[78]") as caught:
        iqp_fast.solve(G0.astype(float), 0, np.ones(40), fix_G=True)
    lowest = float(re.search(r"eigenvalue is (\S+),", str(caught.value))[1])
    assert iqp_fast.solve(G0 - 1.01 * lowest * np.eye(40), 0, np.ones(40), fix_G=True).verify()
