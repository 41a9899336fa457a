"""Tables of decisions as people keep them: the right values, or an error with the cause."""

import csv
import datetime
import random
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow
import pyarrow.csv
import pytest

import iqp_fast
from iqp_fast import IqpError
from iqp_fast._files import text as text_files
from iqp_fast._files.tables import delimited
from iqp_fast._files.tables.reading import read_series
from iqp_fast._files.tables.request import Request
from iqp_fast._files.tables.variables import Variables
from tests.conftest import EXAMPLES
from tests.files.test_fuzz import damaged

NAMES = ["coal", "gas"]
X = [[20.5, 10], [40, 21], [33, 7.25], [12, 9]]
DAYS = pd.date_range("2024-01-01", periods=4, name="date")
FRAME = pd.DataFrame(X, DAYS, NAMES)
BODY = FRAME.to_csv(index=False, header=False)
LONG = FRAME.reset_index().melt("date")
MODEL = iqp_fast.Model(arguments={"c0": np.zeros(2)}, names=NAMES)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, names=NAMES):
    """The columns, and all warnings as one text."""
    if isinstance(content, str):
        Path("t.csv").write_text(content, encoding="utf-8")
    request = Request(Variables(names, len(names or NAMES)), ["demand"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        columns = read_series(Path("t.csv") if isinstance(content, str) else content, request)
    return columns, " ".join(str(warning.message) for warning in caught)


def labelled(labels, frame=FRAME):
    return frame.set_axis(labels).to_csv(index_label="lot")


def with_foot(**rows):
    table = pd.concat([FRAME, FRAME.agg(list(rows.values()))])
    return labelled([*DAYS.date, *rows], table)


TABLES = {
    "date in the middle": ("coal,date,gas\n20.5,1,10\n40,2,21\n33,3,7.25\n12,4,9\n", ""),
    "European": ("Week 3\n\n" + FRAME.to_csv(sep=";", decimal=","), ""),
    "index": (FRAME.reset_index(drop=True)[NAMES[::-1]].to_csv(), ""),
    "NumPy": ("# coal gas\n" + BODY.replace(",", " "), ""),
    "R": ("coal gas\n" + FRAME.reset_index(drop=True).to_csv(header=False, sep=" "), ""),
    "no heading": (BODY, ""),
    "dates and no heading": (FRAME.to_csv(header=False), ""),
    "numbered heading": ("0,1\n" + BODY, "line 1 counts the columns"),
    "numbered heading and index": (pd.DataFrame(X).to_csv(), ""),
    "year and month": (FRAME.assign(Year=2024, Month=[12, 1, 2, 3]).to_csv(index=False), ""),
    "dates last": (FRAME.assign(delivery=DAYS).to_csv(index=False), ""),
    "letter case": ("COAL,Gas\n" + BODY, ""),
    "units": ("coal (t),gas_MWh\n" + BODY, "t for coal, MWh for gas"),
    "row of units": ("coal,gas\n[t],[t]\n" + BODY, "t for coal, gas"),
    "scaled title": ("All in GW\ncoal,gas\n" + BODY, "line 1 speaks of GW"),
    "weather": (FRAME.assign(wind=[3.5, 1, 0, 2]).to_csv(), "left out: 'wind'"),
    "comments": (FRAME.assign(note=["a,\nb", "", "coal", "gas"]).to_csv(), "left out: 'note'"),
    "hashes": (labelled(["#1", "#2", "#3", "#4"]), ""),
    "some hashes": (labelled(["A7", "#8", "B2", "C1"]), "read as labelled rows: 3"),
    "commented out": (FRAME.to_csv() + "#2024-01-05,1,2\n", "left out as comments: 6"),
    "comment": ("coal,gas\n# 1,2\n" + BODY + "# the end\n", ""),
    "footnote": (FRAME.to_csv() + "\nSource: the operator\n", ""),
    "heading again": (FRAME[:2].to_csv() + FRAME[2:].to_csv(), ""),
    "summaries": (with_foot(Total="sum", Mean="mean", Max="max"), "'Total' on line 6, 'Mean'"),
    "summary in two words": (with_foot(**{"Weekly average": "mean"}), "summary rows"),
    "summary in Finnish": (with_foot(Yhteensä="sum"), "summary rows"),
    "a foot of several kinds": (
        labelled([*"ABCD", "Sum", "Skew"], pd.concat([FRAME, FRAME.agg(["sum", "skew"])])),
        "'Skew' on line 7",
    ),
    "long, by number": (
        LONG.assign(date=[7, 9, 4, 2] * 2).to_csv(header=[*"abc"], index=False),
        "",
    ),
    "described": (pd.concat([FRAME, FRAME.describe()]).to_csv(), "summary rows"),
    "a farmer named Max": (labelled(["Ann", "Bo", "Cy", "Max"]), ""),
    "long": (LONG.to_csv(), ""),
    "long, by date": (LONG.sort_values("date").assign(unit="t").to_csv(index=False), "t for coal"),
    "long, with a kind": (LONG.assign(kind=LONG.variable + "y").to_csv(), "left out: 'kind'"),
    "long, spelt unevenly": (
        LONG.assign(variable=["Coal", "coal", "COAL", "coal.", *["gas"] * 4]).to_csv(),
        "",
    ),
    "transposed": (FRAME.T.to_csv(), ""),
    "pivoted": (LONG.pivot(index="date", columns="variable").to_csv(), ""),
}


@pytest.mark.parametrize("kind", TABLES)
def test_ordinary_tables(kind):
    text, told = TABLES[kind]
    columns, warned = read(text)
    assert (columns.names, columns.numbers.tolist()) == (NAMES, X)
    assert told in warned if told else not warned


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("demnd,coal,gas\n30,20,10\n61,40,21\n", "no variable or row named 'demnd'"),
        ("coal,gas,unit\n20,10,GW\n20,10,MW\n", "the unit is 'GW' on line 2 but 'MW'"),
        ("coal,gas,gas\n20,10,10\n", "repeats 'gas'"),
        ("coal,gas\n20,5,10\n", "line 2 has 3 fields"),
        ("coal,gas\n20,5\n10\n", "line 3 has 1 fields"),
        ("coal,gas\n20,-\n", "'-' on line 2 is not a number"),
        ("20,10\ncoal,gas\n40,21\n", "line 1 holds names or numbers above"),
        (
            "oak,elm\n40,21\n",
            r"names the variables 'coal', 'gas'; the heading is \['oak', 'elm'\].* rename=",
        ),
        ("coal,gas\n", "no decisions"),
        ("coal,gas\n1,2\n3,4\n5,6\n9,12\n3,4\n", "line 5 looks like a total"),
        ("0,1\n4,2\n5,3\n", "may be a heading or a decision"),
        ("Output, in thousands\ncoal,gas\n1,2\n", "line 1.* may state a factor"),
        ("coal,gas\n1,2\n# in 1000 t\n", "line 3.* may state a factor"),
        ("coal ('000 t),gas\n1,2\n", "may state a factor"),
        ("coal,gas\n1000 t,t\n1,2\n", "may state a factor"),
        ("coal (%),gas (%)\n40,60\n", "speaks of percent"),
        ("coal\tgas\n1.250\t3\n980\t4\n", "'1.250' on line 2 is ambiguous"),
        ("coal,gas\n50%,1\n25,1\n", "'25' on line 3 is ambiguous"),
        ("name,low,high\ncoal,1,2\ngas,3,4\n", "beside 2 columns of numbers"),
        ("name,value\ncoal,1\ngas,2\ncoal,3\n", "line 4 repeats 'coal'"),
    ],
)
def test_doubtful_tables_are_refused(text, message):
    with pytest.raises(IqpError, match=message):
        read(text)


