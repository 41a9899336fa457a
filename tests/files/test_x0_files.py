"""x0 as people save it."""

import numpy as np
import pandas as pd
import pytest

import iqp_fast
from iqp_fast import IqpError

NAMES, VALUES = ["AAA", "Bé", "C.1"], [0.5, -0.125, 1250]


def model(names=NAMES, size=3):
    return iqp_fast.Model(arguments={"c0": np.zeros(size)}, names=names)


@pytest.fixture
def read(tmp_path):
    def read(content, target=None):
        path = tmp_path / "x0.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return iqp_fast.read_x0(path, target or model()).tolist()

    return read


POSITIONAL = [
    "0.5\n-0.125\n1250",
    "0.5 -0.125  1250\n",
    "0.5,-0.125,1250\n",
    "0.5, -0.125, 1.25e3,\n",
    "0.5\t-0.125\t1250\n",
    "[0.5, -0.125,\n 1250.]\n",
    "x0\n0.5\n-0.125\n1250\n",
    "Holdings on 31 March 2024\n\nweight\n\n0.5\n \n-0.125\n1250\n\n",
    "# a comment\n.5\n−0.125\n+1.25D+03\n",
    "0,5;-0,125;1250\n",
    "0,5\n-0,125\n1250\n",
    "sep=;\n0,5;\n-0,125;\n1.250,0;\n;\n",
    "0,5 -0,125 1250\n",
    '"0.5","-0.125","1,250.00"\n',
    "50%\n-12.5 %\n125000%\n",
    "50,0%;-12,5%;125 000%\n",
    ",value\n0,0.5\n1,-0.125\n2,1250\n",
    "0,1,2\n0.5,-0.125,1250\n",
    "x0, 0.5, -0.125, 1250\n",
    "0.5\n-0.125\n1250\n\nSource: the operator\n",
    ";0\n0;0,5\n1;-0,125\n2;1250\nProvisional figures;\n",
]
NAMED = [
    "C.1 1250\nAAA 0.5\nBé -0.125\n",
    "name,value\nC.1,1250\nAAA,0.5\nBé,-0.125\n",
    "My portfolio;\n;\nName;Gewicht\nC.1;1250\nAAA;0,5\nBé;-0,125\n",
    "C.1 0,125e4\nAAA 0,5\nBé -0,125\n",
    "C.1 = 1250\nAAA = 0.5\nBé = -0.125\n",
    "C.1: 1250\nAAA: 0.5\nBé: -0.125\n",
    ",C.1,1250,\n,AAA,0.5,\n,Bé,-0.125,\n",
    "value,name\n1250,C.1\n0.5,AAA\n-0.125,Bé\n",
    "name;;value\nC.1;;1250\nAAA;;0,5\nBé;;-0,125\n",
    'Title\n"C.1","AAA","Bé"\n1250,0.5,-0.125\n',
    "date,C.1,AAA,Bé\n2024-03-31,1250,0.5,-0.125\n",
    "C.1 AAA Bé\n1250 0.5 -0.125\n# end of file\n",
    "date,C.1,AAA,Bé\n2024-03-31,1250,0.5,-0.125\n,,,\nSource: the operator,,,\n",
    pd.Series(VALUES, NAMES).iloc[::-1].to_csv(),
    pd.Series(VALUES, NAMES).iloc[::-1].to_frame().T.to_csv(),
    pd.DataFrame({"name": NAMES, "weight": VALUES}).to_csv(),
]


@pytest.mark.parametrize("text", POSITIONAL)
@pytest.mark.parametrize("names", [NAMES, None])
def test_values_in_order(read, text, names):
    assert read(text, model(names)) == VALUES


@pytest.mark.parametrize("text", NAMED)
def test_values_by_name(read, text):
    assert read(text) == VALUES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings(read, encoding, line_end):
    assert read(NAMED[1].replace("\n", line_end).encode(encoding)) == VALUES


@pytest.mark.parametrize(
    "text",
    [
        "x[1];-1104726181,875\nx[0];8374983,25\n",
        "Export of 3 March 2031\nx[0];x[1]\n8374983,25;-1104726181,875\n",
        "Export of 3 March 2031\n\n8374983.25|-1104726181.875\n",
        "x[1]; -1104726181.875\nx[0]; 8374983.25\n",
        '"x[0]"; "x[1]"\n"8374983,25"; "-1104726181,875"\n',
        "x[0] (MW),x[1] (MW)\n8374983.25,-1104726181.875\n\nSource: the operator\n",
    ],
)
def test_padding_brackets_and_notes_do_not_hide_the_delimiter(read, text):
    assert read(text, model(["x[0]", "x[1]"], 2)) == [8374983.25, -1104726181.875]


