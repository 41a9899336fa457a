"""The errors of a multiple of a factor model, of which the core gives only the diagonal."""

from dataclasses import dataclass

import numpy as np

from iqp_fast._common.linalg import Array, Sparse
from iqp_fast._common.matrices import FactorMatrix
from iqp_fast._input.fit_data import FitProblem
from iqp_fast._input.problem import Multiple


@dataclass(eq=False)
class _Magnitudes:
    matrix: FactorMatrix

    def dense(self) -> Array:
        return np.abs(self.matrix.dense())


def with_cross_terms(problem: FitProblem, errors: Sparse) -> "Sparse | _Magnitudes":
    """Return the errors of all of G. Any other structure has them already."""
    if not isinstance(problem.structure, Multiple):
        return errors
    model = problem.structure.matrix
    return _Magnitudes(errors.diagonal().sum() / model.diagonal().sum() * model)
