"""The active rows as the core takes them: signed to read a·x ≥ b, scaled, with bounds last."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.linalg import Array, Indices, Mask, Rows, Sparse, product, row_maxima, stack
from iqp_fast._input.problem import Problem


@dataclass(eq=False)
class _Part:
    block: str
    rows: Indices
    factors: Array  # the core's row is the user's row, in scaled variables, times this


def _normalize(rows: Rows, scale: Array | None) -> Array:
    """Scale our own copy of the rows to unit length, and return the lengths, 0 for zero rows."""
    if isinstance(rows, np.ndarray):
        if scale is not None:
            rows *= scale
        lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        if not (lengths.min(initial=1) > 1e-140 and lengths.max(initial=1) < 1e140):
            lengths = np.hypot.reduce(rows, axis=1, initial=0)
        rows /= (lengths + (lengths == 0))[:, None]
        return np.asarray(lengths)
    counts = np.diff(rows.indptr)
    if scale is not None:
        rows.data *= scale[rows.indices]
    largest = row_maxima(abs(rows))
    rows.data /= np.repeat(largest, counts)
    roots = np.sqrt(product(rows.power(2), np.ones(rows.shape[1])))
    rows.data /= np.repeat(roots, counts)
    return largest * roots


def _flip(rows: Rows, signs: Array) -> None:
    if isinstance(rows, np.ndarray):
        rows *= signs[:, None]
    else:
        rows.data *= np.repeat(signs, np.diff(rows.indptr))


class ActiveRows:
    """The active rows but for those of zeros. A row at both of its bounds is an equality."""

    def __init__(self, problem: Problem, *, unit_length: bool = True) -> None:
        self._problem = problem
        self._parts: list[_Part] = []
        self.bound_variables: Indices = np.empty(0, dtype=np.intp)
        self.bound_signs: Array = np.empty(0)
        matrices, equalities, scale = [], [np.empty(0, dtype=bool)], problem.scale
        for block, (at_lower, at_upper) in zip(problem.blocks, problem.active, strict=True):
            rows = (at_lower | at_upper).nonzero()[0]
            if not rows.size:
                continue
            lower = at_lower[rows]
            signs = np.where(lower, 1.0, -1.0)
            if block.matrix is None:
                self.bound_variables, self.bound_signs = rows, signs
                factors = signs if scale is None else signs / scale[rows]
            else:
                matrix = block.matrix[rows]
                lengths = _normalize(matrix, scale)
                if not lengths.all():
                    kept = lengths.nonzero()[0]
                    matrix, rows, lower = matrix[kept], rows[kept], lower[kept]
                    signs, lengths = signs[kept], lengths[kept]
                if not (unit_length and lower.all()):
                    _flip(matrix, signs if unit_length else signs * lengths)
                matrices.append(matrix)
                factors = signs / lengths if unit_length else signs
            self._parts.append(_Part(block.name, rows, factors))
            equalities.append(lower & at_upper[rows])
        self.general: Rows = stack(matrices) if matrices else np.empty((0, len(problem.x0)))
        self.is_equality: Mask = np.concatenate(equalities)

    def row_values(self, z: Array) -> Array:
        return np.concatenate(
            [product(self.general, z), self.bound_signs * z[self.bound_variables]]
        )

    def as_sparse(self) -> Sparse:
        count = len(self.bound_signs)
        parts = self.bound_signs, self.bound_variables, np.arange(count + 1)
        bounds: Any = scipy.sparse.csr_array(parts, shape=(count, len(self._problem.x0)))
        return scipy.sparse.csr_array(stack([self.general, bounds]))

    def scatter(self, multipliers: Array) -> dict[str, Array]:
        """Return each block's multipliers in full. They are negative at an upper bound."""
        full = {block.name: np.zeros(len(block.lower)) for block in self._problem.blocks}
        start = 0
        for part in self._parts:
            end = start + len(part.rows)
            full[part.block][part.rows] = multipliers[start:end] * part.factors + 0.0
            start = end
        return full

    def gather(self, full: dict[str, Array]) -> Array:
        """Invert `scatter`."""
        parts = [full[part.block][part.rows] / part.factors for part in self._parts]
        return np.concatenate(parts) if parts else np.empty(0)
