"""What the decisions do not determine, in tables, refusals and bands; and stated priors."""

import dataclasses
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.signal

import iqp_fast
from iqp_fast import IqpError, TooLargeError
from tests.checks import ROOT

RISE, COST = np.array([0.1, 0.25, 0.2]), np.array([20.0, 30, 25])


def shared_demand(rng, rise=RISE, cost=COST, count=100):
    """Noisy outputs of plants that all run, and their total."""
    exact = (rng.uniform(40, 80, (count, 1)) - cost) / rise
    return exact + rng.normal(0, 2, exact.shape), exact.sum(axis=1)


def taxed_output(demand, tax):
    price = (demand + ((COST + tax) / RISE).sum()) / (1 / RISE).sum()
    return (price - COST - tax) / RISE


def dispatch_model(n=3):
    x, demand, tax = cp.Variable(n), cp.Parameter(), cp.Parameter(n, value=np.zeros(n))
    rise, cost = cp.Parameter(n, nonneg=True, name="rise"), cp.Parameter(n, name="cost")
    spent = rise @ cp.square(x) / 2 + (cost + tax) @ x
    return cp.Problem(cp.Minimize(spent), [x >= 0, cp.sum(x) == demand]), x, demand, tax, rise, cost


def covers(draws, truth):
    low, high = np.quantile(draws, [0.03, 0.97], axis=0)
    return np.all((low <= np.add(truth, 1e-4)) & (np.subtract(truth, 1e-4) <= high))


def test_a_tax_needs_a_scale_and_each_advice_gives_one(rng):
    (X, demands), tax = shared_demand(rng), np.array([3.0, 0, 0])
    model = {"A_eq": np.ones(3), "b_eq": demands[:, None], "lb": 0, "structure": "diagonal"}
    blind = iqp_fast.fit(X=X, **model)
    for ask in blind.predict, lambda **it: blind.sample(5, **it):
        with pytest.raises(IqpError, match=r"not determine decision 1: offsets .* up to a factor"):
            ask(b_eq=600, offsets=[np.full(3, 7.0), tax])
    assert np.allclose(blind.predict(b_eq=600, offsets=np.full(3, 7.0)), blind.predict(b_eq=600))

    rough = iqp_fast.fit(np.diag(2 * RISE), X=X, **model)
    assert covers(rough.sample(200, b_eq=600, offsets=tax), taxed_output(600, tax))
    taxes = rng.uniform(0, 3, X.shape)
    X = np.array([*map(taxed_output, demands, taxes)]) + rng.normal(0, 2, X.shape)
    priced = iqp_fast.fit(X=X, offsets=taxes, **model)
    assert np.allclose(priced.predict(b_eq=600, offsets=tax), taxed_output(600, tax), atol=2)


def test_offsets_that_a_feature_explains_set_no_scale(rng):
    wind = rng.normal(size=(100, 1))
    X = (60 - COST - wind * [2, 1, 0]) / RISE + rng.normal(0, 2, (100, 3))
    result = iqp_fast.fit(X=X, offsets=wind * [2, 1, 0] - 60, features=wind, structure="diagonal")
    assert np.allclose(
        result.predict(offsets=[-56, -58, -60], features=[2]), [360, 112, 175], atol=2
    )
    with pytest.raises(IqpError, match="up to a factor"):
        result.predict(offsets=[-56, -58, -60], features=[1])


def test_a_calibration_without_a_scale_refuses_a_tax_until_it_has_a_first_value(rng):
    (X, demands), (problem, x, demand, tax, rise, cost) = shared_demand(rng), dispatch_model()
    arguments = {"given": {demand: demands}, "learn": [rise, cost]}
    blind = pickle.loads(pickle.dumps(iqp_fast.calibrate(problem, {x: X}, **arguments)))
    question = {demand: 600, tax: [3.0, 0, 0]}
    for ask in blind.predict, lambda **it: blind.sample(5, **it):
        with pytest.raises(IqpError, match=r"up to a factor.*give rise, cost a rough first value"):
            ask(given=question)
    same = blind.predict(given={demand: 600, tax: np.full(3, 7.0)})[x]
    assert np.allclose(same, taxed_output(600, 0), atol=1)
    rise.value = 2 * RISE
    drawn = iqp_fast.calibrate(problem, {x: X}, **arguments).sample(200, given=question)[x]
    assert covers(drawn, taxed_output(600, np.array([3.0, 0, 0])))


