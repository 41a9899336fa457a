"""Reading and writing models."""

import gzip

import highspy
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import iqp_fast
from iqp_fast import IqpError
from tests.cases import labelled, mixed
from tests.checks import assert_close, assert_same_answer, certified, dense

MPS = """NAME demo
OBJSENSE
    MAX
ROWS
 N profit
 L cap
 E link
COLUMNS
    x profit 1.5 cap 1
    y profit 2 cap 1
    y link 1
    z link -1
RHS
    rhs cap 4 profit -10
RANGES
    rng cap 2
BOUNDS
 UP bnd x 3
 MI bnd y
QUADOBJ
    x x -2
    x y 0.5
    y y -4
ENDATA
"""
LP = """maximize
 profit: 1.5 x + 2 y + [ -2 x ^ 2 + 1 x * y - 4 y ^ 2 ] / 2 + 10
subject to
 cap: x + y >= 2
 link: y - z = 0
bounds
 x <= 3
 y free
end
"""
SAME_MODEL = {
    "G0": [[2, -0.5, 0], [-0.5, 4, 0], [0, 0, 0]],
    "c0": [-1.5, -2, 0],
    "x0": [1, 1, 1],
    "A": [[1, 1, 0]],
    "b": [2],
    "A_eq": [[0, 1, -1]],
    "b_eq": [0],
}


def stored(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.mps", MPS),
        ("A.QPS", MPS),
        ("a.lp", LP),
        ("a.mps.gz", gzip.compress(MPS.encode())),
        ("a.mps", MPS.replace("\n", "\r\n").encode("utf-16")),
        ("a.lp", LP.encode("utf-8-sig")),
        ("a.mps", MPS.replace("QUADOBJ", "QMATRIX\n    y x 0.5")),
    ],
)
def test_text_models(tmp_path, name, content):
    model = iqp_fast.read_model(stored(tmp_path, name, content))
    assert (model.names, model.row_names) == (["x", "y", "z"], ["cap", "link"])
    assert (model.maximize, model.offset) == (True, 10)
    assert_same_answer(model.solve([1, 1, 1]), certified(SAME_MODEL))


def test_messages_use_the_files_names(tmp_path):
    with pytest.raises(IqpError, match=r"constraints row 'cap' by 2, ub\['x'\] by 1"):
        iqp_fast.read_model(stored(tmp_path, "a.mps", MPS)).solve([4, 2, 2])


def test_series_is_matched_to_the_files_names(tmp_path):
    model = iqp_fast.read_model(stored(tmp_path, "a.mps", MPS))
    x0 = pd.Series({"z": 1, "y": 1, "x": 3})
    assert_same_answer(model.solve(x0), model.solve([3, 1, 1]))


def test_linear_model_stays_linear_unless_a_floor_is_asked(tmp_path):
    model = iqp_fast.read_model(stored(tmp_path, "a.mps", MPS.split("QUADOBJ")[0] + "ENDATA\n"))
    assert not model.solve([1, 1, 1]).G.any()
    assert np.linalg.eigvalsh(model.solve([1, 1, 1], min_eigenvalue=1).G)[0] == pytest.approx(1)


def test_nonconvex_model_is_read(tmp_path):
    model = iqp_fast.read_model(stored(tmp_path, "a.mps", MPS.replace("MAX", "MIN")))
    assert_close(model.arguments["G0"], -np.array(SAME_MODEL["G0"]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.lp", LP.replace("end", "general\n x z\nend"), "integer or semi-continuous: 'x', 'z'"),
        ("a.mps", MPS.replace(" MI bnd y", " BV bnd y"), "integer or semi-continuous: 'y'"),
        ("a.mps", MPS[:120], "not a complete, valid MPS file"),
        ("a.mps", "", "a.mps"),
        ("a.lp", "hello", "a.lp"),
        ("a.txt", MPS, "extension must name the format"),
        ("a.mat", MPS * 9, "damaged, or is not a .mat file"),
        ("a.npz", MPS, "damaged, or is not a .npz file"),
    ],
)
def test_bad_models(tmp_path, name, content, message):
    with pytest.raises(IqpError, match=message):
        iqp_fast.read_model(stored(tmp_path, name, content))


