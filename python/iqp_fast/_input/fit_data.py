"""The checked data of a fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iqp_fast._common.hints import Loss
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array, Mask, Rows, Sparse
from iqp_fast._common.matrices import FactorMatrix
from iqp_fast._input.problem import Multiple, Objective

# Each matrix, with the arguments that hold its lower and its upper bounds.
ROW_PARTS = {
    "A": ("b", None),
    "A_eq": ("b_eq", "b_eq"),
    "constraints": ("constraints.lb", "constraints.ub"),
}


def counted(weights: Array) -> Array:
    """Scale weights up to a mean of one. Shares would otherwise count as just one decision."""
    return weights / min(float(weights[weights > 0].mean()), 1.0)


def cell_weights(X: Array, sample_weight: Array | None, outliers: Mask | bool = False) -> Array:
    return np.where(
        np.isnan(X) | outliers, 0, 1.0 if sample_weight is None else sample_weight[:, None]
    )


@dataclass(frozen=True, eq=False)
class SparseRows:
    """Stands for an array of `count` matrices, which are held one below another."""

    matrix: Sparse
    count: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.count, self.matrix.shape[0] // self.count, self.matrix.shape[1]

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, chosen: Any) -> "SparseRows":
        rows = np.arange(self.matrix.shape[0]).reshape(self.count, -1)[chosen]
        return SparseRows(self.matrix[rows.ravel()], len(rows))


def stacked(part: Array | SparseRows) -> Rows:
    """Return the matrices of a part one below another."""
    return part.matrix if isinstance(part, SparseRows) else part.reshape(-1, part.shape[2])


@dataclass(eq=False)
class Situations:
    """Each decision's constraints, offsets and features.

    A part's first dimension is `count`, or 1 where all decisions share it.
    """

    parts: dict[str, Any]  # arrays, and for a matrix perhaps SparseRows
    count: int
    labels: Labels  # "decisions", "features", "x" and the matrices' rows

    def constraints(self) -> "Situations":
        """Return the constraints alone, and only once if all decisions share them."""
        parts = {name: it for name, it in self.parts.items() if name not in ("offsets", "features")}
        is_shared = all(len(part) == 1 for part in parts.values())
        return Situations(parts, 1 if is_shared else self.count, self.labels)

    def of(self, chosen: Any) -> "Situations":
        """Return the situations of the decisions at these positions, which keep their names."""
        parts = {name: part[chosen] if len(part) > 1 else part for name, part in self.parts.items()}
        return Situations(parts, len(chosen), self.labels.of_decisions(self.count, chosen))


@dataclass(eq=False, kw_only=True)
class FitProblem(Objective):
    X: Array
    situations: Situations
    F0: Array
    loss: Loss
    noise: Array | None  # None is to be estimated
    active_tol: float
    x0_tol: Array | None
    stated_weights: tuple[bool, bool]  # weight_G and weight_c
    sample_weight: Array | None
    from_data: frozenset[str]  # those of G0, c0, F0 and scale that were not given

    def without(self, cells: Mask) -> "FitProblem":
        """Return the same problem with these cells missing."""
        return replace(self, X=np.where(cells, np.nan, self.X))

    def of(self, chosen: Any) -> "FitProblem":
        """Return the same problem for the decisions at these positions."""
        situations = self.situations.of(chosen)
        return replace(
            self,
            X=self.X[chosen],
            situations=situations,
            sample_weight=None
            if self.sample_weight is None
            else counted(self.sample_weight[chosen]),
            labels=situations.labels,
        )

    @property
    def factor_model(self) -> FactorMatrix | None:
        """The one of which G is a multiple, or which is fixed as G, under the decision loss."""
        if isinstance(self.structure, Multiple):
            return self.structure.matrix
        G0, fixed = self.G0, self.fixed_variables
        is_plain = self.structure is None and not (self.is_convex or self.min_eigenvalue)
        if is_plain and fixed is not None and fixed.all() and isinstance(G0, FactorMatrix):
            return G0 if G0.is_sum_of_squares and G0.norm else None
        return None

    @property
    def is_exact(self) -> bool:
        return self.noise is not None and not self.noise.any()

    @property
    def is_convex(self) -> bool:
        return self.loss == "gap" or self.is_exact