def test_an_equality_whose_price_is_unknown_cannot_be_dropped(rng):
    taxes, demands = rng.uniform(0, 3, (80, 3)), rng.uniform(400, 800, 80)
    X = np.array([*map(taxed_output, demands, taxes)]) + rng.normal(0, 1, taxes.shape)
    model = {"X": X, "A_eq": np.ones(3), "b_eq": demands[:, None], "offsets": taxes, "lb": 0}
    result, question = iqp_fast.fit(**model), {"offsets": np.zeros(3)}
    more = result.predict(A_eq=[[1, 0, 0], [2, 2, 2]], b_eq=[[100, 1200]], **question)
    assert more.sum() == pytest.approx(600)
    with pytest.raises(IqpError, match="A_eq or constraints lacks an equality"):
        result.predict(A_eq=[1, 1, 0], b_eq=300, **question)
    with_prior = iqp_fast.fit(c0=COST, **model).predict(A_eq=[1, 1, 0], b_eq=300, **question)
    assert with_prior[0, :2].sum() == pytest.approx(300)


def test_an_equality_that_is_stated_again_is_kept_however_flat_the_objective(rng):
    X, demands = shared_demand(rng)
    fitted = iqp_fast.fit(X=X, A_eq=np.ones(3), b_eq=demands[:, None], lb=0)
    rises = np.array([1e-13, 3e-13, 1])
    flat = dataclasses.replace(fitted, G=np.diag(rises), c=np.zeros(3))
    found = flat.predict(A_eq=[2, 2, 2], b_eq=800)
    assert np.allclose(found, flat.predict(b_eq=400), atol=1e-3)


@pytest.mark.parametrize("n", [2, 200])
@pytest.mark.parametrize("idle", ["constant", "multiple"])
def test_features_that_add_nothing(idle, n, rng):
    prices, (heat, rain) = rng.normal(size=(60, n)), rng.normal(size=(2, 60))
    second = (lambda it: 0 * it + 5) if idle == "constant" else (lambda it: 3 * it + 1)
    X = (8 - prices - (heat + rain)[:, None]) / 2 + rng.normal(0, 0.05, prices.shape)
    model = {"X": X, "offsets": prices, "features": np.c_[heat, second(heat), rain]}
    result = iqp_fast.fit(**model, structure="diagonal")
    is_known = result.to_frame()["identified"].to_numpy()
    assert is_known[:n].all() and not is_known[n : 2 * n].any()
    assert (is_known[2 * n :].reshape(n, 3) == [idle == "constant", False, True]).all()
    assert any("constant or repeat others" in note for note in result.notes)
    assert "* not identified" in str(result)
    usual = result.predict(offsets=np.zeros(n), features=[1, second(1), 0])
    assert np.allclose(usual, 3.5, atol=0.06)
    with pytest.raises(IqpError, match=r"features varies .* as F0"):
        result.predict(offsets=np.zeros(n), features=[1, 0, 0])
    with_prior = iqp_fast.fit(**model, F0=0, structure="diagonal")
    assert np.isfinite(with_prior.predict(offsets=np.zeros(n), features=[1, 0, 0])).all()
    assert result.cross_validate(2).score < 0.07


@pytest.mark.parametrize("n", [10, 100, 400])
@pytest.mark.parametrize("noise", [0, 1])
def test_a_free_scale_is_unidentified_at_every_size_until_a_price_is_seen(n, noise, rng):
    true = rng.uniform(0.1, 0.3, n), rng.uniform(20, 30, n)
    problem, x, demand, tax, rise, cost = dispatch_model(n)
    for taxes in np.zeros((40, n)), rng.uniform(0, 5, (40, n)):
        exact = (rng.uniform(40, 80, (40, 1)) - true[1] - taxes) / true[0]
        seen = {x: exact + rng.normal(0, noise, exact.shape)}
        given = {demand: exact.sum(axis=1), tax: taxes}
        result = iqp_fast.calibrate(problem, seen, given=given, learn=[rise, cost])
        table = result.to_frame()
        assert list(table["identified"]) == [taxes.any()] * n + [False] * n
        assert np.isinf(table["upper"].iloc[-1])


