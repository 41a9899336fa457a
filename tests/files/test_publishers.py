"""Tables as offices and operators publish them, and what the user may state about those."""

import ast
import json
import re
import shlex
import uuid
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import iqp_fast
from iqp_fast import IqpError
from iqp_fast._cli.main import main
from iqp_fast._files.tables import delimited
from iqp_fast._files.tables.reading import read_series
from iqp_fast._files.tables.request import Request, TableOptions
from iqp_fast._files.tables.variables import Variables
from tests.conftest import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::iqp_fast.IqpWarning")

MODEL = "Minimize\n o: rye + oats + [ rye^2 + oats^2 ]/2\nSubject To\n land: rye + oats >= 1\nEnd\n"
YEARS = pd.Index(range(1991, 1997), name="Year")
AREAS = pd.DataFrame({"rye": [31.5, 47, 29, 64, 52, 18], "oats": [12.0, 25, 17, 33, 21, 8]}, YEARS)
LONG = AREAS.reset_index().melt("Year", var_name="Item", value_name="Value")
WITH_LAND = AREAS.assign(land=AREAS.sum(axis=1))


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.lp").write_text(MODEL)
    return iqp_fast.read_model("model.lp")


def read(table, where=None, rename=None, missing=None, sheet=None, encoding=None):
    if isinstance(table, str):
        Path("t.csv").write_text(table, encoding="utf-8")
    request = Request(
        Variables(["rye", "oats"], 2),
        stated=TableOptions.checked(where, rename, missing, sheet, encoding),
    )
    return read_series(Path("t.csv") if isinstance(table, str) else table, request).numbers


def csv(*frames, **options):
    return pd.concat(frames).to_csv(index=False, **options)


def others(count, **cells):
    return pd.DataFrame({"Year": 1990, "Item": [f"herb {k}" for k in range(count)], **cells})


READABLE = {
    "other items first": csv(others(3, Value=1), LONG)
    .replace("\n", ",A\n")
    .replace(",A", ",Flag", 1),
    "an empty item first": csv(others(1, Price=2.5, Value=None), LONG.assign(Price=4.5)),
    "names far down": "Harvest\n" + csv(others(4000, Value=0.5), LONG, sep=";", decimal=","),
    "heading far down": "A remark about the method\n" * 90 + AREAS.to_csv(),
    "a section row": AREAS.T.to_csv(index_label="crop").replace("\n", "\nCereals,,,,,,\n", 1),
    "joined keys": AREAS.T.rename(lambda it: f"A,{it},FI").to_csv(
        sep="\t", index_label="freq,crops,geo\\TIME"
    ),
    "a factor of one": csv(LONG.assign(UNIT_MULT=0, SCALAR_FACTOR="units")),
}


@pytest.mark.parametrize("kind", READABLE)
def test_layouts_that_need_no_option(kind):
    assert np.array_equal(read(READABLE[kind]), AREAS)


MENDABLE = {
    "suffixes": AREAS.add_suffix(" [ha] as reported").to_csv(),
    "longer names": csv(LONG.replace("oats", "Oats for grain")),
    "another language": csv(LONG.replace({"rye": "Winter rye", "oats": "Spring oats"}), sep=";"),
    "two elements": csv(LONG.assign(Element="Area"), LONG.assign(Element="Price", Value=3.5)),
    "no column called value": csv(LONG.assign(Price=4.5, Area=LONG.Value).drop(columns="Value")),
    "a mark": AREAS.to_csv() + "1997,(D),(D)\n",
    "a typo": AREAS.rename(columns={"oats": "oaats"}).to_csv(),
}


