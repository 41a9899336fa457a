"""A covariance given by its factors."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from iqp_fast._base.errors import IqpError
from iqp_fast._base.hints import MatrixLike, VectorLike
from iqp_fast._base.labels import Labels, place
from iqp_fast._base.linalg import Array
from iqp_fast._base.matrices import FactorMatrix
from iqp_fast._input.alignment import Axis
from iqp_fast._input.arrays import as_real, as_spread, check_finite, precision_of
from iqp_fast._input.containers import tagged
from iqp_fast._input.symmetry import symmetric_dense


def _square_root(covariance: Array, precision: float) -> Array:
    values, vectors = scipy.linalg.eigh(covariance)
    if values[0] < -100 * precision * values[-1]:
        raise IqpError(
            f"factor_covariance has the negative eigenvalue {values[0]:.3g}; "
            f"pass a positive semidefinite matrix"
        )
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


class FactorModel:
    """G0 = loadings · factor_covariance · loadingsᵀ + diag(specific_variance), never formed.

    `loadings` is n×k. `specific_variance` is not negative, of length n or one number.
    `factor_covariance` is k×k and positive semidefinite; None means the identity. The data is
    copied, and labelled arguments are aligned by label.
    """

    def __init__(
        self,
        loadings: MatrixLike,
        specific_variance: VectorLike,
        factor_covariance: MatrixLike | None = None,
    ) -> None:
        assets, factors = Axis(), Axis()
        if (found := tagged("loadings", loadings)) is not None:
            found = assets.along("loadings", found, 0)
            if len(found.axes) == 2:
                found = factors.along("loadings.columns", found, 1)
            loadings = found.values
        specific_variance = assets.vector("specific_variance", specific_variance)
        factor_covariance = factors.square("factor_covariance", factor_covariance)
        named = Labels({"x": assets.labels, "factors": factors.labels}).argument

        given = as_real("loadings", loadings)
        if given.ndim not in (1, 2) or len(given) == 0:
            raise IqpError(f"loadings has shape {given.shape}; pass one row for each variable")
        exposures = np.array(given[:, None] if given.ndim == 1 else given, np.float64, order="C")
        check_finite(named("loadings", "x", "factors"), exposures)
        n, k = exposures.shape
        name = named("specific_variance", "x")
        specific = as_spread(name, specific_variance, n, f"loadings has {n} rows")
        if specific[worst := int(specific.argmin())] < 0:
            raise IqpError(
                f"{place(name, [worst])} is {specific[worst]:.3g}; it cannot be negative"
            )
        if factor_covariance is not None and k:
            given = as_real("factor_covariance", factor_covariance)
            covariance = symmetric_dense("factor_covariance", given, k, f"loadings has {k} columns")
            root = _square_root(covariance, precision_of(given))
            exposures = blas.dgemm(1.0, root.T, exposures.T).T
        self._matrix = FactorMatrix(exposures, specific)
        self._index = assets.labels

    @property
    def shape(self) -> tuple[int, int]:
        n = len(self._matrix.specific)
        return n, n

    def toarray(self) -> Array:
        """The dense n×n matrix."""
        return self._matrix.dense()

    def __repr__(self) -> str:
        return f"FactorModel({self.shape[0]} variables, {self._matrix.rank} factors)"

    def __reduce__(self) -> tuple[Any, ...]:
        # Public arguments keep pickles readable when the private layout changes.
        loadings = Labels({"x": self._index}).matrix(self._matrix.exposures, square=False)
        if isinstance(self._index, list):
            return FactorModel, (loadings, self._matrix.specific), {"_index": self._index}
        return FactorModel, (loadings, self._matrix.specific)

    def _aligned(self, variables: Axis) -> FactorMatrix:
        if self._index is None:
            variables.plain("G0", self._matrix.exposures, dimension=0)
            variables.plain("G0", self._matrix.specific, dimension=0)
            return self._matrix
        order = variables.order("G0", self._index, labels_results=not isinstance(self._index, list))
        if isinstance(order, slice):
            return self._matrix
        return FactorMatrix(self._matrix.exposures[order], self._matrix.specific[order])
