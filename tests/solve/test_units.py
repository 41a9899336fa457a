"""Structured answers in users' own units, against CVXPY's optimum."""

import contextlib

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import assume, given
from hypothesis import strategies as st

import iqp_fast
from iqp_fast._common.errors import collected_warnings
from iqp_fast._structure import basis
from tests.checks import assert_close, norm

RISK = np.array([[0.04, 0.01, 0], [0.01, 0.09, 0], [0, 0, 0]])


def entry(n, i, j):
    matrix = np.zeros((n, n))
    matrix[i, j] = matrix[j, i] = 1
    return matrix


def holdings(seed, n, size, has_prior):
    """A budget of `size` over n assets, some not held; a solver has left dust on those."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.2, 1, n) * (rng.random(n) < 0.7)
    weights[0] = 1
    factors = rng.normal(0, 0.3, (n, rng.integers(1, n + 1)))
    factors[-1] = 0
    x0 = size * weights / weights.sum()
    x0[x0 == 0] = 1e-17 * min(size, 1) * rng.integers(0, 2)
    return {
        "G0": has_prior * factors @ factors.T / size,
        "c0": -rng.normal(0.05, 0.04, n),
        "x0": x0,
        "A_eq": np.ones((1, n)),
        "b_eq": [x0.sum()],
        "lb": 0,
        "active": {"lb": weights == 0},
    }, factors @ factors.T


def allowed(kind, case, risk):
    """The options, and matrices that span the changes of G that they allow."""
    n, codes = len(risk), np.arange(len(risk)) // 2
    pairs = [(i, j) for i in range(n) for j in range(i + 1)]
    if kind == "diagonal":
        case["G0"] = np.diag(case["G0"].diagonal())
        return {"structure": "diagonal"}, [entry(n, i, i) for i in range(n)]
    if kind == "groups":
        case["G0"] = case["G0"] * np.equal.outer(codes, codes)
        return {"structure": codes}, [entry(n, i, j) for i, j in pairs if codes[i] == codes[j]]
    if kind == "fixed entries":
        free = [entry(n, i, j) for i, j in pairs if i < n - 1]
        return {"fix_G": [n - 1], "fix_c": [n - 1]}, free
    diagonal = np.diag(risk.diagonal())
    matrices = [risk, diagonal, np.eye(n), risk + 7 * np.eye(n), 3 * risk]
    if kind == "dependent basis":
        return {"structure": matrices}, matrices[:3]
    return {"structure": matrices, "fix_G": [n - 1]}, matrices[:2]


def optimum(case, changes, options):
    """The least distance and its c, with the unknowns in units that Clarabel can take."""
    x0, n = case["x0"], len(case["x0"])
    size, forces = x0.sum(), norm(case["c0"])
    unit = 1 / max(size, 1)
    directions = scipy.linalg.orth(np.reshape(changes, (-1, n * n)).T)
    weights, cost_change = cp.Variable(directions.shape[1]), cp.Variable(n)
    change = cp.reshape(directions @ weights, (n, n), order="C")
    gradient = (case["c0"] + case["G0"] @ x0) / forces + cost_change + change @ (unit * x0)
    G = (case["G0"] / forces / unit + change) / max(norm(case["G0"]) / forces / unit, 1)
    moves = slice(n - 1 if "fix_G" in options else n)
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(unit * weights) + cp.sum_squares(cost_change)),
        [
            gradient
            == cp.Variable() + cp.multiply(case["active"]["lb"], cp.Variable(n, nonneg=True)),
            G[moves, moves] >> 0,
            *(cost_change[j] == 0 for j in options.get("fix_c", [])),
        ],
    )
    # Clarabel gives up on some of the worst scaled.
    with contextlib.suppress(cp.SolverError):
        problem.solve("CLARABEL", chordal_decomposition_enable=False)
    assume(problem.status == "optimal")
    return problem.value * forces**2 / 2, case["c0"] + forces * cost_change.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    "kind", ["diagonal", "groups", "fixed entries", "dependent basis", "dependent basis, fixed row"]
)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(3, 7),
    power=st.integers(-6, 9),
    has_prior=st.booleans(),
)
def test_the_distance_is_the_least_that_cvxpy_finds(kind, seed, n, power, has_prior):
    case, risk = holdings(seed, n, 10.0**power, has_prior)
    options, changes = allowed(kind, case, risk)
    result = iqp_fast.solve(**case, **options)
    assert result.success and result.verify()
    distance, c = optimum(case, changes, options)
    # Near a singular G, an error ε in the cone is worth √ε in the distance, for either solver.
    forces = norm(case["c0"]) + norm(case["G0"] @ case["x0"])
    assert abs(result.objective - distance) <= 1e-4 * forces**2
    assert norm(result.c - c) <= 1e-2 * forces


@pytest.mark.parametrize("dust", [1e-17, -1e-17, 1e-12])
def test_an_optimal_decision_with_dust_needs_no_change(dust):
    G0, c0 = np.diag([0.0, 2, 3]), [-0.6, 0, 0]
    result = iqp_fast.solve(G0, c0, [1.5, dust, dust], ub=[1.5, np.inf, np.inf])
    assert result.success and result.verify()
    assert_close(result.c, c0)


def test_a_repeated_matrix_with_a_fixed_row_leaves_G_no_freedom():
    G0 = np.diag([4.0, 3.0])
    result = iqp_fast.solve(G0, [1, 2], [2, 1], structure=[G0, 3 * G0], fix_G=[0])
    assert result.verify()
    assert_close(result.G, G0)
    assert_close(result.c, [-8, -3])


def test_a_sum_of_other_matrices_with_a_fixed_row_adds_no_freedom():
    G0, eye = np.array([[6.0, 1.0], [1.0, 2.0]]), np.eye(2)
    result = iqp_fast.solve(G0, [3, -4], [1, 3], structure=[G0, eye, G0 + 7 * eye], fix_G=[0])
    assert result.verify()
    assert_close(result.c, [-9, -7])


@pytest.mark.parametrize("fault", ["a direction too many", "a direction too few"])
def test_verify_does_not_trust_the_orthonormal_basis(fault, monkeypatch):
    def faulty_span(values, held, wanted, precision):
        if fault == "a direction too few":
            span = basis.orthonormal_span(values, held, wanted, precision)
            return basis.Span(span.origin, span.transform[:0], span.directions[:0])
        return basis.orthonormal_span(values, held[:0], wanted[:0], precision)

    monkeypatch.setattr("iqp_fast._structure.parameters.orthonormal_span", faulty_span)
    G0 = np.diag([4.0, 3.0])
    structure = [G0, entry(2, 1, 1) if fault == "a direction too few" else 3 * G0]
    with np.testing.suppress_warnings() as quiet:
        quiet.filter(iqp_fast.IqpWarning)
        result = iqp_fast.solve(G0, [1, 2], [2, 1], structure=structure, fix_G=[0])
    assert not result.verify()


@pytest.mark.parametrize("wealth", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("form", [{"structure": [0, 0, 1]}, {"fix_G": [2]}], ids=str)
def test_a_portfolio_in_money_moves_c_only_along_what_no_risk_explains(wealth, form):
    c0, normal = np.array([-0.09, -0.05, -0.08]), np.array([-0.7, -0.3, 1])
    budget = {"A_eq": np.ones((1, 3)), "b_eq": [wealth], "lb": 0}
    result = iqp_fast.solve(RISK / wealth, c0, [0.7 * wealth, 0.3 * wealth, 0], **budget, **form)
    assert result.success and result.verify()
    assert_close(result.c, c0 - normal * (normal @ c0) / (normal @ normal), wealth**-0.6)


def test_verify_holds_G_to_the_cone_at_its_own_size():
    budget = {"A_eq": np.ones((1, 3)), "b_eq": [1e7], "lb": 0}
    c0 = [-0.09, -0.05, -0.08]
    result = iqp_fast.solve(RISK / 1e7, c0, [7e6, 3e6, 0], **budget, structure=[0, 0, 1])
    assert result.verify()
    # At right angles to x0, so the forces stay balanced, and far below ‖x0‖·‖z‖·tol.
    result.internal.matrix().data[:4] -= 1e-7 * np.outer([3, -7], [3, -7]).ravel()
    assert not result.verify()


def test_a_farm_in_hectares_with_a_diagonal_needs_no_change_in_its_margins():
    area, labour = np.array([800.0, 3600, 2500]), np.array([3000.0, 5000, 8000])
    A, c0 = -np.array([np.ones(3), labour]), np.array([-1400.0, -260, -120])
    result = iqp_fast.solve(np.zeros((3, 3)), c0, area, A, A @ area, lb=0, structure="diagonal")
    curvature, prices = cp.Variable(3, nonneg=True), cp.Variable(2, nonneg=True)
    balance = c0 + curvature == prices @ (A / [[1], [8000]])
    cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(curvature, 1e3 / area))), [balance]).solve(
        "CLARABEL"
    )
    assert result.success and result.verify()
    assert_close(result.G.diagonal(), curvature.value / area, 1e-4)
    assert_close(result.c, c0, 1e-5)


def test_groups_are_solved_at_an_x0_of_a_billion():
    solved = 0
    for seed in range(200):
        case, risk = holdings(seed, 3 + seed % 5, 1e9, seed % 2 == 0)
        with collected_warnings():
            solved += iqp_fast.solve(**case, **allowed("groups", case, risk)[0]).success
    assert solved >= 197
