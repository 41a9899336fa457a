"""A sparse QP for each decision, laid out as cpp/iqp/forward/programs.hpp shows."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from iqp_fast._base.linalg import Array, Indices, Sparse


class Sizes(NamedTuple):
    variables: int
    equalities: int
    rows: int  # the equalities come first
    seen: int

    @property
    def system(self) -> int:
        return self.variables + self.rows

    @property
    def one(self) -> int:
        """The last row, which holds the costs, the limits and the offsets of what is seen."""
        return self.system + self.seen


@dataclass(eq=False)
class Terms:
    """Each entry is a sum of terms, each times one of (1, learned values − base)."""

    sizes: Sizes
    rows: Indices
    columns: Indices
    coefficients: Indices
    own: Array  # of the first terms, with a row for each decision
    shared: Array  # of the others
    base: Array

    def of(self, chosen: Any) -> "Terms":
        return replace(self, own=self.own[chosen])

    def multipliers(self, learned: Array) -> Array:
        return np.concatenate([[1.0], learned - self.base])

    def means(self) -> Array:
        return np.concatenate([self.own.mean(axis=0), self.shared])

    def matrix(self, values: Array) -> Sparse:
        """The whole symmetric matrix, for a value of each term."""
        halves = values * np.where(self.rows == self.columns, 0.5, 1)
        shape = (self.sizes.one + 1,) * 2
        lower = scipy.sparse.csr_array((halves, (self.rows, self.columns)), shape=shape)
        return lower + lower.T.tocsr()
