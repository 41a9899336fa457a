"""Decisions as people have them: no prior, any units, gaps, gross errors and dates."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import iqp_fast
from bench.fit_instances import market
from iqp_fast import InfeasibleError, IqpError
from tests.checks import assert_close

SLOPES, WORTH = np.array([1.5, 5.0]), np.array([2.0, 6.0])
DAYS = pd.date_range("2025-03-01", periods=30)


def shopper(count=80, error=0.01, seed=0):
    """The truth is G = diag(SLOPES) and c = −WORTH."""
    rng = np.random.default_rng(seed)
    prices = rng.uniform(0, 3, (count, 2))
    return {"X": (WORTH - prices) / SLOPES + rng.normal(0, error, (count, 2)), "offsets": prices}


def without_prior(case):
    return {name: value for name, value in case.items() if name not in ("G0", "c0")}


@pytest.mark.parametrize("loss", ["decision", "gap"])
@given(seed=st.integers(0, 10**6))
def test_predictions_do_not_depend_on_units(loss, seed):
    rng = np.random.default_rng(seed)
    case = without_prior(market(4).observed(40, 0.05)) | {"features": rng.normal(size=(40, 1))}
    unit, money = 10.0 ** rng.integers(-6, 10, 4), 10.0 ** rng.integers(-6, 10)
    converted = {name: case[name] * unit for name in ("X", "lb", "ub")} | {
        "A": case["A"] / unit,
        "offsets": money * case["offsets"] / unit,
        "features": 2000 + 10 * case["features"],
    }
    expected = iqp_fast.fit(**case, loss=loss).predict()
    assert_close(iqp_fast.fit(**case | converted, loss=loss).predict() / unit, expected, 1e-4)


@pytest.mark.parametrize("factor", [1e-5, 1, 1e5])
@pytest.mark.parametrize(
    "options",
    [{}, {"structure": "diagonal"}, {"structure": [np.diag(SLOPES)]}, {"min_eigenvalue": 1e-6}],
    ids=["full", "diagonal", "basis", "floor"],
)
def test_a_prior_that_is_far_off_does_not_stick(factor, options):
    result = iqp_fast.fit(factor * np.diag(SLOPES), 0, **shopper(), **options)
    assert_close(result.G, np.diag(SLOPES), 0.03)
    assert_close(result.c, -WORTH, 0.03)


def test_a_prior_that_is_far_off_for_one_matrix_of_a_basis_does_not_stick():
    case, unit = shopper(), np.array([1e3, 1])
    structure = [np.diag([1.0, 0]), np.diag([0, 1.0])]
    result = iqp_fast.fit(
        1, 0, case["X"] * unit, offsets=case["offsets"] / unit, structure=structure
    )
    assert_close(result.coefficients * unit**2, SLOPES, 0.03)


def test_dust_below_a_bound_is_not_far_outside():
    case = shopper()
    case["X"][:, 0] = -1e-13 * (1 + case["X"][:, 1] / 10)
    assert iqp_fast.fit(**case, lb=0).success


def test_fixed_entries_stay_and_the_rest_is_learned():
    result = iqp_fast.fit(np.diag([1.5, 1]), [0, -6], **shopper(), fix_G=[0], fix_c=[1])
    assert (result.G[0].tolist(), result.c[1]) == ([1.5, 0], -6)
    assert_close(result.G, np.diag(SLOPES), 0.02)
    assert result.standard_errors.G[0, 0] == result.standard_errors.c[1] == 0


def test_a_pattern_is_learned_up_to_the_cones_boundary(rng):
    G = np.array([[1, 0.7, 0], [0.7, 1, 0.7], [0, 0.7, 1]])
    prices = rng.normal(0, 0.1, (200, 3))
    X = -np.linalg.solve(G, prices.T).T + rng.normal(0, 0.01, (200, 3))
    result = iqp_fast.fit(np.eye(3) + 0.1 * G, 0, X, offsets=prices, structure="pattern")
    assert result.G[0, 2] == 0
    assert_close(result.G, G, 0.02)


def test_stated_weights_are_one_over_the_prior_variance():
    case = shopper(20, 0.2) | {"noise": 0.2, "fix_G": True, "tol": 1e-12}
    result = iqp_fast.fit(np.diag(SLOPES), 0, **case, weight_c=30)
    implied = -(case["X"] * SLOPES + case["offsets"]).mean(axis=0)
    precision = 20 / (0.2 * SLOPES) ** 2
    assert_close(result.c, implied * precision / (precision + 30), 1e-5)
    assert_close(result.standard_errors.c, (precision + 30) ** -0.5, 1e-4)


def test_a_weight_on_G_alone_leaves_c_free():
    case = shopper()
    result = iqp_fast.fit(
        1e3 * np.diag(SLOPES), 0, case["X"], offsets=1e3 * case["offsets"], weight_G=1e-6
    )
    assert_close(result.c, -1e3 * WORTH, 0.02)


def test_on_clean_data_the_loss_is_least_squares():
    case = shopper(25, 0.3)
    flat = {"weight_G": 1e-12, "weight_c": 1e-12, "tol": 1e-12}
    result = iqp_fast.fit(**case, structure="diagonal", **flat)
    slopes = [np.polyfit(case["offsets"][:, j], case["X"][:, j], 1)[0] for j in range(2)]
    assert_close(-1 / result.G.diagonal(), slopes, 1e-5)
    assert not result.outliers


@pytest.mark.parametrize("loss", ["decision", "gap"])
def test_missing_and_outliers_are_left_out_and_reported(loss):
    case = shopper() | {"lb": -1, "ub": 2}
    case["X"][::8, 0] = np.nan
    case["X"][5, 1] = 300
    result = iqp_fast.fit(**case, loss=loss)
    assert_close(result.c, -WORTH, 0.03)
    assert result.outliers == [(5, 1)]
    assert any(
        "10 missing cells" in note and ("10 decisions" in note) == (loss == "gap")
        for note in result.notes
    )
    assert np.isfinite(result.residuals).all()
    assert result.score(case["X"][8:], offsets=case["offsets"][8:]) < 0.02
    assert loss == "decision" or result.verify()


def test_a_slipped_decimal_point_inside_the_limits_is_set_aside():
    case = shopper()
    case["X"][11, 1] *= 10
    result = iqp_fast.fit(**case | {"X": pd.DataFrame(case["X"], columns=["tea", "rice"])})
    assert result.outliers == [(11, "rice")]
    assert_close(result.c, -WORTH, 0.02)


def test_rows_of_the_wrong_sign_are_refused():
    with pytest.raises(InfeasibleError, match="mind that A x >= b"):
        iqp_fast.fit(**shopper(), A=[[1, 1]], b=[3])


@pytest.mark.parametrize("loss", ["decision", "gap"])
def test_a_weight_counts_a_decision_so_many_times(loss):
    case, weights = shopper(40, 0.1), np.arange(40) % 3
    stated = {
        "loss": loss,
        "noise": 0.1,
        "tol": 1e-11,
        "weight_G": 1,
        "weight_c": 1,
        "G0": 1,
        "c0": 0,
    }
    repeated = {name: np.repeat(table, weights, axis=0) for name, table in case.items()}
    expected = iqp_fast.fit(**repeated, **stated)
    assert_close(iqp_fast.fit(**case, sample_weight=weights, **stated).G, expected.G, 1e-3)


def test_a_variable_that_jitters_on_its_bound_does_not_inflate_the_noise_of_others(rng):
    prices = rng.uniform(0, 100, (24, 4))
    X = (300 - 2 * prices).clip(0, [400, 400, 400, 50]) + rng.normal(size=prices.shape)
    result = iqp_fast.fit(X=X, offsets=prices, ub=[400, 400, 400, 50], structure="diagonal")
    assert 0.7 < result.noise < 1.3


def test_standard_errors_allow_for_autocorrelated_errors(rng):
    def series(memory):
        return scipy.signal.lfilter([1], [1, -memory], rng.standard_normal((500, 2)), axis=0)

    found = []
    for _ in range(30):
        prices = series(0.9)
        X = (WORTH - prices) / SLOPES + 0.1 * series(0.7)
        result = iqp_fast.fit(X=X, offsets=prices, structure="diagonal")
        found.append((result.c + WORTH) / result.standard_errors.c)
    assert np.std(found) == pytest.approx(1, abs=0.3)


def test_unidentified_follows_rows_and_not_the_noise():
    case = shopper(300, 0)
    case["X"] = case["X"].clip(0, 1) + np.random.default_rng(1).normal(0, 0.2, (300, 2))
    assert not len(iqp_fast.fit(**case, lb=0, ub=1).unidentified)
    case["X"] = case["X"].clip(0) * [1, 0]
    assert list(iqp_fast.fit(**case, A=np.eye(2), b=0).unidentified) == [1]


@pytest.mark.parametrize("loss", ["decision", "gap"])
def test_a_fit_that_explains_nothing_says_so(loss):
    case = shopper(200)
    unrelated = iqp_fast.fit(**case | {"offsets": shopper(200, seed=1)["offsets"]}, loss=loss)
    assert any("no better than their mean" in note for note in unrelated.notes)
    assert not any("no better" in note for note in iqp_fast.fit(**case, loss=loss).notes)


def test_the_gap_loss_cannot_hide_G_along_an_equality(rng):
    demand = rng.uniform(2, 2.2, (80, 1))
    ub = rng.uniform(0.9, 2, (80, 3))
    first = np.minimum(0.6 * demand, ub[:, :1])
    X = np.c_[first, (demand - first) * [0.6, 0.4]] + rng.normal(0, 0.03, (80, 3))
    limits = {"A_eq": np.ones((1, 3)), "b_eq": demand, "lb": 0, "ub": ub}
    result = iqp_fast.fit(1, 0, X, **limits, loss="gap")
    assert_close(result.normalization @ np.ones(3) + 1, np.ones(3))
    assert result.score(X, **limits) < X.std(axis=0).mean()


def test_a_linear_fit_keeps_the_merit_order_and_its_size(rng):
    demand = rng.uniform(0.3, 5.7, (50, 1))
    X = (demand - [0, 2, 4]).clip(0, 2) + rng.normal(0, 0.02, (50, 3))
    result = iqp_fast.fit(
        None, [10, 20, 40], X, A_eq=np.ones((1, 3)), b_eq=demand, lb=0, ub=2, loss="gap"
    )
    assert result.verify()
    assert_close(result.c, [10, 20, 40], 0.05)


def test_the_printed_table_has_a_row_for_each_variable():
    case = shopper()
    result = iqp_fast.fit(**case | {"X": pd.DataFrame(case["X"], columns=["tea", "rice"])})
    name, curvature, _, cost, error, explained = str(result).splitlines()[-1].split()
    assert (name, explained) == ("'rice'", "100%")
    assert (float(curvature), float(cost)) == pytest.approx((5, -6), rel=0.02)
    assert float(error) == pytest.approx(result.standard_errors.c["rice"], rel=0.05)


def test_entries_cannot_be_fixed_without_a_prior():
    with pytest.raises(IqpError, match="fix_c keeps entries of c0, which is not given"):
        iqp_fast.fit(**shopper(), fix_c=[0])


def dated(index=DAYS):
    return (pd.DataFrame(table, index, ["a", "b"]) for table in shopper(30).values())


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: pl.from_pandas(frame.reset_index()).cast({"index": pl.Date}),
        lambda frame: pl.from_pandas(frame.reset_index()).cast({"index": pl.Datetime("ns")}),
        pa.Table.from_pandas,
        lambda frame: frame.set_axis([datetime.date(*day.timetuple()[:3]) for day in frame.index]),
    ],
    ids=["polars date", "polars nanoseconds", "arrow", "python dates"],
)
def test_dates_align_between_libraries(convert):
    X, prices = dated()
    assert_close(iqp_fast.fit(X=X, offsets=convert(prices[::-1])).c, -WORTH, 0.03)


@pytest.mark.parametrize(
    "index", [DAYS.tz_localize("Asia/Tokyo"), np.arange(30) ** 2], ids=["zoned", "numbers"]
)
def test_the_index_that_arrow_keeps_labels_the_decisions(index):
    X, prices = dated(index)
    assert_close(iqp_fast.fit(X=X, offsets=pa.Table.from_pandas(prices[::-1])).c, -WORTH, 0.03)


@pytest.mark.parametrize(
    "kind",
    [np.vstack, lambda v: pd.Series(v, DAYS)[::-1], lambda v: pd.DataFrame({"price": v}, DAYS)],
)
def test_one_price_for_each_decision_applies_to_every_variable(kind):
    price = np.linspace(0, 3, 30)
    X = pd.DataFrame((WORTH - price[:, None]) / SLOPES, DAYS, ["a", "b"])
    assert_close(iqp_fast.fit(X=X, offsets=kind(price), structure="diagonal").c, -WORTH, 1e-4)


def test_as_many_dates_as_variables_are_refused_without_labels():
    result = iqp_fast.fit(**shopper())
    with pytest.raises(IqpError, match="2 dates, which could be"):
        result.predict(offsets=pd.Series([1.0, 2.0], DAYS[:2]))
    assert result.predict(offsets=pd.DataFrame([1.0, 2.0], DAYS[:2])).shape == (2, 2)
