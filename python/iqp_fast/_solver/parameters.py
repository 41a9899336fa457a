"""Any structure as G = offset + basis·θ, with the basis orthonormal in the reduced variables."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from iqp_fast._base import memory
from iqp_fast._base.errors import IqpError, TooLargeError
from iqp_fast._base.linalg import (
    Array,
    Indices,
    Rows,
    Sparse,
    compressed,
    gram,
    matrix_product,
    norm,
    product,
    scaled_columns,
    transposed_product,
)
from iqp_fast._base.native import core
from iqp_fast._base.problem import Objective
from iqp_fast._base.structure import Basis, Pattern
from iqp_fast._solver.packing import Packing, row_indices
from iqp_fast._solver.split import block_codes, curved_pattern, fixed_rows, refuse_entry

# Each step factors a dense matrix of the first order, and diagonalises one of the second.
MOST_PARAMETERS, LARGEST_COMPONENT = 8000, 4000
_WHAT_WORKS = "'diagonal', groups, a pattern of full blocks and fix_G have no such limit"
_DEPENDENT = 1e-13


def _unit_basis(objective: Objective) -> Basis:
    """One matrix for each pair of entries that may move."""
    n, fixed = len(objective.c0), objective.fixed_variables
    if isinstance(objective.structure, Pattern):
        pattern = curved_pattern(objective)[0]
        rows, columns = row_indices(pattern), pattern.indices.astype(np.intp)
    else:
        rows, columns = Packing(np.asarray(block_codes(objective))).coordinates()
    if fixed is not None:
        moves = ~(fixed[rows] | fixed[columns])
        rows, columns = rows[moves], columns[moves]
    entries = np.sort(rows * n + columns)
    rows, columns = np.divmod(entries, n)
    above, below = np.flatnonzero(rows <= columns), np.flatnonzero(rows > columns)
    owners = np.empty(len(entries), dtype=np.intp)
    owners[above] = np.arange(len(above))
    owners[below] = owners[np.searchsorted(entries, columns[below] * n + rows[below])]
    ones = np.ones(len(entries)), owners, np.arange(len(entries) + 1)
    return Basis(entries, scipy.sparse.csc_array(ones, shape=(len(above), len(entries))).tocsr())


def _orthonormalizer(values: Rows) -> Any:
    """T that makes the rows of T·values orthonormal. Dense, or sparse and diagonal."""
    if not isinstance(values, np.ndarray) and np.bincount(values.indices).max(initial=0) <= 1:
        lengths = np.sqrt(product(values.power(2), np.ones(values.shape[1])))
        used = np.flatnonzero(lengths)
        return scipy.sparse.csr_array(
            (1 / lengths[used], used, np.arange(len(used) + 1)), shape=(len(used), len(lengths))
        )
    memory.require(
        6 * values.shape[0] * max(values.shape), "a basis of overlapping matrices", "use fewer"
    )
    products = gram(values)
    lengths = np.sqrt(products.diagonal()) + (products.diagonal() == 0)
    spectrum, vectors = scipy.linalg.eigh(products / lengths / lengths[:, None])
    used = spectrum > _DEPENDENT * spectrum.max(initial=0)
    first = (vectors[:, used] / np.sqrt(spectrum[used])).T / lengths
    if spectrum[used].min(initial=1) > 1e-2:
        return first
    # The Gram matrix squares the condition number, and a second pass mends that.
    return scipy.linalg.solve_triangular(
        np.linalg.cholesky(gram(matrix_product(first, values))), first, lower=True
    )


class Parameters:
    def __init__(self, objective: Objective, root: Array, *, is_limited: bool) -> None:
        """G′ = diag(root)·G·diag(root)"""
        self._objective, self._root, n = objective, root, len(root)
        self._is_given = isinstance(objective.structure, Basis)
        given = (
            objective.structure
            if isinstance(objective.structure, Basis)
            else _unit_basis(objective)
        )
        self._given = given
        self._rows, self._columns = rows, columns = np.divmod(given.entries, n)
        self._held = held = fixed_rows(objective)
        if not isinstance(objective.structure, Basis | Pattern):
            codes = np.asarray(block_codes(objective))
            if (outside := np.flatnonzero(codes[row_indices(held)] != codes[held.indices])).size:
                raise refuse_entry(
                    objective, row_indices(held)[outside[0]], held.indices[outside[0]]
                )
        links = (
            self._on_entries(np.ones(len(rows))) + abs(held)
            if held.nnz
            else self._on_entries(np.ones(len(rows)))
        )
        self.packing = Packing(connected_components(links, directed=False)[1].astype(np.intp))
        if is_limited or self._is_given:
            self._check_size(is_limited=is_limited)

        self._origin, self._transform = np.zeros(given.values.shape[0]), None
        weights = root[rows] * root[columns]
        values = scaled_columns(given.values, weights)
        if self._is_given and objective.fixed_variables is not None:
            values = self._without_fixed_directions(values, weights)
        transform = _orthonormalizer(values)
        self._transform = transform if self._transform is None else transform @ self._transform
        self._values = matrix_product(transform, values)

        self._places = self.packing.index(rows, columns)
        scaling = scipy.sparse.diags_array(root)
        self.offset = (
            self.packing.pack(scipy.sparse.csr_array(scaling @ held @ scaling))[0]
            if held.nnz
            else np.zeros(self.packing.size)
        )
        self.offset[self._places] = weights * transposed_product(given.values, self._origin)
        self.floor = objective.min_eigenvalue * root * root
        self._estimate = objective.G0.entries(rows, columns)
        self.theta0 = product(self._values, weights * self._estimate - self.offset[self._places])

    def _check_size(self, *, is_limited: bool) -> None:
        count, largest = self._given.values.shape[0], int(self.packing.orders.max())
        if not self._is_given:  # an entry that is a block of its own needs no factor
            count -= np.count_nonzero(self.packing.spread(self.packing.orders)[self._rows] == 1)
        if count > MOST_PARAMETERS:
            raise TooLargeError(
                f"structure has {count:,} parameters, and the limit is {MOST_PARAMETERS:,}; "
                f"{_WHAT_WORKS}"
            )
        if is_limited and largest > LARGEST_COMPONENT:
            raise TooLargeError(
                f"structure links {largest:,} variables to one another, and the limit is "
                f"{LARGEST_COMPONENT:,}; {_WHAT_WORKS}"
            )
        memory.require(
            3 * count * (count + len(self._root)) + 12 * self.packing.size,
            f"a structure of {count:,} parameters",
            _WHAT_WORKS,
        )

    def _without_fixed_directions(self, values: Rows, weights: Array) -> Rows:
        """Fixed entries that the basis reaches are equations for its coefficients."""
        fixed = np.asarray(self._objective.fixed_variables)
        held = np.flatnonzero(fixed[self._rows] | fixed[self._columns])
        if not held.size:
            return values
        equations: Any = values[:, held]
        equations = equations if isinstance(equations, np.ndarray) else equations.toarray()
        lengths = np.linalg.norm(equations, axis=1)
        lengths[lengths == 0] = 1
        wanted = weights[held] * self._objective.G0.entries(self._rows[held], self._columns[held])
        left, spectrum, right = scipy.linalg.svd(
            equations / lengths[:, None], full_matrices=len(equations) > len(held)
        )
        rank = np.count_nonzero(spectrum > 1e-12 * spectrum[0])
        self._origin = left[:, :rank] @ (right[:rank] @ wanted / spectrum[:rank]) / lengths
        if norm(self._origin @ equations - wanted) > max(
            1e-11, 10 * self._objective.G0_precision
        ) * norm(wanted):
            raise IqpError(
                "no combination of the matrices in structure has the rows of G0 that fix_G holds; "
                "zero those rows and columns in the matrices, and they are taken from G0"
            )
        self._transform = left[:, rank:].T / lengths
        remaining = np.asarray(matrix_product(self._transform, values))
        remaining[:, held] = 0
        return remaining

    def _on_entries(self, values: Array) -> Sparse:
        starts = np.searchsorted(self._rows, np.arange(len(self._root) + 1))
        return scipy.sparse.csr_array((values, self._columns, starts), shape=(len(self._root),) * 2)

    def _with_held(self, values: Array) -> Sparse:
        if not self._held.nnz:
            return self._on_entries(values)
        fixed = np.asarray(self._objective.fixed_variables)
        return scipy.sparse.csr_array(
            self._on_entries(values * ~(fixed[self._rows] | fixed[self._columns])) + self._held
        )

    @cached_property
    def kept(self) -> Sparse:
        """The entries of G0 that G can have."""
        return self._with_held(self._estimate)

    def fixed_force(self, x0: Array) -> Array:
        return product(self._with_held(transposed_product(self._given.values, self._origin)), x0)

    def coefficients(self, theta: Array) -> Array:
        assert self._transform is not None
        return self._origin + transposed_product(self._transform, theta)

    def dense(self, theta: Array) -> Array:
        """G in the user's units, exactly symmetric."""
        G = np.zeros((len(self._root),) * 2)
        G.flat[self._given.entries] = transposed_product(
            self._given.values, self.coefficients(theta)
        )
        if self._is_given:
            G = (G + G.T) / 2
        if (fixed := self._objective.fixed_variables) is not None:
            G = np.where(fixed | fixed[:, None], self._held.toarray(), G)
        return G

    def combination(self, coefficients: Array) -> Sparse:
        G = self._with_held(transposed_product(self._given.values, coefficients))
        return scipy.sparse.csr_array((G + G.T) * 0.5)

    def coordinates(self, packed: Array) -> Array:
        return product(self._values, packed[self._places])

    def change(self, theta: Array) -> Array:
        packed = np.zeros(self.packing.size)
        packed[self._places] = transposed_product(self._values, theta)
        return packed

    def packed(self, G: Sparse) -> tuple[Array, float]:
        """A user's matrix, reduced and packed; and the norm of what lies outside the blocks."""
        scaling = scipy.sparse.diags_array(self._root)
        return self.packing.pack(scipy.sparse.csr_array(scaling @ G @ scaling))

    def above_floor(self, packed: Array) -> Array:
        diagonal: Indices = np.arange(len(self._root))
        excess = packed.copy()
        excess[self.packing.index(diagonal, diagonal)] -= self.floor
        return excess

    @cached_property
    def basis(self) -> Sparse:
        """A row for each parameter, a column for each packed entry."""
        values, order = self._values, np.argsort(self._places, kind="stable")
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
        return core.ParameterMap(
            self.packing.members,
            self.packing.starts,
            compressed(self.basis),
            self.offset,
            self.floor,
        )
