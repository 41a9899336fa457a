"""The model that a result keeps: for `solve`, for factor models, and for a calibration."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import qpsolvers
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import iqp_fast
from iqp_fast import InfeasibleError, IqpError
from iqp_fast._calibrate.compiler import Compiler
from tests.checks import ROOT, assert_close
from tests.forward.models import buyer, situations


@given(seed=st.integers(0, 10**6), form=st.sampled_from(["dense", "sparse", "factors"]))
def test_an_answer_of_solve_predicts_x0_and_new_optima(seed, form):
    rng = np.random.default_rng(seed)
    n, unit, money = rng.integers(2, 50), *10.0 ** rng.integers(-6, 10, 2)
    x0 = rng.uniform(0.1, 0.9, n) * (rng.random(n) < 0.7)
    size = money / unit**2
    G0 = iqp_fast.FactorModel(rng.normal(size=(n, 2)), rng.uniform(0.1, 1, n)) * size
    if form != "factors":
        G0 = G0.toarray() - size * np.eye(n) / 2
        G0 = G0 if form == "dense" else scipy.sparse.csr_array(np.triu(np.tril(G0, 1), -1))
    row = LinearConstraint(np.ones(n), x0.sum() * unit, (x0.sum() + 1) * unit)
    c0, weight = rng.normal(size=n) * money / unit, unit**2
    result = iqp_fast.solve(G0, c0, x0 * unit, constraints=row, lb=0, ub=unit, weight_G=weight)
    assert_close(result.predict()[0] / unit + 1, x0 + 1, 1e-6)

    G, costs = result.G / size, result.c * unit / money + rng.normal(size=(9, n))
    X = result.predict(offsets=costs * money / unit - result.c) / unit
    rows, sides = np.outer([-1, 1], np.ones(n)), np.array([-x0.sum(), x0.sum() + 1])
    for x, cost in zip(X, costs, strict=True):
        best = qpsolvers.solve_qp(G, cost, rows, sides, lb=0 * x, ub=0 * x + 1, solver="piqp")
        assert x.min() >= 0 and x.max() <= 1 + 1e-15 and (rows @ x - sides).max() <= 1e-8
        assert (x - best) @ (G @ (x + best) / 2 + cost) <= 1e-6


def test_a_result_without_a_model_says_so():
    with pytest.warns(iqp_fast.IqpWarning):
        result = iqp_fast.solve([[1.0]], [1], [1], fix_G=True, fix_c=True)
    with pytest.raises(IqpError, match="no model to predict with"):
        result.predict()


def test_nan_keeps_the_other_situations_and_their_prices(rng):
    result, asked = buyer(rng), situations(rng)
    X, prices = result.predict(**asked, multipliers=True)
    asked["b_eq"][2] = 50
    with pytest.raises(InfeasibleError, match="decision 2"):
        result.predict(**asked)
    X[2] = prices.u_eq[2] = np.nan
    found, theirs = result.predict(**asked, multipliers=True, errors="nan")
    assert np.array_equal(found, X, True) and np.array_equal(theirs.u_eq, prices.u_eq, True)
    with pytest.raises(IqpError, match="errors is 'ignore'"):
        result.predict(errors="ignore")


def test_a_change_in_G_or_c_is_seen(rng):
    prices = rng.uniform(0, 8, (30, 1))
    result = iqp_fast.fit(X=(10 - prices) / 2, offsets=prices)
    assert result.predict(offsets=2) == pytest.approx(4)
    result.G[0, 0] *= 2
    assert result.predict(offsets=2) == pytest.approx(2)
    result.c -= 4
    assert result.predict(offsets=2) == pytest.approx(3)


def test_threads_share_a_result(rng):
    result, batches = buyer(rng), [situations(rng, 1 + k) for k in range(40)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda asked: result.predict(**asked), batches))
    assert all(map(np.array_equal, found, (result.predict(**it) for it in batches)))


def holdings(rng, n, aversion=3.0):
    risk = iqp_fast.FactorModel(rng.normal(0, 0.5, (n, 3)), rng.uniform(0.5, 2, n))
    limits = {"A_eq": np.ones(n), "b_eq": n / 2, "lb": 0}
    true = iqp_fast.solve(aversion * risk, np.zeros(n), np.full(n, 0.5), **limits, fix_G=True)
    offsets = rng.normal(0, 2, (40, n))
    X = rng.normal(true.predict(offsets=offsets), 0.02)
    return risk, true, {"X": X, "offsets": offsets, **limits}


@pytest.mark.parametrize("n", [8, 60])
@pytest.mark.parametrize("options", [{}, {"fix_c": [0, 1]}, {"weight_c": 1}, {"smooth": True}])
@pytest.mark.parametrize("is_multiple", [False, True])
def test_a_factor_model_gives_the_fit_of_its_matrix(rng, n, options, is_multiple):
    risk, true, case = holdings(rng, n)

    def fitted(G):
        form = {"G0": G, "structure": [G]} if is_multiple else {"G0": 3 * G, "fix_G": True}
        return iqp_fast.fit(c0=true.c, **form, **case, **options)

    result, dense = fitted(risk), fitted(risk.toarray())
    assert result.success and np.abs(result.predict() - dense.predict()).max() < 0.01
    assert_close(result.G, 3 * risk.toarray(), 0.01)
    assert np.allclose(result.standard_errors.G, dense.standard_errors.G, rtol=0.3, atol=0)
    assert list(result.to_frame().index) == list(dense.to_frame().index)
    assert np.abs(result.sample(50).mean(axis=0) - result.predict()).max() < 0.01
    stored = pickle.loads(pickle.dumps(result))
    assert_close(stored.predict(offsets=np.zeros(n)), result.predict(offsets=np.zeros(n)))


def test_a_stored_multiple_of_a_factor_model_opens():
    result = iqp_fast.load_result(ROOT / "tests/data/format5-factor-fit.npz")
    risk, true, _ = holdings(np.random.default_rng(7), 8)
    assert_close(result.G, 3 * risk.toarray(), 0.01)
    assert_close(result.predict(offsets=0), true.predict(), 0.01)


def test_a_large_factor_model_is_never_formed(rng, monkeypatch, tmp_path):
    monkeypatch.delattr(iqp_fast._common.matrices.FactorMatrix, "dense")
    risk, _, case = holdings(rng, 1000)
    iqp_fast.fit(risk, structure=[risk], **case).save(tmp_path / "fit.npz")
    result = iqp_fast.load_result(tmp_path / "fit.npz")
    assert result.coefficients == pytest.approx([3], rel=0.01) and "curvature" in str(result)
    assert result.score(case["X"], offsets=case["offsets"]) < 0.021


@pytest.mark.parametrize("has_offsets", [False, True])
def test_many_features_are_fitted_as_well_as_the_truth_does(rng, has_offsets):
    n, limits = 12, {"A_eq": np.ones(12), "b_eq": 6, "lb": 0, "ub": 1}
    root, features = rng.normal(size=(n, n)), rng.normal(size=(600, 60)) + rng.normal(size=(600, 1))
    true = iqp_fast.solve(np.eye(n) + root @ root.T / n, np.zeros(n), np.full(n, 0.5), **limits)
    offsets = rng.normal(0, 0.5, (600, n)) * has_offsets
    X = true.predict(offsets=offsets + features @ rng.normal(0, 0.05, (60, n)))
    known = {"offsets": offsets} if has_offsets else {}
    result = iqp_fast.fit(X=rng.normal(X, 0.02), features=features, **known, **limits)
    assert result.success and np.sqrt(np.mean((result.predict() - X) ** 2)) < 0.009


@pytest.mark.parametrize("power", [1, 2, -1], ids=["affine", "square", "reciprocal"])
def test_a_calibration_is_compiled_once_and_stays_right(rng, monkeypatch, power):
    x, price, cap = cp.Variable(2, nonneg=True), cp.Parameter(2, pos=True), cp.Parameter()
    wear = cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Maximize(price**power @ x - wear * cp.sum_squares(x)), [x <= cap])
    prices = rng.uniform(1, 2, (9, 2))
    given = {price: prices, cap: np.full(9, 10.0)}
    result = iqp_fast.calibrate(problem, {x: prices**power / 4}, given=given, learn=[wear])
    result.predict(given=given)
    monkeypatch.delattr(Compiler, "_prepare")
    for size in 10.0 ** rng.uniform(-2, 2, 12):
        asked = {
            price: [value := size * rng.uniform(1, 2, 2)],
            cap: [top := rng.choice([1, np.inf])],
        }
        expected = np.minimum(value**power / (2 * result.values[wear]), top)
        assert result.predict(given=asked)[x][0] == pytest.approx(expected, rel=1e-7)
    found = result.predict(given={price: prices[:2], cap: [-1, 10]}, errors="nan")[x]
    assert np.isnan(found[0]).all() and found[1] == pytest.approx(prices[1] ** power / 4, rel=1e-4)