def test_a_first_zero_is_not_taken_for_a_heading():
    with pytest.raises(IqpError, match="line 1 may be a heading or a decision"):
        read("0\n0.5\n7\n", ["coal"])
    assert read("coal\n0\n0.5\n7\n", ["coal"])[0].numbers.ravel().tolist() == [0, 0.5, 7]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_a_letter_far_down_tells_the_encoding(encoding, monkeypatch):
    monkeypatch.setattr(text_files, "_CHUNK", 64)
    labels = [*(f"lot {k}" for k in range(99)), "Côte d’Or"]
    frame = pd.DataFrame(np.random.default_rng(0).random((100, 2)), columns=NAMES)
    Path("t.csv").write_text(labelled(labels, frame), encoding=encoding)
    assert read(Path("t.csv"))[0].labels == labels


def test_a_situation_may_be_an_average_one():
    Path("t.csv").write_text("case,demand\ndry,90\nwet,130\naverage year,100\nbase,110\n")
    request = Request(Variables(NAMES, 2), ["demand"], reads_variables=False, has_decisions=False)
    assert read_series(Path("t.csv"), request).numbers.ravel().tolist() == [90, 130, 100, 110]


def test_gaps_are_missing_values():
    columns, _ = read("day,coal,gas\n1,,2\n2,#N/A,n/a\n3,4,\n")
    assert np.array_equal(columns.numbers, [[np.nan, 2], [np.nan] * 2, [4, np.nan]], equal_nan=True)
    columns, warned = read(LONG[:-1].to_csv())
    assert np.isnan(columns.numbers[3, 1])
    assert "missing, and not zero" in warned


