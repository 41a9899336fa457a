"""The change of variables that turns weights, scale and the fixed part of G into a standard form.

With S = diag(scale), ratio = √(weight_G/weight_c) and E the part of G that cannot move:

    G′ = gain·ratio·S(G − E)S      c′ = gain·S(c + E·x0)      x′ = S⁻¹x0/ratio      A′ = AS
"""

import math

import numpy as np

from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, norm
from iqp_fast._common.matrices import Matrix
from iqp_fast._common.on_demand import cached_property
from iqp_fast._input.problem import Problem
from iqp_fast._structure.packing import Packing
from iqp_fast._structure.parameters import Parameters
from iqp_fast._structure.split import Split, block_codes

# The core squares its data, so magnitudes beyond this range are brought back by `gain`.
_SAFE_RANGE = 1e30
_NOISE = 1e-15
# Solvers leave entries this small, relative to the largest, in place of zeros.
_NEGLIGIBLE = 1e-9


class Reduction:
    """A problem in standard form. With a structure, `split` or `parameters` describes G."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._ratio = math.sqrt(problem.weight_G) / math.sqrt(problem.weight_c)
        self.gain = 1.0
        self.split: Split | None = None
        self.parameters: Parameters | None = None
        self.is_structured = problem.structure is not None or problem.fixed_variables is not None
        if self.is_structured and (codes := block_codes(problem)) is not None:
            self.split = Split(problem, codes)
        self._reduce()
        size = max(norm(self.c0), self.G0_norm)
        if not math.isfinite(size + self.x0_norm * self.x0_norm):
            raise IqpError("G0, c0 or x0 overflows double precision; pass them in smaller units")
        if size and not 1 / _SAFE_RANGE < size < _SAFE_RANGE:
            self.gain = 2.0 ** -max(round(math.log2(size)), -1000)
            self._reduce()
        self._measure_entries()

    def _reduce(self) -> None:
        problem, floor = self.problem, self.problem.min_eigenvalue
        self.c0 = self.reduced_gradient(problem.c0)
        self.x0 = problem.x0 / (
            self._ratio if problem.scale is None else self._ratio * problem.scale
        )
        self.fixed_gradient_norm = self.fixed_matrix_norm = 0.0
        self.G0 = problem.G0
        if self.split:
            self._reduce_blocks(self.split)
        elif self.is_structured:
            self._reduce_parameters()
        elif problem.fix_G:
            self._hold(problem.G0.multiply(problem.x0))
            self.x0, self.x0_norm, self.G0_norm = np.zeros_like(self.x0), 0.0, 0.0
        else:
            self.G0 = self.matrix(problem.G0, floor)
            self.x0_norm, self.G0_norm = norm(self.x0), self.G0.norm
            if floor:
                self._hold(floor * problem.x0)
                self.fixed_matrix_norm = floor * norm(self.root**2)

    def _hold(self, fixed_gradient: Array) -> None:
        fixed_gradient = self.reduced_gradient(fixed_gradient)
        self.c0 = self.c0 + fixed_gradient
        self.fixed_gradient_norm = norm(fixed_gradient)

    def _reduce_blocks(self, split: Split) -> None:
        moves = split.packing.codes >= 0
        self.x0 *= moves
        self.G0 = self.matrix(split.movable)
        self.x0_norm, self.G0_norm = self._longest(split.packing), self.G0.norm
        if self.problem.min_eigenvalue or self.problem.fixed_variables is not None:
            self._hold(split.fixed_gradient(self.problem.x0))
            least = self.problem.G0.diagonal() - split.movable.diagonal()
            self.fixed_matrix_norm = norm(moves * least * self.root**2)

    def _reduce_parameters(self) -> None:
        self.parameters = parameters = Parameters(self.problem, self.root, is_limited=True)
        self._hold(parameters.fixed_gradient(self.problem.x0))
        self.x0_norm = self._longest(parameters.packing)
        self.G0_norm = norm(parameters.theta0) + norm(parameters.above_floor(parameters.offset))

    def _longest(self, packing: Packing) -> float:
        """Return the norm of the largest part of x0 in one block, which for a full G is ‖x0‖."""
        return math.sqrt(packing.neighbour_sums(self.x0 * self.x0).max(initial=0))

    def _measure_entries(self) -> None:
        """Measure the size of the data in each entry of the stationarity condition.

        An entry with none, or only rounding error, counts as a typical one.
        """
        problem = self.problem
        x0 = np.abs(problem.x0)
        reduced = x0 / (1 if problem.scale is None else problem.scale)
        x0[reduced <= _NEGLIGIBLE * reduced.max()] = 0
        sizes = problem.G0.term_sizes(x0)
        sizes = self.reduced_gradient(
            sizes + problem.min_eigenvalue * x0 if problem.min_eigenvalue else sizes
        )
        self.largest_product = float(sizes.max())
        sizes += self.reduced_gradient(np.abs(problem.c0))
        least = float(sizes.min())
        if least <= _NOISE * norm(sizes):
            typical = (
                float(np.quantile(sizes[sizes > 0], 0.5, method="lower"))
                if sizes.any()
                else math.inf
            )
            sizes[sizes <= _NOISE * typical] = typical
            least = float(sizes.min())
        self.entry_sizes, self.least_gradient = sizes, least

    @cached_property
    def blocks(self) -> Split:
        """`split`, or all of G as one block."""
        codes = np.full(len(self.x0), -1 if self.problem.fix_G else 0)
        return self.split or Split(self.problem, codes)

    @property
    def packing(self) -> Packing:
        return self.parameters.packing if self.parameters else self.blocks.packing

    @property
    def root(self) -> Array:
        """G′ = diag(root)·(G − E)·diag(root)"""
        scale = self.problem.scale
        return math.sqrt(self.matrix_gain) * (
            np.ones_like(self.problem.x0) if scale is None else scale
        )

    @property
    def matrix_gain(self) -> float:
        return self.gain * self._ratio

    @property
    def keeps_matrices(self) -> bool:
        return self.problem.scale is None and self.matrix_gain == 1

    def matrix(self, matrix: Matrix, shift: float = 0.0) -> Matrix:
        if not shift and self.keeps_matrices:
            return matrix
        scale = self.problem.scale
        return matrix.transformed(
            shift, np.ones_like(self.problem.x0) if scale is None else scale, self.matrix_gain
        )

    def reduced_gradient(self, vector: Array) -> Array:
        """Return a gradient, or a change in c, in the reduced variables."""
        if self.problem.scale is not None:
            vector = vector * self.problem.scale
        return vector if self.gain == 1 else vector * self.gain

    def user_gradient(self, vector: Array) -> Array:
        return vector / (
            self.gain if self.problem.scale is None else self.gain * self.problem.scale
        )

    def user_product(self, reduced: Array) -> Array:
        """Return G·x0 from G′·x′, where only min_eigenvalue is held."""
        return self.user_gradient(reduced) + self.problem.min_eigenvalue * self.problem.x0

    def user_factors(self, factors: Array) -> Array:
        """Return V such that V·M·Vᵀ in the user's units is factors·M·factorsᵀ in reduced ones."""
        return factors if self.keeps_matrices else factors / self.root[:, None]

    def reduced_factors(self, factors: Array) -> Array:
        return factors * self.root[:, None]

    def on_blocks(self, vector: Array) -> Array:
        """Zero the entries of the variables whose rows of G are fixed."""
        return vector * (self.split.packing.codes >= 0) if self.split else vector

    def objective(self, matrix_change: float, z_norm: float) -> float:
        """Return the weighted distance, from the norms of G′ − G0′ and of z′."""
        distance = math.hypot(matrix_change, z_norm) / self.gain
        return self.problem.weight_c * distance * distance / 2
