"""What a `Result` keeps beside its public attributes: its problem, a compact G, and a proof."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from iqp_fast._common import memory
from iqp_fast._common.lazy import LazyMatrix
from iqp_fast._common.linalg import Array, Sparse, product, transposed_product
from iqp_fast._common.matrices import DenseMatrix, Matrix, SparseMatrix
from iqp_fast._common.native import core
from iqp_fast._input.problem import Problem
from iqp_fast._solve.sparse_path import ProjectedMatrix


@dataclass(eq=False)
class UpdatedMatrix:
    """G0 + vectors·diag(weights)·vectorsᵀ, the G of the low-rank and fixed paths."""

    G0: Matrix
    vectors: Array
    weights: Array

    def multiply(self, vector: Array) -> Array:
        overlaps = self.weights * transposed_product(self.vectors, vector)
        return self.G0.multiply(vector) + product(self.vectors, overlaps)

    def dense(self) -> Array:
        n, copies = len(self.vectors), 1 if isinstance(self.G0, DenseMatrix) else 2
        advice = "use result.G_operator or result.G_update instead"
        memory.require(copies * n * n, f"a dense G of order {n}", advice)
        halves = self.vectors * (self.weights / 2)
        return core.assemble(self.G0.dense(), np.empty((n, 0)), halves, self.vectors)


@dataclass(eq=False)
class RotatedMatrix:
    """The G of the general path, while it is still in the core's basis."""

    solution: core.GeneralSolution
    problem: Problem
    root: Array | None  # the core's matrix is diag(root)·(G − floor)·diag(root)

    def dense(self) -> Array:
        n = len(self.problem.x0)
        memory.require(2 * n * n, f"a dense G of order {n}", "free some memory")
        columns, half, adds_to_G0 = self.solution.factors()
        if self.root is not None:
            columns /= self.root[:, None]
        middle = (half + columns.shape[1]) // 2
        base = self.problem.G0.dense() if adds_to_G0 else None
        G = core.assemble(base, columns[:, :half], columns[:, half:middle], columns[:, middle:])
        if base is None and self.problem.min_eigenvalue:
            G.flat[:: n + 1] += self.problem.min_eigenvalue
        return G


StoredMatrix: TypeAlias = "Array | Sparse | UpdatedMatrix | ProjectedMatrix"


def multiply(G: StoredMatrix, vector: Array) -> Array:

    return (
        G.multiply(vector) if isinstance(G, UpdatedMatrix | ProjectedMatrix) else product(G, vector)
    )


@dataclass(eq=False, slots=True)
class SolveRecord:
    problem: Problem
    G: LazyMatrix
    G_error: float  # the solver's bound on G's distance from the projection, relative
    dual: Array | None = None  # z, with the multipliers of fixed costs where z has zeros
    cone_multiplier: Array | None = None  # on the parameters path; packed and reduced

    def matrix(self) -> StoredMatrix:
        """Return G in a form that can be multiplied and stored."""
        if isinstance(self.G.matrix, RotatedMatrix):
            self.G.matrix = self.G.matrix.dense()  # which frees the core's basis
        return self.G.matrix  # type: ignore[return-value]

    def dense_G(self) -> Any:
        self.matrix()
        return self.G.read()

    def sparse_G(self) -> "Sparse | None":
        """Return the stored G if it is sparse by construction."""
        G = self.matrix()
        if isinstance(G, UpdatedMatrix):
            return G.G0.values if isinstance(G.G0, SparseMatrix) and not G.weights.size else None
        return None if isinstance(G, np.ndarray | ProjectedMatrix) else G