@pytest.mark.parametrize("kind", MENDABLE)
def test_following_the_advice_reads_the_table(kind, capsys):
    options, command = {}, ["fit", "model.lp", "--decisions", "t.csv", "-o", "fit.npz"]
    for _ in range(3):
        try:
            found = read(MENDABLE[kind], **options)
        except IqpError as error:
            name, value = re.search(r"(\w+)=(\{.*\}|\[.*\])", str(error)).groups()
            value = ast.literal_eval(value)
            options[name] = options.get(name, {}) | value if name != "missing" else value
        if main(command) == 2:
            command += shlex.split(re.search(r"--\w+ '.*'|'--.*'", capsys.readouterr().err)[0])
    assert options and np.array_equal(found[:6], AREAS)
    assert np.array_equal(np.load("fit.npz")["X"], AREAS)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (csv(LONG.assign(SCALAR_FACTOR="thousands")), {}, "thousands.* rename="),
        (csv(LONG.assign(UNIT_MULT=6)), {}, r"10\^6"),
        (csv(LONG.assign(Unit="1000 ha")), {"where": {"Unit": "1000 ha"}}, "factor"),
        (csv(LONG.assign(k="a")) + "In thousands\n", {"where": {"k": "a"}}, "factor"),
        (csv(LONG) + "In thousands,,\n", {}, "factor"),
        (csv(LONG), {"where": {"Region": "north"}}, r"where names 'Region'.*\['Year', 'Item'"),
        (csv(LONG), {"where": {"Year": 1890}}, "keeps no row.*'1991', '1992'"),
        (csv(LONG), {"where": "Year"}, "where is 'Year'; pass a dict"),
        (csv(LONG), {"rename": ["rye"]}, "rename is"),
        (csv(LONG), {"sheet": "first"}, "no .xlsx workbook"),
        (csv(LONG), {"sheet": 1.5}, "sheet is 1.5"),
    ],
)
def test_what_cannot_be_trusted_is_refused(table, options, message):
    with pytest.raises(IqpError, match=message):
        read(table, **options)


def test_a_further_column_that_multiplies_the_decisions_is_named():
    table = csv(LONG.assign(Topic="sown"), LONG.assign(Topic="paid"))
    with pytest.warns(iqp_fast.IqpWarning, match=r"where=\{'Topic': 'sown'\}"):
        assert len(read(table)) == 12


def test_a_year_that_is_half_marks_is_not_left_out():
    table = "crop,2031,2032,2033\nrye,4,(D),6\noats,1,2,3\n"
    with pytest.raises(IqpError, match=r"missing=\['\(D\)'\]"):
        read(table)
    assert np.array_equal(read(table, missing=["(D)"]), [[4, 1], [np.nan, 2], [6, 3]], True)


def test_a_factor_that_the_model_shares_can_be_renamed():
    table = csv(LONG.assign(SCALAR_FACTOR="thousands"))
    assert np.array_equal(read(table, rename={"thousands": "as in the model"}), AREAS)


def containers(frame, folder):
    frame.to_csv(folder / "a.csv")
    frame.to_csv(folder / "b.csv", sep=";", decimal=",")
    frame.to_parquet(folder / "a.parquet")
    frame.to_excel(folder / "a.xlsx")
    paths = [folder / name for name in ("a.csv", "b.csv", "a.parquet", "a.xlsx")]
    return [*paths, frame, pl.from_pandas(frame.reset_index())]


def test_the_options_hold_for_each_container(tmp_path):
    frame = pd.concat([AREAS.assign(zone="north", run=7), AREAS.assign(zone="south", run=8, rye=1)])
    frame = frame.replace(25, -999).rename(columns={"rye": "Secale"})
    options = {"rename": {"Secale": "rye"}, "missing": [-999]}
    for table in containers(frame, tmp_path):
        for where in {"zone": "north"}, {"RUN": 7.0, "Year": range(1900, 2000)}:
            assert np.array_equal(read(table, where, **options), AREAS.replace(25, np.nan), True), (
                table
            )


