"""An x0 that a solver gave at its default tolerances, and decisions that only look like one."""

import numpy as np
import pytest
import qpsolvers

import iqp_fast
from iqp_fast import InfeasibleError

SOLVERS = ["osqp", "scs", "clarabel", "cvxopt", "piqp"]


def solved_portfolio(rng, solver, budget, has_rows):
    loadings, n = rng.normal(0, 0.1, (24, 4)), 24
    G = (loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.05, n))) / budget
    c, sectors = -rng.normal(0.06, 0.02, n), np.tile(np.eye(4), 6)
    rows = (sectors, np.full(4, 0.3 * budget)) if has_rows else (None, None)
    problem = qpsolvers.Problem(G, c, *rows, np.ones((1, n)), np.r_[budget], np.zeros(n))
    return iqp_fast.from_qpsolvers(problem) | {"x0": qpsolvers.solve_problem(problem, solver).x}


@pytest.mark.filterwarnings("ignore::UserWarning:qpsolvers", "ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("has_rows", [False, True])
def test_a_solvers_optimum_implies_its_own_model(solver, has_rows, rng):
    for budget in [1.0, 50.0] * 3:
        case = solved_portfolio(rng, solver, budget, has_rows)
        result = iqp_fast.solve(**case, fix_G=True)
        assert np.abs(result.c - case["c0"]).max() < 1e-3
        if result.x0_tol is not None:
            assert "x0_tol" in str(result)
            assert np.array_equal(
                iqp_fast.solve(**case, fix_G=True, x0_tol=result.x0_tol).c, result.c
            )


def active_bounds(x0, c0=1.0, **options):
    return list(iqp_fast.solve(None, c0, x0, lb=0, **options).active["lb"])


@pytest.mark.filterwarnings("ignore:x0 narrowly misses")
def test_a_stated_tolerance_keeps_its_meaning():
    x0 = np.array([np.pi, np.e, 2e-6, 3e-6, 5e-6]) / 7
    assert active_bounds(x0) == [2, 3, 4]
    assert active_bounds(x0, active_tol=1e-7) == active_bounds(x0, x0_tol=0) == []
    assert active_bounds(x0, active={"lb": [2]}) == [2]


@pytest.mark.filterwarnings("ignore:x0 narrowly misses")
def test_small_values_that_are_choices_stay_inactive(rng):
    among_zeros = np.r_[np.pi, np.array([2e-6, 3e-6]) * np.e, np.zeros(5)]
    assert active_bounds(among_zeros) == [3, 4, 5, 6, 7]
    index = rng.lognormal(0, 2, 5000)
    assert active_bounds(index) == []
    in_other_units = np.array([3e6, 2, 5, 4]) * np.pi
    assert active_bounds(in_other_units, c0=[1e-6, 1, 1, 1]) == []


@pytest.mark.parametrize("x0", [[1, -0.05, 1e-7], [1, -0.003, 0, 0, 0]])
def test_a_real_violation_is_an_error(x0):
    with pytest.raises(InfeasibleError, match=r"lb\[1\]"):
        active_bounds(np.pi * np.array(x0))
