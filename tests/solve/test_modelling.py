"""Weights, scale, the eigenvalue floor and a fixed G, against the same models in CVXPY."""

import numpy as np
import pytest
import qpsolvers
import scipy.sparse

import iqp_fast
from bench import instances, sdp
from tests.cases import mixed
from tests.checks import as_csc, as_data, assert_close, assert_same_answer, dense, norm

SCALE = np.geomspace(0.4, 3, 8)
MOVING = [
    {"weight_G": 30},
    {"weight_c": 30},
    {"scale": SCALE},
    {"scale": 2.0},
    {"min_eigenvalue": 0.2},
    {"min_eigenvalue": 1.0},
    {"weight_G": 0.3, "weight_c": 4, "scale": SCALE, "min_eigenvalue": 0.2},
]
FIXED = [{"fix_G": True}, {"fix_G": True, "weight_c": 3, "scale": SCALE, "min_eigenvalue": 0.1}]
FACTORS = iqp_fast.FactorModel(np.cos(np.arange(16)).reshape(8, 2), np.linspace(0.3, 1, 8))
ESTIMATES = {
    "indefinite": mixed()["G0"],
    "definite": mixed(matrix="definite")["G0"],
    "sparse": scipy.sparse.csr_array(mixed(matrix="definite")["G0"]),
    "factors": FACTORS,
}


def check_against_cvxpy(case, options):
    result, data = iqp_fast.solve(**case, **options), as_data(case)
    assert result.verify()
    expected = sdp.solve(data, "SCS", eps_abs=1e-10, eps_rel=1e-10, **options)
    assert_close(result.G, expected.G, 1e-6)
    assert_close(result.c, expected.c, 1e-6)
    forces = case["A"].T @ result.u + case["A_eq"].T @ result.u_eq + result.u_lb - result.u_ub
    assert_close(result.c + result.G @ data.x0, forces)
    S = np.broadcast_to(options.get("scale", 1), 8)
    distance = options.get("weight_G", 1) * norm(np.outer(S, S) * (result.G - data.G0)) ** 2
    distance += options.get("weight_c", 1) * norm(S * result.z) ** 2
    assert result.objective == pytest.approx(distance / 2)
    return result


@pytest.mark.parametrize("estimate", ESTIMATES)
@pytest.mark.parametrize("options", MOVING)
def test_options_match_cvxpy_and_keep_the_fast_path(estimate, options):
    result = check_against_cvxpy(mixed() | {"G0": ESTIMATES[estimate]}, options)
    is_convex = np.linalg.eigvalsh(dense(ESTIMATES[estimate]))[0] >= options.get(
        "min_eigenvalue", 0
    )
    assert result.path == ("low_rank" if is_convex else "general")


@pytest.mark.parametrize("estimate", ["definite", "sparse", "factors"])
@pytest.mark.parametrize("options", FIXED)
def test_fixed_G_matches_cvxpy(estimate, options):
    result = check_against_cvxpy(mixed() | {"G0": ESTIMATES[estimate]}, options)
    assert result.path == "fixed"
    assert np.array_equal(result.G, dense(ESTIMATES[estimate]))


def test_inverse_linear_program():
    case = mixed(matrix="zero")
    result = iqp_fast.solve(**case | {"G0": None}, scale=SCALE)
    assert result.verify()
    assert not result.G.any()
    assert_same_answer(result, check_against_cvxpy(case, {"fix_G": True, "scale": SCALE}))


def test_floor_above_some_specific_variances_keeps_the_fast_path():
    loadings = np.eye(8)[:, :2] * 3
    case = mixed() | {"G0": iqp_fast.FactorModel(loadings, [0.1, 0.1, 1, 1, 1, 1, 1, 1])}
    assert check_against_cvxpy(case, {"min_eigenvalue": 0.5}).path == "low_rank"


def test_floor_makes_x0_the_only_optimum():
    case = mixed()
    result = iqp_fast.solve(**case, min_eigenvalue=0.1)
    assert np.linalg.eigvalsh(result.G)[0] == pytest.approx(0.1)
    P, G, A = map(as_csc, (result.G, -case["A"], case["A_eq"]))
    box = case["lb"].clip(-50), case["ub"].clip(max=50)
    x = qpsolvers.solve_qp(P, result.c, G, -case["b"], A, case["b_eq"], *box, solver="highs")
    assert_close(x, case["x0"], 1e-5)


def test_fixed_G_below_the_floor_is_refused():
    with pytest.raises(iqp_fast.IqpError, match=r"G0 - min_eigenvalue \* I is not positive"):
        iqp_fast.solve(**mixed(matrix="singular"), fix_G=True, min_eigenvalue=0.1)


@pytest.mark.parametrize("options", [{"fix_G": True}, {"weight_G": 1e-2, "min_eigenvalue": 0.005}])
def test_options_need_no_dense_matrix(options):
    n = 50_000
    result = iqp_fast.solve(
        **instances.factor_portfolio(n, 3), scale=np.linspace(1, 2, n), **options
    )
    assert result.verify()
