import json
import subprocess
import sysconfig
from pathlib import Path

import pytest

import iqp_fast
from iqp_fast._cli.main import main
from tests.checks import assert_close, assert_same_answer, run_python
from tests.files.test_model_files import MPS

SOLVE = ["solve", "model.mps", "--x0", "x0.txt"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.mps").write_text(MPS)
    Path("x0.txt").write_text("z 1\ny 1\nx 1\n")


def expected(**options):
    return iqp_fast.read_model("model.mps").solve([1, 1, 1], **options)


def test_both_entry_points():
    script = Path(sysconfig.get_path("scripts"), "iqp-fast")
    version = subprocess.check_output([script, "--version"], text=True)
    assert version == f"iqp-fast {iqp_fast.__version__}\n"
    run = run_python("-m", "iqp_fast", *SOLVE)
    assert (run.returncode, run.stderr) == (0, "")
    assert "solved" in run.stdout


def test_json_is_all_of_stdout_and_in_the_models_sign(capsys):
    assert main([*SOLVE, "--json", "--verbose"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["status"], report["sense"]) == ("solved", "maximize")
    assert report["names"] == ["x", "y", "z"]
    assert_close(report["c"], -expected().c)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--weight-G 3 --weight-c 2 --min-eigenvalue 0.1",
            {"weight_G": 1.5, "min_eigenvalue": 0.1},
        ),
        ("--fix-G --scale scale.txt", {"fix_G": True, "scale": [1, 2, 3]}),
        ("--scale 2 --method general --tol 1e-10 --time-limit 60", {"scale": 2}),
    ],
)
def test_options_reach_the_saved_result(flags, options):
    Path("scale.txt").write_text("1 2 3")
    assert main([*SOLVE, "-o", "out.npz", *flags.split()]) == 0
    assert_same_answer(iqp_fast.load_result("out.npz"), expected(**options))


def test_adjusted_model_needs_no_further_change():
    assert main([*SOLVE, "-o", "out.mps"]) == 0
    assert iqp_fast.read_model("out.mps").solve([1, 1, 1]).objective < 1e-16


def test_not_converged_writes_a_result_but_no_model(capsys):
    assert main([*SOLVE, "--max-iter", "1", "-o", "out.mps"]) == 3
    assert "out.mps is not written" in capsys.readouterr().err
    assert not Path("out.mps").exists()
    assert main([*SOLVE, "--max-iter", "1", "-o", "out.npz"]) == 3
    assert iqp_fast.load_result("out.npz").status == "max_iter"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "absent.lp", "--x0", "x0.txt"], "absent.lp cannot be read"),
        (["solve", "model.mps"], "pass --x0 FILE"),
        (
            ["solve", "model.mps", "--x0", "near.txt"],
            "--x0-tol=5e-05 or --active-tol=1e-04 accepts it",
        ),
        (["solve", "model.mps", "--x0", "."], "cannot be read"),
        ([*SOLVE, "--tol", "-1"], "tol is -1"),
        ([*SOLVE, "-o", "out.txt"], "end it in .mps"),
        ([*SOLVE, "-o", "absent/out.mps"], "folder absent does not exist"),
        ([*SOLVE, "-o", "./model.mps"], "also an input"),
    ],
)
def test_bad_input(capsys, arguments, message):
    Path("near.txt").write_text("0.9999 1 1")
    assert main([*arguments, "--json"]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert message in json.loads(printed.out)["message"]
    assert Path("model.mps").read_text() == MPS


def test_names_reach_the_terminal_as_plain_text(monkeypatch):
    Path("model.mps").write_text(MPS.replace(" z ", " 電\x1b[2J "), encoding="utf-8")
    Path("x0.txt").write_text("1 1 1")
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    run = run_python("-m", "iqp_fast", *SOLVE)
    assert run.returncode == 0
    assert r"\u96fb\x1b[2J" in run.stdout


def test_column_and_tolerance_of_a_rounded_decision():
    Path("x0.txt").write_text("name,plan,real\nz,0,1\ny,0,1\nx,0,0.99\n")
    assert main([*SOLVE, "--column", "real"]) == 2
    assert main([*SOLVE, "--column", "real", "--x0-tol", "0.005", "-o", "out.npz"]) == 0
    assert list(iqp_fast.load_result("out.npz").active["constraints_lb"]) == [0, 1]
