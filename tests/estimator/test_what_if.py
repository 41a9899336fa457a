"""Smoothed predictions, draws, cross-validation and the table of parameters."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.signal
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

import iqp_fast
from iqp_fast import IqpError, IqpWarning
from tests import cvxpy_models as models
from tests.checks import ROOT
from tests.conftest import EXAMPLES


def eased(curvature, cost, smoothing, most):
    """The minimum of a parabola with a barrier at zero and at `most`."""

    def slope(x):
        return curvature * x + cost - smoothing / x + smoothing / (most - x)

    return scipy.optimize.brentq(slope, 1e-14 * most, (1 - 1e-14) * most, xtol=1e-14 * most)


def leaning(rng, count=150):
    """A buyer who only leans towards the limits 0 and 3."""
    prices = rng.uniform(0, 14, (count, 1))
    return prices, np.array([[eased(2, price - 10, 0.4, 3)] for price in prices[:, 0]])


def buyer(rng, count=200, **options):
    prices = rng.uniform(0, 4, (count, 2))
    X = (([3, 4] - prices) / [2, 4]).clip(0, 1) + rng.normal(0, 0.03, (count, 2))
    return {
        "X": pd.DataFrame(X, columns=["tea", "jam"]),
        "offsets": prices,
        "lb": 0,
        "ub": 1,
    } | options


@settings(max_examples=EXAMPLES // 4)
@given(seed=st.integers(0, 10**6))
def test_the_smoothing_is_learned_and_stated_in_any_units(seed):
    rng = np.random.default_rng(seed)
    (prices, exact), (unit, money) = leaning(rng), 10.0 ** rng.integers(-6, 10, 2)
    X, offsets = (exact + rng.normal(0, 0.02, exact.shape)) * unit, prices * money / unit
    result = iqp_fast.fit(X=X, offsets=offsets, lb=0, ub=3 * unit, smooth=True)
    assert result.success and result.smoothing / money == pytest.approx(0.4, rel=0.15)
    assert np.std(result.predict() / unit - exact) < 0.008
    model = result.G[0, 0], result.c[0] + offsets[0, 0], result.smoothing, 2 * unit
    found = result.predict(offsets=offsets[:1], ub=2 * unit)
    assert found[0, 0] / unit == pytest.approx(eased(*model) / unit, abs=3e-4)


def test_a_calibration_learns_the_same_smoothing_and_warns_when_it_is_dropped(rng):
    prices, exact = leaning(rng)
    X = exact + rng.normal(0, 0.02, exact.shape)
    x, price, wear, worth = cp.Variable(), cp.Parameter(), cp.Parameter(nonneg=True), cp.Parameter()
    problem = cp.Problem(cp.Maximize((worth - price) * x - wear * x**2), [x >= 0, x <= 3])
    result = iqp_fast.calibrate(
        problem, {x: X}, given={price: prices}, learn=[wear, worth], smooth=True
    )
    fitted = iqp_fast.fit(X=X, offsets=prices, lb=0, ub=3, smooth=True)
    assert result.smoothing == pytest.approx(fitted.smoothing, rel=0.02)
    assert result.standard_errors[worth] == pytest.approx(fitted.standard_errors.c[0], rel=0.2)
    loaded = pickle.loads(pickle.dumps(result))
    assert np.allclose(loaded.predict()[x], fitted.predict()[:, 0], atol=3e-3)
    assert "smoothing" in str(loaded)
    with pytest.warns(IqpWarning, match="sharp model"):
        result.apply()


def test_smoothed_predictions_are_feasible_even_without_an_interior(rng):
    demand = rng.uniform(1, 5, (80, 1))
    X = demand * [0.3, 0.7] + rng.normal(0, 0.3, (80, 2))
    result = iqp_fast.fit(X=X, A_eq=[1, 1], b_eq=demand, lb=0, ub=[2, 4], smooth=True)
    found = result.predict(b_eq=[[0], [6], [3]], A=[[1, 0], [-1, 0]], b=[[0, -9], [0, -9], [1, -1]])
    assert np.allclose(found, [[0, 0], [2, 4], [1, 2]], atol=1e-8)
    with pytest.raises(iqp_fast.InfeasibleError):
        result.predict(b_eq=[[6.0001]])


@pytest.mark.parametrize("smooth", [False, True])
def test_draws_scatter_as_refits_do(smooth, rng):
    prices, exact = leaning(rng, 300)
    exact, found, widths = exact if smooth else ((10 - prices) / 2).clip(0, 3), [], []
    for _ in range(30):
        errors = scipy.signal.lfilter([1], [1, -0.7], rng.normal(0, 0.03, exact.shape), axis=0)
        result = iqp_fast.fit(X=exact + errors, offsets=prices, lb=0, ub=3, smooth=smooth)
        found.append(result.predict(offsets=[[2], [7]], ub=9)[:, 0])
        widths.append(result.sample(40, offsets=[[2], [7]], ub=9).std(axis=0)[:, 0])
    assert np.mean(widths, axis=0) == pytest.approx(np.std(found, axis=0), rel=0.4)


def test_a_seed_gives_the_same_parameters_anywhere_and_after_loading(rng, tmp_path):
    result = iqp_fast.fit(**buyer(rng), smooth=True)
    result.save(tmp_path / "fit.npz")
    loaded, prices = iqp_fast.load_result(tmp_path / "fit.npz"), [[2.0, 1], [1.5, 3]]
    both = result.sample(8, seed=3, offsets=prices)
    assert both.shape == (8, 2, 2) and (both.std(axis=0) > 0).all()
    assert loaded.smoothing == result.smoothing > 0
    assert np.allclose(loaded.sample(5, seed=3, offsets=prices[1:]), both[:5, 1:])
    assert not np.allclose(result.sample(8, seed=4, offsets=prices), both)
    assert result.sample(2).shape == (2, 200, 2)


def test_what_the_decisions_leave_open_does_not_widen_a_band(rng):
    """The costs have a free scale and a free shift."""
    x, demand = cp.Variable(3, nonneg=True), cp.Parameter()
    rise, cost = cp.Parameter(3, nonneg=True), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(rise @ cp.square(x) / 2 + cost @ x), [cp.sum(x) == demand])
    exact = (rng.uniform(40, 80, (100, 1)) - [20, 30, 25]) / [0.1, 0.25, 0.2]
    X, demands = exact + rng.normal(0, 5, exact.shape), exact.sum(axis=1)
    calibrated = iqp_fast.calibrate(problem, {x: X}, given={demand: demands}, learn=[rise, cost])
    fitted = iqp_fast.fit(X=X, A_eq=np.ones(3), b_eq=demands[:, None], lb=0)
    for drawn in calibrated.sample(100, given={demand: 700})[x], fitted.sample(100, b_eq=700):
        assert drawn.std(axis=0)[0] == pytest.approx(np.full(3, 0.5), abs=0.35)
    assert not calibrated.to_frame()["identified"].any()
    assert not fitted.to_frame()["identified"].any()


def test_a_calibration_draws_within_signs_bounds_and_cones(rng):
    x, push = cp.Variable(2), cp.Parameter(2)
    shape, cap = cp.Parameter((2, 2), PSD=True), cp.Parameter(nonneg=True)
    limit = x[0] <= cap
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, shape) - push @ x), [limit])
    case = models.Case(
        problem, x, {shape: [[1, 0.9], [0.9, 1]], cap: 1}, {push: rng.normal(size=(12, 2))}, 0.5
    )
    result = pickle.loads(pickle.dumps(case.calibrate(bounds={cap: (0.6, 1.2)})))
    drawn = result.sample(60, given={push: [[1, 0], [0, 1], [9, 0]]})
    assert drawn[x].shape == (60, 3, 2) and drawn[limit].shape == drawn[cp.norm(x)].shape == (60, 3)
    assert np.linalg.eigvalsh(drawn[shape]).min() > 0 and np.ptp(drawn[shape], axis=0).all()
    assert 0.6 <= drawn[cap].min() < drawn[cap].max() <= 1.2
    assert np.allclose(drawn[x][:, 2, 0], drawn[cap][:, 2])
    capped = result.sample(60, given={push: [9, 0], cap: 0.5})
    assert np.allclose(capped[x][..., 0], 0.5) and np.allclose(capped[shape], drawn[shape][:, :1])


def test_draws_without_a_solution_are_nan(rng):
    case = models.reservoir(rng)
    floor, (_, volume) = cp.Parameter(value=0), case.truth
    rules = [*case.problem.constraints, cp.sum(case.seen) >= floor]
    case.problem = cp.Problem(case.problem.objective, rules)
    result = case.calibrate()
    with pytest.warns(IqpWarning, match="of 40 draws have no solution"):
        drawn = result.sample(40, given=case.given | {floor: result.values[volume]})
    assert 5 < np.isnan(drawn[case.seen][:, 0, 0]).sum() < 35
    with pytest.raises(iqp_fast.InfeasibleError):
        result.sample(5, given=case.given | {floor: 7})


@pytest.mark.parametrize("smooth", [False, True])
def test_a_large_fit_is_sampled_and_tabulated_sparsely(smooth, rng):
    n, prices = 400, rng.uniform(0, 2, (60, 400))
    X = (3 - prices) / rng.uniform(1, 2, n) + rng.normal(0, 0.05, (60, n))
    result = iqp_fast.fit(X=X, offsets=prices, lb=0, structure="diagonal", smooth=smooth)
    widths = result.sample(30, offsets=np.ones(n)).std(axis=0)
    assert np.median(widths) == pytest.approx(0.05 / np.sqrt(60), rel=0.3)
    assert len(result.to_frame()) == 2 * n and scipy.sparse.issparse(result.G_sparse)


def test_cross_validation_equals_refits_by_hand(rng):
    case = buyer(rng, outliers=False, structure="diagonal")
    judged, misses, means = iqp_fast.fit(**case).cross_validate(), [], []
    for held in np.array_split(np.arange(200), 4):
        X, kept = case["X"].drop(held), np.delete(case["offsets"], held, axis=0)
        other = iqp_fast.fit(**case | {"X": X, "offsets": kept})
        misses.append(
            case["X"].iloc[held] - other.predict(offsets=case["offsets"][held]).to_numpy()
        )
        means.append(case["X"].iloc[held] - X.mean())
    for errors, parts in (judged.errors, misses), (judged.mean_errors, means):
        pd.testing.assert_series_equal(errors, np.sqrt((pd.concat(parts) ** 2).mean()))
    assert judged.values[-1] == pytest.approx(other.to_frame()["value"].to_numpy())
    assert not judged.notes and "jam" in str(judged) and "G[tea, tea]" in str(judged)


def test_a_refit_knows_nothing_of_its_block_and_is_scored_on_outliers(rng, tmp_path):
    case = buyer(rng, structure="diagonal")
    clean = iqp_fast.fit(**case).cross_validate()
    case["X"].iloc[[160, 190], 0] = 40
    iqp_fast.fit(**case).save(tmp_path / "fit.npz")
    spoiled = iqp_fast.load_result(tmp_path / "fit.npz").cross_validate()
    assert np.array_equal(spoiled.values[3], clean.values[3])
    assert spoiled.score == pytest.approx(39.5 * np.sqrt(2 / 400), rel=0.02)


def test_a_splitter_chooses_the_folds(rng):
    case = buyer(rng, structure="diagonal")
    result = iqp_fast.fit(**case)
    same, blocks = result.cross_validate(KFold(4)), result.cross_validate(4)
    assert same.score == blocks.score and np.array_equal(same.spreads, blocks.spreads)
    ahead = result.cross_validate(TimeSeriesSplit(3))
    first = iqp_fast.fit(**case | {"X": case["X"][:50], "offsets": case["offsets"][:50]})
    assert ahead.folds == 3 and ahead.score == pytest.approx(0.03, rel=0.2)
    assert ahead.values[0] == pytest.approx(first.to_frame()["value"].to_numpy())
    by_group = GroupKFold(2).split(case["X"], groups=np.arange(200) % 2)
    assert result.cross_validate(by_group).folds == 2


def test_a_model_that_drifts_gets_a_note(rng):
    case = buyer(rng, 6400, noise=0.03)
    case["offsets"][:1600, 0] += 0.1
    (note,) = iqp_fast.fit(**case).cross_validate().notes
    assert "far above the standard errors" in note and "c[tea]" in note and "c[jam]" not in note


def test_a_calibration_is_cross_validated_and_tabulated(rng):
    case = models.reservoir(rng, 60)
    result = case.calibrate()
    result.apply()  # which must not become the refits' prior
    judged = pickle.loads(pickle.dumps(result)).cross_validate(3)
    assert judged.score == pytest.approx(case.noise, rel=0.15) and judged.mean_score > 0.3
    assert judged.parameters == ["wear", "volume"] and judged.errors.shape == (5,)
    assert np.array_equal(judged.values, result.cross_validate(3).values)
    row, (_, volume) = result.to_frame().loc["volume"], case.truth
    value, error = result.values[volume], result.standard_errors[volume]
    assert list(row) == pytest.approx(
        [value, error, value - 1.96 * error, value + 1.96 * error, True]
    )


def test_a_fit_is_tabulated_by_name(rng):
    case = buyer(rng, structure="diagonal", features=pd.DataFrame({"rain": rng.normal(size=200)}))
    case["X"]["salt"], case["offsets"] = 0.0, np.c_[case["offsets"], np.ones(200)]
    result = iqp_fast.fit(**case)
    frame = result.to_frame()
    assert len(frame) == 9 and frame.loc["F[jam, rain]", "value"] == result.F.loc["jam", "rain"]
    assert frame.loc["c[tea]", "standard_error"] == result.standard_errors.c["tea"]
    assert frame.loc["G[jam, jam]", "lower"] < 4 < frame.loc["G[jam, jam]", "upper"]
    assert list(frame["identified"]) == [True, True, False] * 3


@pytest.mark.parametrize(
    ("options", "call", "message"),
    [
        ({}, lambda it: it.sample(0), "draws is 0; pass a whole number from 1"),
        ({}, lambda it: it.sample(5, seed=-1), "seed is -1"),
        ({}, lambda it: it.cross_validate(1), "folds is 1"),
        ({}, lambda it: it.cross_validate(21), "folds is 21, but there are only 20 decisions"),
        ({"noise": 0}, lambda it: it.sample(5), "no covariance.*noise=0.*leave it out"),
        ({}, lambda it: it.cross_validate([]), "folds has no splits"),
        ({}, lambda it: it.cross_validate([([0], [20])]), "split 1 of folds is no pair"),
        ({}, lambda it: it.cross_validate([([0, 1], [1])]), "split 1 of folds .* on both"),
        ({}, lambda it: it.cross_validate(GroupKFold(2)), "folds cannot split.*pass the pairs"),
        ({"loss": "gap"}, lambda it: it.sample(5), "no covariance.*loss='gap'"),
        ({"max_iter": 1}, lambda it: it.sample(5), "no covariance.*max_iter"),
        ({"smooth": True, "loss": "gap"}, None, "smooth=True .*loss='gap'"),
        ({"smooth": True, "noise": 0}, None, "smooth=True .*noise=0"),
        ({"smooth": "yes"}, None, "smooth is 'yes'"),
    ],
)
@pytest.mark.filterwarnings("ignore:not solved")
def test_bad_input_is_named(options, call, message):
    prices = np.linspace(0, 8, 20)[:, None]
    with pytest.raises(IqpError, match=message):
        call(iqp_fast.fit(X=(10 - prices) / 2, offsets=prices, **options))


def test_stored_results_are_smoothed_sampled_and_cross_validated():
    smooth = iqp_fast.load_result(ROOT / "tests/data/format4-smooth.npz")
    assert smooth.smoothing > 0
    assert np.allclose(smooth.predict(multipliers=True)[0], smooth.predict(), atol=1e-8)
    older = iqp_fast.load_result(ROOT / "tests/data/format3-decision.npz")
    for result in smooth, older:
        judged = result.cross_validate(2)
        assert judged.score < judged.mean_score
        assert np.allclose(result.sample(20).mean(axis=0), result.predict(), atol=result.noise)
