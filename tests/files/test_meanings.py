"""Labels are matched by what they mean, and what a table leaves in doubt is an error."""

from functools import partial
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import pyarrow
import pytest
import scipy.signal

import iqp_fast
from iqp_fast import IqpError
from iqp_fast._cli.main import main
from tests.files.test_publishers import AREAS, LONG, WITH_LAND, csv, model, read

__all__ = ["model"]
pytestmark = pytest.mark.filterwarnings("ignore::iqp_fast.IqpWarning")


def offsets_read(model, labels, others, order):
    """The offset of each decision should be its position."""
    count = len(labels)
    table = pd.DataFrame({"rye": 9.0 - np.arange(count) % 5, "oats": np.arange(count) % 3 + 1.0})
    table.set_axis(pd.Index(labels, name="day")).to_csv("t.csv")
    prices = pd.DataFrame({"rye": np.arange(count, dtype=float)}, pd.Index(others, name="day"))
    prices.iloc[order].to_csv("p.csv")
    fitted = model.fit("t.csv", offsets="p.csv", structure="diagonal", max_iter=1)
    return fitted.internal.data.situations.parts["offsets"][:, 0].tolist()


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d.%m.%Y", "%Y-%m-%dT%H:%M", "%d %b %Y", "%Y/%m/%d"])
def test_dates_match_in_any_spelling(model, rng, form):
    days = pd.date_range("2030-01-01", periods=70)
    found = offsets_read(model, days.strftime("%d/%m/%Y"), days.strftime(form), rng.permutation(70))
    assert found == list(range(70))


def test_days_that_could_be_months_are_refused_until_the_year_comes_first(model):
    days = pd.to_datetime(["2030-01-02", "2030-02-01", "2030-03-03"])
    with pytest.raises(IqpError, match=r"days and months .* year first"):
        offsets_read(model, days.strftime("%F"), days.strftime("%d/%m/%Y"), [0, 1, 2])
    assert offsets_read(model, days.strftime("%F"), days.strftime("%Y/%m/%d"), [2, 0, 1]) == [
        0,
        1,
        2,
    ]


def test_numbers_match_as_numbers_and_codes_as_text(model):
    assert offsets_read(model, ["7", "8", "10"], ["07", "8.0", "10"], [2, 1, 0]) == [0, 1, 2]
    assert offsets_read(model, ["A1", "A01", "1.1"], ["A1", "A01", "1.1"], [1, 2, 0]) == [0, 1, 2]


@pytest.mark.parametrize("structure", ["diagonal", None])
def test_errors_and_folds_follow_time_and_not_the_order_of_rows(model, rng, structure):
    prices, drift = scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=(2, 400, 2)), axis=1)
    frame = partial(pd.DataFrame, index=pd.date_range("2030", periods=400), columns=["rye", "oats"])
    X, offsets, shuffled = frame(30 - prices + drift / 5), frame(prices), rng.permutation(400)
    for fit in model.fit, lambda X, **options: iqp_fast.fit(X=X, **options):
        first, second = (
            fit(it, offsets=offsets, structure=structure) for it in (X, X.iloc[shuffled])
        )
        assert np.allclose(first.standard_errors.c, second.standard_errors.c, rtol=0.03)
        assert first.cross_validate().score == pytest.approx(
            second.cross_validate().score, rel=1e-3
        )
        assert np.allclose(np.asarray(first.residuals)[shuffled], second.residuals, atol=1e-2)


def test_frames_are_aligned_by_their_index(model, rng):
    prices = pd.DataFrame(rng.uniform(-9, -4, (200, 2)), columns=["rye", "oats"])
    X, by_price = -prices / 3, prices.sort_values("rye")
    hours = pd.date_range("2030-10-25", periods=200, freq="h", tz="Europe/Lisbon")
    fits = [
        model.fit(X, offsets=by_price, structure="diagonal"),
        iqp_fast.fit(X=X, offsets=pyarrow.Table.from_pandas(prices[::-1])),
        iqp_fast.fit(X=X, offsets=[row[::-1] for _, row in prices.iterrows()]),
        iqp_fast.fit(X=X.set_axis(hours), offsets=prices.set_axis(hours.tz_convert("UTC"))[::-1]),
    ]
    for fitted in fits:
        assert np.diag(fitted.G) == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("style", ["%.3f", "%.2E", "%g"])