def test_a_series_of_one_value(read):
    assert read(pd.Series([790.5], name="value").to_csv(), model(["AAA"], 1)) == [790.5]


def test_numeric_names_are_names(read):
    assert read("1 10\n2 20\n3 30\n", model(["3", "1", "2"])) == [30, 10, 20]
    assert read("1,2,3\n10,20,30\n", model(["3", "1", "2"])) == [30, 10, 20]


def test_the_models_size_settles_a_comma(read):
    assert read("1,5", model(None, 1)) == [1.5]
    assert read("1,5", model(None, 2)) == [1, 5]
    assert read("757,415", model(None, 2)) == [757, 415]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no numbers"),
        ("1\n2\n", "2 values, but the model has 3"),
        ("1\nabc\n3\n", "'abc' on line 2 is not a number"),
        ("nan\n1\n2\n", "'nan' on line 1 is not a number"),
        ("#N/A\n1\n2\n3\n", "4 values"),
        ("1,,3\n", "'' on line 1 is not a number"),
        ("1e999\n1\n2\n", r"x0\[0\] is infinite"),
        ("1 2 3\n4 5 6\n7 8 9\n", "a table of 3 lines"),
        ("AAA,1\nBé\nC.1,3\n", "line 2, 'Bé', holds a name"),
        ("name,value\nAAA,about 1\nBé,2\nC.1,3\n", "'about 1' on line 2 is not a number"),
        ("AAA,Bé,C.1\n#DIV/0!,2,3\n", "'#DIV/0!' on line 2 is not a number"),
        ("one,2,3\n", "2 values, but the model has 3"),
        ("AAA,1,bp\nBé,2,bp\nC.1,3,bp\n", "a table of 3 lines with 3 fields"),
        ("1,bp\n2,bp\n3,bp\n", "'bp' on line 1 is not a number"),
        ("name,value\nAAA,1\nBé,\nC.1,3\n", "line 3"),
        ("AAA,1\nBé,2\n", "lacks 'C.1'"),
        ("AAA,1\nBé,2\nC.1,3\nTotal,6\n", "unknown 'Total' on line 4"),
        ("AAA,1\nBé,2\nC.1,3\nAAA,1\n", "repeats 'AAA' on line 1"),
        ("AAA,Bé,C.1,note\n1,2,3,in thousands\n", "may state a factor"),
        ("p,q,r\n1,2,3\n", "unknown 'p'"),
        ("AAA\t1,250\nBé\t2\nC.1\t3\n", "'1,250' on line 1 is ambiguous"),
        ("AAA;1.250\nBé;2\nC.1;3\n", "'1.250' on line 1 is ambiguous"),
        ("0.5;0,5;1\n", "decimal point and '0,5' on line 1 a decimal comma"),
        ("0,5\n1,5\n2,5\n", "ambiguous: a comma may separate fields or mark decimals"),
        ("50%\n25\n25%\n", "'25' on line 2 is ambiguous"),
        ("weight (%)\n50\n25\n25\n", "speaks of percent"),
        (b"PK\x03\x04rest", "spreadsheet"),
    ],
)
def test_unusable_text(read, text, message):
    with pytest.raises(IqpError, match=f"x0.csv: .*{message}"):
        read(text)


def test_a_mistyped_first_value_is_not_skipped_as_a_title(tmp_path):
    (tmp_path / "x0.txt").write_text("0.5x\n1\n2\n")
    with pytest.raises(IqpError, match="line 1 may be a title or a mistyped value"):
        iqp_fast.read_x0(tmp_path / "x0.txt")


def test_names_need_a_model_with_names(read):
    with pytest.raises(IqpError, match="model has no names"):
        read(NAMED[0], model(None))


def test_array_files(tmp_path):
    np.save(tmp_path / "x.npy", np.array([VALUES]))
    np.savez(tmp_path / "x.npz", x0=VALUES)
    np.save(tmp_path / "objects.npy", np.array([None]))
    for name in ("x.npy", "x.npz"):
        assert iqp_fast.read_x0(tmp_path / name).tolist() == VALUES
    with pytest.raises(IqpError, match="never unpickled"):
        iqp_fast.read_x0(tmp_path / "objects.npy")
