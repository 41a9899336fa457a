"""Every form of the same data gives the same answer, and is left as it was."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import iqp_fast
from bench import instances
from tests.cases import mixed
from tests.checks import assert_same_answer, certified

MATRIX_NAMES = ("G0", "A", "A_eq")


@pytest.fixture(params=["indefinite", "definite"])
def case(request):
    """Whole numbers, which every dtype holds exactly."""
    case = mixed(matrix=request.param)
    return case | {"G0": np.round(20 * case["G0"]), "c0": np.round(case["c0"])}


def check(case, changed):
    before = pickle.dumps(changed)
    assert_same_answer(iqp_fast.solve(**case | changed), certified(case))
    assert pickle.dumps(changed) == before


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


DENSE_FORMS = {
    "list": np.ndarray.tolist,
    "integer": lambda a: a.astype(np.int16) if np.isfinite(a).all() else a,
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
    "big-endian": lambda a: a.astype(">f8"),
    "object": lambda a: a.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "unmasked": np.ma.array,
    "column": lambda a: a.reshape(-1, 1) if a.ndim == 1 else a,
    "row": np.atleast_2d,
    "matrix": np.asmatrix,
}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("form", DENSE_FORMS)
def test_dense_forms(case, form):
    check(case, {name: DENSE_FORMS[form](value) for name, value in case.items()})


def test_memory_mapped_arrays(case, tmp_path):
    for name, value in case.items():
        np.save(tmp_path / name, value)
    check(case, {name: np.load(tmp_path / f"{name}.npy", mmap_mode="r") for name in case})


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("kind", ["array", "matrix"])
def test_sparse_formats(case, layout, kind):
    convert = getattr(scipy.sparse, f"{layout}_{kind}")
    check(case, {name: convert(case[name]) for name in MATRIX_NAMES})


def test_unsorted_and_duplicate_sparse_entries(case):
    def messy(matrix):
        m, n = matrix.shape
        data = np.hstack([matrix[:, ::-1] - 1, np.ones((m, n))]).ravel()
        columns = np.tile(np.r_[np.arange(n)[::-1], np.arange(n)], m)
        return scipy.sparse.csr_array((data, columns, 2 * n * np.arange(m + 1)), shape=(m, n))

    check(case, {name: messy(case[name]) for name in MATRIX_NAMES})


def test_one_constraint_as_a_flat_row(case):
    check(case, {"A_eq": case["A_eq"][0], "b_eq": case["b_eq"][0]})


@pytest.mark.parametrize("empty", [np.empty((0, 8)), [], scipy.sparse.csr_array((0, 8))])
def test_empty_blocks(case, empty):
    core = {name: case[name] for name in ("G0", "c0", "x0")}
    check(core, {"A": empty, "b": [], "A_eq": empty, "b_eq": []})


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_rows_that_bind_nothing(case, convert):
    A = convert(np.vstack([case["A"], np.zeros((2, 8)), np.ones((2, 8))]))
    A_eq = convert(np.vstack([case["A_eq"], np.zeros(8)]))
    b = np.r_[case["b"], 0, -1, -np.inf, -1e20]
    check(case, {"A": A, "b": b, "A_eq": A_eq, "b_eq": np.r_[case["b_eq"], 0]})


@pytest.mark.parametrize("huge", [1e20, 1e30, np.finfo(float).max])
def test_huge_bounds_are_no_bounds(case, huge):
    check(case, {"lb": np.maximum(case["lb"], -huge), "ub": np.minimum(case["ub"], huge)})


def test_scalar_bounds(case):
    check(case | {"lb": np.ones(8), "ub": np.full(8, np.inf)}, {"lb": 1, "ub": None})


def test_scalars_for_one_variable():
    result = iqp_fast.solve(2, 1, 0, lb=0)
    assert (result.G.item(), result.c.item(), result.u_lb.item()) == pytest.approx((2, 1, 1))


def test_inactive_sparse_rows_are_never_made_dense():
    m, n = 100_000, 200
    case = instances.slack_rows(n, m, 20)
    tracemalloc.start()
    result = iqp_fast.solve(**case)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.verify()
    assert peak < 8 * m * n / 4
