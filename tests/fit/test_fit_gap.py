"""The convex fit, against the same model in CVXPY and against solve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import iqp_fast
from bench import sdp
from bench.fit_instances import exact_decisions, market, optima
from iqp_fast import IqpWarning
from tests.cases import mixed
from tests.checks import assert_close, norm

N = 6
ACCURATE = {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 200_000}
BANDED = np.eye(N) + 0.3 * (np.eye(N, k=1) + np.eye(N, k=-1))
OPTIONS = {
    "full": {},
    "diagonal": {"structure": "diagonal"},
    "groups": {"structure": np.array([0, 1, 0, 1, 2, 0])},
    "pattern": {"structure": "pattern", "G0": BANDED},
    "basis": {"structure": [np.eye(N), BANDED, np.ones((N, N))]},
    "fixed entries": {"fix_G": [1], "fix_c": [0, 3]},
    "fixed G": {"fix_G": True},
    "floor": {"min_eigenvalue": 0.8},
}


def compare(case):
    case = {"weight_G": 1, "weight_c": 1} | case
    result = iqp_fast.fit(**case)
    assert result.success and result.verify()
    G, c, F = sdp.gap_fit(case, "SCS", result.normalization, **ACCURATE)
    assert norm(result.G - G) + norm(result.c - c) <= 1e-6 * (norm(G) + norm(c))
    if "features" in case:
        assert_close(result.F, F, 1e-6)
    return result


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("count", [3, 30])
def test_each_structure_matches_cvxpy(name, count):
    compare(market(N).feasible(count, 0.1) | OPTIONS[name])


def test_singular_answer():
    case = market(N).feasible(30, 0.1)
    case["offsets"][:, :2] *= -1  # these two seem to want more as their price rises
    assert np.linalg.eigvalsh(compare(case).G)[0] == pytest.approx(0, abs=1e-8)


def test_without_offsets_the_scale_is_held():
    case = market(N).feasible(40, 0.1)
    case["features"] = case.pop("offsets")[:, :2]
    result = compare(case)
    assert np.vdot(result.G, result.normalization) == pytest.approx(np.trace(result.normalization))
    assert "up to a positive factor" in result.notes[0]


@pytest.mark.parametrize("count", [2, 5])
def test_exact_decisions_match_cvxpy(count):
    compare(market(N).feasible(count, 0))


def test_many_exact_decisions_give_the_truth():
    truth = market(N)
    assert_close(iqp_fast.fit(**truth.observed(60, 0), noise=0).G, truth.G, 1e-7)


@pytest.mark.parametrize("error", [0.1, 1.5])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": 0.1, "loss": "gap"},
        {"scale": np.linspace(1, 2, 64), "min_eigenvalue": 0.1, "fix_c": [3]},
    ],
)
def test_few_decisions_of_many_variables_equal_the_general_route(error, options):
    case = exact_decisions(64, 4, error) | options | {"weight_G": 1, "weight_c": 1}
    result = iqp_fast.fit(**case)
    assert result.verify()
    assert [row.iteration for row in result.history if row.epsilon] == []  # it has no cone penalty
    case["features"] = np.zeros((4, 1))
    repeated = {name: np.tile(case[name], (5, 1)) for name in ("X", "b", "offsets", "features")}
    repeated["noise"] = case["noise"] * np.sqrt(5)
    assert_close(result.G, iqp_fast.fit(**case | repeated).G, 1e-6)


def test_rows_cost_few_decisions_of_many_variables_few_products():
    result = iqp_fast.fit(**exact_decisions(200, 10, 1.0))
    assert result.verify() and max(row.cgs_iterations for row in result.history) < 40


@given(
    seed=st.integers(0, 999),
    count=st.sampled_from([8, 16]),
    error=st.sampled_from([0.1, 1.0]),
    exponents=st.tuples(st.integers(-6, 9), st.integers(-6, 9)),
    lb=st.sampled_from([-np.inf, -2.5]),
)
def test_few_inexact_decisions_of_many_variables_are_infeasible(seed, count, error, exponents, lb):
    case = exact_decisions(64, count, error, seed)
    X, offsets = np.maximum(case["X"], lb), case["offsets"]
    # Where no bound is active, any symmetric G makes these products symmetric.
    products = np.diff(X, axis=0) @ np.diff(offsets, axis=0).T
    assert norm(products - products.T) > 1e-3 * norm(products)
    unit, price = 10.0 ** np.array(exponents)
    case |= {"X": unit * X, "offsets": price * offsets, "G0": price / unit * case["G0"]}
    with pytest.warns(IqpWarning, match="infeasible"):
        result = iqp_fast.fit(**case | {"A": None, "b": None, "lb": unit * lb})
    assert result.verify()


def test_few_decisions_that_only_their_bounds_explain_are_not_called_infeasible():
    case = exact_decisions(100, 4, seed=1) | {"A": None, "b": None, "lb": -2}
    result = iqp_fast.fit(**case | {"X": np.maximum(case["X"], -2)})
    assert result.success and result.verify()


@pytest.mark.parametrize("matrix", ["indefinite", "definite", "singular", "zero"])
@pytest.mark.parametrize("options", [{}, {"scale": np.arange(1, 9), "weight_c": 4}])
def test_one_exact_decision_is_solve(matrix, options):
    case = mixed(1, 8, matrix) | options
    expected = iqp_fast.solve(**case)
    result = iqp_fast.fit(X=[case.pop("x0")], noise=0, **case)
    assert result.verify()
    assert norm(result.G - expected.G) + norm(result.c - expected.c) <= 1e-7 * norm(case["c0"])


def test_decisions_that_no_model_makes_exact_are_infeasible_and_the_advice_works():
    case = market(N).feasible(40, 0.1)
    with pytest.warns(IqpWarning, match="infeasible.*noise=None"):
        result = iqp_fast.fit(**case | {"noise": 0})
    assert (result.status, result.success) == ("infeasible", False)
    assert result.verify()
    assert iqp_fast.fit(**case | {"noise": None}).success


def test_rounding_in_the_limit_of_an_empty_row_is_no_violation():
    case = market(N).observed(10, 0)
    case |= {"A": np.vstack([case["A"], np.zeros(N)]), "b": np.c_[case["b"], np.full(10, 3e-16)]}
    assert iqp_fast.fit(**case, noise=0).success


@pytest.mark.parametrize("name", ["G", "c"])
def test_verify_sees_a_changed_answer(name):
    result = iqp_fast.fit(**market(N).feasible(20, 0.1))
    getattr(result, name).flat[0] += 1e-5
    assert not result.verify()


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(2, 9),
    count=st.sampled_from([1, 4, 40]),
    noise=st.sampled_from([0, 1e-3, 0.2]),
    is_singular=st.booleans(),
)
def test_gap_fits_are_certified(seed, n, count, noise, is_singular):
    truth = market(n, seed)
    if is_singular and noise:
        truth.G[0] = truth.G[:, 0] = 0
        truth.G[0, 0] = 1e-4
    result = iqp_fast.fit(**truth.observed(count, noise), noise=noise, loss="gap")
    assert result.success and result.verify()


def plants(seed, size, count):
    """Three plants that meet a demand of about `size`, under changing fuel prices."""
    rng = np.random.default_rng(seed)
    curvature = rng.uniform(1, 4, 3) / size
    prices = rng.normal(0, 0.5, (count, 3))
    low, high = np.full(count, -10.0), np.full(count, 10.0)
    for _ in range(60):  # bisection on the marginal cost
        middle = (low + high) / 2
        X = ((middle[:, None] - prices) / curvature).clip(0)
        low, high = np.where(X.sum(axis=1) > size, (low, middle), (middle, high))
    limits = {"A_eq": np.ones((1, 3)), "b_eq": [size], "lb": 0, "offsets": prices}
    return {"G0": np.diag(2 * curvature), "c0": rng.normal(0, 0.1, 3), "X": X, **limits}


@given(seed=st.integers(0, 10**6), power=st.integers(-3, 9), count=st.sampled_from([2, 25]))
def test_a_solvers_decisions_in_any_units_are_made_optimal(seed, power, count):
    case, rng = plants(seed, 10.0**power, count), np.random.default_rng(seed)
    is_free = case["X"] > 0
    case["X"] *= rng.normal(1, 3e-9, (count, 3))
    result = iqp_fast.fit(**case, noise=0)
    assert result.success and result.verify()
    marginal = case["X"] @ result.G + result.c + case["offsets"]
    dearest = np.where(is_free, marginal, -np.inf).max(axis=1)
    assert (dearest - marginal.min(axis=1)).max() <= 1e-5


@given(seed=st.integers(0, 10**6), power=st.integers(-6, 9), count=st.sampled_from([2, 25]))
def test_decisions_with_one_percent_of_noise_are_fitted_in_any_units(seed, power, count):
    case = plants(seed, 10.0**power, count)
    case["X"] *= np.random.default_rng(seed).normal(1, 0.01, (count, 3))
    result = iqp_fast.fit(**case, loss="gap")
    assert result.success and result.verify()


def test_noise_on_a_decision_that_never_leaves_its_limit_is_not_far_outside():
    X = np.array([[0.999, 0.0], [0.998, 0.0], [0.999, 0.0], [1.02, 0.0]])
    assert iqp_fast.fit(1, [-2, 0], X, ub=1, loss="gap").success


def test_a_rounded_decision_is_on_the_nearer_side_of_a_range_written_as_two_rows():
    case = {"A": [[1, 2], [-1, -2]], "b": [2, -2.02], "x0_tol": 0.01, "fix_G": True}
    expected = iqp_fast.solve(np.eye(2), [-3, -6], [1, 0.502], **case)
    result = iqp_fast.fit(np.eye(2), [-3, -6], [[1, 0.502]], noise=0, **case)
    assert_close(result.c, [-1, -0.502])
    assert_close(result.c, expected.c)


def test_a_variable_that_is_only_ever_dust_is_on_its_bound():
    case, rng = plants(3, 4e3, 12), np.random.default_rng(0)
    case["X"] = np.c_[case["X"], 10.0 ** rng.uniform(-9, -6, 12)]
    case |= {"offsets": np.c_[case["offsets"], rng.normal(0, 0.5, 12)], "A_eq": np.ones((1, 4))}
    result = iqp_fast.fit(**case | {"G0": 1e-3, "c0": [0, 0, 0, 30]}, noise=0)
    assert result.success and result.verify()
    assert result.c[3] == pytest.approx(30)


@pytest.mark.parametrize("options", [{"noise": 0}, {"loss": "gap"}], ids=str)
def test_a_prior_of_zero_with_nothing_known_stays_zero(options):
    result = iqp_fast.fit(0, 0, [[0.5, 0], [0.2, 0.3], [1, 0.1]], lb=0, ub=1, **options)
    assert result.success and result.verify()
    assert not (result.G.any() or result.c.any())


def test_a_linear_fit_needs_a_rough_c0_and_the_advice_works():
    case = {"X": [[1, 0], [0.99, 0.01], [1.01, 0]], "A": [[1, 1]], "b": 1, "lb": 0, "loss": "gap"}
    with pytest.raises(iqp_fast.IqpError, match="pass a rough c0"):
        iqp_fast.fit(None, **case)
    assert iqp_fast.fit(None, [1, 2], **case).success


def test_dust_is_on_its_bound_even_where_no_variable_moves(rng):
    X = np.c_[np.full(10, 4e3), 10.0 ** rng.uniform(-8, -6, 10)]
    limits = {"A": [[-1, -1]], "b": [-4e3], "lb": 0, "offsets": rng.normal(0, 1, (10, 2))}
    result = iqp_fast.fit(1e-3, [-50, 0], X, **limits, noise=0)
    assert result.success and result.verify()
    assert_close(result.c, [-50, 0])


def box_optima(rng, count=40, n=4):
    prices = rng.normal(0, 0.6, (count, n))
    return (0.5 - prices / rng.uniform(0.5, 3, n)).clip(0, 1), prices


@pytest.mark.parametrize("noise", [None, 1e-10, 1e-7, 1e-3])
@given(seed=st.integers(0, 10**6), power=st.integers(-6, 9))
def test_a_solvers_output_is_solved_by_the_gap_loss(noise, seed, power):
    rng, unit = np.random.default_rng(seed), 10.0**power
    exact, prices = box_optima(rng)
    X = (exact + rng.normal(0, 1e-10, exact.shape)) * unit
    noise = noise and noise * unit
    result = iqp_fast.fit(X=X, offsets=prices, lb=0, ub=unit, loss="gap", noise=noise)
    assert result.success and result.verify()
    assert result.predict() / unit == pytest.approx(exact, abs=1e-3)
    assert noise is None or result.noise == pytest.approx(noise)


@given(seed=st.integers(0, 10**6))
def test_an_exact_fit_in_mixed_units_reproduces_its_decisions(seed):
    rng = np.random.default_rng(seed)
    (X, prices), unit = box_optima(rng), 10 ** rng.uniform(-6, 9, 4)
    result = iqp_fast.fit(X=X * unit, offsets=prices / unit, lb=0, ub=unit, noise=0)
    assert result.success
    assert result.predict() / unit == pytest.approx(X, abs=1e-5)


@pytest.mark.filterwarnings("ignore::iqp_fast.IqpWarning")
@pytest.mark.parametrize("seed", range(6))
def test_a_stated_prior_in_mixed_units_is_right_or_not_solved_and_scale_mends_it(seed):
    (X, prices), unit = box_optima(np.random.default_rng(seed)), np.logspace(0, 6, 4)
    case = {"X": X * unit, "offsets": prices / unit, "lb": 0, "ub": unit, "noise": 0}
    result = iqp_fast.fit(np.diag(unit**-2), **case)
    assert not result.success or result.predict() / unit == pytest.approx(X, abs=1e-3)
    result = iqp_fast.fit(np.diag(unit**-2), **case, scale=unit)
    assert result.success and result.predict() / unit == pytest.approx(X, abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_a_degenerate_vertex_is_not_empty(seed):
    """Twice as many rows as variables pass through each corner, and often leave no other point."""
    rng = np.random.default_rng(seed)
    A, corners = rng.integers(-1, 2, (18, 8)) * 1.0, rng.integers(0, 2, (50, 8)) * 1.0
    X, limits = corners + rng.normal(0, 1e-3, corners.shape), {"b": corners @ A.T, "lb": 0, "ub": 1}
    result = iqp_fast.fit(X=X, A=A, **limits, offsets=1 - 2 * corners, loss="gap", noise=0.01)
    assert result.success
    assert result.predict() == pytest.approx(corners, abs=0.02)


def test_decisions_that_differ_only_by_a_solvers_error_are_exact(rng):
    """A reward is limited by one row, and the other variables end at zero."""
    A, offsets = -np.array([[1.0, 0, 0], [1, 2, -1]]), rng.normal(0, 0.1, (20, 1)) * [1, 0, 0]
    X = rng.normal([0.4, 0, 0], 1e-13, (20, 3))
    result = iqp_fast.fit(
        np.diag([0, 2, 2]), [-1.2, 0, 0], X, A, [-0.4, -2], offsets=offsets, noise=0
    )
    assert result.success and result.verify()
    assert np.allclose(result.predict(), X)


@pytest.mark.filterwarnings("ignore::iqp_fast.IqpWarning")
def test_exact_portfolios_in_money_seldom_stall():
    """The last asset is cash, so G is singular and the Newton systems are nearly so."""
    n, count, wealth, solved = 8, 20, 1e6, 0
    budget = {"A_eq": np.ones((1, n)), "b_eq": [wealth], "lb": 0}
    for seed in range(200):
        rng = np.random.default_rng(seed)
        loadings = np.vstack([rng.normal(0, 0.1, (n - 1, 2 * n)), np.zeros(2 * n)])
        G, c = loadings @ loadings.T, -rng.uniform(0, 0.1, n)
        offsets = rng.normal(0, 0.005, (count, n))
        # Cash is what the other assets leave.
        costs, rows = np.delete(c + offsets - (c + offsets)[:, -1:], -1, 1), -np.ones((1, n - 1))
        shares = optima(G[:-1, :-1].copy(), costs, rows, -np.ones((count, 1)), 0.0, 1.0)
        X = wealth * np.column_stack([shares, 1 - shares.sum(axis=1)])
        prior = 2 * G / wealth, c * rng.uniform(0.7, 1.3, n)
        solved += iqp_fast.fit(*prior, X, offsets=offsets, **budget, noise=0).success
    assert solved >= 194
