"""The matrices that a structure allows, as an origin and orthonormal directions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, Indices, Rows, gram, matrix_product, norm, product
from iqp_fast._input.problem import Basis, Objective, Pattern
from iqp_fast._structure.packing import Packing, row_indices
from iqp_fast._structure.split import block_codes, nonzero_pattern

_WELL_CONDITIONED = 1e-2  # the least eigenvalue for which a Gram matrix keeps enough digits
# A matrix that is this near to the span of the others, relative to its size, adds nothing to it.
DEPENDENT = 3e-7
_ROUNDING = 1e-14
_CONSISTENT = 1e-11  # the residual that rounding leaves in equations that have a solution


@dataclass(eq=False)
class Span:
    """The combination with the coefficients origin + transformᵀ·θ moves by directionsᵀ·θ."""

    origin: Array
    transform: Any
    directions: Rows  # orthonormal rows


def unit_basis(objective: Objective) -> Basis:
    """Return one matrix for each pair of entries that may move."""
    n, fixed = len(objective.c0), objective.fixed_variables
    if isinstance(objective.structure, Pattern):
        pattern = nonzero_pattern(objective)[0]
        rows, columns = row_indices(pattern), pattern.indices.astype(np.intp)
    else:
        codes = np.asarray(block_codes(objective))
        rows, columns = Packing(
            codes if fixed is None else np.where(fixed, -1, codes)
        ).coordinates()
    if fixed is not None:
        moves = ~(fixed[rows] | fixed[columns])
        rows, columns = rows[moves], columns[moves]
    entries = np.sort(rows * n + columns)
    rows, columns = np.divmod(entries, n)
    above, below = np.flatnonzero(rows <= columns), np.flatnonzero(rows > columns)
    owners = np.empty(len(entries), dtype=np.intp)
    owners[above] = np.arange(len(above))
    owners[below] = owners[np.searchsorted(entries, columns[below] * n + rows[below])]
    ones = np.ones(len(entries)), owners, np.arange(len(entries) + 1)
    return Basis(entries, scipy.sparse.csc_array(ones, shape=(len(above), len(entries))).tocsr())


def _orthonormalizer(values: Rows) -> Any:
    """Return T such that T·values has orthonormal rows. It is dense, or sparse and diagonal."""
    if not isinstance(values, np.ndarray) and np.bincount(values.indices).max(initial=0) <= 1:
        lengths = np.sqrt(product(values.power(2), np.ones(values.shape[1])))
        used = np.flatnonzero(lengths)
        return scipy.sparse.csr_array(
            (1 / lengths[used], used, np.arange(len(used) + 1)), shape=(len(used), len(lengths))
        )
    memory.require(
        6 * values.shape[0] * max(values.shape), "a basis of overlapping matrices", "use fewer"
    )
    products = gram(values)
    lengths = np.sqrt(products.diagonal()) + (products.diagonal() == 0)
    spectrum, vectors = scipy.linalg.eigh(products / lengths / lengths[:, None])
    used = spectrum > DEPENDENT**2 * spectrum.max(initial=0)
    first = (vectors[:, used] / np.sqrt(spectrum[used])).T / lengths
    if spectrum[used].min(initial=1) > _WELL_CONDITIONED:
        return first
    # The Gram matrix squares the condition number, and a second pass mends that.
    return scipy.linalg.solve_triangular(
        np.linalg.cholesky(gram(matrix_product(first, values))), first, lower=True
    )


def dense_columns(values: Rows, columns: Indices) -> Array:
    part: Any = values[:, columns]
    return part if isinstance(part, np.ndarray) else np.asarray(part.toarray())


def orthonormal_span(values: Rows, held: Indices, wanted: Array, precision: float) -> Span:
    """Return the span of the combinations of these rows whose entries `held` are as `wanted`.

    Dependent rows go first. Afterwards, what they leave of a direction is rounding, which could
    not be told from a direction that is small.
    """
    transform = _orthonormalizer(values)
    directions = matrix_product(transform, values)
    if not (held.size and transform.shape[0]):
        return Span(np.zeros(values.shape[0]), transform, directions)

    # Each held entry is an equation, in units of the terms that were summed for it.
    terms = np.linalg.norm(abs(transform) @ abs(dense_columns(values, held)), axis=0)
    terms[terms == 0] = 1
    equations = dense_columns(directions, held) / terms
    left, spectrum, right = scipy.linalg.svd(equations, full_matrices=len(equations) > len(held))
    rank = np.count_nonzero(spectrum > _ROUNDING * max(equations.shape))
    origin = left[:, :rank] @ (right[:rank] @ (wanted / terms) / spectrum[:rank])
    if norm(origin @ equations * terms - wanted) > max(_CONSISTENT, 10 * precision) * norm(wanted):
        raise IqpError(
            "no combination of the matrices in structure has the rows of G0 that fix_G holds; "
            "zero those rows and columns in the matrices, and they are taken from G0"
        )
    free = left[:, rank:].T
    remaining = np.asarray(matrix_product(free, directions))
    remaining[:, held] = 0
    return Span(origin @ transform, free @ transform, remaining)
