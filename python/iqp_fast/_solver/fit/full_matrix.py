"""The parameters of a G without structure, which need none of a basis's bookkeeping."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse

from iqp_fast._base.linalg import Array, Sparse
from iqp_fast._base.problem import Objective
from iqp_fast._solver.packing import Packing
from iqp_fast._solver.parameters import Parameters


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

    def dense(self, theta: Array) -> Array:
        return self.change(theta).reshape(self._upper.shape) / np.outer(self._root, self._root)

    @cached_property
    def basis(self) -> Sparse:
        n = len(self._root)
        places = np.arange(n * n, dtype=np.int32).reshape(n, n)
        pairs = np.column_stack([places[self._upper], places.T[self._upper]])
        counts = np.full(len(pairs), 2, dtype=np.int32)
        counts[self._diagonal] = 1
        starts = np.concatenate([np.zeros(1, np.int32), np.cumsum(counts, dtype=np.int32)])
        values = np.full(n * n, math.sqrt(0.5))
        values[starts[self._diagonal]] = 1
        columns = np.delete(pairs.ravel(), 2 * self._diagonal)
        return scipy.sparse.csr_array((values, columns, starts), shape=(len(pairs), n * n))
