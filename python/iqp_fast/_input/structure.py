"""The arguments structure, fix_G and fix_c."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Indices, Mask
from iqp_fast._common.matrices import FactorMatrix, Matrix, SparseMatrix
from iqp_fast._input import options
from iqp_fast._input.alignment import Axis
from iqp_fast._input.containers import Tagged, tagged
from iqp_fast._input.objective import aligned_estimate, checked_estimate
from iqp_fast._input.problem import Basis, Groups, Multiple, Pattern, Structure
from iqp_fast._input.selection import as_mask, is_mask

_FORMS = "pass 'diagonal', 'pattern', a group label for each variable, or a list of matrices"


def _is_basis(structure: Any) -> bool:
    if isinstance(structure, np.ndarray):
        return structure.ndim == 3
    if not (isinstance(structure, list | tuple) and structure):
        return False
    first = structure[0]
    if isinstance(first, list | tuple):
        return bool(first) and isinstance(first[0], list | tuple | np.ndarray)
    return (
        isinstance(first, Mapping)
        or len(getattr(first, "shape", ())) == 2
        or hasattr(first, "trans")
    )


def _group_codes(labels: Any) -> Indices:
    if isinstance(labels, np.ndarray) and labels.ndim == 1 and labels.dtype.kind in "iubUS":
        return np.unique(labels, return_inverse=True)[1]
    codes: dict[Any, int] = {}
    try:
        found = np.array([codes.setdefault(label, len(codes)) for label in labels], dtype=np.intp)
    except TypeError:
        raise IqpError(f"structure is {labels!r:.60}; {_FORMS}") from None
    if any(label is None or label != label for label in codes):
        raise IqpError("structure has a missing group label; give every variable one")
    return found


def aligned_structure(structure: Any, variables: Axis) -> Any:
    """Return a string as it is, group labels as an array of codes, or a basis as a list."""
    if structure is None or isinstance(structure, str):
        return structure
    if _is_basis(structure):
        return [
            aligned_estimate(f"structure[{j}]", matrix, variables)
            for j, matrix in enumerate(structure)
        ]
    if len(shape := getattr(structure, "shape", ())) == 2 and min(shape) > 1:
        raise IqpError("structure is one matrix; for a multiple of it, pass it in a list")
    if isinstance(structure, Mapping):
        structure = Tagged(_group_codes(structure.values()), (list(structure),))
    elif found := tagged("structure", structure):
        structure = Tagged(
            _group_codes(found.values.ravel()).reshape(found.values.shape), found.axes
        )
    else:
        structure = _group_codes(structure)
    return variables.vector("structure", structure)


def _basis(matrices: list[Matrix], n: int) -> Basis:
    sparse = [matrix.values.tocoo() for matrix in matrices if isinstance(matrix, SparseMatrix)]
    if len(sparse) == len(matrices):
        places = np.concatenate([part.row.astype(np.intp) * n + part.col for part in sparse])
        entries, columns = np.unique(places, return_inverse=True)
        rows = np.repeat(np.arange(len(sparse)), [part.nnz for part in sparse])
        data = np.concatenate([part.data for part in sparse])
        return Basis(
            entries,
            scipy.sparse.csr_array((data, (rows, columns)), shape=(len(sparse), len(entries))),
        )
    memory.require(8 * len(matrices) * n * n, f"a dense basis of order {n}", "pass sparse matrices")
    values = np.array([matrix.dense().ravel() for matrix in matrices])
    entries = np.flatnonzero(values.any(axis=0))
    values = values if len(entries) == n * n else values[:, entries]
    return Basis(
        entries,
        values if 4 * np.count_nonzero(values) > values.size else scipy.sparse.csr_array(values),
    )


def checked_structure(
    aligned: Any, n: int, because: str, labels: Labels, *, keeps_factors: bool = False
) -> Structure | None:
    if aligned is None:
        return None
    if isinstance(aligned, str):
        if aligned not in ("diagonal", "pattern"):
            raise IqpError(f"structure is {aligned!r:.60}; {_FORMS}")
        return Pattern() if aligned == "pattern" else Groups(np.arange(n))
    if isinstance(aligned, list):
        names = [labels.argument(f"structure[{j}]", "x", "x") for j in range(len(aligned))]
        matrices = [
            checked_estimate(name, matrix, n, because, "")
            for name, matrix in zip(names, aligned, strict=True)
        ]
        only = matrices[0]
        if (
            keeps_factors
            and len(matrices) == 1
            and isinstance(only, FactorMatrix)
            and only.norm
            and only.is_sum_of_squares
        ):
            return Multiple(only)
        return _basis(matrices, n)
    if len(aligned) != n:
        raise IqpError(f"structure has {len(aligned)} group labels, but {because}; {_FORMS}")
    return Groups(aligned)


def note_unlabelled_mask(name: str, choice: Any, variables: Axis) -> None:
    if isinstance(choice, list | tuple | np.ndarray) and is_mask(choice):
        variables.unlabelled(name, choice, dimension=None)


def fixed_mask(name: str, choice: Any, labels: Labels, n: int) -> Mask | None:
    """Return the variables that are fixed, or None if there are none."""
    if choice is False:
        return None
    # A NumPy integer comes from a search such as argmin, so it is a position and not a flag.
    if choice is None or isinstance(choice, int | float | np.bool_ | np.floating):
        if choice not in (0, 1):
            raise IqpError(
                f"{name} is {choice!r}; pass True or False, a mask, or a list of positions or "
                "labels"
            )
        return np.ones(n, dtype=bool) if options.flag(name, choice) else None
    mask = as_mask(name, choice, labels.axes.get("x"), n, "variable")
    return mask if mask.any() else None