def test_a_model_without_names_takes_the_columns_in_order():
    columns, _ = read(FRAME.to_csv(), names=None)
    assert (columns.numbers.tolist(), columns.labels[0]) == (X, "2024-01-01")


@pytest.mark.parametrize(
    "write",
    [
        lambda path: FRAME.to_parquet(path),
        lambda path: FRAME.astype("float32").reset_index().to_feather(path),
        lambda path: pl.from_pandas(FRAME.reset_index().astype({"date": str})).write_ipc(path),
        lambda path: LONG.astype({"variable": "category"}).to_parquet(path),
    ],
    ids=["Parquet", "Feather", "polars", "long"],
)
def test_columnar_files(write):
    write(Path("t.bin"))
    columns, warned = read(Path("t.bin"))
    assert (columns.numbers.tolist(), columns.labels[3], warned) == (X, "2024-01-04", "")


def test_the_index_of_arrow_is_a_label():
    pyarrow.csv.write_csv(pyarrow.Table.from_pandas(FRAME.set_axis([3, 8, 9, 14])), "a.csv")
    columns, warned = read(Path("a.csv"))
    assert (columns.numbers.tolist(), columns.labels, warned) == (X, ["3", "8", "9", "14"], "")


def workbook(rows, stored=b"", flag=True):
    """`stored` is the value that the file keeps for each formula."""
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = flag
    for row in rows:
        book.active.append(row)
    book.save("t.xlsx")
    with zipfile.ZipFile("t.xlsx") as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile("t.xlsx", "w") as new:
        for name, data in parts.items():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%s</v>" % stored, data))
    return Path("t.xlsx")


def test_a_stored_number_has_one_reading():
    path = workbook([["coal", 2.125], ["gas", "3,5"]])
    assert iqp_fast.read_x0(path, MODEL).tolist() == [2.125, 3.5]


@pytest.mark.parametrize(("stored", "flag"), [(b"", True), (b"0", True), (b"", False)])
def test_a_formula_that_was_never_calculated_is_refused(stored, flag):
    with pytest.raises(IqpError, match=r"'=A2\+1' on line 2 is a formula"):
        read(workbook([NAMES, [2, "=A2+1"]], stored, flag))


def test_a_calculated_formula_is_its_value():
    assert read(workbook([NAMES, [2, "=A2+1"]], b"3", False))[0].numbers.tolist() == [[2, 3]]


def test_an_uncalculated_total_is_left_out():
    day = datetime.date(2024, 1, 1)
    rows = [["day", *NAMES], [day, 1, 2], ["Total", "=SUM(B2:B2)", "=SUM(C2:C2)"]]
    columns, _ = read(workbook(rows))
    assert (columns.numbers.tolist(), columns.labels) == ([[1, 2]], ["2024-01-01"])


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("Coal,GAS\n1.5,2\n", None),
        ("Coal 1.5\nGAS 2\n", None),
        ("lot,coal (t),gas (t)\n#1,1.5,2\n", None),
        ("name,t,Remarks\ncoal,1.5,checked\ngas,2,\n", "'Remarks' is left out"),
        ("coal,gas,Remarks\n1.5,2,checked\n", "'Remarks'"),
        ("day,coal,gas\nMon,1.5,2\nTotal,1.5,2\n", "summary rows"),
    ],
)
def test_a_single_decision_is_read_alike(text, told):
    Path("x.csv").write_text(text)
    with pytest.warns(iqp_fast.IqpWarning, match=told) if told else warnings.catch_warnings():
        assert iqp_fast.read_x0("x.csv", MODEL).tolist() == [1.5, 2]


@pytest.mark.parametrize("text", ["sep=;\nMenge\n1.250\n980\n", "Menge\n1.250\n980\n"])
def test_european_thousands_are_not_taken_for_decimals(text):
    Path("x.csv").write_text(text)
    with pytest.raises(IqpError, match="decimals or thousands"):
        iqp_fast.read_x0("x.csv", MODEL)


