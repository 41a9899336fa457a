"""Decisions as solvers, spreadsheets and other programs write them."""

import gzip
import json
import sys

import highspy
import numpy as np
import pandas as pd
import pytest

import iqp_fast
from iqp_fast import IqpError, TooLargeError
from tests.checks import run_python

LP = (
    "Minimize\n o: 2 oil + 3 zinc_concentrate + 4 tin\nSubject To\n r: oil + zinc_concentrate + "
    "tin >= 7.75\n s: tin >= 1.25\nEnd\n"
)
NAMES, VALUES = ["oil", "zinc_concentrate", "tin"], [6.5, 0, 1.25]
MODEL = iqp_fast.Model(arguments={"c0": np.zeros(3)}, names=NAMES)
FRAME = pd.DataFrame({"name": NAMES, "MW": VALUES})
GLPK_REPORT = """Problem:
Rows:       1
Status:     OPTIMAL

   No. Column name  St   Activity     Lower bound   Upper bound    Marginal
------ ------------ -- ------------- ------------- ------------- -------------
     1 oil          B            6.5             0
     2 zinc_concentrate
                    NL             0             0                           1
     3 tin          B           1.25             0

End of output
"""
CPLEX = """<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2"><header primalFeasible="1" writeLevel="3"/>
<linearConstraints><constraint name="oil" index="0" slack="0"/></linearConstraints>
<variables><variable name="tin" value="1.25"/><variable name="oil" value="6.5"/></variables>
</CPLEXSolution>"""
GUROBI = {
    "SolutionInfo": {"ObjVal": "18"},
    "Vars": [{"VarName": "tin", "X": "1.25"}, {"VarName": "oil", "X": 6.5}],
}
WRITTEN = {
    "Gurobi": "# Objective value = 18\ntin 1.25\noil 6.5\nzinc_concentrate 0\n",
    "Gurobi JSON": json.dumps(GUROBI),
    "CPLEX": CPLEX,
    "DOcplex": json.dumps(
        {
            "CPLEXSolution": {
                "header": {"objectiveValue": "18"},
                "variables": [{"name": "tin", "value": "1.25"}, {"name": "oil", "value": "6.5"}],
            }
        }
    ),
    "Xpress": "NAME  metals\n C   oil  6.5\n C   zinc_concentrate  0\n C   tin  1.25\n"
    " S   r  0\n R   oil  2\nENDATA\n",
    "SCIP": "solution status: optimal solution found\nobjective value:  18\n"
    "oil  6.5 \t(obj:2)\ntin  1.25 \t(obj:4)\nquadobjvar 3 \t(obj:1)\n",
    "CBC": "Optimal - objective value 18.00\n  0 r 7.75 2\n  1 s 1.25 2\n"
    "  0 oil 6.5 0\n**  2 tin 1.25 0\n",
    "GLPK report": GLPK_REPORT,
    "GLPK basic": "c Status: OPTIMAL\ns bas 1 3 f f 18\ni 1 l 7.75 2\n"
    "j 1 b 6.5 0\nj 2 l 0 1\nj 3 b 1.25 0\ne o f\n",
    "GLPK interior": "s ipt 1 3 o 18\ni 1 7.75 2\nj 1 6.5 0\nj 2 0 1\nj 3 1.25 0\ne o f\n",
    "MIPLIB": "=obj= 18\noil 6.5\ntin 1.25\n",
    "JSON object": '{"tin": 1.25, "oil": 6.5,\n "zinc_concentrate": 0}',
    "JSON of a frame": FRAME.set_index("name").to_json(),
    "JSON list": json.dumps(VALUES, indent=1),
    "sorted frame": FRAME.sort_values("MW").to_csv(),
    "sorted frame without names": FRAME[["MW"]].sort_values("MW").to_csv(),
    "printed frame": FRAME.set_index("name").rename_axis(None).to_string(),
    "NumPy heading": "# tin,oil,zinc_concentrate\n1.25,6.5,0\n",
    "units under the names": "tin,oil,zinc_concentrate\nMW,,\n1.25,6.5,0\n",
    "MATLAB factor": "x =\n\n   1.0e-02 *\n\n  650.0000\n         0\n  125.0000\n",
    "MATLAB parts": "x =\n\n  Columns 1 through 2\n\n    6.5000         0\n\n"
    "  Column 3\n\n    1.2500\n",
    "footnote": "name,MW\noil,6.5\nzinc_concentrate,0\ntin,1.25\nSource: the operator\n",
}


@pytest.fixture
def read(tmp_path):
    def read(text, model=MODEL, **options):
        (tmp_path / "x.sol").write_text(text, encoding="utf-8")
        return iqp_fast.read_x0(tmp_path / "x.sol", model, **options).tolist()

    return read


