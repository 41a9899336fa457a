"""G = E + G′, where E cannot move and G′ is any semidefinite block diagonal matrix."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, Indices, Mask, Sparse
from iqp_fast._common.matrices import DenseMatrix, FactorMatrix, Matrix, SparseMatrix, sparse_form
from iqp_fast._common.on_demand import cached_property
from iqp_fast._input.problem import Groups, Objective, Pattern
from iqp_fast._structure.fixed_rows import least_matrix, movable_factors
from iqp_fast._structure.packing import Packing, row_indices


def kept_entries(matrix: Sparse, keep: Mask) -> Sparse:
    if keep.all():
        return matrix
    starts = np.concatenate([[0], np.cumsum(keep)])[matrix.indptr]
    return scipy.sparse.csr_array(
        (matrix.data[keep], matrix.indices[keep], starts), shape=matrix.shape
    )


def fixed_rows(objective: Objective) -> Sparse:
    """Return G0's rows and columns of the fixed variables."""
    G0, n = objective.G0, len(objective.c0)
    if (fixed := objective.fixed_variables) is None:
        return scipy.sparse.csr_array((n, n))
    if isinstance(G0, SparseMatrix):
        return kept_entries(G0.values, fixed[row_indices(G0.values)] | fixed[G0.values.indices])
    places = np.flatnonzero(fixed)
    memory.require(
        8 * n * len(places), f"{len(places)} fixed rows of a dense G0", "pass G0 as a sparse matrix"
    )
    rows, columns = np.repeat(places, n), np.tile(np.arange(n), len(places))
    values = G0.entries(rows, columns) / (1 + fixed[columns])
    half = scipy.sparse.csr_array((values, (rows, columns)), shape=(n, n))
    return scipy.sparse.csr_array(half + half.T)


def _refused_entry(objective: Objective, row: int, column: int) -> IqpError:
    names = ", ".join(objective.labels.name("x", int(j)) for j in (row, column))
    return IqpError(
        f"fix_G holds G0[{names}], which structure sets to zero; zero it in G0, or let it move"
    )


def refuse_entries_between_blocks(objective: Objective, held: Sparse, codes: Indices) -> None:
    rows = row_indices(held)
    if (outside := np.flatnonzero(codes[rows] != codes[held.indices])).size:
        raise _refused_entry(objective, rows[outside[0]], held.indices[outside[0]])


def nonzero_pattern(objective: Objective) -> tuple[Sparse, Mask]:
    """Return G0 without the rows that a zero on its diagonal forces to zero, and their mask."""
    G0, fixed = sparse_form(objective.G0), objective.fixed_variables
    flat = G0.diagonal() == 0
    if flat.any() and objective.min_eigenvalue:
        name = objective.labels.name("x", int(flat.argmax()))
        raise IqpError(
            f"structure='pattern' keeps G0[{name}, {name}] at zero, below min_eigenvalue; "
            f"add min_eigenvalue to the diagonal of G0"
        )
    rows = row_indices(G0)
    dropped = flat[rows] | flat[G0.indices]
    if fixed is not None and (held := np.flatnonzero(dropped & fixed[rows])).size:
        raise _refused_entry(objective, rows[held[0]], G0.indices[held[0]])
    return kept_entries(G0, ~dropped), flat


def block_codes(objective: Objective) -> Indices | None:
    """Return each variable's block, or −1 for a row of zeros. None for any other structure."""
    structure, n = objective.structure, len(objective.c0)
    if structure is None:
        return np.zeros(n, dtype=np.intp)
    if isinstance(structure, Groups):
        return structure.codes
    if not isinstance(structure, Pattern):
        return None
    pattern, flat = nonzero_pattern(objective)
    codes = connected_components(pattern, directed=False)[1].astype(np.intp)
    free = ~flat if objective.fixed_variables is None else ~flat & ~objective.fixed_variables
    filled = np.count_nonzero(free[row_indices(pattern)] & free[pattern.indices])
    return np.where(flat, -1, codes) if filled == (np.bincount(codes[free]) ** 2).sum() else None


class Split:
    def __init__(self, objective: Objective, codes: Indices) -> None:
        self._objective, self._codes = objective, codes
        fixed = objective.fixed_variables
        self.packing = Packing(codes if fixed is None else np.where(fixed, -1, codes))
        self._has_implicit_E = False
        self.movable = self._movable()

    @cached_property
    def kept(self) -> Matrix:
        """The entries of G0 that G can have."""
        G0, codes = self._objective.G0, self._codes
        if self._objective.structure is None:
            return G0
        if isinstance(G0, SparseMatrix):
            row_codes = np.repeat(codes, np.diff(G0.values.indptr))
            return SparseMatrix(
                kept_entries(G0.values, (row_codes == codes[G0.values.indices]) & (row_codes >= 0))
            )
        packing = Packing(codes)
        memory.require(8 * packing.size, "the blocks of G", "use smaller groups")
        return SparseMatrix(packing.unpack(G0.entries(*packing.coordinates())))

    @cached_property
    def E(self) -> Sparse:
        objective, n = self._objective, len(self._codes)
        if self._has_implicit_E:
            return scipy.sparse.csr_array(objective.G0.dense() - self.movable.dense())
        if objective.fixed_variables is None:
            floor = objective.min_eigenvalue
            return scipy.sparse.csr_array(floor * scipy.sparse.eye_array(n) if floor else (n, n))
        held = fixed_rows(objective)
        refuse_entries_between_blocks(objective, held, self._codes)
        return least_matrix(held, objective.fixed_variables, objective)

    def _movable(self) -> Matrix:
        """Return G0′, with zero rows for the fixed variables."""
        objective, kept = self._objective, self.kept
        if objective.fixed_variables is None:
            return (
                kept.transformed(floor, np.ones(len(self._codes)), 1.0)
                if (floor := objective.min_eigenvalue)
                else kept
            )
        if isinstance(kept, FactorMatrix) and (
            factors := movable_factors(kept, objective.fixed_variables, objective)
        ):
            self._has_implicit_E = True
            return factors
        if isinstance(kept, SparseMatrix):
            return SparseMatrix(scipy.sparse.csr_array(kept.values - self.E))
        memory.require(
            3 * len(self._codes) ** 2, "G0 as a dense matrix", "pass it as a sparse matrix"
        )
        free = ~objective.fixed_variables
        return DenseMatrix((kept.dense() - self.E.toarray()) * free * free[:, None])

    def fixed_gradient(self, x0: Array) -> Array:
        if self._has_implicit_E:
            return self._objective.G0.multiply(x0) - self.movable.multiply(x0)
        product: Any = self.E @ x0
        return np.asarray(product)
