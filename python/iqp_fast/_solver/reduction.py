"""The change of variables that turns weights, scale and the fixed part of G into a plain problem.

With S = diag(scale), ratio = √(weight_G/weight_c) and F the part of G that cannot move (G0 under
fix_G, otherwise min_eigenvalue·I):

    G′ = gain·ratio·S(G − F)S      c′ = gain·S(c + F·x0)      x′ = S⁻¹x0/ratio      A′ = AS
"""

import math

import numpy as np

from iqp_fast._base.errors import IqpError
from iqp_fast._base.linalg import Array, norm
from iqp_fast._base.matrices import Matrix
from iqp_fast._base.problem import Problem

# The core squares its data, so magnitudes beyond this range are brought back by `gain`.
_SAFE_RANGE = 1e30
_NOISE = 1e-15


class Reduction:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._ratio = math.sqrt(problem.weight_G) / math.sqrt(problem.weight_c)
        self.gain = 1.0
        self._reduce()
        size = max(norm(self.c0), self.G0_norm)
        if not math.isfinite(size + self.x0_norm * self.x0_norm):
            raise IqpError("G0, c0 or x0 overflows double precision; pass them in smaller units")
        if size and not 1 / _SAFE_RANGE < size < _SAFE_RANGE:
            self.gain = 2.0 ** -max(round(math.log2(size)), -1000)
            self._reduce()
        self._measure_entries()

    def _measure_entries(self) -> None:
        """The size of the data in each entry of the force balance.

        An entry with none, or with no more than the others' rounding, counts as a typical one.
        """
        problem = self.problem
        x0 = np.abs(problem.x0)
        sizes = problem.G0.term_sizes(x0)
        sizes = self.force(sizes + problem.min_eigenvalue * x0 if problem.min_eigenvalue else sizes)
        self.largest_product = float(sizes.max())
        sizes += self.force(np.abs(problem.c0))
        least = float(sizes.min())
        if least <= _NOISE * norm(sizes):
            typical = (
                float(np.quantile(sizes[sizes > 0], 0.5, method="lower"))
                if sizes.any()
                else math.inf
            )
            sizes[sizes <= _NOISE * typical] = typical
            least = float(sizes.min())
        self.entry_sizes, self.least_force = sizes, least

    def _reduce(self) -> None:
        problem = self.problem
        floor, x0 = problem.min_eigenvalue, problem.x0
        self.c0 = self.force(problem.c0)
        self.fixed_force_norm = self.fixed_matrix_norm = 0.0
        if problem.fix_G or floor:
            fixed_force = self.force(problem.G0.multiply(x0) if problem.fix_G else floor * x0)
            self.c0 = self.c0 + fixed_force
            self.fixed_force_norm = norm(fixed_force)
        if problem.fix_G:
            self.x0, self.x0_norm, self.G0_norm = np.zeros_like(x0), 0.0, 0.0
            self.G0 = problem.G0
            return
        self.x0 = x0 / (self._ratio if problem.scale is None else self._ratio * problem.scale)
        self.x0_norm = norm(self.x0)
        self.G0 = self.matrix(problem.G0, floor)
        self.G0_norm = self.G0.norm
        if floor:
            self.fixed_matrix_norm = self.matrix_gain * floor * norm(self._scale() ** 2)

    def _scale(self) -> Array:
        scale = self.problem.scale
        return np.ones_like(self.problem.x0) if scale is None else scale

    @property
    def matrix_gain(self) -> float:
        return self.gain * self._ratio

    def matrix(self, matrix: Matrix, shift: float = 0.0) -> Matrix:
        if not shift and self.problem.scale is None and self.matrix_gain == 1:
            return matrix
        return matrix.transformed(shift, self._scale(), self.matrix_gain)

    def force(self, vector: Array) -> Array:
        """A gradient, or a change in c, in the reduced variables."""
        if self.problem.scale is not None:
            vector = vector * self.problem.scale
        return vector if self.gain == 1 else vector * self.gain

    def user_force(self, vector: Array) -> Array:
        return vector / (
            self.gain if self.problem.scale is None else self.gain * self.problem.scale
        )

    def user_factors(self, factors: Array) -> Array:
        """V such that V·M·Vᵀ in the user's units is factors·M·factorsᵀ in the reduced ones."""
        if self.problem.scale is None and self.matrix_gain == 1:
            return factors
        return factors / (math.sqrt(self.matrix_gain) * self._scale())[:, None]

    def reduced_factors(self, factors: Array) -> Array:
        return factors * (math.sqrt(self.matrix_gain) * self._scale())[:, None]

    def objective(self, matrix_change: float, z_norm: float) -> float:
        """From the norms of G′ − G0′ and of z′."""
        distance = math.hypot(matrix_change, z_norm) / self.gain
        return self.problem.weight_c * distance * distance / 2
