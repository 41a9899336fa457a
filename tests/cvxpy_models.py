"""Small CVXPY models whose decisions CVXPY itself makes."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import iqp_fast


@dataclass
class Case:
    problem: cp.Problem
    seen: cp.Expression
    truth: dict
    given: dict
    noise: float
    equivalent: cp.Problem | None = None  # for a problem on which Clarabel fails

    def decisions(self, values=None, given=None, seen=None):
        given, found = given or self.given, []
        before = [(parameter, parameter.value) for parameter in self.problem.parameters()]
        for row in zip(*given.values(), strict=True):
            for parameter, value in [
                *(values or self.truth).items(),
                *zip(given, row, strict=True),
            ]:
                parameter.project_and_assign(np.array(value))
            with warnings.catch_warnings(action="ignore"):
                (self.equivalent or self.problem).solve(
                    "CLARABEL", ignore_dpp=True, tol_gap_abs=1e-11, tol_gap_rel=1e-11
                )
            found.append((self.seen if seen is None else seen).value)
        for parameter, value in before:
            parameter.value = value
        return np.array(found)

    def observed(self, seed=0):
        exact = self.decisions()
        return exact + np.random.default_rng(seed).normal(0, self.noise, exact.shape)

    def calibrate(self, X=None, **options):
        options = {"given": self.given, "learn": list(self.truth)} | options
        return iqp_fast.calibrate(
            self.problem, {self.seen: self.observed() if X is None else X}, **options
        )


def reservoir(rng, count=30, *, water=1.0, money=1.0, first=(1.0, 2.0)):
    """A cost and a limit are learned. The two units are those of the release and of money."""
    release, price = cp.Variable(5, name="release"), cp.Parameter(5, name="price")
    wear, volume = cp.Parameter(nonneg=True, name="wear"), cp.Parameter(nonneg=True, name="volume")
    if first:
        wear.value, volume.value = first[0] * money / water**2, first[1] * water
    gain = price @ release - wear * cp.sum_squares(release)
    rules = [release >= 0, release <= 2 * water, cp.sum(release) <= volume]
    truth = {wear: 0.4 * money / water**2, volume: 6 * water}
    prices = {price: rng.normal(1, 0.6, (count, 5)) * money / water}
    return Case(cp.Problem(cp.Maximize(gain), rules), release, truth, prices, 0.02 * water)


def heater(rng):
    """The states are not seen, and a matrix of the dynamics is learned with their weights."""
    heat, warmth, now = cp.Variable((3, 2)), cp.Variable((4, 2)), cp.Parameter(2)
    gains, comfort = cp.Parameter((2, 2), diag=True, value=np.eye(2)), cp.Parameter(nonneg=True)
    cost = comfort * cp.sum_squares(warmth - 20) + cp.sum_squares(heat)
    rules = [warmth[0] == now, warmth[1:] == 0.9 * warmth[:-1] + heat @ gains, cp.abs(heat) <= 4]
    truth = {gains: np.diag([0.6, 1.3]), comfort: 0.5}
    return Case(
        cp.Problem(cp.Minimize(cost), rules),
        heat[0],
        truth,
        {now: rng.normal(18, 3, (30, 2))},
        0.02,
    )


def trader(rng):
    """Not DPP. On some days trading is free, which leaves CVXPY's extra variables without cost."""
    held, hope, before = cp.Variable(3), cp.Parameter(3), cp.Parameter(3)
    risk, is_charged = cp.Parameter((3, 3), PSD=True), cp.Parameter(nonneg=True)
    fear, fee = cp.Parameter(nonneg=True, value=1), cp.Parameter(nonneg=True, value=0.1)
    cost = (
        fear * cp.quad_form(held, risk) + fee * is_charged * cp.norm1(held - before) - hope @ held
    )
    roots = np.eye(3) + rng.normal(0, 0.2, (25, 3, 3))
    given = {
        hope: rng.normal(0.06, 0.04, (25, 3)),
        before: rng.dirichlet(np.ones(3), 25),
        risk: 0.04 * roots @ roots.transpose(0, 2, 1),
        is_charged: rng.random(25) < 0.7,
    }
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(held) == 1, held >= 0])
    return Case(problem, held, {fear: 3, fee: 0.01}, given, 0.003)


