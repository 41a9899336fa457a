"""Around `calibrate`: labels, what-ifs, storage, interruption, and its errors."""

import io
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import iqp_fast
from iqp_fast import InfeasibleError, IqpError, IqpWarning
from tests import cvxpy_models as models
from tests.checks import ROOT, run_python


@pytest.fixture
def case(rng):
    return models.reservoir(rng)


def test_labelled_tables_align_and_label_the_answers(case):
    (price, prices), days, hours = (
        *case.given.items(),
        pd.date_range("2025-05-01", periods=30),
        list("abcde"),
    )
    X, prices = pd.DataFrame(case.observed(), days, hours), pd.DataFrame(prices, days, hours)
    X.iloc[2, 3] = 70
    result = case.calibrate(X, given={price: prices.iloc[::-1]})
    assert result.outliers == [(days[2], "d")] and result.residuals.idxmax() == days[2]
    found = result.predict(given={price: prices.iloc[:4, ::-1]})[case.seen]
    pd.testing.assert_frame_equal(found, result.predict()[case.seen].iloc[:4])
    assert result.score({case.seen: X.iloc[5:, ::-1]}, given={price: prices.iloc[:4:-1]}) < 0.025
    with pytest.raises(IqpError, match="different orders"):
        case.calibrate(X, given={price: prices.iloc[:, ::-1]})
    with pytest.raises(IqpError, match="lacks"):
        case.calibrate(X, given={price: prices.shift(1, freq="D")})


def test_any_expression_is_predicted_under_any_parameters(case):
    result, (wear, volume) = case.calibrate(), case.truth
    found = result.predict(given=case.given | {volume: 3})
    for expression in case.seen[1:3], case.problem.objective.args[0], cp.max(case.seen):
        wanted = case.decisions({wear: result.values[wear], volume: 3}, seen=expression)
        assert np.allclose(found[expression], wanted, atol=1e-5)
    assert result.predict(given=dict.fromkeys(case.given, np.ones(5)))[case.seen].shape == (1, 5)
    with pytest.raises(KeyError, match="stranger"):
        found[cp.Variable(name="stranger")]
    with pytest.raises(IqpError, match="price differed"):
        result.predict(given={volume: 3})


def test_situations_far_from_the_fitted_ones_are_solved(case):
    result, (price,), (_, volume) = case.calibrate(), case.given, case.truth
    prices = np.array([1e9, 1, 1e-6])[:, None] * [5, 4, 3, -1, -2]
    found = result.predict(given={price: prices, volume: 5})[case.seen]
    assert np.allclose(found[0], [2, 2, 1, 0, 0], atol=1e-5)
    values = dict(result.values.items()) | {volume: 5}
    assert np.allclose(found[1:], case.decisions(values, {price: prices[1:]}), rtol=0, atol=1e-5)


def test_the_problem_is_left_alone_until_apply(case):
    X = case.observed()

    def state():
        return [str(leaf.value) for leaf in case.problem.parameters() + case.problem.variables()]

    def interrupt(row):
        raise KeyboardInterrupt

    before = state()
    with pytest.raises(KeyboardInterrupt):
        case.calibrate(X, callback=interrupt)
    result = case.calibrate(X)
    predicted = result.predict()[case.seen]
    assert state() == before
    result.apply()
    next(iter(case.given)).value = next(iter(case.given.values()))[0]
    case.problem.solve("CLARABEL")
    assert np.allclose(case.seen.value, predicted[0], atol=1e-4)


@pytest.mark.parametrize("model", [models.reservoir, models.curved])
@pytest.mark.parametrize(
    ("option", "status"),
    [
        ({"time_limit": 0}, "time_limit"),
        ({"max_iter": 1}, "max_iter"),
        ({"callback": lambda row: True}, "stopped"),
    ],
)
def test_a_run_that_is_cut_short_says_so(model, option, status, rng):
    with pytest.warns(IqpWarning, match=status):
        result = model(rng).calibrate(**option)
    assert result.status == status and status in str(result)
    assert all(np.isfinite(value).all() for value in result.values.values())


def test_progress_the_table_and_the_plot(case, capsys):
    result = case.calibrate(progress=True)
    assert "iqp_fast.calibrate: decision loss" in capsys.readouterr().err
    rows = {line.split()[0]: line.split()[1:] for line in str(result).splitlines()}
    assert float(rows["volume"][0]) == pytest.approx(6, abs=0.05) and rows["release"] == ["100%"]
    assert len(result.plot().axes) == 2


def test_a_pickle_predicts_in_another_process(case, tmp_path):
    result = case.calibrate()
    (tmp_path / "a").write_bytes(pickle.dumps((result, case.seen, result.predict()[case.seen])))
    code = (
        "import pickle, numpy\n"
        f"result, seen, wanted = pickle.load(open({str(tmp_path / 'a')!r}, 'rb'))\n"
        "result.apply(); print(numpy.allclose(result.predict()[seen], wanted))\n"
        "print(*(round(float(p.value), 1) for p in result.problem.parameters() if not p.shape))"
    )
    assert run_python("-c", code).stdout.split() == ["True", "0.4", "6.0"]
    assert list(map(pickle.loads(pickle.dumps(result)).values.get, case.truth)) == [
        *result.values.values()
    ]


class _ModelUnpickler(pickle.Unpickler):
    """The fixture names the model's parts, as CVXPY's own pickles hold for one version of it."""

    def persistent_load(self, name):
        return self.parts[name]


def model_parts(case):
    parts = {"objective": case.problem.objective, "release": case.seen}
    parts |= {f"constraint {k}": own for k, own in enumerate(case.problem.constraints)}
    return parts | {parameter.name(): parameter for parameter in case.problem.parameters()}


