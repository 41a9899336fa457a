"""A square matrix that is held sparse until the user reads it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from iqp_fast._common import memory
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Rows, Sparse

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class _Deferred:
    matrix: Sparse
    labels: Labels


def square(matrix: Rows, labels: Labels) -> Any:
    """Return what a `dense_on_read` field is set to."""
    if isinstance(matrix, np.ndarray):
        return labels.matrix(matrix, square=True)
    return _Deferred(matrix, labels)


def held_attribute(owner: object, name: str) -> "Rows | None":
    """Return a `dense_on_read` field without forming it. The caller must not change it."""
    held = vars(owner)[name]
    return (
        held.matrix if isinstance(held, _Deferred) else None if held is None else np.asarray(held)
    )


def sparse_attribute(owner: object, name: str) -> Sparse:
    """Likewise, for one that is not None."""
    held: Any = held_attribute(owner, name)
    return scipy.sparse.csr_array(held)


def _property(name: str) -> property:
    def read(owner: object) -> Any:
        if isinstance(held := vars(owner)[name], _Deferred):
            n = held.matrix.shape[0]
            memory.require(n * n, f"{name} as a dense matrix", "a fit has G_sparse too")
            vars(owner)[name] = square(held.matrix.toarray(), held.labels)
        return vars(owner)[name]

    return property(read, lambda owner, value: vars(owner).update({name: value}))


def dense_on_read(*names: str) -> Callable[[type[_T]], type[_T]]:
    """Decorate a dataclass with such fields. Once one is read, its dense form is the only one."""

    def decorate(kind: type[_T]) -> type[_T]:
        for name in names:
            setattr(kind, name, _property(name))
        return kind

    return decorate
