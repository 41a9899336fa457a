"""Any structure as G = offset + basis·θ, with the basis orthonormal in the reduced variables."""

import math

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from iqp_fast._common import memory
from iqp_fast._common.errors import TooLargeError
from iqp_fast._common.linalg import (
    Array,
    Indices,
    Mask,
    Rows,
    Sparse,
    compressed,
    product,
    scaled_columns,
    scaled_on_both_sides,
    transposed_product,
)
from iqp_fast._common.native import core
from iqp_fast._common.on_demand import cached_property
from iqp_fast._input.problem import Basis, Objective, Pattern
from iqp_fast._structure.basis import orthonormal_span, unit_basis
from iqp_fast._structure.packing import CliquePacking, Packing
from iqp_fast._structure.split import block_codes, fixed_rows, refuse_entries_between_blocks

# Each step factors a dense matrix over the parameters, and diagonalises each component.
MOST_PARAMETERS, LARGEST_COMPONENT = 8000, 4000
WHAT_WORKS = "'diagonal', groups, a pattern of full blocks and fix_G have no such limit"


class Parameters:
    """θ measures G′ = diag(root)·G·diag(root), which is packed by its linked groups of variables.

    "Entries" are those that some matrix of the basis reaches. The fixed rows of G come from G0.
    """

    def __init__(self, objective: Objective, root: Array, *, is_limited: bool) -> None:
        self._objective, self._root, structure = objective, root, objective.structure
        self._is_given = isinstance(structure, Basis)
        self._given = structure if isinstance(structure, Basis) else unit_basis(objective)
        self._rows, self._columns = rows, columns = np.divmod(self._given.entries, len(root))
        self._held = fixed_rows(objective)
        if not isinstance(structure, Basis | Pattern):
            refuse_entries_between_blocks(objective, self._held, np.asarray(block_codes(objective)))
        self.packing = self._linked_groups()
        if (is_limited or self._is_given) and not isinstance(self.packing, CliquePacking):
            self._check_size(is_limited=is_limited)

        self._places = self.packing.index(rows, columns)
        self._estimate = objective.G0.entries(rows, columns)
        weights, held = root[rows] * root[columns], np.flatnonzero(self._is_entry_held)
        self._span = orthonormal_span(
            scaled_columns(self._given.values, weights),
            held,
            weights[held] * self._estimate[held],
            objective.G0_precision,
        )
        self.offset = self.packed(self._held)[0] if self._held.nnz else np.zeros(self.packing.size)
        self.offset[self._places] = weights * self._entries(self._span.origin)
        self.floor = objective.min_eigenvalue * root * root
        change = weights * self._estimate - self.offset[self._places]
        self.theta0 = product(self._span.directions, change)

    @cached_property
    def _is_entry_held(self) -> Mask:
        if (fixed := self._objective.fixed_variables) is None:
            return np.zeros(len(self._rows), dtype=bool)
        return fixed[self._rows] | fixed[self._columns]

    def _linked_groups(self) -> Packing:
        links = self._on_entries(np.ones(len(self._rows)))
        links = links + abs(self._held) if self._held.nnz else links
        codes = connected_components(links, directed=False)[1].astype(np.intp)
        structure = self._objective.structure
        if isinstance(structure, Pattern) and structure.cliques is not None:
            return CliquePacking(links, structure.cliques, codes)
        return Packing(codes)

    def _entries(self, coefficients: Array) -> Array:
        return transposed_product(self._given.values, coefficients)

    def _check_size(self, *, is_limited: bool) -> None:
        count, largest = self._given.values.shape[0], int(self.packing.orders.max())
        if not self._is_given:  # an entry that is a block of its own needs no factor
            count -= np.count_nonzero(
                self.packing.by_variable(self.packing.orders)[self._rows] == 1
            )
        if count > MOST_PARAMETERS:
            raise TooLargeError(
                f"structure has {count:,} parameters, and the limit is {MOST_PARAMETERS:,}; "
                f"{WHAT_WORKS}"
            )
        if is_limited and largest > LARGEST_COMPONENT:
            raise TooLargeError(
                f"structure links {largest:,} variables to one another, and the limit is "
                f"{LARGEST_COMPONENT:,}; {WHAT_WORKS}"
            )
        memory.require(
            3 * count * (count + len(self._root)) + 12 * self.packing.size,
            f"a structure of {count:,} parameters",
            WHAT_WORKS,
        )

    def _on_entries(self, values: Array) -> Sparse:
        starts = np.searchsorted(self._rows, np.arange(len(self._root) + 1))
        return scipy.sparse.csr_array((values, self._columns, starts), shape=(len(self._root),) * 2)

    def _with_held(self, values: Array) -> Sparse:
        if self._objective.fixed_variables is None:
            return self._on_entries(values)
        return scipy.sparse.csr_array(self._on_entries(values * ~self._is_entry_held) + self._held)

    @cached_property
    def kept(self) -> Sparse:
        """The entries of G0 that G can have."""
        return self._with_held(self._estimate)

    def fixed_gradient(self, x0: Array) -> Array:
        return product(self._with_held(self._entries(self._span.origin)), x0)

    def coefficients(self, theta: Array) -> Array:
        return self._span.origin + transposed_product(self._span.transform, theta)

    def matrix(self, theta: Array) -> Rows:
        """Return G in the user's units, exactly symmetric."""
        return self.combination(self.coefficients(theta))

    def combination(self, coefficients: Array) -> Sparse:
        G = self._with_held(self._entries(coefficients))
        return scipy.sparse.csr_array((G + G.T) * 0.5)

    def coordinates(self, packed: Array) -> Array:
        return product(self._span.directions, packed[self._places])

    def mean_member(self) -> Array:
        """Return θ for the mean of the basis's matrices, each with the identity's trace."""
        values, weights = self._given.values, self._root[self._rows] * self._root[self._columns]
        traces = product(values, weights * (self._rows == self._columns))
        factors = np.divide(len(self._root), traces, out=np.zeros(len(traces)), where=traces != 0)
        return product(self._span.directions, weights * self._entries(factors)) / len(traces)

    def change(self, theta: Array) -> Array:
        packed = np.zeros(self.packing.size)
        packed[self._places] = transposed_product(self._span.directions, theta)
        return packed

    def packed(self, G: Rows, *, is_dual: bool = False) -> tuple[Array, float]:
        """Reduce and pack a user's matrix, and return the norm of what lies outside the blocks too.

        With `is_dual`, the matrix is the gradient of a linear function of G.
        """
        root = 1 / self._root if is_dual else self._root
        if isinstance(G, np.ndarray):
            return self.packing.pack_dense(G * root * root[:, None])
        return self.packing.pack(scaled_on_both_sides(G, root))

    def above_floor(self, packed: Array) -> Array:
        diagonal: Indices = np.arange(len(self._root))
        excess = packed.copy()
        excess[self.packing.index(diagonal, diagonal)] -= self.floor
        return excess

    @cached_property
    def basis(self) -> Sparse:
        """A row for each parameter, a column for each packed entry."""
        values, order = self._span.directions, np.argsort(self._places, kind="stable")
        shape = values.shape[0], self.packing.size
        if isinstance(values, np.ndarray):
            starts = np.arange(len(values) + 1) * len(order)
            parts = (
                values.take(order, axis=1).ravel(),
                np.tile(self._places[order].astype(np.int32), len(values)),
                starts.astype(np.int32),
            )
            return scipy.sparse.csr_array(parts, shape=shape)
        return scipy.sparse.csr_array(
            (values.data, self._places[values.indices], values.indptr), shape=shape
        ).sorted_indices()

    def native(self) -> core.ParameterMap:
        packing, rest = self.packing, (compressed(self.basis), self.offset, self.floor)
        if isinstance(packing, CliquePacking):
            rows, columns = packing.coordinates()
            return core.ParameterMap.of_entries(rows, columns, *rest)
        return core.ParameterMap(packing.members, packing.starts, *rest)