@pytest.mark.parametrize("is_listed", [False, True])
def test_the_options_hold_far_down_in_each_container(is_listed, tmp_path, rng):
    days = pd.date_range("2001", periods=900, name="day")
    frame = pd.DataFrame(rng.integers(1, 99, (900, 2)) / 4, days, ["Secale", "oats"])
    frame = frame.mask(rng.random(frame.shape) < [0, 0.1], -999)
    zones = pd.Series(rng.choice(["north", "south"], 900), days)
    expected = frame[zones == "north"].replace(-999, np.nan)
    frame = frame.melt(ignore_index=False) if is_listed else frame
    for table in containers(frame.assign(zone=zones), tmp_path):
        found = read(table, {"zone": "north"}, {"Secale": "rye"}, [-999])
        assert np.array_equal(found, expected, equal_nan=True), table


@settings(max_examples=EXAMPLES // 4)
@given(seed=st.integers(0, 10**6))
def test_a_cell_has_one_value_in_any_container_and_at_any_length(tmp_path_factory, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("tables")
    values = rng.normal(size=(150, 2)) * 10.0 ** rng.integers(-6, 10, 2)
    values = np.array([[float(f"{it:.{rng.integers(1, 16)}g}") for it in row] for row in values])
    values[rng.random(150) < 0.1, 0] = np.nan
    frame = pd.DataFrame(values, pd.date_range("2001", periods=150, name="day"), ["rye", "oats"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_CELLS_SIZE", int(rng.choice([64, 10**6])))
        for table in containers(frame, folder):
            assert np.array_equal(read(table), values, equal_nan=True), table


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_separators_are_judged_alike_in_short_and_long_tables(delimiter, monkeypatch, rng):
    def outcome(text, head_size):
        monkeypatch.setattr(delimited, "_CELLS_SIZE", head_size)
        try:
            return read(text).tolist()
        except IqpError as error:
            return "ambiguous" in str(error)

    marks = "." if delimiter == "," else ".,"
    for _ in range(EXAMPLES):
        cells = [[rng.choice(["980", "4000"])] * 2] * 200
        for k, odd in zip(
            rng.integers(200, size=2), rng.choice(["1_250", "1_254", "2_5", "7"], 2), strict=True
        ):
            cells[k] = [odd.replace("_", rng.choice([*marks])), "3000"]
        text = "\n".join(delimiter.join(row) for row in [["rye", "oats"], *cells])
        assert outcome(text, 64) == outcome(text, 10**6), [row for row in cells if row[1] == "3000"]


HOURS = pd.date_range("2031-10-25 22:00", periods=6, freq="h", tz="UTC", name="time")


@pytest.mark.parametrize(
    ("labels", "others"),
    [
        (YEARS, YEARS),
        (YEARS, YEARS.astype(float)),
        (HOURS, HOURS.tz_convert("Europe/Berlin")),
        (months := pd.period_range("2031-01", periods=6, freq="M", name="month"), months),
        (ids := pd.Index([uuid.UUID(int=k).hex for k in range(6)], name="id"), ids),
    ],
)
def test_tables_are_matched_by_what_their_labels_are(labels, others, model):
    WITH_LAND.set_axis(labels).to_csv("t.csv")
    prices = pd.DataFrame({"rye": [5.0, 1, 4, 2, 0, 3]}, others).iloc[::-1]
    prices.to_parquet("p.parquet")
    for offsets in "p.parquet", prices:
        model.fit("t.csv", offsets=offsets).save("fit.npz")
        assert np.load("fit.npz")["situations.offsets"][:, 0].tolist() == [5, 1, 4, 2, 0, 3]


def test_categories_binary_labels_and_booleans_are_read(model):
    frame = pl.from_pandas(WITH_LAND).with_columns(
        pl.Series("farm", list("abcdef"), pl.Categorical), pl.Series("wet", [True, False] * 3)
    )
    frame.write_ipc("t.arrow")
    keys = pyarrow.array([uuid.UUID(int=k).bytes for k in range(200, 206)], pyarrow.binary(16))
    pyarrow.parquet.write_table(
        pyarrow.table(frame.to_dict(as_series=False)).append_column("id", keys), "t.parquet"
    )
    for table in "t.arrow", "t.parquet", frame:
        model.fit(table, features=["wet"]).save("fit.npz")
        assert np.load("fit.npz")["situations.features"].ravel().tolist() == [1, 0] * 3


def test_a_sheet_is_picked_and_its_merged_labels_hold_for_their_rows(model, capsys):
    model.fit(WITH_LAND).save("fit.npz")
    places = pd.MultiIndex.from_product([["north", "south"], [1, 2, 3]], names=["zone", "week"])
    with pd.ExcelWriter("t.xlsx") as book:
        AREAS.set_axis(places).to_excel(book, sheet_name="sown")
        (2 * AREAS).set_axis(places).to_excel(book, sheet_name="2031")
        WITH_LAND[["land"]].set_axis(places).to_excel(book, sheet_name="next")
    assert openpyxl.load_workbook("t.xlsx")["sown"].merged_cells.ranges
    with pytest.raises(IqpError, match="pick one with sheet="):
        read(Path("t.xlsx"))
    with pytest.raises(IqpError, match=r"sheets are \['sown'"):
        read(Path("t.xlsx"), sheet="other")
    assert np.array_equal(read(Path("t.xlsx"), {"zone": "south"}, sheet=0), AREAS[3:])
    assert np.array_equal(read(Path("t.xlsx"), sheet="2031"), 2 * AREAS)
    assert main(["predict", "fit.npz", "--situations", "t.xlsx", "--sheet", "next", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["decisions"][4] == "south 2"


@pytest.mark.parametrize("label", ["2031-01-01T0{}:00Z", "1/1/2031 {}:00 AM", "week {}", "{}"])
@pytest.mark.parametrize(("cell", "message"), [("", "empty or missing"), ("inf", "column 'land'")])
def test_no_situation_is_passed_over(label, cell, message, model, capsys):
    model.fit(WITH_LAND).save("fit.npz")
    rows = "".join(f"{label.format(k)},{it}\n" for k, it in enumerate([50, 60, cell], 1))
    Path("t.csv").write_text(f"time,land\n{rows}Source: a survey,\n")
    assert main(["predict", "fit.npz", "--situations", "t.csv"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Name,Ticker,Held\nRYE INC CLASS oats,rye,3\nOAT CO,oats,0\n", {"column": "Held"}),
        ("date,fund,ticker,Held\n2031-01-02,F,RYE,3\n2031-01-02,F,OATS,0\n", {"column": "Held"}),
        ("objvar   -4.5\nrye   3.0\n", {}),
        ("objvar   -4.5\nx1   3.0\n", {"rename": {"x1": "rye"}}),
        ('{"x1": 3, "oats": 0}', {"rename": {"x1": "rye"}}),
        (
            "fund,name,held\nA,Rye Ltd,3\nB,Rye Ltd,9\nA,oats,0\n",
            {"where": {"fund": "A"}, "rename": {"Rye Ltd": "rye"}},
        ),
        ("Year,rye,oats\n2030,1,2\n2031,3,0\n", {"where": {"Year": 2031}}),
    ],
)
def test_one_decision_is_found_among_further_columns(text, options, model):
    Path("x.csv").write_text(text)
    assert iqp_fast.read_x0("x.csv", model, **options).tolist() == [3, 0]


def test_one_decision_is_read_from_a_frame_and_by_the_command(model, capsys):
    assert iqp_fast.read_x0(LONG, model, where={"Year": 1992}, column="Value").tolist() == [47, 25]
    AREAS.to_csv("t.csv")
    assert main(["solve", "model.lp", "--x0", "t.csv", "--where", "Year=1992"]) == 0
    assert main(["solve", "model.lp", "--x0", "t.csv", "--where", "Year"]) == 2
    assert "HEADING=VALUE" in capsys.readouterr().err
