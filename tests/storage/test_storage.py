"""Results come back whole from pickles and .npz files."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import iqp_fast
from bench import instances
from iqp_fast import IqpError
from iqp_fast._fit.gap_loss.sample import Sample
from tests.cases import labelled, mixed
from tests.checks import assert_close, assert_same_answer

DATA = Path(__file__).parent.parent / "data"
CASES = {
    "general": mixed(),
    "options": mixed() | {"scale": 2, "weight_G": 3, "weight_c": 5, "min_eigenvalue": 0.1},
    "labelled": labelled(mixed(matrix="definite")),
    "factors": instances.factor_portfolio(20, 2),
    "sparse": instances.banded(20, 4, 2),
    "linear": mixed() | {"G0": None},
}
FITTED_SITUATIONS = {"offsets": np.cos(np.arange(60.0) ** 2).reshape(20, 3), "lb": -0.5}
DECISIONS = (-FITTED_SITUATIONS["offsets"]).clip(-0.5) + np.sin(np.arange(60.0)).reshape(20, 3) / 20
NEGATIVE_FACTOR = iqp_fast.FactorModel(np.cos(np.arange(40.0)).reshape(20, 2), 1, np.diag([1, -1]))
NEWER_CASES = {
    "groups": lambda: iqp_fast.solve(**mixed(), structure=np.arange(8) // 3, fix_c=[5]),
    "basis": lambda: iqp_fast.solve(**mixed(), structure=[np.eye(8), np.ones((8, 8))]),
    "infeasible": lambda: iqp_fast.solve(np.eye(2), [1, 1], [1, 0], lb=0, fix_c=[0]),
    "factors": lambda: iqp_fast.solve(NEGATIVE_FACTOR, 1, np.linspace(0, 1, 20), lb=0),
    "gap": lambda: iqp_fast.fit(
        1, 0, DECISIONS, loss="gap", noise=0.03, weight_G=1, weight_c=1, **FITTED_SITUATIONS
    ),
    "fit": lambda: iqp_fast.fit(1, 0, DECISIONS, **FITTED_SITUATIONS),
}


def untidy_fit(loss):
    X = DECISIONS.copy()
    X[2, 0], X[4, 1] = np.nan, -40
    return iqp_fast.fit(X=X, loss=loss, sample_weight=1 + np.arange(20) % 2, **FITTED_SITUATIONS)


def assert_whole(loaded, result):
    for name in ("G", "c", "z", "u", "u_eq", "u_lb", "u_ub", "u_constraints"):
        assert type(getattr(loaded, name)) is type(getattr(result, name))
        np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))
    for name in ("status", "path", "objective", "residuals", "history", "timings"):
        assert getattr(loaded, name) == getattr(result, name)
    assert all(list(rows) == list(result.active[key]) for key, rows in loaded.active.items())
    assert loaded.verify()


@pytest.mark.parametrize("name", CASES)
def test_round_trips(name, tmp_path):
    result = iqp_fast.solve(**CASES[name])
    result.save(tmp_path / "result")
    assert_whole(iqp_fast.load_result(tmp_path / "result"), result)
    assert_whole(pickle.loads(pickle.dumps(result)), result)


@pytest.mark.parametrize("name", CASES)
def test_files_of_format_1_still_open(name):
    loaded = iqp_fast.load_result(DATA / f"format1-{name}.npz")
    assert loaded.verify()
    assert_same_answer(loaded, iqp_fast.solve(**CASES[name]))


@pytest.mark.parametrize("name", NEWER_CASES)
@pytest.mark.filterwarnings("ignore:not solved .infeasible")
def test_files_and_pickles_of_format_2_still_open(name):
    fresh, pickled = NEWER_CASES[name](), pickle.loads((DATA / "format2.pickle").read_bytes())
    for loaded in iqp_fast.load_result(DATA / f"format2-{name}.npz"), pickled[name]:
        assert (type(loaded), loaded.status) == (type(fresh), fresh.status)
        assert_close(loaded.G, fresh.G, 0.02 if name == "fit" else 1e-7)
        if name == "fit":
            assert loaded.score(loaded.predict(), **FITTED_SITUATIONS) < 1e-6
        else:
            assert loaded.verify()


@pytest.mark.parametrize("loss", ["decision", "gap"])
def test_files_and_pickles_of_format_3_still_open(loss):
    fresh, pickled = untidy_fit(loss), pickle.loads((DATA / "format3.pickle").read_bytes())
    for loaded in iqp_fast.load_result(DATA / f"format3-{loss}.npz"), pickled[loss]:
        assert loaded.outliers == fresh.outliers == [(4, 1)]
        assert_close(loaded.predict(), fresh.predict(), 0.02)
        if loaded.loss == "decision":
            assert_close(loaded.standard_errors.c, fresh.standard_errors.c, 0.3)
        assert loss == "decision" or loaded.verify()


def test_only_a_fit_of_an_old_format_is_judged_with_unrounded_slacks(monkeypatch, tmp_path):
    X = (-FITTED_SITUATIONS["offsets"]).clip(-0.5 + 5e-8)
    X += 1e-3 * np.sin(np.arange(60.0)).reshape(20, 3) * (X > -0.4)
    dual_bounds = Sample.dual_bounds
    with monkeypatch.context() as patch:  # as releases up to format 3 solved it
        patch.setattr(
            Sample,
            "dual_bounds",
            lambda it, sigma, **_: dual_bounds(it, sigma, rounds_slacks=False),
        )
        result = iqp_fast.fit(1, 0, X, loss="gap", noise=1e-3, **FITTED_SITUATIONS)
    restore, (state,) = result.__reduce__()
    assert not result.verify() and not restore(state).verify()
    del state["options"], state["smoothing"]
    older = restore(state | {"format_version": 3})
    older.save(tmp_path / "again.npz")
    assert older.verify() and iqp_fast.load_result(tmp_path / "again.npz").verify()


def test_pickles_of_format_1_still_open():
    result, model = pickle.loads((DATA / "format1.pickle").read_bytes())
    assert result.verify()
    assert_same_answer(iqp_fast.solve(**CASES["factors"] | {"G0": model}), result)


@pytest.mark.parametrize(
    "names",
    [
        pd.Index([*list("abcdéfg"), "h\x00"], name="asset"),
        pd.RangeIndex(8),
        pd.Index([1, "1", 2.5, (3, "x"), 4, 5, 6, 7], tupleize_cols=False),
        pd.date_range("2024-03-29", periods=8, tz="Europe/Oslo"),
        pd.period_range("2024-01", periods=8, freq="M"),
        pd.CategoricalIndex(list("abcdefgh")),
        pd.CategoricalIndex(range(8), range(9, -1, -1), ordered=True),
        pd.CategoricalIndex(pd.date_range("2024-01-01", periods=8)),
        pd.cut(np.arange(8), 8).categories,
        pd.Index(pd.date_range("2024-01-01", periods=8).date),
        pd.Index([*range(7), np.inf]),
        pd.Index(list("abcdefgh"), dtype=pd.ArrowDtype(pa.string())),
        pd.Index(list("abcdefgh"), dtype="string[pyarrow]"),
        pd.Index(pd.date_range("2024-01-01", periods=8).date, dtype=pd.ArrowDtype(pa.date32())),
        pd.MultiIndex.from_product([["a", "b"], range(4)], names=["sector", None]),
    ],
)
def test_labels_survive(names, tmp_path):
    iqp_fast.solve(**labelled(mixed(), names)).save(tmp_path / "result.npz")
    loaded = iqp_fast.load_result(tmp_path / "result.npz").c.index
    assert (list(loaded), loaded.names, loaded.dtype) == (list(names), names.names, names.dtype)


def test_labels_that_cannot_survive_are_refused(tmp_path):
    result = iqp_fast.solve(**labelled(mixed(), [object() for _ in range(8)]))
    with pytest.raises(IqpError, match="labels of x cannot be stored"):
        result.save(tmp_path / "result.npz")


def test_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(path, **_):
        Path(path).write_text("half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "result.npz").write_text("old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(IqpError, match="No space left"):
        iqp_fast.solve(**mixed()).save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"iqp_fast_result": np.array(json.dumps({"format_version": 99}).encode())}, "upgrade"),
        ({"G.vectors": np.ones((30, 3))}, r"damaged.*G\.vectors has shape"),
        ({"G0.indices": np.full(94, 99)}, "damaged"),
        ({"c": np.array([None])}, "never unpickled"),
    ],
)
def test_altered_file_is_refused(tmp_path, change, message):
    with np.load(DATA / "format1-sparse.npz") as arrays:
        np.savez(tmp_path / "altered.npz", **dict(arrays) | change)
    with pytest.raises(IqpError, match=message):
        iqp_fast.load_result(tmp_path / "altered.npz")


def test_header_is_strict_json(tmp_path):
    result = iqp_fast.solve(**labelled(mixed(), [*range(7), np.nan]))
    result.history[0].merit = np.inf
    result.save(tmp_path / "result.npz")
    with np.load(tmp_path / "result.npz") as arrays:
        json.loads(arrays["iqp_fast_result"].tobytes(), parse_constant=pytest.fail)
    assert_whole(iqp_fast.load_result(tmp_path / "result.npz"), result)