def test_format_5_keeps_a_prior_and_the_gap_loss():
    x, aim = cp.Variable(name="x"), cp.Parameter(name="aim")
    reader = _ModelUnpickler(
        io.BytesIO((ROOT / "tests/data/format5-calibration.pickle").read_bytes())
    )
    reader.parts = {
        "x": x,
        "aim": aim,
        "objective": cp.Minimize(x**2 / 2 - aim * x),
        "cap": aim <= 4,
    }
    with_prior, convex = reader.load()
    assert np.allclose(with_prior.cross_validate(2).values, 3, atol=1e-3)
    assert convex.loss == "gap" and np.allclose(convex.cross_validate(2).values, 4, atol=1e-3)


def test_format_3_opens(case):
    reader = _ModelUnpickler(
        io.BytesIO((ROOT / "tests/data/format3-calibration.pickle").read_bytes())
    )
    reader.parts = model_parts(case)
    result, predicted = reader.load()
    assert list(result.values.values()) == pytest.approx([0.4, 6], rel=0.02)
    assert result.outliers == [(7, 2)] and "volume" in str(result)
    assert np.allclose(result.predict()[case.seen], predicted, atol=1e-9)


def test_importing_the_library_does_not_import_cvxpy():
    assert (
        run_python("-c", "import sys, iqp_fast; print('cvxpy' in sys.modules)").stdout == "False\n"
    )


x, whole = cp.Variable(2, name="x"), cp.Variable(integer=True, name="whole")
push, floor = cp.Parameter(2, name="push"), cp.Parameter(name="floor", nonneg=True)
weight, other = cp.Parameter(nonneg=True, name="weight"), cp.Parameter(name="other")
COST, PUSHES = weight * cp.sum_squares(x) + push @ x, np.array([[1, 2], [-1, 0], [3, 1.0]])


def call(cost=COST, rules=(), observed=None, given=None, **options):
    return iqp_fast.calibrate(
        cp.Problem(cp.Minimize(cost), list(rules)),
        {x: -PUSHES} if observed is None else observed,
        **{"given": {push: PUSHES} | (given or {}), "learn": [weight]} | options,
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rules": [whole >= x[0]]}, "variable whole is integer.* relax"),
        ({"rules": [cp.FiniteSet(x[0], [0, 1])]}, "constraint FiniteSet.* is discrete.* relax"),
        ({"rules": [cp.diag(x) >> 0]}, "constraint diag.* is semidefinite.* use cp.norm"),
        ({"cost": COST + cp.lambda_max(cp.diag(x))}, "objective .* is semidefinite"),
        ({"observed": {x >= 0: PUSHES}}, "constraint .* is not in the problem"),
        ({"rules": [(ball := cp.SOC(x[0], x))], "observed": {ball: PUSHES}}, "write it with <="),
        ({"given": {push: PUSHES + np.array([0, np.inf])}}, r"given\[push\] has an infinite entry"),
        ({"cost": COST + other * cp.norm1(x)}, "nonneg=True"),
        ({"rules": [x >= floor]}, "floor has no value"),
        (
            {"rules": [x >= floor], "given": {floor: [0, -1, 0]}},
            r"given\[floor\] is not nonneg in row 1",
        ),
        ({"learn": [other]}, "other, which is not in the problem"),
        ({"learn": [x]}, "x, which is not a cvxpy.Parameter"),
        ({"learn": []}, "list the parameters"),
        ({"learn": [weight, push]}, "push is in both"),
        ({"given": {other: [1, 2, 3]}}, "other, which is not in the problem"),
        (
            {"given": {push: PUSHES.T}},
            r"given\[push\] has shape \(2, 3\); give it the shape \(N, 2\)",
        ),
        ({"given": {push: PUSHES[:2]}}, r"given\[push\] is given for 2 decisions, but there are 3"),
        ({"given": {push: PUSHES * [1, np.nan]}}, r"given\[push\]\[0, 1\] is NaN"),
        ({"observed": {x: PUSHES[0]}}, r"observed\[x\] has shape \(2,\)"),
        ({"observed": {cp.abs(x): PUSHES}}, r"abs\(x\), which is not an affine"),
        ({"observed": {x + whole: PUSHES}}, "uses whole"),
        ({"observed": {x: PUSHES * np.nan}}, "all NaN"),
        ({"observed": PUSHES}, "observed is a ndarray"),
        ({"bounds": {weight: (None, -1)}}, r"bounds\[weight\] leaves no value"),
        ({"bounds": {weight: 1}}, r"pass \(low, high\)"),
        ({"bounds": {push: (0, 1)}}, "push, which is not in learn"),
        ({"noise": -1}, "noise must be finite and not negative"),
        ({"noise": [1, 2, 3]}, "noise has shape"),
        (
            {"cost": weight * cp.square(x[0]) + push @ x, "rules": [x <= 0]},
            "unbounded for decisions 0, 2",
        ),
    ],
)
def test_errors_name_the_cause(change, message):
    with pytest.raises(IqpError, match=message):
        call(**change)


def test_an_infeasible_decision_is_named():
    with pytest.raises(InfeasibleError, match="decision 1 are empty"):
        call(rules=[x >= floor, x <= 1], given={floor: [0, 2, 0]})
    result = call(rules=[x >= floor - 5, x <= 1], given={floor: [0, 2, 0]})
    with pytest.raises(InfeasibleError, match="decision 2 are empty"):
        result.predict(given={push: PUSHES, floor: [0, 0, 7]})
