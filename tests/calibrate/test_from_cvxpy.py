"""`from_cvxpy` states the same problem, in the user's variables."""

import re
import sys
import tomllib
from itertools import chain

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import iqp_fast
from iqp_fast import IqpError
from tests.checks import ROOT


def flat_values(problem):
    problem.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return np.concatenate([np.ravel(variable.value) for variable in problem.variables()])


def test_the_optimum_of_cvxpy_needs_no_change(rng):
    plan, stock = cp.Variable((3, 2), nonneg=True), cp.Variable(2, bounds=[-1, 0.2])
    aim, only_in_rules = cp.Parameter((3, 2), value=rng.normal(1, 1, (3, 2))), cp.Variable()
    gain = cp.sum(stock) - cp.sum_squares(plan - aim) - cp.sum_squares(cp.cumsum(stock) - plan[0])
    rules = [
        cp.sum(plan, axis=0) == [2, 3],
        cp.cumsum(plan[:, 0]) <= [1, np.inf, 5],
        only_in_rules == stock[0],
    ]
    problem = cp.Problem(cp.Maximize(gain), rules)
    arguments = iqp_fast.from_cvxpy(problem)
    rules[1] = cp.cumsum(plan[:, 0]) <= [1, 99, 5]
    result = iqp_fast.solve(x0=flat_values(cp.Problem(cp.Maximize(gain), rules)), **arguments)
    assert result.success and result.objective < 1e-12
    assert sorted(arguments["ub"])[:3] == [0.2, 0.2, 1] and len(arguments["b"]) == 1


def test_a_linear_problem_and_a_fit(rng):
    x = cp.Variable(2)
    linear = iqp_fast.from_cvxpy(cp.Problem(cp.Maximize([1, 2] @ x), [x >= 0, cp.sum(x) <= 1]))
    assert linear["G0"] is None
    assert np.allclose(iqp_fast.solve(x0=[1, 0], **linear).c, -1.5)
    prices = rng.normal(size=(40, 2))
    arguments = iqp_fast.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= 0]))
    found = iqp_fast.fit(X=(-prices / 4).clip(0), offsets=prices, **arguments)
    assert np.allclose(found.G, 4 * np.eye(2), atol=0.01)


def test_a_large_problem_stays_sparse():
    x = cp.Variable(800)
    G0 = iqp_fast.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(cp.diff(x)))))["G0"]
    assert scipy.sparse.issparse(G0) and G0.nnz == 3 * 800 - 2 and G0[5, 6] == -2


x, S = cp.Variable(2, name="x"), cp.Variable((2, 2), symmetric=True, name="S")


@pytest.mark.parametrize(
    ("cost", "rules", "message"),
    [
        (cp.norm1(x), [], r"norm1\(x\) needs extra variables.*calibrate"),
        (cp.sum(x), [cp.abs(x) <= 1], r"abs\(x\) <= 1.* needs extra variables"),
        (cp.sum(x), [cp.SOC(x[0], x[1:])], "SOC.* or a cone"),
        (cp.sum_squares(S), [], "S needs"),
        (cp.Parameter(2, name="price") @ x, [], "price has no value"),
    ],
)
def test_what_cannot_be_stated_is_refused(cost, rules, message):
    with pytest.raises(IqpError, match=message):
        iqp_fast.from_cvxpy(cp.Problem(cp.Minimize(cost), rules))


def test_none_of_the_solvers_of_cvxpy_is_needed(monkeypatch):
    monkeypatch.setitem(sys.modules, "osqp", None)
    monkeypatch.setitem(sys.modules, "clarabel", None)
    found = iqp_fast.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(x))))
    assert np.array_equal(found["G0"], 2 * np.eye(2))


def test_all_extras_ask_for_one_distribution_of_cvxpy():
    """Two would own the same files, so removing either would break the other."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = {
        re.match(r"[\w-]+", it)[0] for it in chain(*project["optional-dependencies"].values())
    }
    assert {name for name in wanted if name.startswith("cvxpy")} == {"cvxpy"}
