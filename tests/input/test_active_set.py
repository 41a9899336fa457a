"""Points that are only nearly on their constraints."""

import re
import warnings

import numpy as np
import pytest
import qpsolvers

import iqp_fast
from iqp_fast import InfeasibleError, IqpWarning
from tests.cases import MATRICES, mixed
from tests.checks import as_csc, assert_same_answer, certified, norm


def test_narrow_miss_is_named_and_can_be_stated():
    case = mixed()
    near = case | {"b": case["b"] - [0, 0, 1e-4, 0]}
    with pytest.warns(IqpWarning, match=r"narrowly misses A row 2 by 0\.0001"):
        assert list(iqp_fast.solve(**near).active["A"]) == [0]
    for stated in ([0, 2], {"A": [True, False, True, False]}, certified(case).active):
        assert_same_answer(iqp_fast.solve(**near, active=stated), certified(case))


def test_stated_set_can_leave_out_a_tight_row():
    case = mixed()
    without = certified(case | {"b": case["b"] - 1})
    assert_same_answer(iqp_fast.solve(**case, active={"A": []}), without)


def test_stating_a_distant_row_warns():
    with pytest.warns(IqpWarning, match="far from: A row 3"):
        iqp_fast.solve(**mixed(), active=[0, 3])


def test_stated_set_does_not_excuse_a_plainly_infeasible_point():
    case = mixed()
    with pytest.raises(InfeasibleError):
        iqp_fast.solve(**case | {"b": case["b"] + 5}, active=[0])


def forward_problem(seed, n=30):
    """A QP with a known optimum, and its active set."""
    rng = np.random.default_rng(seed)
    x = np.where(np.arange(n) < 8, 0, rng.uniform(0.5, 2, n))
    G, A = MATRICES["definite"](rng, n), rng.standard_normal((12, n))
    c = A[:5].T @ rng.uniform(0.5, 1, 5) + (x == 0) - G @ x
    case = {"G0": G, "c0": c, "A": A, "b": A @ x - (np.arange(12) >= 5), "lb": np.zeros(n)}
    return case, {"A": list(range(5)), "lb": list(range(8))}


@pytest.mark.parametrize("solver", ["osqp", "clarabel", "highs"])
@pytest.mark.parametrize("seed", range(4))
def test_point_from_another_solver(solver, seed):
    case, truth = forward_problem(seed)
    P, G = as_csc(case["G0"]), as_csc(-case["A"])
    case["x0"] = qpsolvers.solve_qp(P, case["c0"], G, -case["b"], lb=case["lb"], solver=solver)

    # Following the advice of each error or warning must lead to the true active set.
    options = {}
    with warnings.catch_warnings():
        warnings.simplefilter("error", IqpWarning)
        for _ in range(3):
            try:
                advised = iqp_fast.solve(**case, **options)
                break
            except (InfeasibleError, IqpWarning) as complaint:
                options["active_tol"] = float(re.search(r"active_tol=(1e-\d+)", str(complaint))[1])
    assert {key: list(advised.active[key]) for key in truth} == truth
    assert_same_answer(advised, iqp_fast.solve(**case, active=truth))
    assert norm(advised.z) <= 1e-2 * norm(case["c0"])