def test_a_missing_number_in_any_spelling_and_at_any_depth(style, rng):
    values = pd.DataFrame(rng.integers(1, 99, (300, 2)) / 2, columns=["rye", "oats"])
    gaps = values.mask(rng.random(values.shape) < [0.1, 0])
    for table in gaps.fillna(-999).to_csv(float_format=style), gaps.fillna(-999):
        assert np.array_equal(read(table, missing=[-999]), gaps, equal_nan=True)


def test_a_pivot_table_is_refused_until_it_is_filled_in():
    frame = pd.concat([AREAS, 2 * AREAS]).assign(zone=["north", *[None] * 5, "south", *[None] * 5])
    with pytest.raises(IqpError, match="ffill"):
        read(frame.to_csv(), where={"zone": "south"})
    frame["zone"] = frame["zone"].ffill()
    assert np.array_equal(read(frame, where={"zone": "south"}), 2 * AREAS)


def test_a_column_for_each_hour_is_read_after_the_advised_melt():
    frame = LONG.rename(columns={"Value": "1:00"}).assign(**{"2:00": 2 * LONG.Value})
    with pytest.raises(IqpError, match=r"frame.melt\(\['Year', 'Item'\], var_name='period'\)"):
        read(csv(frame))
    found = read(frame.melt(["Year", "Item"], var_name="period"))
    assert np.array_equal(found, pd.concat([AREAS, 2 * AREAS]))


def test_another_encoding_is_named_and_can_be_stated():
    names = {"ライ麦": "rye", "燕麦": "oats"}
    for encoding in "cp932", "utf-16-le":
        AREAS.set_axis(list(names), axis=1).to_csv("t.csv", encoding=encoding)
        with pytest.raises(IqpError, match="encoding="):
            read(Path("t.csv"), rename=names)
        assert np.array_equal(read(Path("t.csv"), rename=names, encoding=encoding), AREAS)
    with pytest.raises(IqpError, match="encoding is 'runes'"):
        read(Path("t.csv"), encoding="runes")


def test_units_that_differ_within_a_constraint_are_refused(model):
    table = WITH_LAND.set_axis(["rye (ha)", "oats (acres)", "land (ha)"], axis=1)
    with pytest.raises(IqpError, match="'rye' is in ha and 'oats' in acres"):
        model.fit(table)
    assert model.fit(table, rename={"oats (acres)": "oats"}).success


@pytest.mark.parametrize("heading", ["rye.max", "Rye capacity", "max_rye", "rey.ub"])
def test_predict_answers_each_scenario_and_refuses_a_near_limit(model, capsys, heading):
    model.fit(WITH_LAND).save("fit.npz")
    Path("s.csv").write_text(f"case,land,{heading}\nlow,50,9\nMean,70,9\nTotal,90,9\n")
    command = ["predict", "fit.npz", "--situations", "s.csv"]
    assert main(command) == 2 and "looks like a limit" in capsys.readouterr().err
    assert main([*command, "--rename", f"{heading}=rye.ub"]) == 0
    rows = [line.split(",") for line in capsys.readouterr().out.split()[1:]]
    assert [row[0] for row in rows] == ["low", "Mean", "Total"]
    assert all(float(row[1]) < 9.001 for row in rows)


def test_a_written_model_is_that_of_the_mean_features(rng):
    heat = rng.normal(290, 5, 30)
    pd.DataFrame({"rye": 40 + (heat - 290), "oats": 20.0, "heat": heat}).to_csv("t.csv")
    flags = ["--features", "heat", "--fix-G", "-o", "out.mps"]
    assert main(["fit", "model.lp", "--decisions", "t.csv", *flags]) == 0
    costs = np.ravel(iqp_fast.read_model("out.mps").arguments["c0"])
    assert -costs == pytest.approx([heat.mean() - 250, 20], abs=0.05)


def test_the_table_of_an_infeasible_run_is_no_solution(model):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    Path("empty.lp").write_text("Min\n rye\nst\n a: rye + oats >= 2\n b: rye + oats <= 1\nEnd\n")
    highs.readModel("empty.lp")
    highs.run()
    highs.writeSolution("x.sol", 1)
    with pytest.raises(IqpError, match="no solution"):
        iqp_fast.read_x0("x.sol", model)
