"""iqp-fast fit, predict and score, and Model.fit."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

import iqp_fast
from iqp_fast._cli.main import main
from tests.checks import assert_close

MODEL = """Minimize
 cost: 2 coal + 3 gas + [ 0.1 coal^2 + 0.1 gas^2 ] / 2
Subject To
 demand: coal + gas = 50
 fuel: gas <= 70
Bounds
 coal <= 60
End
"""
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
    assert "outlier" in printed
    assert printed.partition("largest residuals:")[2].split()[0] == "late"
    assert main([*FIT, "--no-outliers", "--threads", "1"]) == 0
    assert "outlier" not in capsys.readouterr().out


def run(capsys, command, code=0):
    assert main([*command.split(), "--json"]) == code
    return json.loads(capsys.readouterr().out)


FARM = """Maximize
 profit: 9 rye + 9 oats + 5 ONE_VAR_CONSTANT + [ - 1 rye^2 - 1 oats^2 ] / 2
Subject To
 land: rye + oats <= 40
 mix: rye - oats - Rgmix = -30
 c_e_ONE_VAR_CONSTANT: ONE_VAR_CONSTANT = 1
Bounds
 Rgmix <= 60
End
"""


def seasons(count, seed):
    """A farmer's situations, prices and exact decisions, the last by CVXPY."""
    rng, years = np.random.default_rng(seed), pd.date_range("1960", periods=count, freq="YS")
    faced = pd.DataFrame(
        {"land": rng.uniform(15, 45, count), "rain": rng.normal(size=count)}, years
    ).assign(**{"oats.ub": rng.uniform(8, 30, count)})
    prices = pd.DataFrame(rng.uniform(0, 8, (count, 2)), years, ["rye", "oats"])
    x = cp.Variable((count, 2), nonneg=True)
    margins = np.array([12, 10]) + prices.to_numpy() + np.outer(faced.rain, [2, -1])
    cp.Problem(
        cp.Maximize(cp.sum(cp.multiply(margins, x)) - cp.sum(cp.square(x) @ [0.4, 0.3])),
        [cp.sum(x, axis=1) <= faced.land.values, x[:, 1] <= faced["oats.ub"].values],
    ).solve("CLARABEL")
    return faced, prices, pd.DataFrame(x.value, years, ["rye", "oats"])


@pytest.fixture
def farm():
    """A workbook with a title, units, a gap, remarks, totals and a second sheet."""
    faced, prices, X = seasons(60, 0)
    X += np.random.default_rng(1).normal(0, 0.05, X.shape)
    book = openpyxl.Workbook()
    book.active.append(["Made up for a test"])
    sheet = book.create_sheet("Acreage")
    sheet.append(["Acreage since 1960"])
    sheet.append([])
    sheet.append(["Season", "Rye", "OATS", "Land", "Rain (z)", "oats ub", "Remarks"])
    sheet.append([None, "ha", "ha", "ha"])
    for year, row in X.join(faced).iterrows():
        sheet.append([year, *row, "hail" if year.year == 1970 else None])
    sheet["B9"], sheet["D12"] = None, "n/a"
    sheet.append(["Total", "=SUM(B5:B64)", "=SUM(C5:C64)"])
    book.save("farm.xlsx")
    prices[::-1].to_csv("prices.csv", sep=";", decimal=",")
    Path("farm.lp").write_text(FARM)
    return "fit farm.lp --decisions farm.xlsx --features rain --offsets prices.csv"


def test_from_a_messy_workbook_through_fit_predict_and_score(farm, capsys):
    report = run(capsys, f"{farm} --holdout 0.2 --plot fit.png -o fit.npz")
    assert_close(report["G"], np.diag([-0.8, -0.6, 0, 0]), 0.03)
    assert_close(report["c"], [12, 10, 5, 0], 0.03)
    assert_close(report["F"], [[2], [-1], [0], [0]], 0.03)
    held = report["holdout"]
    assert (len(held["decisions"]), len(report["decisions"])) == (12, 47)
    assert not set(held["decisions"]) & set(report["decisions"])
    assert held["score"] < 0.07 < 2 < held["mean_score"]
    for told in ("'Acreage' is read", "'Remarks'", "'Total'", "left out: '1967-01-01'"):
        assert told in " ".join(report["warnings"])
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")

    faced, prices, X = seasons(8, 2)
    faced.to_csv("new.csv", index_label="season")
    prices.to_parquet("new.parquet")
    report = run(capsys, "predict fit.npz --situations new.csv --offsets new.parquet -o out.csv")
    written = pd.read_csv("out.csv", index_col="season", parse_dates=True)
    assert list(written.index) == list(X.index)
    assert np.abs(written.to_numpy() - X.to_numpy()).max() < 0.1
    assert_close(report["X"], written[report["names"]], 1e-14)

    faced.join(X + 1).to_csv("taken.csv")
    report = run(capsys, "score fit.npz --decisions taken.csv --offsets new.parquet")
    assert report["score"] == pytest.approx(1, abs=0.05)

    message = run(capsys, "predict fit.npz --situations new.csv", 2)["message"]
    assert "offset of 'rye' differed" in message
    assert "--offsets=FILE" in message


