"""Models as other tools write them are read right or refused, and ours read back equal."""

import os
import stat

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import iqp_fast
from bench import instances
from iqp_fast import IqpError, IqpWarning, TooLargeError
from iqp_fast._common.disk import replacing
from tests.checks import dense
from tests.files.test_model_files import LP, MPS, stored

BODY = """ROWS
 N cost
 N spare
 L cap
COLUMNS
 a cost 2 cap 1
 a spare 7
 b cost 3 cap 1
RHS
 rhs cap 5
BOUNDS
 UP bnd b 4
ENDATA
"""
FIXED = """NAME
ROWS
 N  my cost
 L  my cap
COLUMNS
    big a     my cost   2              my cap    1
    b         my cost   3              my cap    1
RHS
              my cap    5
ENDATA
"""
GUROBI_LP = r"""\ LP format - for model browsing.
Minimize
  3 x[0] + 2 flow[a,b-c] + 5 Constant + [ 2 x[0] ^2 + 2 x[0] * flow[a,b-c] + 4 flow[a,b-c] ^2 ] / 2
Subject To
 need[0]: x[0] + flow[a,b-c] >= 9
Bounds
 Constant = 1
End
"""


@pytest.fixture
def read(tmp_path):
    return lambda text, name="m.mps": iqp_fast.read_model(stored(tmp_path, name, text))


def summary(model):
    rows = model.arguments["constraints"]
    return model.arguments["c0"].tolist(), dense(rows.A).tolist(), rows.ub.tolist()


@pytest.mark.parametrize(
    "head",
    [
        "*SENSE:Maximize\nNAME t\n",
        "NAME t\nOBJSENSE MAXIMIZE\n",
        "OBJSENSE\nMAX\nNAME\n",
        "NAME\nobjsense\n  maximise\n",
    ],
)
def test_maximisation(read, head):
    model = read(head + BODY)
    assert model.maximize
    assert model.arguments["c0"].tolist() == [-2, -3]


@pytest.mark.parametrize("head", ["OBJNAME spare\n", "OBJNAME\n spare\n"])
def test_named_objective(read, head):
    assert read(head + BODY).arguments["c0"].tolist() == [7, 0]


@pytest.mark.parametrize(
    "text",
    [
        *(BODY.replace(" a ", f" {word} ") for word in ("name", "RHS", "OBJSENSE", "ENDATA", "$a")),
        BODY.replace(" rhs ", " cap "),
        BODY.replace(" rhs ", " ").replace(" bnd", ""),
        BODY.replace("spare 7", "spare 7 $ per ton").replace("L cap", "L cap $ MW"),
        BODY.replace("cap 5", "cap 0.5D+01"),
        FIXED,
    ],
)
def test_dialects_of_one_model(read, text):
    assert summary(read(text)) == ([2, 3], [[1, 1]], [5])


def test_quadratic_term_in_a_second_block_and_tiny_entries(read):
    model = read(
        BODY.replace("3 cap 1", "3 cap 1e-30") + "NAME t\nQUADOBJ\n a a 2\n a b 1e-20\nENDATA\n"
    )
    assert dense(model.arguments["G0"]).tolist() == [[2, 1e-20], [1e-20, 0]]
    assert summary(model)[1] == [[1, 1e-30]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ROWS", "*SENSE:Maximize\nOBJSENSE MIN\nROWS", "contradicts"),
        ("ROWS", "OBJNAME cap\nROWS", "no such row of type N"),
        ("cost 2 ", "cost 2,5 ", "line 6, '2,5' is not a number"),
        ("rhs cap", "rhs cop", "'cop' is not in ROWS"),
        ("spare 7", "cap 7", "second value"),
        ("RHS\n", " a cap 1\nRHS\n", "not on consecutive lines"),
        ("BOUNDS", " other spare 6\nBOUNDS", "keep one"),
        ("bnd b 4", "bnd c 4", "BOUNDS names 'c'"),
        ("bnd b 4", "bnd b -4", "negative upper bound"),
        ("bnd b 4", "bnd b 4\n UP bnd b 5", 'another model.*"b".*duplicate'),
        ("ENDATA", "QUADOBJ\n a b 1\n b a 1\nENDATA", "holds one triangle"),
        ("ENDATA", "QMATRIX\n a b 1\nENDATA", "must be symmetric"),
        ("ENDATA", "QSECTION cap\n a a 1\nENDATA", "'cap' is not the objective"),
        ("ENDATA", "SOS\nENDATA", "section SOS"),
        ("BOUNDS", "LIMITS", "'LIMITS' is neither a section"),
    ],
)
def test_mps_refusals(read, old, new, message):
    with pytest.raises(IqpError, match=message):
        read(BODY.replace(old, new))