def _pushed(rng, cost, truth, rules=lambda x: [cp.abs(x) <= 2]):
    x, push = cp.Variable(3), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(cost(x) + push @ x), rules(x))
    return Case(problem, x, truth, {push: rng.normal(0, 1.5, (30, 3))}, 0.02)


_MATRIX = np.array([[2, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 0.7]])


def semidefinite(rng):
    Q, aim = cp.Parameter((3, 3), PSD=True), cp.Parameter(3)
    return _pushed(
        rng, lambda x: cp.quad_form(x - aim, Q), {Q: _MATRIX, aim: np.array([0.5, 0, -1])}
    )


def negative(rng):
    Q, tilt = cp.Parameter((3, 3), NSD=True, value=-np.eye(3)), cp.Parameter(nonpos=True, value=0)
    return _pushed(rng, lambda x: tilt * cp.sum(x) - cp.quad_form(x, Q), {Q: -_MATRIX, tilt: -0.7})


def symmetric(rng):
    """A matrix times a given vector: the slopes differ from one decision to the next."""
    S, weather = cp.Parameter((3, 3), symmetric=True), cp.Parameter(3)
    case = _pushed(rng, lambda x: cp.sum_squares(x) + weather @ S @ x, {S: _MATRIX - 1})
    case.given[weather] = rng.normal(size=(30, 3))
    return case


def curved(rng):
    """The data are not affine in what is learned."""
    width, root = cp.Parameter(pos=True, value=3), cp.Parameter(3, nonneg=True, value=np.ones(3))
    truth = {width: 1.2, root: np.array([0.5, 1.5, 1])}
    return _pushed(rng, lambda x: cp.sum_squares(x) / width - cp.sqrt(root) @ x, truth)


def kinked(rng):
    """Nor are they in what is given, though most decisions would suggest it."""
    weight, wind = cp.Parameter(nonneg=True, value=3), cp.Parameter()
    case = _pushed(rng, lambda x: weight * cp.sum_squares(x) + cp.abs(wind) * x[0], {weight: 0.8})
    case.given[wind] = np.r_[rng.uniform(1, 2, 28), -1, -2]
    return case


def robust(rng):
    knee = cp.Parameter(nonneg=True, value=1)
    return _pushed(rng, lambda x: cp.sum(cp.huber(x, knee)) + 0.2 * cp.sum_squares(x), {knee: 0.4})


def smoother(rng):
    """The weight of a kink, with no first value, in large units."""
    x, signal, weight = cp.Variable(6), cp.Parameter(6), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - signal) + weight * cp.tv(x)))
    return Case(problem, x, {weight: 700}, {signal: rng.normal(0, 1000, (30, 6))}, 10)


def idle(rng):
    """A variable without cost has no end on one side, and one limit is infinite."""
    weight, spare = cp.Parameter(nonneg=True, value=3), cp.Variable()
    limits = np.array([1, np.inf, 1e12])
    case = _pushed(
        rng,
        lambda x: weight * cp.sum_squares(x),
        {weight: 0.8},
        lambda x: [x[0] <= spare, x <= limits],
    )
    case.equivalent = cp.Problem(case.problem.objective, [case.seen[0] <= 1])
    return case


def linear(rng):
    """An LP whose capacities are learned, and seen through a sum."""
    made, demand = cp.Variable(3, nonneg=True), cp.Parameter(nonneg=True)
    sizes = cp.Parameter(2, nonneg=True, value=np.array([500, 1]))
    problem = cp.Problem(
        cp.Minimize([10, 20, 50] @ made), [cp.sum(made) == demand, made[:2] <= sizes]
    )
    return Case(
        problem,
        cp.cumsum(made),
        {sizes: np.array([40, 25])},
        {demand: rng.uniform(10, 100, 30)},
        0.5,
    )


MODELS = [
    reservoir,
    heater,
    trader,
    semidefinite,
    negative,
    symmetric,
    curved,
    kinked,
    robust,
    smoother,
    idle,
    linear,
]
