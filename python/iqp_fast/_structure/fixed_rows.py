"""What fixed rows and columns of G ask of the rest.

With f fixed and v free, G ⪰ floor·I exactly when G_ff ⪰ floor·I, its excess spans G_fv, and G_vv is
at least floor·I + G_vf·(G_ff − floor·I)⁺·G_fv. So the free block still has a closed projection.
"""

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, Mask, Sparse, indicator, norm
from iqp_fast._common.matrices import FactorMatrix, SparseMatrix
from iqp_fast._input.problem import Objective
from iqp_fast._structure.definiteness import require_semidefinite
from iqp_fast._structure.packing import Packing

_LARGEST_ANCHOR = 3000
_EIGENVALUE_ROUNDING = 1e-14  # for each row of a matrix with a unit diagonal


def _subject(objective: Objective) -> str:
    shift = " - min_eigenvalue * I" if objective.min_eigenvalue else ""
    return f"the block of G0{shift} that fix_G holds"


def _whitened(excess: Array, cross: Array, objective: Objective) -> Array:
    """Return W with WᵀW = crossᵀ·excess⁺·cross."""
    memory.require(4 * excess.size, f"the {len(excess)} fixed variables' block", "fix fewer")
    lengths = np.sqrt(np.maximum(excess.diagonal(), 0))
    lengths[lengths == 0] = 1
    values, vectors = scipy.linalg.eigh(excess / lengths / lengths[:, None])
    along = vectors.T @ (cross / lengths[:, None])
    rounding = max(_EIGENVALUE_ROUNDING, objective.G0_precision) * len(values)
    is_null = values <= rounding
    if norm(along[is_null]) > np.sqrt(rounding) * norm(along):
        raise IqpError(
            f"{_subject(objective)} is singular where its rows reach other variables, so no G with "
            f"these rows is positive semidefinite; fix fewer variables, or raise their diagonal"
        )
    return np.asarray(along[~is_null] / np.sqrt(values[~is_null, None]))


def least_matrix(rows: Sparse, fixed: Mask, objective: Objective) -> Sparse:
    """Return the least G that has these rows (and columns) for the fixed variables."""
    n, floor = len(fixed), objective.min_eigenvalue
    held = np.flatnonzero(fixed)
    excess = scipy.sparse.csr_array(rows[held][:, held] - floor * scipy.sparse.eye_array(len(held)))
    rounding = objective.G0_relative_rounding * norm(rows.data)
    require_semidefinite(SparseMatrix(excess), len(held), rounding, _subject(objective))

    cross = scipy.sparse.csr_array(rows[held] @ scipy.sparse.diags_array(indicator(~fixed)))
    cross.eliminate_zeros()
    parts = [scipy.sparse.coo_array(rows + scipy.sparse.diags_array(floor * ~fixed, dtype=float))]
    if cross.nnz:
        codes = connected_components(rows, directed=False)[1][held]
        linked = Packing(np.where(np.isin(codes, codes[np.diff(cross.indptr) > 0]), codes, -1))
        for anchors in np.split(linked.members, linked.starts[1:-1]):
            reached = np.unique(cross[anchors].indices)
            memory.require(
                6 * len(reached) ** 2,
                f"the {len(reached)} variables that fixed rows reach",
                "fix fewer",
            )
            root = _whitened(
                excess[anchors][:, anchors].toarray(),
                cross[anchors][:, reached].toarray(),
                objective,
            )
            places = np.repeat(reached, len(reached)), np.tile(reached, len(reached))
            parts.append(scipy.sparse.coo_array(((root.T @ root).ravel(), places), shape=(n, n)))
    data, row, col = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col")
    )
    return scipy.sparse.csr_array((data, (row, col)), shape=(n, n))


def movable_factors(G0: FactorMatrix, fixed: Mask, objective: Objective) -> FactorMatrix | None:
    """Return G0 less the least G, as a factor model too; or None if that is not cheap."""
    specific = G0.specific - objective.min_eigenvalue
    anchors = np.flatnonzero(fixed & G0.exposures.any(axis=1))
    if specific[fixed].min() < 0 or len(anchors) > _LARGEST_ANCHOR or G0.negative_factors:
        return None
    exposures = G0.exposures * ~fixed[:, None]
    if len(anchors):
        anchored = G0.exposures[anchors]
        root = _whitened(anchored @ anchored.T + np.diag(specific[anchors]), anchored, objective)
        values, vectors = scipy.linalg.eigh(np.eye(G0.rank) - root.T @ root)
        exposures = exposures @ (vectors * np.sqrt(np.maximum(values, 0)))
    return FactorMatrix(exposures, specific * ~fixed)