@pytest.mark.parametrize("call", ["fit", "calibrate"])
@pytest.mark.parametrize("n", [3, 160])
def test_bands_cover_all_that_fits_a_plant_that_never_left_its_bound(call, n, rng):
    cost, prices = np.r_[48, -30, rng.uniform(15, 25, n - 2)], rng.uniform(20, 40, (60, 1))
    exact = ((prices - cost) / 0.5).clip(0, 50)
    X, questions = exact + rng.normal(0, 0.5, exact.shape) * (exact > 0), [[90], [-60], [30]]
    if call == "fit":
        result = iqp_fast.fit(X=X, offsets=-prices, lb=0, ub=50, structure="diagonal")
        drawn = result.sample(100, offsets=np.negative(questions))
    else:
        x, price, g, c = (
            cp.Variable(n),
            cp.Parameter(),
            cp.Parameter(n, nonneg=True),
            cp.Parameter(n),
        )
        problem = cp.Problem(cp.Minimize(g @ cp.square(x) + (c - price) @ x), [x >= 0, x <= 50])
        result = iqp_fast.calibrate(problem, {x: X}, given={price: prices}, learn=[g, c])
        drawn = result.sample(100, given={price: questions})[x]
    for output in 0, 40:
        assert covers(drawn[:, 0, 0], output) and covers(drawn[:, 1, 1], 50 - output)
    assert np.allclose(drawn[:, 2, :2], [0, 50], atol=1.5) and drawn[:, 2, 2].std() < 0.3
    assert list(result.to_frame()["identified"].iloc[:3]) == [False, False, True]


def test_a_limit_that_was_never_reached_may_be_anywhere_beyond(rng):
    x, price, wear, top = cp.Variable(), cp.Parameter(), *(cp.Parameter(nonneg=True) for _ in "ab")
    problem = cp.Problem(cp.Maximize(price * x - wear * x**2), [x <= top])
    prices = rng.uniform(2, 8, 80)
    seen = {x: prices / 2 + rng.normal(0, 0.1, 80)}
    result = iqp_fast.calibrate(problem, seen, given={price: prices}, learn=[wear, top])
    drawn = result.sample(100, given={price: [6, 100]})[x]
    assert drawn[:, 0].std() < 0.03 and covers(drawn[:, 1], 12) and covers(drawn[:, 1], 49)


def test_an_idle_variable_leaves_the_rest_of_a_full_G_identified(rng):
    G, prices = np.array([[2, 0.8], [0.8, 1]]), rng.normal(size=(200, 3))
    X = np.c_[np.linalg.solve(G, 20 - prices[:, :2].T).T, np.zeros(200)]
    table = iqp_fast.fit(X=X + rng.normal(0, 0.05, X.shape), offsets=prices, lb=0).to_frame()
    assert list(table.index[table["identified"]]) == [
        "G[0, 0]",
        "G[0, 1]",
        "G[1, 1]",
        "c[0]",
        "c[1]",
    ]


