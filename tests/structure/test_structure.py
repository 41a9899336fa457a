"""Structure and fixed entries, against the same models in CVXPY."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse

import iqp_fast
from bench import instances, sdp
from tests.cases import MATRICES, mixed
from tests.checks import active_rows, as_data, assert_close, norm
from tests.conftest import EXAMPLES

N = 8
ACCURATE = {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 100_000}
BAND = np.abs(np.subtract.outer(np.arange(N), np.arange(N))) <= 1
GROUPS = np.array([2, 0, 0, 1, 2, 0, 3, 2])
TIED = [
    np.kron(np.eye(4), block) for block in ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]])
]
OPTIONS = [
    {},
    {"fix_c": [1, 5]},
    {"fix_c": True},
    {"fix_G": [1, 4]},
    {"min_eigenvalue": 0.2, "scale": np.geomspace(0.4, 3, N), "weight_G": 3},
    {"fix_G": [4], "fix_c": [4, 6, 7], "min_eigenvalue": 0.05, "weight_c": 5, "scale": 6},
]


def structured(kind, matrix, seed):
    """A case whose G0 has the structure, with a positive diagonal where rows may be fixed."""
    case, rng = mixed(seed, N, matrix), np.random.default_rng(seed)
    structure, kept = {
        "full": (None, True),
        "diagonal": ("diagonal", np.eye(N)),
        "groups": (GROUPS, np.equal.outer(GROUPS, GROUPS)),
        "pattern": ("pattern", BAND),
        "pattern of blocks": ("pattern", np.equal.outer(GROUPS, GROUPS)),
        "basis": (
            [case["G0"], np.eye(N), *(MATRICES["indefinite"](rng, N) for _ in range(3))],
            True,
        ),
        "tied": (TIED, True),
    }[kind]
    case["G0"] = case["G0"] * kept
    case["G0"][[1, 4], [1, 4]] = 1 + np.abs(case["G0"][[1, 4]]).sum(axis=1)
    if kind == "tied":
        case["G0"] = np.tensordot([2, 3 if matrix == "indefinite" else 1, 1], TIED, 1)
    if kind == "basis":
        structure[0] = case["G0"]
    if matrix == "definite" and seed % 2:  # nearly optimal, so that the cone is not reached
        case["c0"] = case["c0"] / 100 - case["G0"] @ case["x0"]
    return case, structure


def check_proof(result, case):
    """The move is feasible, and CVXPY agrees that there is no answer."""
    assert result.status == "infeasible" and not result.success
    assert active_rows(case)[0].dot(result.move).min() >= -1e-9


def compare(case, options):
    with warnings.catch_warnings(action="ignore"):
        result = iqp_fast.solve(**case, **options)
        # SCS is the more accurate, and Clarabel the quicker to give up.
        solver, settings = ("SCS", ACCURATE) if result.success else ("CLARABEL", {})
        expected = sdp.solve(as_data(case), solver, **settings, **options)
    assert result.verify(), result
    assert pickle.loads(pickle.dumps(result)).verify()
    if expected.c is None:
        return check_proof(result, case)
    assert result.success
    size = norm(expected.G) + norm(expected.c)
    assert norm(result.G - expected.G) + norm(result.c - expected.c) <= 1e-6 * size
    assert np.array_equal(result.G, result.G.T)
    assert np.array_equal(result.G_sparse.toarray(), result.G)
    S = np.broadcast_to(options.get("scale", 1), N)
    distance = (
        options.get("weight_G", 1) * norm(np.outer(S, S) * (result.G - as_data(case).G0)) ** 2
    )
    assert result.objective == pytest.approx(
        (distance + options.get("weight_c", 1) * norm(S * result.z) ** 2) / 2
    )
    if isinstance(fixed := options.get("fix_G"), list):
        assert np.array_equal(result.G[fixed], as_data(case).G0[fixed])
    if isinstance(fixed := options.get("fix_c"), list):
        assert np.array_equal(result.c[fixed], case["c0"][fixed])
    return result


def test_a_diverging_multiplier_gives_a_proof_before_it_overflows():
    """The fixed rows pin every tied block, and that block is indefinite."""
    for seed in range(100):
        case, structure = structured("tied", "indefinite", seed)
        with pytest.warns(iqp_fast.IqpWarning, match="infeasible"):
            result = iqp_fast.solve(**case, structure=structure, fix_G=[1, 4])
        assert result.verify() and all(row.residual < 1e100 for row in result.history)


@pytest.mark.parametrize(
    "kind", ["full", "diagonal", "groups", "pattern", "pattern of blocks", "basis", "tied"]
)
@pytest.mark.parametrize("matrix", ["definite", "indefinite"])
@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "+".join(options))
def test_each_form_matches_cvxpy(kind, matrix, options):
    for seed in range(EXAMPLES // 30):
        case, structure = structured(kind, matrix, seed)
        compare(case, options | {"structure": structure})


@pytest.mark.parametrize("structure", ["diagonal", GROUPS, TIED])
@pytest.mark.parametrize("form", ["dense", "sparse", "factors"])
def test_estimate_may_have_entries_outside_the_structure(structure, form):
    model = iqp_fast.FactorModel(np.cos(np.arange(2 * N)).reshape(N, 2), 0.3)
    G0 = {
        "dense": model.toarray(),
        "sparse": scipy.sparse.csr_array(model.toarray()),
        "factors": model,
    }[form]
    assert compare(mixed() | {"G0": G0}, {"structure": structure, "scale": 2.0}).success


@pytest.mark.parametrize("floor", [0, 0.1, 0.5])
@pytest.mark.parametrize("method", ["auto", "general"])
def test_fixed_rows_of_a_factor_model(floor, method):
    model = iqp_fast.FactorModel(np.cos(np.arange(2 * N)).reshape(N, 2), 0.3)
    options = {"fix_G": [5], "fix_c": [6], "min_eigenvalue": floor}
    expected = compare(mixed() | {"G0": model.toarray()}, options)
    result = iqp_fast.solve(**mixed() | {"G0": model}, **options, method=method)
    assert result.verify()
    assert_close(result.G, expected.G)


def test_zero_on_the_diagonal_of_a_pattern_clears_its_row():
    case, _ = structured("pattern", "indefinite", 0)
    case["G0"][6, 6] = 0
    result = iqp_fast.solve(**case, structure="pattern")
    assert result.verify()
    assert not result.G[6].any()


def test_large_structures_need_no_dense_matrix():
    for case in (instances.diagonal_portfolio(200_000), instances.blocks(2000, 20)):
        result = iqp_fast.solve(**case)
        assert result.path == "blocks" and result.verify()
        assert result.G_sparse.nnz <= case["G0"].nnz


def test_cash_in_a_large_factor_model_stays_cash():
    loadings, specific, rest = instances.factor_parts(50_000, 3)
    cash = int(rest["x0"].argmax())
    loadings[cash], specific[cash] = 0, 0
    result = iqp_fast.solve(
        iqp_fast.FactorModel(loadings, specific), **rest, fix_G=[cash], fix_c=[cash]
    )
    assert result.path == "low_rank" and result.verify()
    assert result.c[cash] == rest["c0"][cash]
    assert not (result.G_operator @ (np.arange(50_000) == cash)).any()
