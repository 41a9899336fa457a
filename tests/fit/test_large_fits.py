"""Many variables: steps from products, sparse rows, and a G that is formed only when it is read."""

import json
import pickle
import tracemalloc
from pathlib import Path

import cvxpy as cp
import numpy as np
import piqp
import pytest
import scipy.sparse

import iqp_fast
from iqp_fast._calibrate.compiler import Compiler
from iqp_fast._cli.main import main
from tests.checks import assert_close

DATA = Path(__file__).parent.parent / "data"


def optima(G, costs, A_eq, b_eq, lb, ub):
    G = scipy.sparse.csc_matrix(G).sorted_indices()  # as PIQP needs them
    limits = {"x_l": np.full(G.shape[0], lb, float), "x_u": np.full(G.shape[0], ub, float)}
    found = []
    for k, cost in enumerate(costs):
        solver, rows = piqp.SparseSolver(), A_eq[k] if isinstance(A_eq, list) else A_eq
        solver.setup(G, cost, scipy.sparse.csc_matrix(rows), b_eq[k], **limits)
        assert solver.solve() == piqp.PIQP_SOLVED
        found.append(solver.result.x.copy())
    return np.array(found)


def chain(rng, n=160, count=40, order=1):
    """Each row balances four flows. G has full blocks of this order."""
    roots = [np.eye(order) + rng.normal(0, 0.15, (order, order)) for _ in range(n // order)]
    G = scipy.sparse.block_diag([root @ root.T for root in roots], "csr")
    rows = scipy.sparse.csr_array(scipy.sparse.kron(scipy.sparse.eye(n // 4), [[1, 1, -1, -1]]))
    case = {
        "A_eq": rows,
        "b_eq": rng.normal(0, 0.5, (count, n // 4)).clip(-2, 2),
        "lb": -1,
        "ub": 1,
    }
    prices, c = rng.normal(0, 0.6, (count, n)), rng.normal(0, 0.2, n)
    exact = optima(G, c + prices, **case)
    case |= {"X": exact + rng.normal(0, 0.02, exact.shape), "offsets": prices}
    return case | {"structure": np.arange(n) // order}, G, c, exact


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("order", [1, 4])
@pytest.mark.parametrize("options", [{}, {"weight_G": 1, "weight_c": 1}])
def test_a_sparse_model_is_learned_and_predicts_its_optimum(order, options, rng):
    case, G, _, exact = chain(rng, order=order)
    result = iqp_fast.fit(1, 0, **case, **options)
    assert result.success and result.G_sparse.nnz == G.nnz
    assert rms(result.predict() - exact) < 0.008 and result.noise == pytest.approx(0.02, rel=0.1)
    limits = {name: case[name] for name in ("A_eq", "b_eq", "lb", "ub")}
    expected = optima(result.G_sparse, result.c + case["offsets"], **limits)
    assert rms(result.predict() - expected) < 1e-5


def test_units_gaps_threads_and_dense_rows_do_not_matter(rng):
    case = chain(rng)[0]
    case["X"][rng.random(case["X"].shape) < 0.1] = np.nan
    plain, unit = iqp_fast.fit(**case, threads=1), 10 ** rng.uniform(-6, 9, 160)
    assert np.array_equal(iqp_fast.fit(**case, threads=3).c, plain.c)
    case |= {
        "X": case["X"] * unit,
        "offsets": 1e5 * case["offsets"] / unit,
        "lb": -unit,
        "ub": unit,
    }
    scaled = iqp_fast.fit(**case | {"A_eq": case["A_eq"].toarray() / unit})
    assert rms(scaled.predict() / unit - plain.predict()) < 1e-3


def test_each_decision_may_have_its_own_sparse_rows(rng, tmp_path):
    case, G, c, _ = chain(rng, count=20)
    case["A_eq"] = [case["A_eq"][rng.permutation(40)] for _ in range(20)]
    exact = optima(G, c + case["offsets"], case["A_eq"], case["b_eq"], -1, 1)
    result = iqp_fast.fit(**case | {"X": exact + rng.normal(0, 0.02, exact.shape)})
    assert rms(result.predict() - exact) < 0.01
    result.save(tmp_path / "fit.npz")
    new = {name: case[name][3:5] for name in ("A_eq", "b_eq", "offsets")}
    assert_close(
        iqp_fast.load_result(tmp_path / "fit.npz").predict(**new), result.predict()[3:5], 1e-8
    )


@pytest.mark.parametrize("noise", [None, 0.02])
def test_drawn_errors_are_the_distance_from_the_truth(noise, rng):
    case, G, _, _ = chain(rng, count=100)
    result = iqp_fast.fit(**case, noise=noise)
    scores = (result.G_sparse - G).diagonal() / result.standard_errors.G_sparse.diagonal()
    assert 0.75 < rms(scores) < 1.3


def test_a_variable_that_a_row_pins_is_unidentified(rng):
    case = chain(rng)[0]
    case["A_eq"] = scipy.sparse.vstack([case["A_eq"], scipy.sparse.eye(160).tocsr()[[7]]])
    case["b_eq"] = np.column_stack([case["b_eq"], case["X"][:, 7].clip(-1, 1)])
    assert list(iqp_fast.fit(**case).unidentified) == [7]


def test_a_nearly_linear_fleet_is_learned_from_a_prior_in_the_wrong_merit_order(rng):
    """The smoothing can stand in for the flattest curvatures, which must not collapse under it."""
    kind = np.arange(60) % 5
    slopes, costs = (
        np.array([4e-4, 0.01, 0.015, 0.03, 0.1])[kind],
        np.array([4, 12, 48, 16, 44])[kind],
    )
    ub = np.array([400.0, 350, 200, 80, 100])[kind]
    case = {"A_eq": np.ones((1, 60)), "b_eq": ub.sum() * rng.uniform(0.05, 0.95, (300, 1))}
    exact = optima(np.diag(slopes), np.tile(costs * 1.0, (300, 1)), **case, lb=0, ub=ub)
    for _ in range(4):
        prior = np.diag(slopes * rng.lognormal(0, 0.5, 60)), costs * rng.normal(1, 0.2, 60)
        X = exact + rng.normal(0, 5, exact.shape)
        result = iqp_fast.fit(*prior, X, **case, lb=0, ub=ub, structure="diagonal")
        assert rms(result.predict() - exact) < 1


@pytest.mark.parametrize("shape", [(1, 150), (12, 12)])
@pytest.mark.parametrize("options", [{}, {"min_eigenvalue": 0.1, "weight_G": 1, "weight_c": 1}])
def test_a_band_or_a_grid_is_learned_within_its_errors(shape, options, rng):
    paths = (scipy.sparse.diags([-1.0, 2, -1], [-1, 0, 1], (k, k)) for k in shape)
    G0, n = scipy.sparse.csr_array(scipy.sparse.kronsum(*paths)), shape[0] * shape[1]
    sizes = scipy.sparse.diags(rng.uniform(0.7, 1.4, n))
    G, prices = sizes @ (G0 + scipy.sparse.eye(n)) @ sizes, rng.normal(0, 2, (60, n))
    exact = optima(G, prices, np.empty((0, n)), np.empty((60, 0)), -1, 1)
    X = exact + rng.normal(0, 0.02, exact.shape)
    result = iqp_fast.fit(G0, 0, X, offsets=prices, lb=-1, ub=1, structure="pattern", **options)
    assert result.success and rms(result.predict() - exact) < 0.007
    assert (result.G_sparse != 0).sum() == (G0 != 0).sum()
    assert np.linalg.eigvalsh(result.G)[0] >= options.get("min_eigenvalue", 0)
    errors = result.standard_errors.G
    assert 0.75 < rms((result.G - G.toarray())[errors > 0] / errors[errors > 0]) < 1.3


@pytest.mark.parametrize("structure", [None, "pattern"])
def test_the_costs_of_a_known_sparse_G_are_learned_within_their_errors(structure, rng):
    n, unit = 200, 10 ** rng.uniform(-6, 9, 200)
    G = scipy.sparse.diags([-0.4, 1, -0.4], [-1, 0, 1], (n, n))
    c, prices = rng.normal(0, 0.2, n), rng.normal(0, 0.6, (60, n))
    exact = optima(G, c + prices, np.empty((0, n)), np.empty((60, 0)), -1, 1)
    X, G0 = exact + rng.normal(0, 0.02, exact.shape), G.multiply(1 / np.outer(unit, unit))
    limits = {"offsets": prices / unit, "lb": -unit, "ub": unit}
    result = iqp_fast.fit(G0, X=X * unit, **limits, structure=structure, fix_G=True)
    assert result.success and (result.G_sparse != G0).nnz == 0
    assert rms(result.predict() / unit - exact) < 0.004
    assert 0.75 < rms((result.c - c / unit) / result.standard_errors.c) < 1.3
    assert not result.standard_errors.G.any()
    assert 0.001 < result.sample(20).std(axis=0).mean(axis=0) @ (1 / unit) / n < 0.004


def test_a_gap_fit_whose_curvatures_shrink_says_what_to_do(rng):
    slopes, costs, caps = rng.uniform(0.01, 0.1, 40), rng.uniform(10, 50, 40), np.full(40, 200.0)
    demand = {"A_eq": np.ones((1, 40)), "b_eq": rng.uniform(2400, 6800, (100, 1))}
    exact = optima(np.diag(slopes), [costs] * 100, **demand, lb=0, ub=200)
    case = demand | {"X": exact + rng.normal(0, 5, exact.shape), "lb": 0, "ub": caps}
    by_gap, advised = (
        iqp_fast.fit(np.diag(slopes), costs, **case, structure="diagonal", loss=loss, noise=5)
        for loss in ("gap", "decision")
    )
    assert any("loss='decision'" in note for note in by_gap.notes)
    assert rms(advised.predict() - exact) < 1 < rms(by_gap.predict() - exact) / 5


@pytest.mark.parametrize("has_own_rows", [False, True])
def test_the_sparse_gap_loss_is_the_optimum_that_cvxpy_finds(has_own_rows, rng):
    case, n = chain(rng, 400, count=5)[0], 400
    rows, case["X"] = (
        case["A_eq"],
        optima(scipy.sparse.eye(n), -case["X"], case["A_eq"], case["b_eq"], -1, 1),
    )
    g, c, gaps = cp.Variable(n, nonneg=True), cp.Variable(n), 0
    for x, prices in zip(case["X"], case["offsets"], strict=True):
        above, below, price = (
            cp.Variable(n, nonneg=True),
            cp.Variable(n, nonneg=True),
            cp.Variable(100),
        )
        left = cp.multiply(g, x) + c + prices + above - below + rows.T @ price
        gaps += cp.sum_squares(left) / 2 + above @ (1 - x) + below @ (x + 1)
    distance = cp.sum_squares(g - 1) + cp.sum_squares(c)
    cp.Problem(cp.Minimize(distance / 2 + gaps / 0.1**2)).solve("CLARABEL")
    if has_own_rows:
        case |= {"A_eq": [rows * k for k in range(1, 6)], "b_eq": case["b_eq"] * np.c_[1:6]}
    result = iqp_fast.fit(1, 0, **case, loss="gap", noise=0.1, weight_G=1, weight_c=1)
    assert result.success and result.verify()
    assert rms(result.G_sparse.diagonal() - g.value) < 1e-4 and rms(result.c - c.value) < 1e-4


def test_exact_decisions_of_a_sparse_model_come_back(rng):
    case, _, _, exact = chain(rng, 400, count=4)
    result = iqp_fast.fit(1, 0, **case | {"X": exact}, noise=0, x0_tol=1e-5)
    assert result.success and result.verify() and rms(result.predict() - exact) < 1e-4


@pytest.mark.parametrize("kind", ["decision", "gap", "pattern", "fixed"])
def test_nothing_dense_is_formed_until_G_is_read(kind, rng, tmp_path):
    n = 2400
    case = chain(rng, n, count=8)[0]
    del case["offsets"]
    band = scipy.sparse.diags([-0.1, 1, -0.1], [-1, 0, 1], (n, n))
    case |= {
        "pattern": {"G0": band, "structure": "pattern"},
        "fixed": {"G0": band, "structure": None, "fix_G": True},
    }.get(kind, {"loss": kind})
    tracemalloc.start()
    result = iqp_fast.fit(**case)
    result.predict(b_eq=case["b_eq"][:2])
    result.save(tmp_path / "fit.npz")
    copies = pickle.loads(pickle.dumps(result)), iqp_fast.load_result(tmp_path / "fit.npz")
    assert "curvature" in str(result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 4
    for copy in copies:
        assert np.array_equal(copy.G, result.G_sparse.toarray())
        assert np.array_equal(copy.normalization, result.normalization)


def test_files_and_pickles_of_format_4_open():
    case, _, _, exact = chain(np.random.default_rng(0), count=8)
    pickled = pickle.loads((DATA / "format4.pickle").read_bytes())
    assert pickled["solve"].verify()
    for loaded in iqp_fast.load_result(DATA / "format4-sparse.npz"), pickled["fit"]:
        assert loaded.G_sparse.nnz == 160 and loaded.standard_errors.G_sparse.nnz == 160
        assert rms(loaded.predict(b_eq=case["b_eq"], offsets=case["offsets"]) - exact) < 0.02


def test_a_full_G_that_cannot_fit_is_refused_with_the_structure_that_helps(rng):
    with pytest.raises(iqp_fast.TooLargeError, match="structure='diagonal'"):
        iqp_fast.fit(X=rng.normal(size=(3, 200_000)))


def test_the_command_lists_the_entries_of_a_large_G(rng, tmp_path, capsys):
    n, names = 2100, [f"x{j}" for j in range(2100)]
    model, table = tmp_path / "model.lp", tmp_path / "table.csv"
    squares = " + ".join(f"{name}^2" for name in names)
    model.write_text(
        f"Minimize\n cost: [ {squares} ] / 2\nSubject To\n total: {' + '.join(names)} = 1\nEnd\n"
    )
    X = rng.uniform(1, 2, (6, 1)) * rng.uniform(1, 3, n)
    rows = np.column_stack([X, X.sum(axis=1)])
    np.savetxt(table, rows, delimiter=",", header=",".join([*names, "total"]), comments="")
    assert (
        main(["fit", str(model), "--decisions", str(table), "--structure", "diagonal", "--json"])
        == 0
    )
    report = json.loads(capsys.readouterr().out)
    assert report["G"] is None and report["G_sparse"]["rows"] == list(range(n))
    assert max(report["residuals"]) < 1e-3


@pytest.fixture
def compilations(monkeypatch):
    calls, compile_once = [], Compiler._compiled
    monkeypatch.setattr(
        Compiler, "_compiled", lambda *given: calls.append(1) or compile_once(*given)
    )
    return calls


def test_hundreds_of_entries_are_calibrated_from_a_few_compilations(compilations, rng):
    n, prices = 200, rng.uniform(0, 2, (60, 200))
    x, price, caps = cp.Variable(n), cp.Parameter(n), np.full(n, 1.0)
    rise, value = cp.Parameter(n, nonneg=True), cp.Parameter(n)
    cost = rise @ cp.square(x) / 2 + (price - value) @ x
    truth = {rise: rng.uniform(1, 3, n), value: np.r_[-5, rng.uniform(1.5, 2.5, n - 1)]}
    exact = ((truth[value] - prices) / truth[rise]).clip(0, caps)
    observed = {x: exact + rng.normal(0, 0.02, exact.shape) * (truth[value] > 0)}
    problem = cp.Problem(cp.Minimize(cost), [x >= 0, x <= caps])
    result = iqp_fast.calibrate(problem, observed, given={price: prices}, learn=[rise, value])
    assert len(compilations) < 3 * len(prices) < 2 * n
    assert rms(result.predict()[x] - exact) < 0.005
    assert list(np.flatnonzero(result.unidentified[value])) == [0]
    scores = (result.values[rise] - truth[rise]) / result.standard_errors[rise]
    assert 0.7 < rms(scores[1:]) < 1.3


def test_entries_that_share_a_cost_are_told_apart_by_groups(compilations, rng):
    x, price, effects = cp.Variable(100), cp.Parameter(3), cp.Parameter((100, 3))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - (effects @ price) @ x))
    truth, prices = rng.normal(size=(100, 3)), rng.normal(size=(12, 3))
    result = iqp_fast.calibrate(
        problem, {x: prices @ truth.T}, given={price: prices}, learn=[effects]
    )
    assert_close(result.values[effects], truth, 1e-5)
    assert len(compilations) < effects.size


@pytest.mark.parametrize("is_one_hot", [False, True])
def test_costs_that_are_linear_in_features_agree_with_least_squares(compilations, rng, is_one_hot):
    x, feature, effects = cp.Variable(30), cp.Parameter(6), cp.Parameter((30, 6))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - (effects @ feature) @ x))
    W = np.eye(6)[np.arange(48) % 6] if is_one_hot else rng.normal(size=(48, 6))
    X = W @ rng.normal(size=(6, 30)) + rng.normal(0, 0.01, (48, 30))
    results = [
        iqp_fast.calibrate(
            problem, {x: X}, given={feature: W}, learn=[effects], noise=0.01, threads=threads
        )
        for threads in (1, 3)
    ]
    assert len(compilations) < len(results) * effects.size
    assert_close(results[0].values[effects], np.linalg.lstsq(W, X, rcond=None)[0].T, 1e-3)
    errors = 0.01 * np.sqrt(np.diagonal(np.linalg.inv(W.T @ W)))
    assert np.abs(results[0].standard_errors[effects] / errors - 1).max() < 0.01
    assert np.array_equal(*(result.standard_errors[effects] for result in results))
