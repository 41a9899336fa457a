"""The core's F, Jacobian action and CGS, against the NumPy reference."""

import numpy as np
import pytest

from bench.reference import SmoothedProjection
from iqp_fast._native import core

from .cases import MATRICES, awkward
from .checks import assert_close, norm


@pytest.fixture(params=core.instruction_sets())
def instruction_set(request):
    core.select_instruction_set(request.param)
    yield
    core.select_instruction_set(core.instruction_sets()[-1])


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("n", [1, 2, 37])
@pytest.mark.parametrize("epsilon", [1, 1e-4])
def test_force_and_derivatives_match_a_full_eigendecomposition(rng, matrix, n, epsilon):
    case = awkward(n, n, matrix)
    G0, x0, (z, direction) = case["G0"], case["x0"], rng.standard_normal((2, n))
    exact = SmoothedProjection(G0, x0, z, epsilon)
    force, jacobian, by_epsilon = core.probe_arrowhead(G0, x0, z, epsilon, direction)
    assert norm(force - exact.force()) <= 1e-13 * norm(x0) * exact.roots.max()
    assert_close(jacobian, exact.jacobian(direction), 1e-10)
    assert norm(by_epsilon - exact.force_by_epsilon()) <= 1e-10 * norm(x0)


@pytest.mark.parametrize("n", [20, 450])
def test_tiny_smoothing_keeps_full_accuracy(rng, n):
    case = awkward(0, n)
    G0, x0, (z, direction) = case["G0"], case["x0"], rng.standard_normal((2, n))
    exact = SmoothedProjection(G0, x0, z, 1e-12)
    force, jacobian, _ = core.probe_arrowhead(G0, x0, z, 1e-12, direction)
    assert_close(force, exact.force(), 1e-12)
    assert_close(jacobian, exact.jacobian(direction), 1e-11)


def test_derivatives_match_finite_differences(rng):
    case, h = awkward(0, 15), 1e-5
    z, direction = rng.standard_normal((2, 15))

    def probe(z, epsilon):
        return core.probe_arrowhead(case["G0"], case["x0"], z, epsilon, direction)

    _, jacobian, by_epsilon = probe(z, 0.3)
    along = (probe(z + h * direction, 0.3)[0] - probe(z - h * direction, 0.3)[0]) / (2 * h)
    assert_close(jacobian, direction - along, 1e-7)
    assert_close(by_epsilon, (probe(z, 0.3 + h)[0] - probe(z, 0.3 - h)[0]) / (2 * h), 1e-7)


def test_unknown_instruction_set_is_refused():
    with pytest.raises(ValueError, match="no instruction set"):
        core.select_instruction_set("abacus")


def test_cgs_solves_an_unsymmetric_system(rng):
    matrix, rhs = rng.standard_normal((30, 30)) + 12 * np.eye(30), rng.standard_normal(30)
    solution, _, broke_down = core.probe_cgs(matrix, rhs, 1e-12)
    assert not broke_down
    assert_close(matrix @ solution, rhs, 1e-11)


def test_cgs_breakdown_keeps_a_finite_iterate_and_its_true_residual():
    rotation, rhs = np.array([[0.0, 1], [-1, 0]]), np.array([1.0, 0])
    solution, residual, broke_down = core.probe_cgs(rotation, rhs, 1e-12)
    assert broke_down
    assert residual == pytest.approx(norm(rotation @ solution - rhs))
