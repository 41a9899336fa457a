"""Estimates that are not quite semidefinite, many rows, and the routes that make them result."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import iqp_fast
from bench import instances
from iqp_fast._solve.record import RotatedMatrix
from tests.cases import MATRICES, ROWS, awkward, mixed
from tests.checks import assert_close, assert_same_answer, certified, dense, norm


def dented(rng, form, n, count, singular=False):
    """A G0 with `count` negative eigenvalues."""
    if form == "dense":
        values = rng.uniform(0.1, 2, n) * (np.arange(n) % 2 if singular else 1)
        values[:count] = -rng.uniform(0.01, 3, count)
        return instances.with_spectrum(rng, values)
    diagonal = rng.uniform(2.1, 4, n) * (np.arange(n) % 2 if singular else 1)
    places = rng.choice(np.arange(1, n, 2), count, replace=False)
    if form == "sparse":
        diagonal[places] *= -1
        side = rng.uniform(-1, 1, n - 2) * (diagonal[2:] != 0)
        return scipy.sparse.diags([side, diagonal, side], [-2, 0, 2], format="csr")
    loadings = rng.standard_normal((n, 4 + count)) / 3
    if form == "factor covariance":
        return iqp_fast.FactorModel(loadings, diagonal, np.diag([1] * 4 + [-2] * count))
    diagonal[places] *= -1
    return iqp_fast.FactorModel(loadings, diagonal)


FORMS = ["sparse", "factor covariance", "specific variances"]


@given(
    seed=st.integers(0, 10**6),
    form=st.sampled_from(FORMS),
    count=st.integers(1, 4),
    singular=st.booleans(),
    length=st.sampled_from([1e-3, 0.1, 1]),
)
def test_a_few_negative_eigenvalues_are_certified(seed, form, count, singular, length):
    case = awkward(seed, 80, "zero", length=length)
    case["G0"] = dented(np.random.default_rng(seed), form, 80, count, singular)
    certified(case)


@pytest.mark.parametrize("form", [*FORMS, "dense"])
@pytest.mark.parametrize("length", [0.003, 1])
def test_a_few_negative_eigenvalues_take_the_low_rank_path(rng, form, length):
    case = awkward(1, 510, "zero", length=length) | {"G0": dented(rng, form, 510, 3)}
    result = certified(case)
    assert result.path == "low_rank"
    assert len(result.G_update.weights) in (5, 6)
    assert_same_answer(result, iqp_fast.solve(**case, method="general"))
    assert pickle.loads(pickle.dumps(result)).verify()


@pytest.mark.parametrize("form", [*FORMS, "dense"])
def test_verify_sees_an_eigenvalue_that_is_left_negative(rng, form):
    case = awkward(1, 320, "zero", length=0.01) | {"G0": dented(rng, form, 320, 2)}
    for column in range(2, len(iqp_fast.solve(**case).G_update.weights)):
        result = iqp_fast.solve(**case)
        result.G_update.weights[column] = 0
        assert result.verify().projection == np.inf


def test_a_factor_model_with_a_negative_factor_is_the_matrix_it_states(rng):
    loadings, covariance = rng.standard_normal((40, 3)), np.array([[1, 2, 0], [2, 1, 0], [0, 0, 3]])
    model = iqp_fast.FactorModel(loadings, 0.5, covariance)
    expected = loadings @ covariance @ loadings.T + np.eye(40) / 2
    assert_close(pickle.loads(pickle.dumps(model)), expected, 1e-14)
    case = awkward(0, 40)
    for options in {"scale": 2}, {"structure": "diagonal"}, {"structure": np.arange(40) // 7}:
        answers = [iqp_fast.solve(**case | {"G0": G0}, **options) for G0 in (model, expected)]
        assert_same_answer(*answers)
        assert answers[0].objective == pytest.approx(answers[1].objective)


def test_a_large_sparse_estimate_with_negative_eigenvalues_is_not_refused(rng):
    n = 60_000
    x0 = rng.dirichlet(np.ones(n))
    result = iqp_fast.solve(dented(rng, "sparse", n, 2), rng.standard_normal(n), x0)
    assert result.path == "low_rank"
    assert result.verify()


@pytest.mark.parametrize("wealth", [1, 2])
def test_a_covariance_in_single_precision_keeps_its_bounds(wealth):
    case = instances.sample_covariance(300, 60)
    case["G0"] = case["G0"].astype(np.float32).astype(float)
    case |= {"x0": wealth * case["x0"], "b_eq": [wealth]}
    assert certified(case).path == "general"


@pytest.mark.parametrize("rows", ["few", "dependent", "opposed", "scaled"])
@pytest.mark.parametrize("length", [1, 100])
def test_many_dense_rows(rows, length):
    certified(awkward(3, 400, rows=rows, length=length))


@pytest.mark.parametrize("matrix", ["indefinite", "negative", "clustered", "diagonal"])
@pytest.mark.parametrize("options", [{}, {"scale": 2, "min_eigenvalue": 0.1, "weight_G": 3}])
def test_the_general_path_forms_G_on_first_use(matrix, options):
    case = awkward(2, 150, matrix)
    result = iqp_fast.solve(**case, **options)
    assert isinstance(result.internal.G.matrix, RotatedMatrix)
    scale, weight = options.get("scale", 1), options.get("weight_G", 1)
    squares = weight * norm(scale**2 * (result.G - case["G0"])) ** 2 + norm(scale * result.z) ** 2
    assert result.objective == pytest.approx(squares / 2, rel=1e-11)
    assert result.G is result.G
    assert result.verify()


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("copies", [False, True])
def test_a_batch_on_one_estimate_equals_a_loop(rng, matrix, copies):
    base, n = awkward(4, 110, matrix, "crowded" if copies else "few"), 110
    points = [*rng.standard_normal((3, n)), np.zeros(n), np.eye(n)[5], 1e-3 * rng.random(n)]
    points.append(np.linalg.eigh(base["G0"])[1][:, 7])
    cases = [base | {"x0": x0, "b": base["A"] @ x0} for x0 in points]
    cases[2]["weight_G"] = 4
    if copies:
        cases = [case | {"G0": case["G0"].copy()} for case in cases]
        cases[1]["G0"][3, 3] += 1
    for case, result in zip(cases, iqp_fast.solve_many(cases), strict=True):
        alone = iqp_fast.solve(**case)
        assert result.verify()
        assert_same_answer(result, alone)
        assert result.objective == pytest.approx(alone.objective, rel=1e-7, abs=1e-15)


def test_a_batch_decomposes_a_shared_estimate_once(monkeypatch, rng):
    from iqp_fast._common.native import core

    made, decompose = [], core.Eigenbasis
    monkeypatch.setattr(core, "Eigenbasis", lambda G0: made.append(G0) or decompose(G0))
    G0 = instances.indefinite(rng, 110)
    G0[0, 1] += 1
    problems = [(G0.copy(), 1.0, x0) for x0 in rng.standard_normal((5, 110))]
    with pytest.warns(iqp_fast.IqpWarning, match="not symmetric") as caught:
        results = iqp_fast.solve_many([*problems, (G0, 1.0, [1, 2])])
    assert (len(made), len(caught)) == (1, 5)
    assert all(result.verify() for result in results[:5])
    assert isinstance(results[5], iqp_fast.IqpError)


def test_dask_gets_shared_arguments_once(monkeypatch, rng):
    distributed = pytest.importorskip("distributed")
    base = awkward(0, 110, rows="crowded")
    cases = [base | {"x0": x0, "b": base["A"] @ x0} for x0 in rng.standard_normal((4, 110))]
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        sent, submit = [], client.submit
        monkeypatch.setattr(client, "submit", lambda *a, **k: sent.append(a) or submit(*a, **k))
        results = iqp_fast.solve_many(cases, client.get_executor())
    assert sorted(sent[0][1].arguments) == ["A", "G0"]
    assert [sorted(task.problem) for _, task, _ in sent[1:]] == [["b", "c0", "x0"]] * 4
    for case, result in zip(cases, results, strict=True):
        assert_same_answer(result, iqp_fast.solve(**case))


@given(
    seed=st.integers(0, 10**6),
    matrix=st.sampled_from(list(MATRICES)),
    rows=st.sampled_from([None, *ROWS]),
    length=st.sampled_from([1e-3, 1, 100]),
)
def test_the_residuals_of_a_small_solve_are_those_that_verify_finds(seed, matrix, rows, length):
    case = mixed(seed, 8, matrix) if rows is None else awkward(seed, 7, matrix, rows, length)
    result = iqp_fast.solve(**case)
    recomputed = result.verify()
    assert recomputed
    assert result.residuals.stationarity == pytest.approx(recomputed.stationarity, abs=1e-11)
    assert result.residuals.complementarity == pytest.approx(recomputed.complementarity, abs=1e-11)


@pytest.mark.parametrize("matrix", ["indefinite", "definite"])
def test_a_result_shares_no_memory_with_small_arrays(matrix):
    case = mixed(0, 8, matrix)
    result = iqp_fast.solve(**case)
    for value in case.values():
        value[...] = 0
    assert result.verify()
    assert dense(result.G).flags.writeable
