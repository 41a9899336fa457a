"""Seeded property tests over awkward problems."""

import warnings

import numpy as np
import pytest
import qpsolvers
from hypothesis import assume, given
from hypothesis import strategies as st

import iqp_fast
from bench.instances import degenerate_vertex
from tests.cases import MATRICES, ROWS, awkward, mixed
from tests.checks import as_csc, assert_close, assert_same_answer, certified, norm

seeds = st.integers(0, 2**32)
matrices = st.sampled_from(list(MATRICES))


def problems(lengths=(0, 1e-3, 1, 5), c_sizes=(1,)):
    choices = map(st.sampled_from, (list(ROWS), lengths, c_sizes))
    return st.builds(awkward, seeds, st.integers(1, 30), matrices, *choices)


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("method", ["auto", "general"])
def test_every_kind_is_certified(matrix, rows, method):
    for n, length in ((1, 1), (3, 0), (12, 1e-5), (25, 1), (25, 30)):
        certified(awkward(n, n, matrix, rows, length), method=method)


@given(problems(lengths=(0, 1e-8, 1, 1e3), c_sizes=(0, 1e-6, 1, 1e6)))
def test_extreme_sizes_are_solved(case):
    result = iqp_fast.solve(**case)
    assert result.success
    assert result.verify()


@pytest.mark.parametrize("seed", range(12))
def test_degenerate_vertices_are_solved_in_few_iterations(seed):
    result = iqp_fast.solve(**degenerate_vertex(120, seed))
    assert result.success
    assert result.verify()
    assert result.iterations <= 100


@given(problems(lengths=(1e-12, 1, 1e5, 1e9)), st.integers(0, 12), st.sampled_from([1e-4, 1e-13]))
def test_success_always_passes_verify(case, max_iter, tol):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = iqp_fast.solve(**case, max_iter=max_iter, tol=tol)
    assert result.verify() if result.success else "not solved" in str(caught[-1].message)


@given(problems(), st.sampled_from([1e-150, 1e-9, 3.0, 1e9, 1e150]))
def test_scaling_the_estimates_scales_the_answer(case, factor):
    plain = certified(case)
    scaled = iqp_fast.solve(**case | {"G0": factor * case["G0"], "c0": factor * case["c0"]})
    assert scaled.verify()
    size = norm(case["G0"]) + norm(case["c0"])
    assert norm(scaled.G / factor - plain.G) + norm(scaled.c / factor - plain.c) <= 1e-8 * size


@given(problems(), seeds)
def test_order_of_rows_and_variables_changes_nothing(case, seed):
    rng = np.random.default_rng(seed)
    rows, order = rng.permutation(len(case["b"])), rng.permutation(len(case["x0"]))
    plain, both = certified(case), np.ix_(order, order)
    A, b = case["A"][np.ix_(rows, order)], case["b"][rows]
    shuffled = iqp_fast.solve(case["G0"][both], case["c0"][order], case["x0"][order], A, b)
    size = norm(case["G0"]) + norm(case["c0"])
    assert norm(shuffled.G - plain.G[both]) + norm(shuffled.c - plain.c[order]) <= 1e-8 * size


@given(problems())
def test_solving_again_from_the_answer_returns_it(case):
    first = certified(case)
    second = iqp_fast.solve(**case | {"G0": first.G, "c0": first.c})
    assert second.success
    assert np.sqrt(2 * second.objective) <= 1e-8 * (norm(case["G0"]) + norm(case["c0"]))


@given(st.builds(mixed, seeds, st.integers(5, 20), matrices))
def test_a_forward_solver_finds_no_better_point(case):
    result, x0 = certified(case), case["x0"]
    box = np.maximum(case["lb"], -50), np.minimum(case["ub"], 50)
    P, G, A = map(as_csc, (result.G, -case["A"], case["A_eq"]))
    x = qpsolvers.solve_qp(P, result.c, G, -case["b"], A, case["b_eq"], *box, solver="clarabel")
    assume(x is not None)
    gain = (x0 - x) @ (result.c + result.G @ (x0 + x) / 2)
    assert gain <= 1e-6 * (norm(result.c) + norm(result.G)) * norm(x0)


def test_an_equality_is_two_opposed_rows():
    case = awkward(0, 9)
    A, b = case.pop("A"), case.pop("b")
    as_rows = certified(case | {"A": np.vstack([A, -A]), "b": np.r_[b, -b]})
    as_equality = certified(case | {"A_eq": A, "b_eq": b})
    assert_same_answer(as_rows, as_equality)
    assert_close(as_rows.u[: len(b)] - as_rows.u[len(b) :], as_equality.u_eq, 1e-7)
