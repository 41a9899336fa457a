"""A square matrix that is made dense only when the user reads it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
import scipy.sparse

from iqp_fast._common import memory
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array, Sparse
from iqp_fast._common.matrices import FactorMatrix

_T = TypeVar("_T")


class ImplicitMatrix(Protocol):
    def dense(self) -> Array: ...


@dataclass(eq=False)
class LazyMatrix:
    matrix: "Array | Sparse | ImplicitMatrix"
    labels: Labels
    formed: Any = None  # the dense matrix with its labels, once it has been read

    def read(self) -> Any:
        if self.formed is None:
            self.formed = self.labels.matrix(self._dense(), square=True)
        return self.formed

    def _dense(self) -> Array:
        if isinstance(self.matrix, np.ndarray):
            return self.matrix
        if isinstance(self.matrix, FactorMatrix):
            n = len(self.matrix.specific)
            memory.require(n * n, f"a dense G of order {n}", "use the factor model instead")
            (values := self.matrix.dense()).setflags(write=False)  # predictions use the factors
            return values
        if not isinstance(self.matrix, scipy.sparse.csr_array):
            return self.matrix.dense()
        n = self.matrix.shape[0]
        memory.require(n * n, f"a dense G of order {n}", "use G_sparse instead")
        return np.asarray(self.matrix.toarray())


def without_forming(value: Any) -> Any:
    """Return the stored value of a `dense_on_read` field: an array, or else its compact form."""
    if isinstance(value, LazyMatrix):
        is_compact = value.formed is None or isinstance(value.matrix, FactorMatrix)
        value = value.matrix if is_compact else value.formed
    is_array = not (
        value is None or scipy.sparse.issparse(value) or isinstance(value, FactorMatrix)
    )
    return np.asarray(value) if is_array else value


def sparse_copy(value: Any) -> Sparse:
    if isinstance(value, LazyMatrix) and hasattr(value.matrix, "dense"):
        value = np.asarray(value.read())
    return scipy.sparse.csr_array(without_forming(value), copy=True)


def dense_on_read(*names: str) -> Callable[[type[_T]], type[_T]]:
    """Decorate a dataclass, so that these fields may store a LazyMatrix and read as dense."""

    def field(name: str) -> property:
        def read(owner: object) -> Any:
            value = vars(owner)[name]
            return value.read() if isinstance(value, LazyMatrix) else value

        return property(read, lambda owner, value: vars(owner).update({name: value}))

    def decorate(kind: type[_T]) -> type[_T]:
        for name in names:
            setattr(kind, name, field(name))
        return kind

    return decorate
