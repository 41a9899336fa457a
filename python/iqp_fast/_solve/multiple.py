"""A G that is t times one factor model K, as a problem with a fixed G and one more variable.

In c + t·K·x0 = Aᵀu, the change in t acts as the multiplier of one more row, (−K·x0, 1). The cost
of the further variable equals that multiplier, so its distance is that of G.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse

from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array, Rows, stack
from iqp_fast._common.matrices import FactorMatrix, Matrix
from iqp_fast._input.problem import BOUNDS, Block, Multiple, Problem
from iqp_fast._solve.record import UpdatedMatrix


def _inner(factors: FactorMatrix, other: Matrix) -> float:
    columns = zip(factors.signs, factors.exposures.T.copy(), strict=True)
    common = sum(sign * (column @ other.multiply(column)) for sign, column in columns)
    return float(common + factors.specific @ other.diagonal())


class AsFixed:
    """The problem with G fixed at `base`·K.

    That is the multiple nearest to G0, and the row is an equality. With `is_at_zero` the base is
    zero instead, and the row's multiplier is t itself, which cannot be negative.
    """

    def __init__(self, given: Problem, *, is_at_zero: bool) -> None:
        assert isinstance(given.structure, Multiple)
        self._given, self._K = given, given.structure.matrix
        scale = np.ones_like(given.x0) if given.scale is None else given.scale
        K, G0 = self._K.transformed(0, scale, 1), given.G0.transformed(0, scale, 1)
        nearest = _inner(K, G0) / K.norm**2
        self._unit = K.norm * math.sqrt(given.weight_G / given.weight_c)
        self._base = 0.0 if is_at_zero else max(nearest, 0)
        self._is_equality = self._base > 0
        self._cost = (nearest - self._base) * self._unit
        self.left_out = given.weight_G * max(G0.norm**2 - (nearest * K.norm) ** 2, 0) / 2
        self.problem = self._with_further_variable()

    def _with_further_variable(self) -> Problem:
        given, n = self._given, len(self._given.x0)
        row = np.r_[-self._K.multiply(given.x0) / self._unit, 1][None]
        # Only the active masks say what binds, so the sides merely tell an equality.
        own = Block("A", row, np.zeros(1), np.full(1, 0 if self._is_equality else np.inf))
        blocks, active = [own], [(np.ones(1, bool), np.full(1, self._is_equality))]
        for block, masks in zip(given.blocks, given.active, strict=True):
            if block.matrix is None:
                sides = np.r_[block.lower, -np.inf], np.r_[block.upper, np.inf]
                blocks.append(Block(BOUNDS, None, *sides))
                active.append((np.r_[masks[0], False], np.r_[masks[1], False]))
                continue
            rows = _with_zero_column(block.matrix)
            if block.name != "A":
                blocks.append(replace(block, matrix=rows))
                active.append(masks)
                continue
            sides = np.r_[block.lower, own.lower], np.r_[block.upper, own.upper]
            blocks[0] = Block("A", stack([rows, row]), *sides)
            active[0] = np.r_[masks[0], active[0][0]], np.r_[masks[1], active[0][1]]
        G = self._K.transformed(0, np.ones(n), self._base)
        return replace(
            given,
            G0=FactorMatrix(
                np.pad(G.exposures, [(0, 1), (0, 0)]), np.r_[G.specific, 0], G.negative_factors
            ),
            c0=np.r_[given.c0, self._cost],
            x0=np.r_[given.x0, 0],
            scale=None if given.scale is None else np.r_[given.scale, 1],
            fixed_costs=None if given.fixed_costs is None else np.r_[given.fixed_costs, False],
            blocks=blocks,
            active=active,
            structure=None,
            fix_G=True,
            x0_tol=None,
            labels=Labels({"x": [*given.labels.texts("x", n), "G"]} if given.labels.axes else {}),
        )

    def coefficient(self, u: Array) -> float:
        """Return t, from the multipliers of the rows of A."""
        return self._base + float(u[-1]) / self._unit

    def extended(self, vectors: dict[str, Array], t: float) -> dict[str, Array]:
        """Add the further variable and row to a result's vectors."""
        change = (t - self._base) * self._unit
        further = {"c": change, "z": self._cost - change, "u": change, "u_lb": 0, "u_ub": 0}
        return vectors | {name: np.r_[vectors[name], last] for name, last in further.items()}


def multiple_of(problem: Problem, coefficients: Array | None) -> UpdatedMatrix:
    """Return G, which is G0 where there is no coefficient."""
    assert isinstance(problem.structure, Multiple)
    G, n = problem.G0, len(problem.x0)
    if coefficients is not None:
        G = float(coefficients[0]) * problem.structure.matrix
    return UpdatedMatrix(G, np.empty((n, 0)), np.empty(0))


def _with_zero_column(rows: Rows) -> Rows:
    if isinstance(rows, np.ndarray):
        return np.pad(rows, [(0, 0), (0, 1)])
    return scipy.sparse.csr_array(
        (rows.data, rows.indices, rows.indptr), (rows.shape[0], rows.shape[1] + 1)
    )
