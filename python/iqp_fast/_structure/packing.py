"""Block diagonal matrices as one vector: the blocks follow one another, each in full."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import Array, Indices, Sparse, norm
from iqp_fast._common.matrices import SparseMatrix
from iqp_fast._common.on_demand import cached_property


def row_indices(matrix: Sparse) -> Indices:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


class Packing:
    def __init__(self, codes: Indices) -> None:
        """Put variables with the same code in one block. The code −1 is no block."""
        self.codes = codes
        members = np.argsort(codes, kind="stable")
        self.members = members[np.count_nonzero(codes < 0) :]
        orders = np.bincount(codes[self.members])
        self.orders = orders[orders > 0]
        self.starts = np.concatenate([[0], np.cumsum(self.orders)])

    @cached_property
    def first_entries(self) -> Indices:
        return np.concatenate([[0], np.cumsum(self.orders**2)])

    @property
    def size(self) -> int:
        return int(self.first_entries[-1])

    def sums(self, values: Array) -> Array:
        """Sum the values over each block."""
        if len(self.orders) == len(self.members):
            return values[self.members]
        return np.add.reduceat(values[self.members], self.starts[:-1])

    def by_variable(self, by_block: Any) -> Any:
        """Return a block's value for each of its variables, and zero for the others."""
        values = np.zeros(len(self.codes), dtype=by_block.dtype)
        values[self.members] = np.repeat(by_block, self.orders)
        return values

    def neighbour_sums(self, values: Array) -> Array:
        """Sum, for each variable, the values of those that share an entry with it."""
        return np.asarray(self.by_variable(self.sums(values)))

    @cached_property
    def _places(self) -> tuple[Indices, Indices]:
        """Each variable's place in its block, and the packed entry at which its row begins."""
        place = np.zeros(len(self.codes), dtype=np.intp)
        place[self.members] = np.arange(len(self.members))
        place -= self.by_variable(self.starts[:-1])
        first, order = self.by_variable(self.first_entries[:-1]), self.by_variable(self.orders)
        return place, first + place * order

    def index(self, rows: Indices, columns: Indices) -> Indices:
        """Return the packed positions of these entries, which must lie in the blocks."""
        place, row_start = self._places
        return row_start[rows] + place[columns]

    def pack(self, matrix: Sparse) -> tuple[Array, float]:
        """Return the packed blocks, and the norm of what lies outside them."""
        rows, columns = row_indices(matrix), matrix.indices
        inside = (self.codes[rows] == self.codes[columns]) & (self.codes[rows] >= 0)
        packed = np.zeros(self.size)
        packed[self.index(rows[inside], columns[inside])] = matrix.data[inside]
        return packed, norm(matrix.data[~inside])

    def pack_dense(self, matrix: Array) -> tuple[Array, float]:
        if len(self.orders) == 1 and self.size == matrix.size:
            return matrix.flatten(), 0.0
        places, rest = self.coordinates(), matrix.copy()
        rest[places] = 0
        return matrix[places], norm(rest)

    def coordinates(self) -> tuple[Indices, Indices]:
        """Return the row and column of each packed entry."""
        lengths = np.repeat(self.orders, self.orders)
        rows = np.repeat(self.members, lengths)
        first_columns = np.repeat(self.starts[:-1], self.orders) - (np.cumsum(lengths) - lengths)
        return rows, self.members[np.arange(self.size) + np.repeat(first_columns, lengths)]

    def stacks(self, packed: Array) -> Iterator[tuple[Indices, Array]]:
        """Yield, for each order, the variables of the blocks of that order and their stack."""
        if len(self.orders) == 1:
            yield self.members[None], packed.reshape(1, len(self.members), -1)
            return
        for order in np.unique(self.orders):
            chosen = np.flatnonzero(self.orders == order)
            blocks = packed[self.first_entries[chosen, None] + np.arange(order * order)]
            yield (
                self.members[self.starts[chosen, None] + np.arange(order)],
                blocks.reshape(-1, order, order),
            )

    def least_eigenvalue(self, packed: Array) -> float:
        return min(float(np.linalg.eigvalsh(blocks).min()) for _, blocks in self.stacks(packed))

    def unpack(self, packed: Array) -> Sparse:
        used = np.flatnonzero(packed)
        rows, columns = self.coordinates()
        return scipy.sparse.csr_array(
            (packed[used], (rows[used], columns[used])), shape=(len(self.codes),) * 2
        )


class EntryPacking(Packing):
    """The entries of a symmetric pattern, row by row, in place of blocks."""

    def __init__(self, pattern: Sparse) -> None:
        super().__init__(np.where(pattern.diagonal() != 0, np.arange(pattern.shape[0]), -1))
        self._pattern = pattern.sorted_indices()

    @property
    def size(self) -> int:
        return int(self._pattern.nnz)

    def coordinates(self) -> tuple[Indices, Indices]:
        return row_indices(self._pattern), self._pattern.indices.astype(np.intp)

    def neighbour_sums(self, values: Array) -> Array:
        rows, columns = self.coordinates()
        return np.asarray(np.bincount(rows, values[columns], len(values)), dtype=np.float64)

    def index(self, rows: Indices, columns: Indices) -> Indices:
        n, (own_rows, own_columns) = len(self.codes), self.coordinates()
        return np.searchsorted(own_rows * n + own_columns, rows * n + columns)

    def pack(self, matrix: Sparse) -> tuple[Array, float]:
        packed = SparseMatrix(matrix).entries(*self.coordinates())
        return packed, norm((matrix - self.unpack(packed)).data)


class CliquePacking(EntryPacking):
    """The entries of a pattern, its diagonal and its cliques. The cliques stand for the blocks."""

    def __init__(self, pattern: Sparse, cliques: Sparse, codes: Indices) -> None:
        self.cliques, identity = cliques, scipy.sparse.eye_array(len(codes))
        super().__init__(scipy.sparse.csr_array(pattern + identity + cliques.T @ cliques))
        self.codes, self.members = codes, cliques.indices.astype(np.intp)
        self.starts = cliques.indptr.astype(np.intp)
        self.orders = np.diff(self.starts)

    def stacks(self, packed: Array) -> Iterator[tuple[Indices, Array]]:
        for order in np.unique(self.orders):
            members = self.members[self.starts[:-1][self.orders == order, None] + np.arange(order)]
            yield members, packed[self.index(members[:, :, None], members[:, None, :])]
