"""The parameters of a G without structure, which need none of a basis's bookkeeping."""

import math

import numpy as np

from iqp_fast._common.linalg import Array
from iqp_fast._common.native import core
from iqp_fast._input.problem import Objective
from iqp_fast._structure.packing import Packing
from iqp_fast._structure.parameters import Parameters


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
