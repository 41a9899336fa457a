"""Heavy entries hide nothing, and success means what verify() means."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import iqp_fast
from iqp_fast import IqpWarning
from tests.cases import awkward
from tests.checks import certified


@pytest.mark.parametrize("weight", [1e3, 1e7, 1e10])
def test_heavy_weight(weight):
    result = iqp_fast.solve(np.diag([weight, 1, 2]), [-weight, -1, 3], [1, 2, 0], lb=0)
    assert result.success and result.verify()
    assert_allclose([result.objective, result.c[1]], [2 / 21, -25 / 21], rtol=1e-5)


@pytest.mark.parametrize("matrix", ["definite", None])
@pytest.mark.parametrize("cost", [1e6, 1e12, 1e15])
@pytest.mark.parametrize("seed", range(4))
def test_cost_of_a_variable_at_its_bound_changes_nothing(matrix, cost, seed):
    case = awkward(seed, 12, "definite") | ({} if matrix else {"G0": None})
    case["x0"] = np.where(np.arange(12) % 3, np.abs(case["x0"]), 0)
    case |= {"b": case["A"] @ case["x0"], "lb": 0}
    moderate, heavy = (
        iqp_fast.solve(**case | {"c0": np.r_[m, case["c0"][1:]]}) for m in (1e2, cost)
    )
    assert heavy.success and heavy.verify()
    assert_allclose(heavy.z, moderate.z, atol=1e-5)


def test_entry_without_digits_is_no_success_and_the_advice_gives_one():
    problem = np.diag([1e16, 1, -2]), [-1e16, -1, 3], [1, 2, 1]
    with pytest.warns(IqpWarning, match="not solved.*is badly scaled.*pass a scale="):
        result = iqp_fast.solve(*problem)
    assert not result.success and not result.verify()
    assert iqp_fast.solve(*problem, scale=[1e-8, 1, 1]).verify()


def test_entry_with_few_digits_draws_a_warning():
    with pytest.warns(IqpWarning, match="solved, but variable . is badly scaled"):
        assert iqp_fast.solve(np.diag([1e13, 1, 2]), [-1e13, -1, 3], [1, 2, 0], lb=0).success


def test_light_negative_curvature_is_not_taken_for_rounding():
    result = iqp_fast.solve(np.diag([1e10, -5e-4]), [0, 0], [0, 0])
    assert result.G[1, 1] == pytest.approx(0, abs=1e-6)


def test_verify_notices_damage_to_a_light_entry():
    result = iqp_fast.solve(np.diag([1e10, 1, 2]), [-1e10, -1, 3], [1, 2, 0], lb=0)
    result.u_lb[2] += 0.5
    assert not result.verify()


@pytest.mark.parametrize("matrix", ["singular", "graded"])
@pytest.mark.parametrize("n", [2, 3, 4])
def test_success_and_verify_agree_on_small_singular_estimates(matrix, n):
    for seed in range(100):
        certified(awkward(seed, n, matrix))


def test_rank_one_estimate_with_a_row_along_which_it_is_blind():
    for seed in range(100):
        v, c0, x0, a = np.random.default_rng(seed).standard_normal((4, 2))
        with warnings.catch_warnings(action="error"):
            certified({"G0": np.outer(v, v), "c0": c0, "x0": x0, "A": a[None], "b": [a @ x0]})
