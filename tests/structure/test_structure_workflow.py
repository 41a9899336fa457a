"""Structure and fixed entries with labels, batches, files and the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import iqp_fast
from iqp_fast import IqpError, IqpWarning, TooLargeError
from iqp_fast._cli.main import main
from tests.cases import labelled, mixed
from tests.checks import ROOT, assert_close, assert_same_answer
from tests.structure.test_structure import GROUPS, TIED, structured

DISPATCH = [str(ROOT / "examples/dispatch.lp"), "--x0", str(ROOT / "examples/dispatch.csv")]
STUCK = {"G0": np.eye(2), "c0": [1, 1], "x0": [1, 0], "lb": 0, "fix_c": [0]}


def dispatch(**options):
    model = iqp_fast.read_model(DISPATCH[0])
    return model.solve(iqp_fast.read_x0(DISPATCH[2], model), **options)


def test_labels_align_groups_and_choose_fixed_entries():
    case, structure = structured("groups", "definite", 0)
    frames = labelled(case)
    groups = pd.Series([f"site {g}" for g in structure], frames["x0"].index)[::-1]
    result = iqp_fast.solve(**frames, structure=groups, fix_c=["v1"], fix_G=["v4"])
    assert_same_answer(result, iqp_fast.solve(**case, structure=GROUPS, fix_c=[1], fix_G=[4]))


def test_one_matrix_in_a_list_fits_risk_aversion():
    covariance, x0 = np.array([[0.04, 0.01], [0.01, 0.09]]), np.array([0.7, 0.3])
    result = iqp_fast.solve(
        covariance, -3 * covariance @ x0, x0, structure=[covariance], fix_c=True
    )
    assert result.coefficients == pytest.approx([3])


def test_infeasible_names_the_move_and_freeing_its_cost_helps():
    with pytest.warns(IqpWarning, match=r"infeasible.*x\[0\] by -1.*free the cost"):
        result = iqp_fast.solve(**STUCK)
    assert result.verify()
    result.move[0] *= -1
    assert not result.verify()
    assert iqp_fast.solve(**STUCK | {"fix_c": [1]}).success


@pytest.mark.parametrize("kind", ["diagonal", "groups", "pattern", "tied"])
def test_plots_batches_and_files(kind, tmp_path):
    case, structure = structured(kind, "indefinite", 0)
    (result,) = iqp_fast.solve_many([case | {"structure": structure}])
    assert len(result.plot().axes) >= 3
    result.save(tmp_path / "result.npz")
    assert iqp_fast.load_result(tmp_path / "result.npz").verify()
    iqp_fast.write_model(tmp_path / "adjusted.mps", result)
    written = iqp_fast.read_model(tmp_path / "adjusted.mps").arguments["G0"]
    assert_close(written, result.G, 1e-11)
    assert written.nnz <= result.G_sparse.nnz < 64
    result.internal.matrix().data[0] += 1e-4
    assert not result.verify()


def test_too_many_parameters_are_refused_at_once():
    n = 130
    basis = [
        scipy.sparse.coo_array(([1.0, 1.0], ([i, j], [j, i])), (n, n))
        for i, j in zip(*np.triu_indices(n), strict=True)
    ]
    with pytest.raises(TooLargeError, match=r"8,515 parameters.*diagonal"):
        iqp_fast.solve(np.eye(n), 1, np.ones(n), structure=basis)
    assert iqp_fast.solve(np.eye(n), 1, np.ones(n), structure="diagonal").success


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": "banded"}, "structure is 'banded'"),
        ({"structure": [0, 1]}, "structure has 2 group labels"),
        ({"structure": np.eye(8)}, "pass it in a list"),
        ({"structure": [*TIED, np.eye(3)]}, r"structure\[3\] has shape"),
        ({"structure": "diagonal", "method": "general"}, "cannot keep a structure"),
        ({"fix_c": [8]}, "fix_c lists variable 8"),
    ],
)
def test_bad_structure(options, message):
    with pytest.raises(IqpError, match=message):
        iqp_fast.solve(**mixed(), **options)


@pytest.mark.parametrize(
    ("before", "options"),
    [
        ("--structure pattern", {"structure": "pattern"}),
        ("--structure groups.csv", {"structure": [1, 2, 2, 1, 3]}),
        ("--fix-c gas,hydro --fix-G=coal", {"fix_c": ["gas", "hydro"], "fix_G": ["coal"]}),
        ("--fix-c gas --fix-G", {"fix_c": ["gas"], "fix_G": True}),
    ],
)
def test_flags(before, options, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("groups.csv").write_text("biomass,3\ncoal,1\ngas,2\npeaker,2\nhydro,1\n")
    assert main(["solve", *before.split(), *DISPATCH, "--scale", "200", "--json"]) == 0
    assert_close(json.loads(capsys.readouterr().out)["c"], dispatch(scale=200, **options).c)


def test_infeasible_exits_with_3_and_reports_the_move(capsys):
    assert main(["solve", *DISPATCH, "--fix-c", "--fix-G", "--json"]) == 3
    report = json.loads(capsys.readouterr().out)
    assert report["status"] == "infeasible"
    assert sum(report["move"]) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("choice", "fixed"),
    [
        ([0, 0, 0, 1], [3]),
        (np.array([1, 0, 1, 1]), [0, 2, 3]),
        ([1, 0], [0, 1]),
        (np.int64(1), [1]),
        (np.int64(0), [0]),
        (1, [0, 1, 2, 3]),
    ],
    ids=str,
)
def test_zeros_and_ones_that_repeat_are_a_mask_and_a_numpy_integer_is_a_position(choice, fixed):
    c0 = np.array([-2.0, -3.0, -5.0, -4.0])
    result = iqp_fast.solve(np.eye(4), c0, np.ones(4), structure="diagonal", fix_c=choice)
    assert np.flatnonzero(result.c == c0).tolist() == fixed


def test_a_mask_of_zeros_and_ones_must_have_the_right_length():
    with pytest.raises(iqp_fast.IqpError, match=r"fix_c is a mask of shape \(3,\)"):
        iqp_fast.solve(np.eye(4), np.zeros(4), np.ones(4), fix_c=[0, 0, 1])
