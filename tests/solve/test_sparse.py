"""The sparse path, against the general one; and factor models that stay factors."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import iqp_fast
from iqp_fast import FactorModel, IqpError, TooLargeError
from tests.checks import ROOT, assert_close
from tests.conftest import EXAMPLES


def noisy(rng, n, density=2.0):
    """An estimate with many negative eigenvalues and some empty rows, and a decision on bounds."""
    half = scipy.sparse.random_array((n, n), density=min(density / n, 1), random_state=rng)
    G0 = half + half.T + scipy.sparse.diags_array(rng.normal(0.3, 1, n) * (rng.random(n) < 0.8))
    x0 = rng.uniform(0.1, 1, n) * (rng.random(n) < 0.7)
    return {"G0": scipy.sparse.csr_array(G0), "c0": rng.normal(size=n), "x0": x0, "lb": 0}


@settings(max_examples=EXAMPLES // 2)
@given(seed=st.integers(0, 10**6))
def test_it_agrees_with_the_general_path_in_any_units_and_with_any_options(seed):
    rng = np.random.default_rng(seed)
    case, (money, unit) = noisy(rng, n := int(rng.integers(2, 60))), 10.0 ** rng.integers(-6, 10, 2)
    size = 10.0 ** rng.integers(-3, 3)
    case |= {"G0": case["G0"] * money / unit**2, "c0": case["c0"] * size * money / unit}
    case |= {"x0": case["x0"] * size * unit, "scale": unit * rng.uniform(0.5, 2, n), "x0_tol": 0}
    rows = rng.normal(size=(3, n))
    options = [
        {"A": rows[:2], "b": rows[:2] @ case["x0"]},
        {"A_eq": scipy.sparse.csr_array(rows[2:]), "b_eq": rows[2:] @ case["x0"]},
        {"weight_G": rng.uniform(0.1, 10)},
        {"min_eigenvalue": 0.1 * money / unit**2},
        {"fix_c": np.arange(n) < np.argmax(case["x0"])},
    ]
    for option in options:
        case |= option if rng.random() < 0.4 else {}
    found = iqp_fast.solve(**case, method="sparse")
    dense = iqp_fast.solve(**case | {"G0": case["G0"].toarray()}, method="general")
    assert found.path == "sparse" and found.verify()
    norm, probe = np.linalg.norm, rng.normal(size=n)
    assert norm(found.c - dense.c) <= 1e-6 * (
        norm(case["c0"]) + norm(dense.c) + size * money / unit
    )
    assert norm(found.G - dense.G) <= 1e-5 * (norm(dense.G) + money / unit**2)
    assert norm(found.G_operator @ probe - found.G @ probe) <= 1e-7 * (
        norm(found.G) + money / unit**2
    )
    assert found.objective == pytest.approx(dense.objective, rel=1e-5, abs=1e-6 * money**2)


def test_a_large_estimate_is_solved_checked_stored_and_drawn_without_a_dense_matrix(rng, tmp_path):
    case = noisy(rng, n := 6000, density=0.4)
    tracemalloc.start()
    result = iqp_fast.solve(**case)
    result.save(tmp_path / "large.npz")
    copies = iqp_fast.load_result(tmp_path / "large.npz"), pickle.loads(pickle.dumps(result))
    assert result.path == "sparse" and "sparse path" in str(result) and result.G_update is None
    for copy in copies:
        assert copy.verify()
        assert_close(copy.c + copy.G_operator @ case["x0"], copy.u_lb, 1e-8)
    assert result.plot().axes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 4


def test_verify_sees_a_wrong_answer(rng):
    result = iqp_fast.solve(**noisy(rng, 40), method="sparse")
    result.G[0, 0] += 1e-5
    assert not result.verify()
    result = iqp_fast.solve(**noisy(rng, 40), method="sparse")
    result.internal.G.matrix.dual = result.z * (1 + 1e-5)
    assert not result.verify()


def test_zeros_on_the_diagonal_need_no_dense_path(rng):
    rows = scipy.sparse.random_array((5, 3000), density=0.002, random_state=rng)
    G0 = scipy.sparse.block_array([[scipy.sparse.eye_array(3000), rows.T], [rows, None]])
    result = iqp_fast.solve(**noisy(rng, 3005) | {"G0": G0})
    assert result.path in ("low_rank", "sparse") and result.verify()


def test_small_estimates_stay_on_the_general_path_and_hopeless_ones_are_refused(rng):
    assert iqp_fast.solve(**noisy(rng, 100)).path == "general"
    with pytest.raises(TooLargeError, match=r"factors of over .* entries, needs over .* GB"):
        iqp_fast.solve(**noisy(rng, 60_000, density=4))
    with pytest.raises(IqpError, match="method='sparse' needs a sparse G0"):
        iqp_fast.solve(np.eye(2), [1, 1], [1, 1], method="sparse")


def book(rng, n):
    risk = FactorModel(rng.normal(0, 0.1, (n, 4)), rng.uniform(0.01, 0.05, n))
    held = rng.random(n) * (rng.random(n) < 0.3)
    limits = {"A_eq": np.ones(n), "b_eq": 1, "lb": 0}
    return risk, {"c0": -rng.normal(0.06, 0.03, n), "x0": held / held.sum(), **limits}


def test_fixed_returns_keep_a_factor_model_on_the_low_rank_path(rng):
    risk, case = book(rng, 5000)
    result = iqp_fast.solve(risk, **case, fix_c=True)
    assert result.path == "low_rank" and result.verify() and np.array_equal(result.c, case["c0"])


@pytest.mark.filterwarnings("ignore:not solved")
@settings(max_examples=EXAMPLES // 2)
@given(seed=st.integers(0, 10**6))
def test_a_multiple_of_a_factor_model_is_that_of_its_dense_form(seed):
    rng = np.random.default_rng(seed)
    (risk, case), row = book(rng, 30), rng.normal(size=(1, 30))
    options = [
        {"A": scipy.sparse.csr_array(row), "b": row @ case["x0"]},
        {"weight_G": 10.0 ** rng.integers(-6, 3)},
        {"scale": rng.uniform(0.5, 2, 30)},
        {"fix_c": np.arange(30) < rng.choice([2, 30])},
        {"c0": risk.toarray() @ case["x0"]},  # which calls for a negative multiple
    ]
    for option in options:
        case |= option if rng.random() < 0.4 else {}
    G0 = [np.float64(3) * risk, np.diag(rng.normal(0, 0.01, 30))][seed % 2]
    found = pickle.loads(pickle.dumps(iqp_fast.solve(G0, **case, structure=[risk])))
    dense = iqp_fast.solve(G0, **case, structure=[risk.toarray()])
    assert found.status == dense.status and found.verify()
    assert found.objective == pytest.approx(dense.objective, rel=1e-5, abs=1e-12)
    if found.success:
        assert found.coefficients == pytest.approx(dense.coefficients, rel=1e-4, abs=1e-4)
        assert (
            np.allclose(found.G, found.coefficients[0] * risk.toarray()) and found.G_update is None
        )
        found.coefficients[0] += 0.01
        assert not found.verify()


def test_an_unknown_risk_aversion_is_found_for_a_large_book(rng):
    risk, case = book(rng, n := 20_000)
    gradient = iqp_fast.solve(6 * risk, **case, fix_G=True).G_operator @ case["x0"]
    case["c0"] = (case["x0"] == 0) * rng.uniform(0, 0.01, n) - gradient
    for guess in 1, 10:
        result = iqp_fast.solve(risk * guess, **case, structure=[risk], weight_G=1e-16)
        assert result.coefficients[0] == pytest.approx(6, rel=1e-3) and result.verify()
    with pytest.raises(IqpError, match="the factor on a FactorModel is -1"):
        risk * -1


@pytest.mark.parametrize("floor", [0, 0.002])
def test_a_few_large_matrices_on_the_cones_boundary(floor, rng):
    """They commute, so their eigenvalues are known."""
    (_, case), rotation = book(rng, n := 120), np.linalg.qr(rng.normal(size=(120, 120)))[0]
    spectra = np.vstack([rng.uniform(0, 0.1, (2, n)) * (rng.random((2, n)) < 0.5), np.ones(n)])
    basis = [rotation * it @ rotation.T for it in spectra]
    case |= {"G0": basis[0] - 0.3 * basis[1] - 0.01 * basis[2], "min_eigenvalue": floor}
    result = iqp_fast.solve(**case, structure=basis)
    assert result.verify() and result.iterations == 1
    assert (result.coefficients @ spectra).min() == pytest.approx(floor, abs=1e-9)


def test_results_of_format_5_open():
    stored = pickle.loads((ROOT / "tests/data/format5.pickle").read_bytes())
    for name in "sparse", "multiple":
        for result in stored[name], iqp_fast.load_result(ROOT / f"tests/data/format5-{name}.npz"):
            assert result.success and result.verify()
    assert stored["multiple"].x0_tol.max() > 0
