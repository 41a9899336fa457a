"""iqp-fast fit, and its table of decisions."""

import json
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import iqp_fast
from iqp_fast._cli.main import main
from iqp_fast._files.decisions.series import read_series

from .checks import assert_close
from .conftest import EXAMPLES
from .test_fuzz import damaged

MODEL = """Minimize
 cost: 2 coal + 3 gas + [ 0.1 coal^2 + 0.1 gas^2 ] / 2
Subject To
 demand: coal + gas = 50
 fuel: gas <= 70
Bounds
 coal <= 60
End
"""
TABLES = [
    "coal,date,gas,demand\n20.5,2024-01-01,10,30.5\n40,2024-01-02,21,61\n",
    "coal,gas,demand\n20.5,10,30.5\n40,21,61\n",
    "Dispatch of week 3\n\nday;demand;gas;coal\nMon;30,5;10;20,5\nTue;61;21;40\n",
    ",gas,coal,demand\n0,10,20.5,30.5\n1,21,40,61\n",
    "# coal gas demand\n2.05e1 10 30.5\n40 21 61\n",
    '"date"\t"coal"\t"gas"\t"demand"\n2024-01-01\t20.5\t10\t30.5\n2024-01-02\t40\t21\t61\n',
]
FIT = ["fit", "model.lp", "--decisions", "table.csv", "--structure", "diagonal"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.lp").write_text(MODEL)
    demand = np.linspace(20, 120, 40)
    coal = np.minimum((demand + 10) * 2 / 3, 60).clip(max=demand)
    noise = np.random.default_rng(0).normal(0, 0.2, (2, 40))
    table = {"gas": demand - coal + noise[0], "demand": demand, "coal": coal + noise[1]}
    pd.DataFrame(table).to_csv("table.csv")


def series(text):
    Path("table.csv").write_text(text, encoding="utf-8")
    return read_series(Path("table.csv"), iqp_fast.read_model("model.lp"))


def test_the_command_equals_the_call(capsys):
    assert main([*FIT, "--json", "-o", "fit.npz"]) == 0
    report, table = json.loads(capsys.readouterr().out), pd.read_csv("table.csv")
    rows = {"A": [[0, -1]], "b": [-70], "A_eq": [[1, 1]], "b_eq": table[["demand"]].values}
    X = table[["coal", "gas"]].values
    expected = iqp_fast.fit(0.1, [2, 3], X, lb=0, ub=[60, None], structure="diagonal", **rows)
    assert_close(report["G"], expected.G, 1e-5)
    assert_close(report["residuals"], expected.residuals, 1e-4)
    assert report["G"][1][1] / report["G"][0][0] == pytest.approx(2, rel=0.05)
    assert_close(iqp_fast.load_result("fit.npz").c, report["c"])


def test_the_fitted_model_is_written_with_its_own_limits(capsys):
    assert main([*FIT, "-o", "fitted.mps"]) == main([*FIT, "-o", "fit.npz"]) == 0
    assert "largest residuals" in capsys.readouterr().out
    written, result = iqp_fast.read_model("fitted.mps"), iqp_fast.load_result("fit.npz")
    assert_close(written.arguments["G0"], result.G, 1e-15)
    assert list(written.arguments["constraints"].ub) == [50, 70]
    assert written.row_names == ["demand", "fuel"]


def test_inexact_decisions_called_exact_exit_with_3(capsys):
    assert main([*FIT, "--noise", "0", "--min-eigenvalue", "0.01"]) == 3
    assert "leave out --noise" in capsys.readouterr().err


def test_a_distant_decision_is_named_by_its_label(capsys):
    with Path("table.csv").open("a") as file:
        file.write("late,900,50,20\n")
    assert main(FIT) == 0
    printed = capsys.readouterr().out
    assert "gross cell" in printed
    assert printed.partition("largest residuals:")[2].split()[0] == "late"


@pytest.mark.parametrize("text", TABLES)
def test_tables_as_people_write_them(text):
    found = series(text)
    assert found.X.tolist() == [[20.5, 10], [40, 21]]
    assert found.right_hand_sides["demand"].tolist() == [30.5, 61]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("demnd,coal,gas\n30,20,10\n61,40,21\n", "no variable or row named 'demnd'"),
        ("coal,gas,unit\n20,10,GW\n", "no variable or row named 'unit'"),
        ("coal,demand\n20,30\n", "lacks 'gas'"),
        ("coal,gas,gas\n20,10,10\n", "repeats 'gas'"),
        ("coal,gas\n20,5,10\n", "line 2 has 3 fields"),
        ("coal,gas,demand\n20,,30\n", "on line 2 is not a number"),
        ("20,10\ncoal,gas\n40,21\n", "line 1 holds names or numbers above"),
        ("Coal,Gas\n40,21\n", "no heading names the variables"),
        ("coal,gas\n", "no decisions"),
        ("day,coal,gas\nMon,1,2\nTotal,1,2\n", "'Total', looks like a total"),
        ("coal,gas\n1,2\n3,4\n5,6\n9,12\n", "'line 5', looks like a total"),
    ],
)
def test_doubtful_tables_are_refused(text, message):
    with pytest.raises(iqp_fast.IqpError, match=message):
        series(text)


def test_damaged_tables_give_values_or_a_cause():
    rng, model, path = random.Random(0), iqp_fast.read_model("model.lp"), Path("table.csv")
    for _ in range(10 * EXAMPLES):
        path.write_text(text := damaged(rng.choice(TABLES), rng), encoding="utf-8")
        try:
            assert read_series(path, model).X.shape[1] == 2
        except iqp_fast.IqpError as error:
            assert isinstance(error.__cause__, iqp_fast.IqpError), (text, error)