class FullParameters(Parameters):
    """The upper triangle, row by row, with the entries off the diagonal times √2."""

    def __init__(self, objective: Objective, root: Array) -> None:
        self._root, n = root, len(root)
        self.packing = Packing(np.zeros(n, dtype=np.intp))
        self._upper = ~np.tri(n, k=-1, dtype=bool)
        self._diagonal = np.cumsum(np.arange(n + 1, 1, -1)) - n - 1
        self.offset, self.floor = np.zeros(n * n), objective.min_eigenvalue * root * root
        self.theta0 = self.coordinates((objective.G0.dense() * root * root[:, None]).ravel())

    def coordinates(self, packed: Array) -> Array:
        matrix = packed.reshape(self._upper.shape)
        theta = (matrix + matrix.T)[self._upper] * math.sqrt(0.5)
        theta[self._diagonal] = matrix.diagonal()
        return np.asarray(theta)

    def change(self, theta: Array) -> Array:
        matrix = np.zeros(self._upper.shape)
        matrix[self._upper] = theta * math.sqrt(0.5)
        matrix = matrix + matrix.T
        np.fill_diagonal(matrix, theta[self._diagonal])
        return matrix.ravel()

    def matrix(self, theta: Array) -> Array:
        return self.change(theta).reshape(self._upper.shape) / np.outer(self._root, self._root)

    def native(self) -> core.ParameterMap:
        return core.ParameterMap.of_full_blocks(
            self.packing.members, self.packing.starts, self.floor
        )
