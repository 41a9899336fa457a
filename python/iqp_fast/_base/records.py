"""The plain records that a result holds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from iqp_fast._base.linalg import Array, product, transposed_product


@dataclass(slots=True)
class Iteration:
    """The state after one Newton step; number 0 is the start."""

    iteration: int
    merit: float  # ε² + ‖F‖², in the solver's scaling
    epsilon: float
    step: float  # the length that the line search accepted
    cgs_iterations: int
    evaluations: int  # of F
    residual: float  # estimates the largest relative residual
    seconds: float  # since the solve began


@dataclass(frozen=True)
class Certificate:
    """Relative residuals of the optimality conditions. True when all are within `tol`."""

    stationarity: float  # c + G·x0 is the rows' combination with the multipliers; c = c0 − z
    complementarity: float  # signs of the multipliers, and of z against the active rows
    projection: float  # G is the semidefinite projection of G0 − (z·x0ᵀ + x0·zᵀ)/2
    tol: float

    @property
    def error(self) -> float:
        """The largest residual. Infinite if any is NaN, which max() alone could skip."""
        residuals = (self.stationarity, self.complementarity, self.projection)
        return math.inf if any(map(math.isnan, residuals)) else max(residuals)

    def __bool__(self) -> bool:
        return bool(self.error <= self.tol)


@dataclass(frozen=True, eq=False)
class LowRankUpdate:
    """G − G0 = vectors · diag(weights) · vectorsᵀ, with a column for each eigenvalue that is lifted
    to zero, and two before them."""

    vectors: Any
    weights: Array

    def _multiply(self, vector: Array) -> Array:
        vectors = np.asarray(self.vectors)
        return product(vectors, self.weights * transposed_product(vectors, vector))
