"""The path without an eigendecomposition."""

import pickle

import numpy as np
import pytest
import scipy.sparse

import iqp_fast
from bench import instances, sketch
from iqp_fast import FactorModel, IqpError, TooLargeError
from iqp_fast._solve import paths
from tests.cases import MATRICES, awkward
from tests.checks import assert_close, assert_same_answer, certified, norm


def both_paths_agree(case):
    low_rank, general = (certified(case, method=method) for method in ("low_rank", "general"))
    assert (low_rank.path, general.path) == ("low_rank", "general")
    assert_same_answer(low_rank, general)
    return low_rank


@pytest.mark.parametrize(
    "case",
    [
        instances.sample_covariance(80, 300),
        instances.sample_covariance(80, 20),
        instances.factor_portfolio(120, 6),
        instances.banded(150, 30, 1),
        instances.banded(150, 30, 300),
        awkward(0, 40, "singular", "crowded"),
        awkward(0, 40, "zero", "dependent"),
    ],
)
def test_paths_agree(case):
    both_paths_agree(case)


@pytest.mark.parametrize("excess", [-0.5, -1e-7, 1e-10, 1e-7, 1e-3, 1, 1e3])
def test_paths_agree_as_the_cone_becomes_active(rng, excess):
    """The answer is built first: z is `excess` beyond where G0 − Bz turns singular."""
    G0, (x0, z) = MATRICES["definite"](rng, 30), rng.standard_normal((2, 30))
    Rx, Rz = np.linalg.solve(G0, x0), np.linalg.solve(G0, z)
    z *= 2 * (1 + excess) / (x0 @ Rz + np.sqrt(x0 @ Rx * (z @ Rz)))
    values, vectors = np.linalg.eigh(G0 - (np.outer(z, x0) + np.outer(x0, z)) / 2)
    G = vectors * values.clip(0) @ vectors.T
    result = both_paths_agree({"G0": G0, "c0": z - G @ x0, "x0": x0})
    assert_close(result.z, z)
    assert result.G_update.weights[2] == pytest.approx(max(-values[0], 0), rel=1e-6, abs=1e-9)


def test_update_is_the_change_in_G():
    case = instances.sample_covariance(50, 20)
    result = certified(case)
    vectors, weights = result.G_update.vectors, result.G_update.weights
    assert_close(vectors * weights @ vectors.T, result.G - case["G0"], 1e-12)
    assert certified(case, method="general").G_update is None


@pytest.mark.parametrize("specific", [0.0, 0.3, np.linspace(0, 1, 25)])
@pytest.mark.parametrize("k", [0, 1, 4, 40])
def test_factor_model_is_its_dense_matrix(rng, specific, k):
    loadings, root = rng.standard_normal((25, k)), rng.standard_normal((k, max(k - 1, 1)))
    model = FactorModel(loadings, specific, root @ root.T)
    G0 = loadings @ root @ root.T @ loadings.T + np.diag(np.broadcast_to(specific, 25))
    assert_close(model.toarray(), G0, 1e-13)
    assert_close(pickle.loads(pickle.dumps(model)).toarray(), G0, 1e-13)
    case = awkward(0, 25)
    assert_same_answer(certified(case | {"G0": model}), certified(case | {"G0": G0}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((3, 2)), [1, -1, 1]), r"specific_variance\[1\] is -1"),
        ((np.ones((3, 2)), [1, 1]), "specific_variance has length 2, but loadings has 3 rows"),
        (([[1, np.nan]], 1), r"loadings\[0, 1\] is NaN"),
        ((np.ones((3, 2)), 1, np.eye(3)), "factor_covariance has shape"),
        ((np.ones((3, 2)), 1, [[1, 2], [2, 1]]), "factor_covariance has the negative eigenvalue"),
    ],
)
def test_bad_factor_model(arguments, message):
    with pytest.raises(IqpError, match=message):
        FactorModel(*arguments)


def test_large_factor_model_needs_no_dense_matrix(monkeypatch):
    loadings, specific, rest = instances.factor_parts(60_000, 5)
    result = iqp_fast.solve(FactorModel(loadings, specific), **rest)
    assert result.verify()
    assert_close(result.z, sketch.implied_change(loadings, specific, rest["c0"], rest["x0"]))
    assert_close(result.c + result.G_operator @ rest["x0"], result.u_eq + result.u_lb)
    monkeypatch.setattr("iqp_fast._common.memory.available_bytes", lambda: 8e9)
    with pytest.raises(TooLargeError, match=r"dense G of order 60000 needs 57\.6 GB.*G_operator"):
        _ = result.G


@pytest.mark.parametrize("length", [1, 300])
def test_large_sparse_estimate(length):
    result = iqp_fast.solve(**instances.banded(50_000, 3000, length))
    assert result.path == "low_rank"
    assert result.verify()


def test_sparse_matrices_whose_factors_would_fill_in():
    n = 6000
    case = instances.banded(n, 4000, 3)
    links = abs(instances.banded(n, n, 1, seed=1)["A"])
    links = links + links.T
    result = iqp_fast.solve(
        **case | {"G0": scipy.sparse.diags_array(links.sum(axis=1) + 1) - links}
    )
    assert result.path == "low_rank"
    assert result.verify()


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_slightly_indefinite_estimate_takes_the_general_path(convert):
    case = awkward(0, 30, "singular")
    G0 = case["G0"] - 1e-9 * norm(case["G0"]) * np.eye(30)
    assert certified(case | {"G0": convert(G0)}).path == "general"


def test_falls_back_when_it_cannot_certify(monkeypatch):
    monkeypatch.setattr(paths, "_LOW_RANK_PATIENCE", 2)
    result = certified(instances.sample_covariance(40, 10))
    assert result.path == "general"
    assert [row.iteration for row in result.history] == list(range(result.iterations + 1))