@pytest.fixture
def with_a_short_head(monkeypatch):
    monkeypatch.setattr(delimited, "_CELLS_SIZE", 64)


def outcome(text):
    try:
        columns, _ = read(text)
    except IqpError as error:
        return str(error)
    return np.nan_to_num(columns.numbers, nan=-7).tolist(), columns.labels, columns.lines


@pytest.mark.usefixtures("with_a_short_head")
def test_long_files_equal_pandas():
    rng = np.random.default_rng(0)
    for k in range(max(EXAMPLES // 10, 4)):
        values = rng.normal(size=(400, 2)) * 10.0 ** rng.integers(-6, 10, 2)
        whole = rng.integers(300)  # whole numbers tell no decimal mark
        frame = pd.DataFrame(values, pd.date_range("2024", periods=400), NAMES).astype(object)
        frame.iloc[:whole] = rng.integers(9, size=(whole, 2))
        frame = frame.mask(rng.random(frame.shape) < [0.05, 0])
        sep, mark = [(",", "."), (";", ","), (";", "."), ("\t", ",")][k % 4]
        cells = frame.map(lambda it, mark=mark: "" if it != it else str(it).replace(".", mark))
        columns, _ = read(cells.to_csv(sep=sep) + "Source: made up\n")
        assert np.array_equal(columns.numbers, frame.to_numpy(float), equal_nan=True)
        assert columns.lines == list(range(2, 402))


@pytest.mark.usefixtures("with_a_short_head")
@pytest.mark.parametrize("words", [("False", "True"), ("FALSE", "TRUE"), ("false", "2.5")])
@pytest.mark.parametrize("gap", ["", "n/a", "null", "Missing"])
def test_booleans_and_gaps_far_down(words, gap, rng):
    values = np.array([0, 2.5 if words[1] == "2.5" else 1, np.nan])
    picks = rng.choice(3, 400, p=[0.9, 0.05, 0.05])
    rows = "".join(f"d{k},{k}.5,{[*words, gap][it]}\n" for k, it in enumerate(picks))
    assert np.array_equal(read("day,coal,gas\n" + rows)[0].numbers[:, 1], values[picks], True)


@pytest.mark.usefixtures("with_a_short_head")
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL])
def test_quotes_and_remarks_of_several_lines_anywhere(line_end, quoting, rng):
    frame = pd.DataFrame(rng.normal(size=(400, 2)), [f"d{k}" for k in range(400)], NAMES)
    remarks = rng.choice(["dry", 'a 5" pipe', "wet,\n7,8,9"], 400, p=[0.9, 0.05, 0.05])
    options = {"quoting": quoting, "lineterminator": line_end}
    frame.assign(note=remarks).to_csv("t.csv", index_label="day", **options)
    columns, _ = read(Path("t.csv"))
    assert (columns.numbers.tolist(), columns.labels) == (frame.values.tolist(), [*frame.index])


@pytest.mark.usefixtures("with_a_short_head")
def test_the_library_reads_damage_as_the_cells_do(monkeypatch):
    rng = random.Random(0)
    top = "day,coal,gas,note\n" + "".join(f"d{k},{k}.5,{k % 7},\n" for k in range(130))
    for _ in range(3 * EXAMPLES):
        text = top + damaged("".join(f"e{k},{k % 5}.25,{k},dry\n" for k in range(30)), rng)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "_CELLS_SIZE", 10**6)
            by_cells = outcome(text)
        assert outcome(text) == by_cells, text[len(top) :]


@pytest.mark.usefixtures("with_a_short_head")
@pytest.mark.parametrize("place", [0, 150])
def test_percent_signs_on_some_values_are_refused_at_any_length(place):
    rows = ["0,1.5\n"] * 200
    rows[place], rows[150 - place] = "5%,1\n", "25,1\n"
    with pytest.raises(IqpError, match="percent signs"):
        read("coal,gas\n" + "".join(rows))


def test_damaged_tables_give_values_or_a_cause():
    rng, texts = random.Random(0), [text for text, _ in TABLES.values()]
    for _ in range(10 * EXAMPLES):
        try:
            columns, _ = read(text := damaged(rng.choice(texts), rng))
            assert columns.numbers.shape == (len(columns.labels), len(columns.names))
        except IqpError as error:
            assert isinstance(error.__cause__, IqpError), (text, error)
