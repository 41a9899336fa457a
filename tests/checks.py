"""Judging an answer without any of the library's own checks."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import iqp_fast
from bench import reference

ROOT = Path(__file__).parent.parent
norm = np.linalg.norm


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix, float)


def active_rows(case, result=None):
    """The active constraints as rows a·x ≥ b, an equality as two; and their multipliers."""
    x0 = np.asarray(case["x0"], float)
    eye, parts = np.eye(len(x0)), []
    if "A" in case:
        parts.append((dense(case["A"]), case["b"], lambda: result.u))
    if "A_eq" in case:
        A_eq, b_eq = dense(case["A_eq"]), np.asarray(case["b_eq"])
        parts.append((A_eq, b_eq, lambda: np.maximum(result.u_eq, 0)))
        parts.append((-A_eq, -b_eq, lambda: np.maximum(-result.u_eq, 0)))
    if "lb" in case:
        parts.append((eye, case["lb"], lambda: result.u_lb))
    if "ub" in case:
        parts.append((-eye, -np.asarray(case["ub"]), lambda: result.u_ub))
    rows, multipliers = [eye[:0]], [x0[:0]]
    for A, b, u in parts:
        size = np.abs(A).max(axis=1)
        active = (A @ x0 - b <= 1e-7 * (np.abs(A) @ np.abs(x0) + size)) & (size > 0)
        rows.append(A[active])
        if result is not None:
            assert not u()[~active].any()
            multipliers.append(u()[active])
    return np.vstack(rows), np.concatenate(multipliers)


def as_data(case):
    vectors = (np.asarray(case[name], float) for name in ("c0", "x0"))
    return reference.Data(dense(case["G0"]), *vectors, active_rows(case)[0])


def certified(case, **options):
    """Solve, and insist on the optimality conditions by verify() and by the NumPy reference."""
    result = iqp_fast.solve(**case, **options)
    assert result.success
    assert result.verify()
    assert np.array_equal(result.G, result.G.T)
    u = active_rows(case, result)[1]
    assert reference.certified_error(as_data(case), result.G, result.c, u, result.z) <= 1e-8
    return result


def assert_close(actual, expected, tolerance=1e-8):
    actual, expected = dense(actual), dense(expected)
    assert actual.shape == expected.shape
    assert norm(actual - expected) <= tolerance * norm(expected)


def assert_same_answer(actual, expected, tolerance=1e-8):
    size = np.hypot(norm(expected.G), norm(expected.c)) + norm(expected.z)
    assert norm(np.asarray(actual.G) - np.asarray(expected.G)) <= tolerance * size
    assert norm(np.asarray(actual.c) - np.asarray(expected.c)) <= tolerance * size


def as_csc(matrix):
    return scipy.sparse.csc_matrix(dense(matrix))


def run_python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **options)
