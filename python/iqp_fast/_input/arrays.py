"""From whatever the user passed to checked float64 arrays that the library owns."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError
from iqp_fast._common.labels import place
from iqp_fast._common.linalg import Array, Rows, Sparse
from iqp_fast._input.containers import without_cvxopt

NO_BOUND = 1e20
_EPSILONS = {2: 2.0**-10, 4: 2.0**-23}


def precision_of(value: Any) -> float:
    """Return the machine epsilon of an array's dtype, and at least that of float64."""
    dtype = getattr(value, "dtype", None)
    if dtype is not None and not isinstance(dtype, np.dtype):  # a tensor's own kind of dtype
        dtype = np.asarray(value).dtype
    return _EPSILONS.get(dtype.itemsize if dtype is not None and dtype.kind == "f" else 8, 2.0**-52)


def _check_kind(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise IqpError(f"{name} is complex; pass its real part if the imaginary part is rounding")
    if dtype.kind not in "fiub":
        raise IqpError(f"{name} must hold real numbers, not {dtype.name} values; convert it first")


def _from_objects(name: str, objects: NDArray[Any], none_as: float) -> Array:
    numbers = np.empty(objects.shape)
    for index, item in np.ndenumerate(objects):
        try:
            if isinstance(item, str | bytes | complex):
                raise TypeError
            numbers[index] = none_as if item is None else float(item)
        except (TypeError, ValueError, OverflowError):
            raise IqpError(
                f"{place(name, index)} is {item!r:.60}, not a real number; "
                f"pass {name} as an array of numbers"
            ) from None
    return numbers


def as_real(name: str, value: Any, none_as: float = math.nan) -> NDArray[Any]:
    """Return a dense real array in the user's dtype. It may share memory with `value`."""
    if type(value) is not np.ndarray:
        if value is None:
            raise IqpError(f"{name} is None; pass an array of numbers")
        value = without_cvxopt(value)
        if hasattr(value, "toarray") and hasattr(value, "shape"):
            memory.require(math.prod(value.shape), f"a dense {name}", "check its shape")
            value = value.toarray()
        parts = value if isinstance(value, list | tuple) else ()
        if np.ma.is_masked(value) or any(isinstance(part, np.ma.MaskedArray) for part in parts):
            hidden = np.argwhere(np.ma.getmaskarray(np.ma.asarray(value)))
            if len(hidden):
                raise IqpError(
                    f"{place(name, hidden[0])} is masked; supply it, as with "
                    f"np.ma.asarray({name}).filled(value)"
                )
        try:
            value = np.asarray(value)
        except MemoryError:
            raise
        except Exception as error:  # a container may refuse in any way, and knows best why
            if "inhomogeneous" in str(error):
                raise IqpError(
                    f"{name} is not a rectangular array of numbers; give its rows equal lengths"
                ) from error
            raise IqpError(f"{name} cannot be read as an array: {error}") from error
    array: NDArray[Any] = value
    if array.dtype.kind == "O":
        return _from_objects(name, array, none_as)
    _check_kind(name, array.dtype)
    return array


def _not_finite(entry: str, value: float, count: int) -> IqpError:
    shown = "NaN" if math.isnan(value) else f"infinite ({value})"
    others = f", and {count - 1} more entries are not finite" if count > 1 else ""
    return IqpError(f"{entry} is {shown}{others}; supply a finite value")


def check_finite(name: str, array: NDArray[Any]) -> None:
    if not np.isfinite(array).all():
        places = np.argwhere(~np.isfinite(array))
        raise _not_finite(place(name, places[0]), array[tuple(places[0])], len(places))


def _flat(name: str, array: NDArray[Any], length: int | None, because: str) -> Array:
    if array.ndim > 2 or (array.ndim == 2 and min(array.shape) > 1):
        raise IqpError(f"{name} has shape {array.shape}; pass a vector, one row or one column")
    if length is not None and array.size != length:
        raise IqpError(f"{name} has length {array.size}, but {because}; make the two agree")
    return array.astype(np.float64).ravel()


def as_vector(name: str, value: Any, length: int | None = None, because: str = "") -> Array:
    vector = _flat(name, as_real(name, value), length, because)
    check_finite(name, vector)
    return vector


def as_filled_vector(name: str, value: Any, length: int, because: str) -> Array:
    """Return a finite vector; one number stands for all its entries."""
    array = as_real(name, value)
    return as_vector(name, np.full(length, array) if array.ndim == 0 else array, length, because)


def as_bounds(name: str, value: Any, length: int, because: str, absent: float) -> Array:
    """Return lower or upper bounds. `absent` is the infinity that stands for no bound."""
    if value is None:
        return np.full(length, absent)
    array = as_real(name, value, none_as=absent)
    bounds = _flat(name, np.full(length, array) if array.ndim == 0 else array, length, because)
    if np.abs(bounds).max(initial=0) < NO_BOUND:
        return bounds
    is_open = bounds * math.copysign(1, absent) >= NO_BOUND
    wrong = np.flatnonzero(~(np.isfinite(bounds) | is_open))
    if wrong.size:
        shown = "NaN" if math.isnan(bounds[wrong[0]]) else bounds[wrong[0]]
        raise IqpError(
            f"{place(name, wrong[:1].tolist())} is {shown}, which no x satisfies; use {absent} "
            "for no bound"
        )
    bounds[is_open] = absent
    return bounds


def as_sparse(name: str, value: Any) -> Sparse:
    """Return sorted CSR without duplicates or stored zeros."""
    _check_kind(name, value.dtype)
    if value.ndim == 1:
        value = value.copy().reshape((1, value.shape[0]))
    if value.ndim != 2:
        raise IqpError(f"{name} has shape {value.shape}; pass a matrix")
    matrix: Sparse = scipy.sparse.csr_array(value.tocsr(copy=True))
    try:
        matrix.check_format(full_check=True)
    except ValueError as error:
        raise IqpError(f"{name} is a damaged sparse matrix ({error}); build it again") from error
    matrix = matrix.astype(np.float64, copy=False)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if max(matrix.nnz, *matrix.shape) >= 2**31:
        raise IqpError(f"{name} has too many entries for 32-bit indices; the limit is 2**31 - 1")
    wrong = np.flatnonzero(~np.isfinite(matrix.data))
    if wrong.size:
        row = np.searchsorted(matrix.indptr, wrong[0], side="right") - 1
        entry = place(name, (int(row), matrix.indices[wrong[0]]))
        raise _not_finite(entry, matrix.data[wrong[0]], wrong.size)
    return matrix


def as_rows(name: str, value: Any, n: int) -> Rows:
    """Return constraint rows, dense in C order or sparse as given."""
    value = without_cvxopt(value)
    is_sparse = scipy.sparse.issparse(value)
    rows = as_sparse(name, value) if is_sparse else as_real(name, value)
    if isinstance(rows, np.ndarray) and rows.ndim < 2:
        rows = rows.reshape((1, rows.size) if rows.size else (0, n))
    if rows.ndim != 2 or rows.shape[1] != n:
        advice = "transpose it" if rows.shape[0] == n else "give it one column for each variable"
        raise IqpError(f"{name} has shape {rows.shape}, but x0 has length {n}; {advice}")
    if isinstance(rows, np.ndarray):
        memory.require(2 * rows.size, f"{name} of shape {rows.shape}", "pass it as a sparse matrix")
        rows = np.array(rows, dtype=np.float64, order="C")
        check_finite(name, rows)
    return rows