@pytest.mark.filterwarnings("ignore::iqp_fast.IqpWarning")
def test_the_method_equals_the_command(farm, capsys):
    report, model = run(capsys, f"{farm} --holdout 0.25"), iqp_fast.read_model("farm.lp")
    result = model.fit("farm.xlsx", features=["rain"], offsets="prices.csv", holdout=0.25)
    assert_close(-result.c, report["c"][:2], 1e-12)
    assert f"held out: error {report['holdout']['score']:.4g} on 15" in result.notes[-1]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("3 gas + [", "3 gas + 7 Constant + ["),
        ("gas <= 70", "gas + Rgfuel = 70"),
    ],
)
def test_auxiliary_columns_change_no_fit(capsys, old, new):
    right = run(capsys, " ".join(FIT))
    bounds = " Constant = 1\nEnd" if "Constant" in new else "End"
    Path("model.lp").write_text(MODEL.replace(old, new).replace("End", bounds))
    report = run(capsys, " ".join([*FIT, "-o", "out.mps"]))
    assert_close(report["c"], [*right["c"], 7 * ("Constant" in new)], 1e-9)
    assert_close(iqp_fast.read_model("out.mps").arguments["c0"], report["c"], 1e-15)


def test_a_variable_that_a_row_fixes_follows_that_rows_column():
    Path("model.lp").write_text(MODEL.replace("gas <= 70", "2 gas = 20"))
    Path("table.csv").write_text("coal,demand,fuel\n20,30,20\n41,45,8\n17,20,6\n")
    result = iqp_fast.read_model("model.lp").fit("table.csv", noise=0.1)
    assert result.residuals.max() < 1e-6


def test_bounds_in_a_file_equal_bounds_in_columns():
    # Both files must hold the same numbers to the last bit.
    table = pd.read_csv("table.csv", index_col=0, float_precision="round_trip")
    model = iqp_fast.read_model("model.lp")
    ub = pd.DataFrame({"coal": np.maximum(table.coal, 50)})
    ub.to_csv("ub.csv", index=False)
    table.join(ub.add_suffix("_ub")).to_csv("both.csv")
    found = model.fit("table.csv", ub="ub.csv").predict()
    assert_close(found, model.fit("both.csv").predict(), 1e-12)
    assert (found[:, 0] <= ub.coal + 1e-9).all()


def test_a_model_of_arrays_takes_its_columns_in_order(capsys):
    np.savez("model.npz", G0=np.eye(2), c0=[-1.0, -1], lb=0)
    rain = np.linspace(0, 3, 12)
    pd.DataFrame({"a": 1 + 2 * rain, "rain": rain, "b": 9 - rain}).to_csv("t.csv")
    run(capsys, "fit model.npz --decisions t.csv --features rain --noise 0.001 -o fit.npz")
    Path("new.csv").write_text("rain\n4\n")
    assert_close(run(capsys, "predict fit.npz --situations new.csv")["X"], [[9, 5]], 1e-3)
    assert run(capsys, "score fit.npz --decisions t.csv")["score"] < 1e-3


def test_what_a_spreadsheet_would_run_is_written_as_text(capsys):
    iqp_fast.read_model("model.lp").fit("table.csv").save("fit.npz")
    Path("new.csv").write_text("=name,demand\n=1+1,30\n@x,40\n-5,50\n")
    run(capsys, "predict fit.npz --situations new.csv -o out.csv")
    labels = [line.partition(",")[0] for line in Path("out.csv").read_text().splitlines()]
    assert labels == ["'=name", "'=1+1", "'@x", "-5"]