@pytest.mark.parametrize("n", [2, 160])
def test_a_stated_noise_keeps_the_allowance_for_autocorrelation(n, rng):
    scores = []
    for _ in range(-(-100 // n)):
        prices = rng.normal(size=(400, n))
        errors = scipy.signal.lfilter([0.6], [1, -0.8], rng.normal(0, 0.1, prices.shape), axis=0)
        result = iqp_fast.fit(X=errors - prices, offsets=prices, noise=0.1, structure="diagonal")
        scores += [*result.c / result.standard_errors.c]
    assert 0.8 < np.std(scores) < 1.35


def test_a_gap_fit_has_no_errors_but_says_what_is_identified(rng):
    prices = rng.normal(size=(50, 2))
    X = np.c_[5 - prices[:, 0] + rng.normal(0, 0.1, 50), np.zeros(50)]
    result = iqp_fast.fit(X=X, offsets=prices, lb=0, structure="diagonal", loss="gap")
    table = result.to_frame()
    assert result.standard_errors is None and table[["lower", "upper"]].isna().all(axis=None)
    assert list(table["identified"]) == [True, False] * 2


def test_too_many_draws_are_refused_at_once(rng):
    (X, demands), (problem, x, demand, _, rise, cost) = shared_demand(rng), dispatch_model()
    calibrated = iqp_fast.calibrate(problem, {x: X}, given={demand: demands}, learn=[rise, cost])
    for result in calibrated, iqp_fast.fit(X=X, A_eq=np.ones(3), b_eq=demands[:, None]):
        with pytest.raises(TooLargeError, match="use fewer draws"):
            result.sample(10**11)


def counted_trips(rng, n, links, **attributes):
    """Trips that use known links, and an old table of them."""
    uses, old = 1.0 * (rng.random((links, n)) < 0.4), rng.uniform(50, 150, n)
    x, trips = cp.Variable(n), cp.Parameter(n, name="trips", value=old, **attributes)
    counts = uses @ (old * rng.uniform(0.8, 1.3, n)) + rng.normal(0, 5, (4, links))
    return cp.Problem(cp.Minimize(cp.sum_squares(x - trips))), uses, x, trips, counts


@pytest.mark.parametrize(("n", "links"), [(12, 5), (320, 170)])
@pytest.mark.parametrize("nonneg", [False, True])
def test_a_stated_prior_gives_the_normal_posterior(n, links, nonneg, rng):
    problem, uses, x, trips, counts = counted_trips(rng, n, links, nonneg=nonneg)
    old, deviations = trips.value, 0.15 * trips.value
    covariance = np.linalg.inv(4 * uses.T @ uses / 25 + np.diag(deviations**-2))
    mean = old + covariance @ uses.T @ (counts - uses @ old).sum(axis=0) / 25
    errors = np.sqrt(covariance.diagonal())
    result = iqp_fast.calibrate(
        problem, {uses @ x: counts}, learn=[trips], prior={trips: deviations}, noise=5, tol=1e-10
    )
    result = pickle.loads(pickle.dumps(result))
    assert result.success and np.abs((result.values[trips] - mean) / errors).max() < 0.1
    for found in result.standard_errors[trips], result.sample(60)[trips][:, 0].std(axis=0):
        assert np.median(found / errors) == pytest.approx(1, abs=0.15)
    assert result.unidentified[trips].mean() > 0.9


def test_a_prior_holds_in_the_refits(rng):
    problem, uses, x, trips, counts = counted_trips(rng, 6, 9)
    result = iqp_fast.calibrate(problem, {uses @ x: counts}, learn=[trips], prior={trips: 1e-3})
    assert np.allclose(result.cross_validate(2).values, trips.value, atol=1e-3)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (0, r"prior\[trips\] must be positive"),
        ([1, -1, 1], r"prior\[trips\] must be positive"),
        (np.nan, r"prior\[trips\] must be positive"),
        ([1, 2], r"prior\[trips\] has shape \(2,\)"),
        ("wide", r"prior\[trips\]"),
    ],
)
def test_a_bad_prior_is_named(prior, message, rng):
    problem, _, x, trips, _ = counted_trips(rng, 3, 2)
    with pytest.raises(IqpError, match=message):
        iqp_fast.calibrate(problem, {x: np.ones((2, 3))}, learn=[trips], prior={trips: prior})


def test_a_prior_needs_a_learned_parameter_with_a_value(rng):
    (X, demands), (problem, x, demand, tax, rise, cost) = shared_demand(rng), dispatch_model()
    arguments = {"given": {demand: demands}, "learn": [rise, cost]}
    for prior, message in ({tax: 1}, "prior has .*not in learn"), ({rise: 1}, "set rise.value"):
        with pytest.raises(IqpError, match=message):
            iqp_fast.calibrate(problem, {x: X}, prior=prior, **arguments)


def test_a_stored_fit_remembers_that_it_had_no_prior():
    stored = pickle.loads((ROOT / "tests/data/format5.pickle").read_bytes())["fit"]
    for result in stored, iqp_fast.load_result(ROOT / "tests/data/format5-fit.npz"):
        assert np.allclose(result.predict(b_eq=600), taxed_output(600, 0), atol=2)
        with pytest.raises(IqpError, match="up to a factor"):
            result.predict(b_eq=600, offsets=[3, 0, 0])
