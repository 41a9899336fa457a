"""The parts of the adjusted QP, for handing it to other software."""

from typing import Any

import numpy as np

from iqp_fast._common.linalg import Array, Rows, stack
from iqp_fast._input.problem import BOUNDS, Block
from iqp_fast._solve.answer import Answer


def adjusted_matrix(result: Answer) -> Any:
    G = result._sparse_form()
    return np.array(result.G) if G is None else G.copy()


def general_rows(blocks: list[Block], n: int) -> tuple[Rows, Array, Array]:
    """All constraints but the bounds, as lower ≤ rows·x ≤ upper."""
    blocks = [block for block in blocks if block.name != BOUNDS]
    matrices = [block.matrix for block in blocks if block.matrix is not None]
    if not matrices:
        return np.empty((0, n)), np.empty(0), np.empty(0)
    lower = np.concatenate([block.lower for block in blocks])
    return stack(matrices), lower, np.concatenate([block.upper for block in blocks])


def bounds_of(blocks: list[Block], n: int) -> tuple[Array, Array]:
    for block in blocks:
        if block.name == BOUNDS:
            return block.lower.copy(), block.upper.copy()
    return np.full(n, -np.inf), np.full(n, np.inf)