def test_gurobi_lp_and_a_decision_without_its_constant(read, tmp_path):
    model = read(GUROBI_LP, "g.lp")
    assert (model.names, model.row_names) == (["x[0]", "flow[a,b-c]", "Constant"], ["need[0]"])
    assert dense(model.arguments["G0"])[:2, :2].tolist() == [[2, 1], [1, 4]]
    for text in ("# Objective value = 1\nflow[a,b-c] 4\nx[0] 5\n", "5 4"):
        assert iqp_fast.read_x0(stored(tmp_path, "g.sol", text), model).tolist() == [5, 4, 1]
    assert np.array_equal(model.solve({"flow[a,b-c]": 4, "x[0]": 5}).c, model.solve([5, 4, 1]).c)


@pytest.mark.parametrize("name", ["end", "bin", "max", "free", "st", "inflow", "Bounds", "é"])
def test_keywords_as_names_in_an_lp_file(read, name):
    model = read(LP.replace("y", name), "m.lp")
    assert model.names == ["x", name, "z"]
    assert model.arguments["lb"].tolist() == [0, -np.inf, 0]


def test_repeated_terms_are_summed(read):
    with pytest.warns(IqpWarning, match="summed"):
        assert summary(read(LP.replace("x + y >=", "x + y + x >="), "m.lp"))[1][0] == [2, 1, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5 x", "1,5x", "decimal comma"),
        ("y >= 2", "y + 3 >= 2", "another model.*constant on the left.*line 4"),
        ("x + y >=", "x + 1e-15 y >=", "another model"),
        ("end\n", "end\n x >= 1\n", "follows End"),
        ("end\n", "", "does not close with End"),
    ],
)
def test_lp_refusals(read, old, new, message):
    with pytest.raises(IqpError, match=message):
        read(LP.replace(old, new), "m.lp")


limits = st.sampled_from([0.1, 1e12, 1 / 3, 1e-5, 7.0, np.inf])
names = st.sampled_from(
    ["a", "RHS", "Obj", "RHS_V", "BOUND", "ENDATA", "1", "N", "x[0]", "*", "電力", "MAX"]
)


@given(
    st.lists(names, min_size=3, max_size=3, unique=True), st.lists(limits, min_size=4, max_size=4)
)
def test_what_is_written_reads_back_equal(tmp_path_factory, labels, sizes):
    path, (low, high, below, above) = tmp_path_factory.mktemp("w") / "o.mps", sizes
    rows = scipy.optimize.LinearConstraint(
        [[1.0, 0, 0], [0, 0, 0]], [min(low, 0.1), -np.inf], [high + 1, np.inf]
    )
    arguments = {"G0": np.diag([1.0, 2, 0]), "c0": np.zeros(3), "constraints": rows}
    arguments |= {"lb": np.array([-below, -np.inf, 0]), "ub": np.array([np.inf, above, np.inf])}
    model = iqp_fast.Model(arguments=arguments, names=labels, row_names=labels[:2], offset=1 / 3)
    result = model.solve([0.5, 0, 0], x0_tol=0)
    iqp_fast.write_model(path, result, like=model)
    again = iqp_fast.read_model(path)
    assert (again.names, again.row_names, again.offset) == (labels, labels[:2], 1 / 3)
    for name, value in {
        "G0": result.G,
        "c0": result.c,
        "lb": arguments["lb"],
        "ub": arguments["ub"],
    }.items():
        assert np.array_equal(dense(again.arguments[name]), value)
    for part in ("A", "lb", "ub"):
        assert np.array_equal(
            dense(getattr(again.arguments["constraints"], part)), getattr(rows, part)
        )


@pytest.mark.parametrize("name", ["name", "$5", "bell\a"])
def test_name_that_other_readers_would_lose_is_refused(tmp_path, name):
    with pytest.raises(IqpError, match="rename it"):
        iqp_fast.write_model(tmp_path / "o.mps", iqp_fast.solve(None, 0, pd.Series({name: 1.0})))
    assert not list(tmp_path.iterdir())


def test_model_too_large_to_read_back_is_refused_with_its_size(tmp_path):
    with pytest.raises(TooLargeError, match=r"about 1\.\d GB.*\.npz"):
        iqp_fast.write_model(
            tmp_path / "o.mps", iqp_fast.solve(**instances.factor_portfolio(10_000, 2))
        )


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX owners")
def test_replaced_file_keeps_its_owner_and_is_never_more_open(tmp_path):
    path = stored(tmp_path, "o.mps", MPS)
    path.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(path, 4321, 8765)
    before = path.stat()
    with replacing(path, ".mps") as scratch:
        assert not stat.S_IMODE(scratch.stat().st_mode) & ~0o640
    after = path.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (
        before.st_mode,
        before.st_uid,
        before.st_gid,
    )
