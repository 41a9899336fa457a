"""The convex estimate, its penalties and constraints, and exact decisions."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import iqp_fast
from iqp_fast import InfeasibleError, IqpError, IqpWarning
from tests.conftest import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy", "ignore:Solution may be")
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
TERMS = {
    "square": cp.square,
    "cube": lambda x: cp.power(x, 3),
    "tower of cones": lambda x: cp.power(x, 1.7),
    "entropy": lambda x: -cp.entr(x),
    "norm": lambda x: cp.hstack([cp.norm(cp.hstack([it, 1])) + it**2 for it in x]),
}


def optima(problem, parameter, values, *outputs):
    rows = []
    for parameter.value in values:
        problem.solve(**TIGHT)
        rows.append([np.copy(getattr(it, "dual_value", it.value)) for it in outputs])
    return [np.array(column) for column in zip(*rows, strict=True)]


def market(rng, term=cp.square, count=12):
    x, price, weight = cp.Variable(3, nonneg=True), cp.Parameter(3), cp.Parameter(3, nonneg=True)
    problem = cp.Problem(cp.Minimize(weight @ term(x) - price @ x), [x <= 1.5, cp.sum(x) <= 3])
    weight.value = true = rng.uniform(0.5, 1.5, 3)
    (X,) = optima(problem, price, prices := rng.uniform(0.5, 3, (count, 3)), x)
    weight.value = None
    return problem, x, X, {"given": {price: prices}, "learn": [weight]}, weight, true


@pytest.mark.parametrize("noise", [None, 0])
@pytest.mark.parametrize("term", TERMS)
def test_exact_decisions_give_the_weights_of_each_kind_of_cone(rng, term, noise):
    problem, x, X, call, weight, true = market(rng, TERMS[term])
    result = iqp_fast.calibrate(problem, {x: X}, **call, loss="gap", noise=noise)
    assert result.success and result.loss == "gap" and result.standard_errors is None
    assert result.values[weight] == pytest.approx(true, rel=2e-3)


def test_a_power_cone(rng):
    x, cost, price, weight = cp.Variable(2), cp.Variable(2), cp.Parameter(2), cp.Parameter(2)
    rules = [cp.PowCone3D(cost, np.ones(2), x, 0.4)]  # cost ≥ |x|^2.5
    problem = cp.Problem(cp.Minimize(weight @ cost - price @ x), rules)
    X = ((prices := rng.uniform(1, 3, (8, 2))) / 2.5 / [1, 2]) ** (1 / 1.5)
    weight.value = [1, 1]
    result = iqp_fast.calibrate(problem, {x: X}, given={price: prices}, learn=[weight], loss="gap")
    assert result.values[weight] == pytest.approx([1, 2], rel=2e-3)


@settings(max_examples=EXAMPLES // 5)
@given(seed=st.integers(0, 10**6))
def test_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    money, unit = 10.0 ** rng.integers(-6, 10, 2)
    x, price, wear = cp.Variable(3, nonneg=True), cp.Parameter(3), cp.Parameter(3, nonneg=True)
    problem = cp.Problem(cp.Maximize(price @ x - wear @ cp.square(x) / 2), [x <= 2 * unit])
    prices, true = rng.uniform(-0.5, 2.5, (15, 3)), rng.uniform(1, 2, 3)
    X, prices = (prices / true).clip(0, 2) * unit, prices * money / unit
    result = iqp_fast.calibrate(problem, {x: X}, given={price: prices}, learn=[wear], loss="gap")
    assert result.values[wear] == pytest.approx(true * money / unit**2, rel=1e-2)


def test_the_decision_loss_is_no_worse_and_a_stored_gap_result_refits(rng):
    problem, x, X, call, weight, true = market(rng, count=40)
    seen = {x: np.where(rng.random(X.shape) < 0.1, np.nan, rng.normal(X, 0.02))}
    convex = iqp_fast.calibrate(problem, seen, **call, loss="gap", constraints=[weight <= 5])
    assert convex.values[weight] == pytest.approx(true, rel=0.05)
    assert convex.noise == pytest.approx(0.02, rel=0.3)
    scores = [
        it.score(seen, given=call["given"])
        for it in (iqp_fast.calibrate(problem, seen, **call), convex)
    ]
    assert scores[0] <= scores[1]
    stored = pickle.loads(pickle.dumps(convex))
    assert stored.loss == "gap" and "gap loss" in str(stored)
    assert stored.cross_validate().score == pytest.approx(convex.cross_validate().score)
    with pytest.raises(IqpError, match="loss='gap'"):
        stored.sample(3)


def dispatch(rng):
    x, demand = cp.Variable(4, nonneg=True), cp.Parameter()
    cost, rise = cp.Parameter(4, value=[1, 2, 3, 4]), cp.Parameter(4, nonneg=True, value=[1] * 4)
    balance = cp.sum(x) >= demand
    problem = cp.Problem(cp.Minimize(cost @ x + rise @ cp.square(x)), [balance, x <= 3])
    X, prices = optima(problem, demand, demands := rng.uniform(1, 11, 40), x, balance)
    cost.value = rise.value = None
    return problem, {x: X, balance: prices}, {"given": {demand: demands}, "learn": [cost, rise]}


def test_observed_prices_set_the_costs(rng):
    problem, seen, call = dispatch(rng)
    noisy = {node: rng.normal(values, 0.01) for node, values in seen.items()}
    cost, rise = iqp_fast.calibrate(problem, noisy, **call, loss="gap").values.values()
    assert cost == pytest.approx([1, 2, 3, 4], abs=0.1) and rise == pytest.approx(1, abs=0.05)


def test_without_prices_the_objective_does_not_collapse(rng):
    problem, seen, call = dispatch(rng)
    x, X = next(iter(seen.items()))
    result = iqp_fast.calibrate(problem, {x: rng.normal(X, 0.02)}, **call, loss="gap")
    assert result.score({x: X}, given=call["given"]) < 0.03


def test_bids_rise_though_their_blocks_are_hidden(rng):
    block, bid, price = cp.Variable(3, nonneg=True), cp.Parameter(3), cp.Parameter()
    problem = cp.Problem(cp.Minimize(bid @ block - price * cp.sum(block)), [block <= [5, 1, 2]])
    prices = rng.uniform(0, 40, 200)
    seen = {cp.sum(block): (prices[:, None] > [10, 20, 30]) @ [5.0, 1, 2]}
    for noise in None, 0:
        result = iqp_fast.calibrate(
            problem,
            seen,
            given={price: prices},
            learn=[bid],
            loss="gap",
            constraints=[cp.diff(bid) >= 0],
            noise=noise,
        )
        assert result.success and result.values[bid] == pytest.approx([10, 20, 30], abs=1)


def test_rounds_that_have_not_settled_are_not_solved(rng):
    problem, x, X, call, *_ = market(rng, TERMS["cube"])
    call |= {"loss": "gap", "noise": 0}
    with pytest.warns(IqpWarning, match="max_iter"):
        assert iqp_fast.calibrate(problem, {x: X}, **call, max_iter=1).status == "max_iter"
    assert iqp_fast.calibrate(problem, {x: X}, **call).success


def test_a_semidefinite_matrix_and_a_penalty_with_a_fixed_parameter(rng):
    x, mean, risk = cp.Variable(2), cp.Parameter(2), cp.Parameter((2, 2), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, risk) / 2 - mean @ x))
    true, means = np.array([[2, 0.5], [0.5, 1]]), rng.normal(size=(10, 2))
    call = {"given": {mean: means}, "learn": [risk], "loss": "gap"}
    seen, weight = {x: np.linalg.solve(true, means.T).T}, cp.Parameter(nonneg=True, value=1e6)
    assert iqp_fast.calibrate(problem, seen, **call).values[risk] == pytest.approx(true, abs=1e-3)
    found = iqp_fast.calibrate(problem, seen, **call, penalty=weight * cp.abs(risk[0, 1]))
    assert found.values[risk][0, 1] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("loss", ["decision", "gap"])
def test_exact_decisions_are_reproduced_or_not_solved(rng, loss):
    problem, x, X, call, *_ = market(rng)
    result = iqp_fast.calibrate(problem, {x: X}, **call, loss=loss, noise=0)
    assert result.success and result.predict()[x] == pytest.approx(X, abs=1e-4)
    noisy = {x: X * rng.uniform(0.97, 1, X.shape)}
    with pytest.warns(IqpWarning, match="state their noise"):
        result = iqp_fast.calibrate(problem, noisy, **call, loss=loss, noise=0)
    assert result.status == "infeasible"
    assert iqp_fast.calibrate(problem, noisy, **call, loss=loss, noise=0.01).success


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w, x: {"loss": "decision", "penalty": cp.norm1(w)}, 'penalty needs loss="gap"'),
        (
            lambda w, x: {"loss": "decision", "constraints": [w <= 1]},
            'constraints needs loss="gap"',
        ),
        (lambda w, x: {"loss": "huber"}, "loss is"),
        (lambda w, x: {"penalty": 3.0}, "penalty is 3.0, which is no cvxpy.Expression"),
        (lambda w, x: {"penalty": w}, "not one number"),
        (lambda w, x: {"penalty": -cp.norm1(w)}, "convex"),
        (lambda w, x: {"penalty": w @ x}, "without variables"),
        (lambda w, x: {"penalty": cp.Parameter() * w[0]}, "one fixed value"),
        (lambda w, x: {"constraints": [cp.norm(w) >= 1]}, "constraints has .* not convex"),
        (lambda w, x: {"constraints": [True]}, "constraints has True"),
        (lambda w, x: {"smooth": True}, "smooth"),
    ],
)
def test_errors_name_the_argument(rng, change, message):
    problem, x, X, call, weight, _ = market(rng, count=3)
    with pytest.raises(IqpError, match=message):
        iqp_fast.calibrate(problem, {x: X}, **call | {"loss": "gap"} | change(weight, x))


def test_empty_constraints_and_a_learned_bound_are_refused(rng):
    problem, x, X, call, weight, _ = market(rng, count=3)
    with pytest.raises(InfeasibleError, match="meet constraints"):
        iqp_fast.calibrate(problem, {x: X}, **call, loss="gap", constraints=[weight <= -1])
    capped = cp.Problem(problem.objective, [x <= (top := cp.Parameter())])
    call["learn"].append(top)
    with pytest.raises(IqpError, match="objective alone"):
        iqp_fast.calibrate(capped, {x: X}, **call, loss="gap")
    assert iqp_fast.calibrate(capped, {x: X}, **call).success