def test_a_fit_from_python_predicts_on_the_command_line(capsys):
    table = pd.read_csv("table.csv", index_col=0)
    A_eq = pd.DataFrame([[1, 1]], ["demand"], ["coal", "gas"])
    result = iqp_fast.fit(X=table[["coal", "gas"]], A_eq=A_eq, b_eq=table[["demand"]], lb=0)
    result.save("fit.npz")
    assert_close(run(capsys, "predict fit.npz --situations table.csv")["X"], result.predict(), 1e-7)


@pytest.mark.parametrize(
    ("command", "table", "message"),
    [
        ("fit model.lp --decisions t.csv", "coal,demand\n20,30\n", "lacks 'gas'"),
        ("fit model.lp --decisions table.csv --features wind", "", "lacks 'wind'"),
        ("fit model.lp --decisions table.csv --offsets t.csv", "coal\n1\n2\n", "2 rows for 40"),
        ("fit model.lp --decisions table.csv --holdout 0.99", "", "leaves 0 of 40"),
        ("fit model.lp --decisions table.csv --plot t.txt", "", "end it in .png"),
        ("predict fit.npz --situations t.csv", "day,fuel\n1,70\n", "a column 'demand'"),
        ("predict fit.npz --situations t.csv", "day,demand\n1,\n2,5\n", "'1' has an empty"),
        ("predict fit.npz --situations t.csv", "day,demand\nMon,500\n", "'Mon'"),
        ("predict fit.npz --situations t.csv -o t.csv", "demand\n5\n", "also an input"),
        ("score model.lp --decisions table.csv", "", "is no stored fit"),
    ],
)
def test_bad_input(capsys, command, table, message):
    iqp_fast.read_model("model.lp").fit("table.csv").save("fit.npz")
    Path("t.csv").write_text(table)
    assert message in run(capsys, command, 2)["message"]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_table_and_the_folds_are_in_the_sign_of_the_model(sign, capsys):
    negated = "Maximize\n gain: - 2 coal - 3 gas + [ - 0.1 coal^2 - 0.1 gas^2 ] / 2\nSubject"
    Path("model.lp").write_text(MODEL if sign > 0 else negated + MODEL.partition("Subject")[2])
    assert main([*FIT, "--folds", "3", "--table", "found.csv", "--json", "-o", "fit.npz"]) == 0
    report, stored = json.loads(capsys.readouterr().out), iqp_fast.load_result("fit.npz")
    written, frame = pd.read_csv("found.csv", index_col=0), stored.to_frame()
    assert list(written.index) == ["G[coal, coal]", "G[gas, gas]", "c[coal]", "c[gas]"]
    assert_close(written["value"], sign * frame["value"])
    assert np.allclose(written["lower"], sign * frame["lower" if sign > 0 else "upper"])
    assert_close(report["cross_validation"]["values"], sign * stored.cross_validate(3).values)
    assert main([*FIT, "--folds", "41"]) == main([*FIT, "--folds", "0"]) == 2
    assert main([*FIT, "--table", "table.csv"]) == 2


def test_a_smooth_fit_predicts_with_a_band_and_is_written_sharp(capsys):
    assert main([*FIT, "--smooth", "-o", "fit.npz"]) == main([*FIT, "--smooth", "-o", "a.mps"]) == 0
    assert "a.mps is the sharp model" in capsys.readouterr().err
    Path("new.csv").write_text("day,demand\n=1+1,50\nlate,60\n")
    predict = ["predict", "fit.npz", "--situations", "new.csv", "-o", "out.csv", "--band"]
    assert main([*predict, "0.9"]) == 0
    found = pd.read_csv("out.csv", index_col=0)
    drawn = iqp_fast.load_result("fit.npz").sample(
        400, constraints=LinearConstraint([[1, 1], [0, 1]], [60, -np.inf], [60, 70])
    )
    assert list(found.index) == ["'=1+1", "late"]
    assert (found["gas lower"] < found["gas"]).all() and (found["gas"] < found["gas upper"]).all()
    assert found.loc["late", "coal upper"] == pytest.approx(np.quantile(drawn[:, 0, 0], 0.95))
    assert main([*predict, "90"]) == main([*FIT, "--smooth", "--loss", "gap"]) == 2
    assert "--smooth needs" in capsys.readouterr().err
