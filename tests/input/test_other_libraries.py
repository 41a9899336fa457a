"""SciPy's constraint classes, qpsolvers, matplotlib, and missing extras."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import qpsolvers
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint

import iqp_fast
from bench import instances
from tests.cases import labelled, mixed
from tests.checks import as_csc, assert_close, assert_same_answer, certified, run_python

CASE = mixed()
CORE = {name: CASE[name] for name in ("G0", "c0", "x0")}
A, b = CASE["A"], CASE["b"]
SCIPY_FORM = {
    "constraints": [
        LinearConstraint(A[:2], b[:2], b[:2] + 50),
        LinearConstraint(scipy.sparse.csr_array(-A[2:]), ub=-b[2:]),
        LinearConstraint(CASE["A_eq"], CASE["b_eq"][0], CASE["b_eq"][0]),
    ],
    "bounds": Bounds(CASE["lb"], CASE["ub"]),
}


def test_scipy_constraints():
    result, expected = iqp_fast.solve(**CORE, **SCIPY_FORM), certified(CASE)
    assert result.verify()
    assert_same_answer(result, expected)
    assert_close(result.u_constraints, np.r_[expected.u * [1, 1, -1, -1], expected.u_eq], 1e-7)


def test_single_scipy_constraint_and_scalar_bounds():
    result = iqp_fast.solve(**CORE, constraints=LinearConstraint(A, b), bounds=Bounds(1, 4))
    assert_same_answer(result, certified(CORE | {"A": A, "b": b, "lb": 1, "ub": 4}))


@pytest.mark.parametrize("convert", [np.array, as_csc])
def test_qpsolvers_round_trip(convert):
    P, G, A_eq = map(convert, (CASE["G0"], -A, CASE["A_eq"]))
    problem = qpsolvers.Problem(P, CASE["c0"], G, -b, A_eq, CASE["b_eq"], CASE["lb"], CASE["ub"])
    result = iqp_fast.solve(x0=CASE["x0"], **iqp_fast.from_qpsolvers(problem))
    assert_same_answer(result, certified(CASE))
    adjusted = result.to_qpsolvers()
    assert type(adjusted.P) is type(adjusted.G) is type(P)
    for actual, expected in zip(
        adjusted.unpack(), (result.G, result.c, *problem.unpack()[2:]), strict=True
    ):
        np.testing.assert_array_equal(as_csc(actual).toarray(), as_csc(expected).toarray())


def test_adjusted_problem_has_x0_as_its_optimum():
    problem = iqp_fast.solve(**CORE, **SCIPY_FORM, min_eigenvalue=0.5).to_qpsolvers()
    assert_close(qpsolvers.solve_problem(problem, "highs").x, CASE["x0"], 1e-5)


def test_qpsolvers_problem_passed_as_G0_is_redirected():
    with pytest.raises(iqp_fast.IqpError, match="from_qpsolvers"):
        iqp_fast.solve(qpsolvers.Problem(np.eye(2), np.ones(2)), [1, 1], [0, 0])


@pytest.fixture
def draw():
    def panels(case):
        result = iqp_fast.solve(**case)
        figure = result.plot()
        figure.canvas.draw()
        return result, figure.axes

    yield panels
    plt.close("all")


def test_plot_of_a_small_problem_names_the_variables(draw):
    result, (convergence, changes, matrix, _) = draw(labelled(CASE))
    assert len(convergence.lines[0].get_xdata()) == result.iterations + 1
    assert changes.get_yticklabels()[0].get_text() == result.z.abs().idxmax()
    assert_close(matrix.images[0].get_array(), result.G - CASE["G0"])


@pytest.mark.parametrize("method", ["general", "low_rank"])
def test_plot_of_a_large_problem_shows_blocks(draw, method):
    case = instances.sample_covariance(300, 50)
    result, (_, changes, matrix, _) = draw(case | {"method": method})
    squares = np.square(result.G - case["G0"]).reshape(100, 3, 100, 3)
    assert_close(matrix.images[0].get_array(), np.sqrt(squares.mean(axis=(1, 3))), 1e-6)
    assert len(changes.patches) == 20


def test_plot_with_a_fixed_G(draw):
    assert draw(CASE | {"G0": None})[1][2].texts[0].get_text() == "G is fixed"


@pytest.mark.parametrize(
    ("module", "extra", "call"),
    [
        ("matplotlib.pyplot", "plot", lambda result: result.plot()),
        ("qpsolvers", "qpsolvers", lambda result: result.to_qpsolvers()),
        ("highspy", "files", lambda _: iqp_fast.read_model("model.mps")),
        ("tqdm.auto", "progress", lambda _: iqp_fast.solve_many([], progress=True)),
    ],
)
def test_missing_extra_gives_the_install_command(monkeypatch, module, extra, call):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        call(iqp_fast.solve(**CASE))


def test_solving_imports_no_extras():
    code = "import sys, iqp_fast; iqp_fast.solve(1, 1, 1).verify(); print(*sys.modules)"
    loaded = set(run_python("-c", code).stdout.split())
    assert "iqp_fast" in loaded
    assert not loaded & {"pandas", "matplotlib", "highspy", "qpsolvers", "tqdm", "dask"}
