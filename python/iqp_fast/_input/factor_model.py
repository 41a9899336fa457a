"""A covariance given by its factors."""

import copy
import math
import numbers
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from iqp_fast._common.errors import IqpError
from iqp_fast._common.hints import MatrixLike, VectorLike
from iqp_fast._common.labels import Labels, place
from iqp_fast._common.linalg import Array
from iqp_fast._common.matrices import FactorMatrix, few_eigenvalues
from iqp_fast._input import options
from iqp_fast._input.alignment import Axis
from iqp_fast._input.arrays import as_filled_vector, as_real, check_finite, precision_of
from iqp_fast._input.containers import tagged
from iqp_fast._input.symmetry import symmetric_dense


def _signed_root(covariance: Array, precision: float, most_negative: int) -> tuple[Array, int]:
    """Return a square root, and how many of its first columns have negative eigenvalues."""
    values, vectors = scipy.linalg.eigh(covariance)
    negative = int((values < -100 * precision * values[-1]).sum())
    if negative > most_negative:
        raise IqpError(
            f"factor_covariance has the negative eigenvalue {values[0]:.3g}; "
            f"pass a positive semidefinite matrix"
        )
    values[:negative] *= -1
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))), negative


class FactorModel:
    """A G0 of ``loadings · factor_covariance · loadingsᵀ + diag(specific_variance)``, never formed.

    The data is copied, and labelled arguments are aligned by label. A few specific variances and
    eigenvalues of the covariance may be negative: one for every 20 variables, and 20 at most.
    It can be multiplied by a number, as in ``3 * risk``.

    Parameters
    ----------
    loadings : array_like
        n×k.
    specific_variance : array_like or float
        For each variable, or for all.
    factor_covariance : array_like, optional
        k×k; by default the identity.

    Attributes
    ----------
    shape : tuple
        (n, n).

    Examples
    --------
    >>> iqp_fast.FactorModel([[1.0], [2.0]], 0.5).toarray()
    array([[1.5, 2. ],
           [2. , 4.5]])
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
        specific = as_filled_vector(name, specific_variance, n, f"loadings has {n} rows")
        allowance, negative = few_eigenvalues(n) - int((specific < 0).sum()), 0
        if allowance < 0:
            worst = int(specific.argmin())
            raise IqpError(
                f"{place(name, [worst])} is {specific[worst]:.3g}; it cannot be negative, save for "
                f"{few_eigenvalues(n)} of {n} variables"
            )
        if factor_covariance is not None and k:
            given = as_real("factor_covariance", factor_covariance)
            covariance = symmetric_dense("factor_covariance", given, k, f"loadings has {k} columns")
            root, negative = _signed_root(covariance, precision_of(given), allowance)
            exposures = blas.dgemm(1.0, root.T, exposures.T).T
        self._matrix = FactorMatrix(exposures, specific, negative)
        self._index = assets.labels

    @property
    def shape(self) -> tuple[int, int]:
        n = len(self._matrix.specific)
        return n, n

    def toarray(self) -> Array:
        """Return the dense n×n matrix."""
        return self._matrix.dense()

    __array_ufunc__ = None  # so that a NumPy number on the left comes to __rmul__

    def __mul__(self, factor: float) -> "FactorModel":
        """Return this times a number from 0, as in ``3 * risk``."""
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        wanted = "a finite number from 0"
        factor = options.number(
            "the factor on a FactorModel", factor, wanted, lambda x: 0 <= x < math.inf
        )
        found = copy.copy(self)
        vars(found)["_matrix"] = factor * self._matrix
        return found

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"FactorModel({self.shape[0]} variables, {self._matrix.rank} factors)"

    def __reduce__(self) -> tuple[Any, ...]:
        # Public arguments keep pickles readable when the private layout changes.
        loadings = Labels({"x": self._index}).matrix(self._matrix.exposures, square=False)
        arguments: tuple[Any, ...] = loadings, self._matrix.specific
        if self._matrix.negative_factors:
            arguments += (np.diag(self._matrix.signs),)
        if isinstance(self._index, list):
            return FactorModel, arguments, {"_index": self._index}
        return FactorModel, arguments

    # For the library's own use: the checked matrix, with its variables aligned by label.
    def in_order_of(self, variables: Axis) -> FactorMatrix:
        if self._index is None:
            variables.unlabelled("G0", self._matrix.exposures, dimension=0)
            variables.unlabelled("G0", self._matrix.specific, dimension=0)
            return self._matrix
        order = variables.order("G0", self._index, labels_results=not isinstance(self._index, list))
        return self._matrix if isinstance(order, slice) else self._matrix.part(order)
