"""What the writers of LP files add to a model changes no answer."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import iqp_fast
from iqp_fast._cli.main import main
from tests.checks import assert_close

TWO_ROWS = " low: rye + oats >= 3\n high: rye + oats <= 8\n"
X0 = {"rye": 5.0, "oats": 3.0, "flax": 2.0}


def farm(rows=TWO_ROWS, cost="", bounds=""):
    objective = f"- 4 rye - 9 oats - flax{cost} + [ 2 rye^2 + 2 oats^2 + 4 flax^2 ] / 2"
    Path("m.lp").write_text(f"Minimize\n o: {objective}\nSubject To\n{rows}Bounds\n{bounds}End\n")
    return iqp_fast.read_model("m.lp")


FORMS = {
    "constant by bounds": {"cost": " + 7 ONE_VAR_CONSTANT", "bounds": " ONE_VAR_CONSTANT = 1\n"},
    "constant by a row": {"cost": " + 7 unit", "rows": TWO_ROWS + " hold: 2 unit = 2\n"},
    "JuMP": {"rows": " land: 3 <= 1 rye + 1 oats <= 8\n"},
    "JuMP, falling and unnamed": {"rows": " flax >= -1\n -3 >= - rye\n - oats >= -8\n"},
    "CPLEX": {"rows": " land: rye + oats - Rgland = 3\n", "bounds": " Rgland <= 5\n"},
    "Gurobi": {"rows": " land: rye + oats + Rgland = 8\n", "bounds": " Rgland <= 5\n"},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def own(model, values):
    places = [model.names.index(name) for name in X0]
    return np.asarray(values)[np.ix_(*[places] * np.ndim(values))]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "options", [{}, {"min_eigenvalue": 3}, {"structure": "diagonal"}, {"fix_G": ["flax"]}], ids=str
)
def test_solve_gives_the_plain_models_answer(form, options):
    right, model = farm().solve(X0, **options), farm(**FORMS[form])
    Path("x.sol").write_text("".join(f"{name} {value}\n" for name, value in X0.items()))
    for x0 in (X0, iqp_fast.read_x0("x.sol", model)):
        result = model.solve(x0, **options)
        assert result.verify()
        assert result.objective == pytest.approx(right.objective, rel=1e-7)
        assert_close(own(model, result.G), right.G, 1e-6)
        assert_close(own(model, result.c), right.c, 1e-6)


@pytest.mark.parametrize(("form", "slack"), [("CPLEX", 5), ("Gurobi", 0)])
def test_a_slack_is_worked_out_and_its_solution_fits_the_adjusted_model(form, slack):
    model = farm(**FORMS[form])
    Path("x.txt").write_text("5 3 2")
    x0 = iqp_fast.read_x0("x.txt", model)
    assert x0.tolist() == [5, 3, 2, slack]
    iqp_fast.write_model("out.mps", model.solve(x0), like=model)
    assert iqp_fast.read_model("out.mps").solve(x0).objective < 1e-16


def test_a_row_without_variables_is_no_range():
    model = farm(" empty: 0 rye <= 5\n rye + oats <= 8\n open: -inf <= flax <= 4\n")
    rows = model.arguments["constraints"]
    assert (rows.lb.tolist(), rows.ub.tolist()) == ([-np.inf] * 3, [5, 8, 4])


def test_names_that_differ_by_a_space_are_written_apart():
    x0 = pd.Series({"red oak": 2.0, "red_oak": 3.0, "ash": 4.0})
    iqp_fast.write_model("o.mps", iqp_fast.solve(np.eye(3), -x0, x0))
    assert iqp_fast.read_model("o.mps").names == ["red_oak_2", "red_oak", "ash"]


def test_only_real_changes_are_listed(capsys):
    farm()
    Path("x.txt").write_text("2 4.5 0.3")
    assert main(["solve", "m.lp", "--x0", "x.txt", "--fix-G"]) == 0
    listed = capsys.readouterr().out.partition("changes in c:")[2]
    assert listed.split() == ["flax", "-1", "->", "-1.2"]