@pytest.mark.parametrize("suffix", [".mps", ".mat", ".npz"])
def test_missing_file(tmp_path, suffix):
    with pytest.raises(IqpError, match="cannot be read: No such file"):
        iqp_fast.read_model(tmp_path / f"absent{suffix}")


@pytest.mark.parametrize("bounds_as_rows", [False, True])
def test_mat_layouts(tmp_path, bounds_as_rows):
    case = mixed()
    A = np.vstack([case["A"], case["A_eq"]])
    low, high = np.r_[case["b"], case["b_eq"]], np.r_[np.full(4, 1e20), case["b_eq"]]
    lb, ub = case["lb"].clip(-1e20), case["ub"].clip(max=1e20)
    data = {"lb": lb, "ub": ub}
    if bounds_as_rows:
        A, low, high, data = np.vstack([A, np.eye(8)]), np.r_[low, lb], np.r_[high, ub], {}
    case["c0"] = np.arange(8, dtype=np.uint8)
    data |= {"P": scipy.sparse.csc_array(case["G0"]), "q": case["c0"], "r": np.int16(3)}
    scipy.io.savemat(tmp_path / "a.mat", data | {"A": A.astype(np.int8), "l": low, "u": high})
    model = iqp_fast.read_model(tmp_path / "a.mat")
    result = model.solve(case["x0"])
    assert model.offset == 3
    assert list(result.active["lb"]) == [0, 2]
    assert_same_answer(result, certified(case))


def test_npz_model(tmp_path):
    np.savez(tmp_path / "a.npz", **mixed(), weight_G=4)
    expected = iqp_fast.solve(**mixed(), weight_G=4)
    assert_same_answer(iqp_fast.read_model(tmp_path / "a.npz").solve(), expected)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"c0": [1], "Aeq": [1]}, "not arguments of solve: Aeq"),
        ({"G0": [1]}, "lacks c0"),
        ({"c0": [1], "G0": np.array([Trap()])}, "G0 holds Python objects"),
    ],
)
def test_bad_npz_model(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(IqpError, match=message):
        iqp_fast.read_model(tmp_path / "a.npz")


def highs_optimum(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getInfo().objective_function_value


@pytest.mark.parametrize(
    "case",
    [
        mixed(),
        labelled(mixed(1, matrix="singular"), [f"asset {j}" for j in range(8)]),
        mixed(2) | {"G0": None},
        {"G0": np.diag([1.0, 0]), "c0": [1, 0], "x0": [2, 0]},
    ],
)
def test_highs_finds_no_better_point_in_the_written_model(tmp_path, case):
    result, x0 = iqp_fast.solve(**case), np.asarray(case["x0"])
    iqp_fast.write_model(tmp_path / "out.mps", result)
    G, c = dense(result.G), dense(result.c)
    assert highs_optimum(tmp_path / "out.mps") == pytest.approx(x0 @ (G @ x0 / 2 + c), abs=1e-5)
    again = iqp_fast.read_model(tmp_path / "out.mps").solve(x0)
    assert_same_answer(again, result)


def test_written_model_keeps_names_ranges_sense_and_constant(tmp_path):
    model = iqp_fast.read_model(stored(tmp_path, "a.mps", MPS))
    result, x0 = model.solve([1, 1, 1]), np.ones(3)
    iqp_fast.write_model(tmp_path / "out.mps", result, like=model)
    again = iqp_fast.read_model(tmp_path / "out.mps")
    assert (again.names, again.row_names, again.maximize) == (model.names, model.row_names, True)
    rows = again.arguments["constraints"]
    assert (rows.lb.tolist(), rows.ub.tolist()) == ([2, 0], [4, 0])
    value = 10 - x0 @ (result.G @ x0 / 2 + result.c)
    assert highs_optimum(tmp_path / "out.mps") == pytest.approx(value)


def test_model_that_highs_would_damage_is_not_written(tmp_path):
    case = mixed()
    result = iqp_fast.solve(**case | {"G0": 1e-13 * case["G0"], "c0": 1e-13 * case["c0"]})
    with pytest.raises(IqpError, match="HiGHS would drop"):
        iqp_fast.write_model(tmp_path / "out.mps", result)
    assert not list(tmp_path.iterdir())
