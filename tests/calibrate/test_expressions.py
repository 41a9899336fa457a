"""Composed expressions of parameters and variables, against CVXPY's own solve."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import iqp_fast
from iqp_fast import IqpError
from iqp_fast._calibrate.copying import Copier
from tests.conftest import EXAMPLES

# From vectors of three parameters to another.
OPERATIONS = [
    lambda a, b, M: a**1,
    lambda a, b, M: a**3 / 2,
    lambda a, b, M: cp.multiply(a, b),
    lambda a, b, M: a / (1 + cp.square(b)),
    lambda a, b, M: cp.maximum(a, b),
    lambda a, b, M: cp.abs(a) - b,
    lambda a, b, M: M @ a,
    lambda a, b, M: (cp.diag(cp.square(a)) @ M)[0],
    lambda a, b, M: cp.exp(-cp.abs(a)) * b[1],
    lambda a, b, M: cp.hstack([a[2], b[:2]]),
]
# From those to a convex function of x.
TERMS = [
    lambda x, a, M: a @ x,
    lambda x, a, M: cp.abs(a) @ cp.square(x),
    lambda x, a, M: cp.norm1(x - a),
    lambda x, a, M: cp.sum_squares(cp.diag(cp.abs(a)) @ M @ x),
    lambda x, a, M: cp.norm(cp.multiply(a, x) - 1),
    lambda x, a, M: cp.sum_squares(x / (1 + cp.abs(a))),
    lambda x, a, M: cp.quad_form(x, M),
    lambda x, a, M: cp.pos(cp.quad_form(x, M) - 1),
    lambda x, a, M: cp.sum(cp.abs(a[0]) * x**0 + cp.abs(a[1]) * x**1),
]


def predicted(problem, x, scale, situations, X):
    """Calibrate, and then predict with the true scale of 1."""
    result = iqp_fast.calibrate(problem, {x: X}, given=situations, learn=[scale])
    return result.predict(given=situations | {scale: 1})[x]


def random_model(seed, x, scale, M, vectors, evaluated):
    rng = np.random.default_rng(seed)
    for k in rng.choice(len(OPERATIONS), 3):
        made = OPERATIONS[k](vectors[-1], vectors[rng.integers(len(vectors))], M)
        vectors = [*vectors, evaluated(made)]
    first, second, limited = (
        TERMS[k](x, vectors[-1 - j], M) for j, k in enumerate(rng.choice(len(TERMS), 3))
    )
    cost = scale * cp.sum_squares(x) - 4 * vectors[0] @ x + first + second
    slack = cp.Variable(nonneg=True)
    return cp.Problem(cp.Minimize(cost + 3 * slack), [limited <= 1 + slack])


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=EXAMPLES // 3)
@given(seed=st.integers(0, 10**6))
def test_a_random_model_predicts_what_cvxpy_solves(seed):
    rng = np.random.default_rng(seed)
    x, scale = cp.Variable(3), cp.Parameter(nonneg=True, value=1)
    M, vectors = cp.Parameter((3, 3), PSD=True), [cp.Parameter(3), cp.Parameter(3)]
    roots = rng.normal(size=(5, 3, 3)) * (rng.random((5, 1, 3)) < 0.8)
    tables = [roots @ roots.swapaxes(1, 2) / 3, *rng.uniform(-1.3, 1.3, (2, 5, 3))]
    situations = dict(zip([M, *vectors], tables, strict=True))
    problem, X = random_model(seed, x, scale, M, vectors, lambda it: it), np.empty((5, 3))
    situations = {it: situations[it] for it in problem.parameters() if it is not scale}
    # With plain numbers, as CVXPY misreads some of these parameters itself.
    for k, (matrix, *values) in enumerate(zip(*tables, strict=True)):
        constants = cp.psd_wrap(cp.Constant(matrix)), list(map(cp.Constant, values))
        random_model(seed, x, 1, *constants, lambda it: cp.Constant(it.value)).solve("CLARABEL")
        X[k] = x.value
    assert predicted(problem, x, scale, situations, X) == pytest.approx(X, abs=2e-3)


def test_a_model_that_is_wrong_for_a_later_decision_alone_is_caught(monkeypatch):
    x, scale, price = cp.Variable(), cp.Parameter(nonneg=True), cp.Parameter()
    problem = cp.Problem(cp.Minimize(scale * x**2 / 2 - price**3 * x))
    prices, assign = np.array([1, 2, -1.5, 0.5]), Copier.assign
    assert predicted(problem, x, scale, {price: prices}, prices**3) == pytest.approx(prices**3)

    def without_signs(copier, values):
        assign(copier, {key: np.abs(value) for key, value in values.items()})

    monkeypatch.setattr(Copier, "assign", without_signs)
    with pytest.raises(IqpError, match="something else"):
        predicted(problem, x, scale, {price: prices}, prices**3)


def test_a_stored_calibration_predicts_in_a_process_whose_numbers_restart(tmp_path):
    programs = (
        "p, w, x = cp.Parameter(), cp.Parameter(nonneg=True), cp.Variable()\n"
        "model = cp.Problem(cp.Minimize(w * x**2 - p * x))\n"
        "found = iqp_fast.calibrate(model, {x: [1, 3]}, given={p: [2, 6]}, learn=[w])\n"
        "Path('stored').write_bytes(pickle.dumps((found, p, x)))",
        "found, p, x = pickle.loads(Path('stored').read_bytes())\n"
        "assert abs(found.predict(given={p: [10]})[x][0] - 5) < 1e-3",
    )
    for program in programs:
        imports = "import pickle, cvxpy as cp, iqp_fast; from pathlib import Path\n"
        subprocess.run([sys.executable, "-c", imports + program], cwd=tmp_path, check=True)


def test_a_list_of_frames_in_another_order_is_refused():
    x, scale, risk = cp.Variable(2), cp.Parameter(nonneg=True), cp.Parameter((2, 2), PSD=True)
    problem = cp.Problem(cp.Minimize(scale * cp.quad_form(x, risk) / 2 - cp.sum(x)))
    frames = [pd.DataFrame(np.diag([k, 4.0]), ["a", "b"], ["a", "b"]) for k in (1, 2)]
    held = pd.DataFrame([[1, 0.25], [0.5, 0.25]], columns=["a", "b"])
    result = iqp_fast.calibrate(problem, {x: held}, given={risk: frames}, learn=[scale])
    assert result.values[scale] == pytest.approx(1, rel=1e-4)
    turned = {risk: [it.iloc[::-1, ::-1] for it in frames]}
    with pytest.raises(IqpError, match="different orders"):
        iqp_fast.calibrate(problem, {x: held}, given=turned, learn=[scale])
    with pytest.raises(IqpError, match="different orders"):
        result.predict(given=turned)


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (lambda x, p: p / x[0] / x[1] + x[0] + x[1], "geometric"),
        (lambda x, p: cp.sum(cp.power(x, p)), "exponent"),
        (lambda x, p: p * x[0] + cp.transforms.indicator([x <= 1]), "indicator"),
        (lambda x, p: p * x[0] + cp.perspective(cp.square(x[0]), cp.Variable(nonneg=True)), "cone"),
    ],
)
def test_what_cannot_be_taken_is_refused_by_its_cause(cost, cause):
    x, p = cp.Variable(2, pos=True), cp.Parameter(pos=True, value=2)
    with pytest.raises(IqpError, match=cause):
        iqp_fast.calibrate(cp.Problem(cp.Minimize(cost(x, p))), {x: [[1, 1]]}, learn=[p])