@pytest.mark.parametrize("kind", WRITTEN)
def test_formats(read, kind):
    assert read(WRITTEN[kind]) == VALUES


@pytest.mark.parametrize("style", [0, 1, 2, 3, 4])
def test_each_style_of_highs(tmp_path, style):
    (tmp_path / "m.lp").write_text(LP)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "m.lp"))
    highs.run()
    highs.writeSolution(str(tmp_path / "x.sol"), style)
    assert iqp_fast.read_x0(tmp_path / "x.sol", MODEL).tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,MW\n8,320\n9,280\n10,40\n", "pick a column by its heading with column=.*MW"),
        (",MW\n7,35\n0,28\n1,40\n", "index has gaps"),
        ("1000\nMW\n1\n2\n3\n", "5 values"),
        (
            "1.25,6.5,0\ntin,oil,zinc_concentrate\n",
            "line 1 holds names or numbers above the heading",
        ),
        ("all values x 1000\n1\n2\n3\n", "may state a factor"),
        ("name,MW (thousands)\noil,1\ntin,2\nzinc_concentrate,3\n", "may state a factor"),
        ("factor,2\nname,MW\noil,1\ntin,2\nzinc_concentrate,3\n", "line 1.* outside the table"),
        ("order: tin oil zinc_concentrate\n1\n2\n3\n", "outside the table"),
        ("# tin\n1\n# oil\n2\n# zinc_concentrate\n3\n", "outside the table"),
        ("oil,tin,zinc_concentrate\n1,2,3\n4,5,6\n", "2 rows of values"),
        ("NAME m\n C oil 1\n C tin 2", "cut short"),
        ("=infeas=\n", "holds no solution"),
        ("Infeasible - objective value 0\n 0 oil 1 0\n", "holds no solution"),
        ("=obj= 1\nlead 1\n", "unknown 'lead'"),
        (CPLEX.replace('Level="3"', 'Level="2"'), "lacks 'zinc_concentrate'"),
        (json.dumps(GUROBI).replace('"X": 6.5', '"X": 6.5, "VTag": ["t"]'), "lacks 'zinc"),
        ('{"oil": 1, "oil": 2}', "repeats 'oil'"),
        ('{"oil": true, "tin": 2, "zinc_concentrate": 3}', "True is not a number"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(IqpError, match=message):
        read(text)


def test_column_picks_from_a_wider_table(read):
    assert read("hour,MW\n8,320\n9,280\n10,40\n", column="MW") == [320, 280, 40]
    wide = FRAME.assign(cost=[2, 3, 4], note=["a", None, None]).iloc[::-1].to_csv(index=False)
    assert read(wide, column="MW") == VALUES
    assert read("day,tin,oil,zinc_concentrate\nMon,1,2,3\nTue,4,5,6\n", column="Tue") == [5, 6, 4]
    with pytest.raises(IqpError, match=r"column is 'kW'.*'MW', 'cost'"):
        read(wide, column="kW")


def test_holdings_may_be_partial_on_request(read):
    assert read("tin,1.25\noil,6.5\n", x0_fill=0) == VALUES


def test_spreadsheet(tmp_path):
    FRAME.iloc[::-1].to_excel(tmp_path / "x.xlsx", startrow=2, startcol=1, index=False)
    assert iqp_fast.read_x0(tmp_path / "x.xlsx", MODEL).tolist() == VALUES


@pytest.mark.parametrize("quote", ["", '"'])
def test_long_row(read, quote):
    model = iqp_fast.Model(arguments={"c0": np.zeros(30_000)})
    assert read(",".join([f"{quote}1.234567{quote}"] * 30_000), model) == [1.234567] * 30_000


def test_too_many_lines(read):
    with pytest.raises(TooLargeError, match="200,000 lines"):
        read("0\n" * 200_000 + "0")


@pytest.mark.skipif(sys.platform != "linux", reason="sets a memory cap")
@pytest.mark.parametrize("members", [1, 20])
@pytest.mark.parametrize("name", ["x.csv.gz", "m.mps.gz"])
def test_file_that_expands_hugely_is_refused_for_its_size(tmp_path, name, members):
    (tmp_path / "m.lp").write_text(LP)
    (tmp_path / name).write_bytes(gzip.compress(b"0\n" * (20_000_000 // members)) * members)
    code = """
import resource, sys, highspy, iqp_fast._cli.main as cli
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 600_000_000, -1))
sys.exit(cli.main(sys.argv[1:]))
"""
    model = name if name.startswith("m") else "m.lp"
    run = run_python("-c", code, "solve", model, "--x0", "x.csv.gz", cwd=tmp_path)
    assert run.returncode == 2
    assert "too large: its size is" in run.stderr
