"""From the core's factors to G*, in the user's units."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import Array, Sparse, low_rank_norm, norm
from iqp_fast._common.matrices import DenseMatrix, FactorMatrix, Matrix, SparseMatrix, sparse_form
from iqp_fast._common.native import core
from iqp_fast._input.problem import Basis
from iqp_fast._solve.record import RotatedMatrix, StoredMatrix, UpdatedMatrix, multiply
from iqp_fast._solve.reduction import Reduction
from iqp_fast._solve.sparse_path import ProjectedMatrix
from iqp_fast._structure.packing import row_indices


@dataclass(eq=False)
class RecoveredMatrix:
    G: "StoredMatrix | RotatedMatrix"
    change: float  # ‖G* − G0‖ in the reduced variables
    coefficients: Array | None = None
    cone_multiplier: Array | None = None
    gradient: Array | None = None  # G*·x0 in the reduced variables, where that is known

    def times_x0(self, reduction: Reduction) -> Array:
        if isinstance(self.G, RotatedMatrix):
            return reduction.user_product(self.G.solution.times_x0())
        if self.gradient is not None:
            return reduction.user_product(self.gradient)
        return multiply(self.G, reduction.problem.x0)


def _general(reduction: Reduction, solution: core.GeneralSolution, defers: bool) -> RecoveredMatrix:
    rotated = RotatedMatrix(
        solution, reduction.problem, None if reduction.keeps_matrices else reduction.root
    )
    if defers and (change := solution.change_norm()) is not None:
        return RecoveredMatrix(rotated, change)
    G = rotated.dense()
    return RecoveredMatrix(G, reduction.matrix(DenseMatrix(G - reduction.problem.G0.dense())).norm)


def _low_rank(reduction: Reduction, solution: core.LowRankSolution) -> RecoveredMatrix:
    vectors = solution.vectors
    if reduction.split:
        vectors = np.zeros((len(reduction.x0), vectors.shape[1]))
        vectors[reduction.split.packing.members] = solution.vectors
    # G − G0 is −Bz less the negative part of G0 − Bz. For x and z of unit length,
    # (z·xᵀ + x·zᵀ)/2 = ((x + z)(x + z)ᵀ − (x − z)(x − z)ᵀ)/4.
    x, z = reduction.x0, reduction.on_blocks(solution.z)
    x_norm, z_norm = norm(x), norm(z)
    x, z, quarter = x / (x_norm or 1), z / (z_norm or 1), x_norm * z_norm / 4
    vectors = np.array([x + z, x - z, *vectors.T]).T
    weights = np.array([-quarter, quarter, *solution.magnitudes])
    G = UpdatedMatrix(reduction.problem.G0, reduction.user_factors(vectors), weights)
    return RecoveredMatrix(G, low_rank_norm(vectors, np.diag(weights)))


def _sparse_change(reduction: Reduction, G: Sparse, kept: Matrix) -> float:
    """Return ‖G − G0‖. `kept` is the part of G0 that G can have; the rest is all change."""
    G0, values = reduction.problem.G0, sparse_form(kept)
    change = reduction.matrix(SparseMatrix(scipy.sparse.csr_array(G - values))).norm
    if kept is G0:
        return change
    if not isinstance(G0, FactorMatrix):
        entries = G0.values if isinstance(G0, DenseMatrix) else G0.values.data
        if np.count_nonzero(entries) == np.count_nonzero(values.data):
            return change
    whole, part = (reduction.matrix(matrix).norm for matrix in (G0, kept))
    return math.hypot(change, math.sqrt(max(whole - part, 0)) * math.sqrt(whole + part))


def _blocks(reduction: Reduction, solution: core.BlockSolution) -> RecoveredMatrix:
    split, (starts, columns, values) = reduction.blocks, solution.matrix()
    G = scipy.sparse.csr_array((values, columns, starts), shape=(len(reduction.x0),) * 2)
    if not reduction.keeps_matrices:
        G.data /= reduction.root[row_indices(G)] * reduction.root[columns]
    if split.E.nnz:
        G = scipy.sparse.csr_array(G + split.E)
    return RecoveredMatrix(G, _sparse_change(reduction, G, split.kept))


def _parametrized(reduction: Reduction, solution: core.ParametrizedSolution) -> RecoveredMatrix:
    parameters = reduction.parameters
    assert parameters
    coefficients = parameters.coefficients(solution.theta)
    G = parameters.combination(coefficients)
    change = _sparse_change(reduction, G, SparseMatrix(parameters.kept))
    is_basis = isinstance(reduction.problem.structure, Basis)
    return RecoveredMatrix(
        G, change, coefficients if is_basis else None, np.array(solution.cone_multiplier)
    )


def recover_matrix(
    reduction: Reduction, solution: core.DualSolution | None, tol: float, *, defers: bool = False
) -> RecoveredMatrix:
    if isinstance(solution, core.GeneralSolution):
        return _general(reduction, solution, defers)
    if isinstance(solution, core.LowRankSolution):
        return _low_rank(reduction, solution)
    if isinstance(solution, core.SparseSolution):
        G = ProjectedMatrix(reduction.problem, reduction.user_gradient(solution.z), tol)
        return RecoveredMatrix(G, solution.change_norm, gradient=solution.gradient)
    if isinstance(solution, core.BlockSolution):
        return _blocks(reduction, solution)
    if isinstance(solution, core.ParametrizedSolution):
        return _parametrized(reduction, solution)
    unchanged = UpdatedMatrix(reduction.problem.G0, np.empty((len(reduction.x0), 0)), np.empty(0))
    return RecoveredMatrix(unchanged, 0.0)
