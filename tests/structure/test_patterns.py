"""A sparse pattern at large n, through the cliques of its chordal extension."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import iqp_fast
from bench import instances, sdp
from iqp_fast._common.errors import collected_warnings
from iqp_fast._solve import cliques

DATA = Path(__file__).parent.parent / "data"


def solve_on_cliques(on_cliques=True, **case):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cliques, "_QUICK_FLOPS", 0 if on_cliques else np.inf)
        patch.setattr(cliques, "_DENSE_SPEEDUP", 0)
        return iqp_fast.solve(**case)


def cycle_with_chords(rng, n, size, unit):
    links = np.triu(rng.random((n, n)) < 2 / n, 1) | np.eye(n, k=1, dtype=bool)
    G = links * rng.normal(size=(n, n))
    G = unit * (G + G.T + np.diag(rng.uniform(0.5, 2, n)))
    x0 = size * rng.uniform(0.1, 1, n) * (rng.random(n) < 0.8)
    c0 = unit * size * rng.normal(0, 0.1, n) - G @ x0
    return {"G0": G, "c0": c0, "x0": x0, "lb": 0, "structure": "pattern"}


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(5, 14),
    power=st.integers(-6, 9),
    size=st.sampled_from([0.01, 1, 100]),
    option=st.sampled_from(["weight_c", "scale", "min_eigenvalue", "fix_G", "fix_c", "A_eq"]),
)
def test_cliques_give_the_answer_of_one_dense_block(seed, n, power, size, option):
    rng, unit = np.random.default_rng(seed), 10.0**power
    case = cycle_with_chords(rng, n, size, unit)
    rows = rng.normal(size=(2, n))[[0, 1, 0]]
    case |= {
        "weight_c": {"weight_c": 30.0},
        "scale": {"scale": rng.uniform(0.3, 3, n)},
        "min_eigenvalue": {"min_eigenvalue": 0.2 * unit},
        "fix_G": {"fix_G": [2]},
        "fix_c": {"fix_c": [int(case["x0"].argmin())] if case["x0"].min() == 0 else False},
        "A_eq": {"A_eq": rows, "b_eq": rows @ case["x0"]},
    }[option]
    with collected_warnings():
        dense = solve_on_cliques(False, **case)
        result = solve_on_cliques(**case)
    assert result.status == dense.status in ("solved", "infeasible")
    assert result.verify()
    if result.success:
        assert result.objective == pytest.approx(dense.objective, rel=1e-5)
        assert not result.G[case["G0"] == 0].any()
        least = np.linalg.eigvalsh(result.G)[0] - case.get("min_eigenvalue", 0)
        assert least >= -1e-8 * np.linalg.norm(result.G)


def test_a_band_has_the_costs_that_clarabel_finds():
    case = instances.grid_pattern(1, 300)
    result = iqp_fast.solve(**case)
    assert result.success and result.verify()
    assert np.abs(result.c - sdp.tridiagonal_costs(case["G0"], case["c0"], case["x0"])).max() < 1e-4


def test_a_long_grid_is_solved_checked_and_stored_with_nothing_dense(tmp_path):
    case = instances.grid_pattern(3, 1000)
    tracemalloc.start()
    result = iqp_fast.solve(**case)
    result.save(tmp_path / "grid.npz")
    copies = iqp_fast.load_result(tmp_path / "grid.npz"), pickle.loads(pickle.dumps(result))
    for copy in result, *copies:
        assert copy.success and copy.verify()
        assert copy.G_sparse.nnz == case["G0"].nnz
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 4


def test_a_stored_result_with_cliques_opens():
    loaded = iqp_fast.load_result(DATA / "format4-cliques.npz")
    assert loaded.verify()
    assert loaded.objective == pytest.approx(
        iqp_fast.solve(**instances.grid_pattern(2, 50)).objective
    )


def test_verify_sees_a_negative_eigenvalue_and_cliques_that_are_not_chordal():
    result = iqp_fast.solve(**instances.grid_pattern(2, 100))
    pattern = result.internal.problem.structure
    kept = pattern.cliques
    pattern.cliques = kept[np.random.default_rng(0).permutation(kept.shape[0])]
    assert result.verify().projection == np.inf
    pattern.cliques = kept
    assert result.verify()
    # A variable at zero adds no force, so only the cone and the distance can tell.
    unheld = np.flatnonzero(result.internal.problem.x0 == 0)[0]
    result.internal.G.matrix[unheld, unheld] = -1e-3
    assert result.verify().projection > 1e-5


def test_a_zero_on_the_diagonal_empties_its_row():
    case = instances.grid_pattern(1, 200)
    case["G0"][7, 7] = 0
    result = iqp_fast.solve(**case)
    assert result.success and result.verify()
    assert not result.G[7].any()


def test_large_cliques_are_refused_only_where_the_cone_binds():
    case = instances.grid_pattern(150, 150)
    with pytest.raises(
        iqp_fast.TooLargeError, match=r"clique has at least \d+ .* fill is at least"
    ):
        iqp_fast.solve(**case)
    assert iqp_fast.solve(**case | {"structure": "diagonal"}).success
    G0 = case["G0"] + 3 * scipy.sparse.eye_array(150**2)
    result = iqp_fast.solve(**case | {"G0": G0, "c0": case["c0"] - 3 * case["x0"]})
    assert result.success and result.verify()
