"""The three forms of a checked, symmetric G0, behind one set of operations."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse

from iqp_fast._common import memory
from iqp_fast._common.linalg import (
    Array,
    Indices,
    Sparse,
    compressed,
    gram,
    norm,
    product,
    transposed_product,
)
from iqp_fast._common.native import core
from iqp_fast._common.on_demand import cached_property

_BYTES_PER_FACTOR_ENTRY = 24  # a value and an index, in each of two factors
_MOST_NEGATIVE = 20
_PANEL = 32


@dataclass(eq=False)
class DenseMatrix:
    values: Array
    keeps_magnitudes: bool = False  # worth their memory where many problems share the matrix

    @cached_property
    def _magnitudes(self) -> Array:
        return np.abs(self.values)

    @cached_property
    def norm(self) -> float:
        return norm(self.values)

    def multiply(self, vector: Array) -> Array:
        return product(self.values, vector)

    def term_sizes(self, sizes: Array) -> Array:
        """Return |G|·sizes, or a bound on it."""
        if self.keeps_magnitudes or len(sizes) <= _PANEL:
            return product(self._magnitudes, sizes)
        used, total = sizes.nonzero()[0], np.zeros(len(sizes))
        buffer = np.empty((_PANEL, len(sizes)))
        for start in range(0, len(used), _PANEL):
            panel = used[start : start + _PANEL]
            is_run = panel[-1] - panel[0] < len(panel)
            rows = self.values[slice(panel[0], panel[-1] + 1) if is_run else panel]
            total += transposed_product(np.abs(rows, out=buffer[: len(panel)]), sizes[panel])
        return total

    def diagonal(self) -> Array:
        return self.values.diagonal()

    def entries(self, rows: Indices, columns: Indices) -> Array:
        return self.values[rows, columns]

    def part(self, variables: Indices) -> "DenseMatrix":
        return DenseMatrix(self.values[np.ix_(variables, variables)])

    def dense(self) -> Array:
        """Return the stored array itself, which must not be written to."""
        return self.values

    def transformed(self, shift: float, scale: Array, factor: float) -> "DenseMatrix":
        """Return factor·S(G − shift·I)S with S = diag(scale)."""
        values = self.values.copy()
        values.flat[:: len(values) + 1] -= shift
        values *= factor * scale
        values *= scale[:, None]
        return DenseMatrix(values)

    def native(self) -> core.EstimateOperator:
        return core.dense_estimate(self.values)


@dataclass(eq=False)
class SparseMatrix:
    values: Sparse

    @cached_property
    def norm(self) -> float:
        return norm(self.values.data)

    def multiply(self, vector: Array) -> Array:
        return product(self.values, vector)

    def term_sizes(self, sizes: Array) -> Array:
        return product(abs(self.values), sizes)

    def diagonal(self) -> Array:
        return np.asarray(self.values.diagonal())

    def entries(self, rows: Indices, columns: Indices) -> Array:
        return np.asarray(self.values[rows, columns]).ravel() if len(rows) else np.empty(0)

    def part(self, variables: Indices) -> "SparseMatrix":
        return SparseMatrix(self.values[variables][:, variables])

    def dense(self) -> Array:
        return np.asarray(self.values.toarray())

    def transformed(self, shift: float, scale: Array, factor: float) -> "SparseMatrix":
        values = scipy.sparse.csr_array(self.values - shift * scipy.sparse.eye_array(len(scale)))
        values.data *= factor * scale[values.indices]
        values.data *= np.repeat(scale, np.diff(values.indptr))
        return SparseMatrix(values)

    def native(self) -> core.EstimateOperator:
        values, max_entries = self.values, core.MOST_FACTOR_ENTRIES
        if values.shape[0] > 1000:
            max_entries = min(max_entries, memory.available_bytes() / _BYTES_PER_FACTOR_ENTRY)
        return core.sparse_estimate(compressed(values), max_entries)


@dataclass(eq=False)
class FactorMatrix:
    """exposures·diag(signs)·exposuresᵀ + diag(specific)"""

    exposures: Array
    specific: Array
    negative_factors: int = 0  # how many of the first signs are −1

    @cached_property
    def signs(self) -> Array:
        return np.where(np.arange(self.rank) < self.negative_factors, -1.0, 1.0)

    @cached_property
    def norm(self) -> float:
        specific = norm(self.specific)
        overlaps = gram(self.exposures.T)
        if (common := norm(overlaps)) and self.negative_factors:
            common *= math.sqrt(max(float(self.signs @ (overlaps / common) ** 2 @ self.signs), 0))
        if not (largest := max(specific, common)):
            return 0.0
        variances = self._common_variances / largest
        cross = float(np.einsum("i,i", variances, self.specific / largest))
        squares = (specific / largest) ** 2 + 2 * cross + (common / largest) ** 2
        return largest * math.sqrt(max(squares, 0))

    @property
    def rank(self) -> int:
        return int(self.exposures.shape[1])

    def multiply(self, vector: Array) -> Array:
        common = product(self.exposures, self.signs * transposed_product(self.exposures, vector))
        return common + self.specific * vector

    @cached_property
    def _squared_lengths(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.exposures, self.exposures))

    @cached_property
    def _common_variances(self) -> Array:
        subtracted = self.exposures[:, : self.negative_factors]
        return np.asarray(self._squared_lengths - 2 * np.einsum("ij,ij->i", subtracted, subtracted))

    def term_sizes(self, sizes: Array) -> Array:
        lengths = np.sqrt(self._squared_lengths)
        return np.asarray(
            lengths * np.einsum("i,i", lengths, sizes) + np.abs(self.specific) * sizes
        )

    def diagonal(self) -> Array:
        return self._common_variances + self.specific

    def entries(self, rows: Indices, columns: Indices) -> Array:
        values = np.where(rows == columns, self.specific[rows], 0)
        for sign, loadings in zip(self.signs, self.exposures.T, strict=True):
            values += sign * loadings[rows] * loadings[columns]
        return values

    def part(self, variables: Indices) -> "FactorMatrix":
        return FactorMatrix(
            self.exposures[variables], self.specific[variables], self.negative_factors
        )

    def dense(self) -> Array:
        subtracted, added = np.split(self.exposures, [self.negative_factors], axis=1)
        values = core.assemble(None, added, subtracted / -2, subtracted)
        values.flat[:: len(values) + 1] += self.specific
        return values

    def transformed(self, shift: float, scale: Array, factor: float) -> "FactorMatrix":
        root = math.sqrt(factor) * scale
        return FactorMatrix(
            self.exposures * root[:, None],
            (self.specific - shift) * root * root,
            self.negative_factors,
        )

    __array_ufunc__ = None  # so that a NumPy number on the left comes to __rmul__

    def __rmul__(self, factor: float) -> "FactorMatrix":
        return self.transformed(0, np.ones(len(self.specific)), factor)

    @property
    def is_sum_of_squares(self) -> bool:
        return not self.negative_factors and self.specific.min() >= 0

    def native(self) -> core.EstimateOperator:
        return core.factor_estimate(self.exposures, self.signs, self.specific)


Matrix: TypeAlias = DenseMatrix | SparseMatrix | FactorMatrix


def few_eigenvalues(n: int) -> int:
    """Return how many negative eigenvalues the low-rank path takes in a G0 of this order."""
    return min(n // 20, _MOST_NEGATIVE)


def sparse_form(matrix: Matrix) -> Sparse:
    if isinstance(matrix, SparseMatrix):
        return matrix.values
    n = len(matrix.diagonal())
    memory.require(4 * n * n, f"G0 of order {n} entry by entry", "pass it as a sparse matrix")
    return scipy.sparse.csr_array(matrix.dense())
