"""The optimality conditions of many decisions' programs, as sparse matrices one below another."""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from iqp_fast._calibrate.layout import Sizes
from iqp_fast._common.linalg import Array, Indices, Mask
from iqp_fast._common.native import core


def enter_objective_alone(terms: core.Terms, sizes: Sizes) -> bool:
    return bool((_is_in_objective(terms, sizes) | (terms.coefficients == 0)).all())


def _is_in_objective(terms: core.Terms, sizes: Sizes) -> Mask:
    n = sizes.variables
    return np.asarray((terms.columns < n) & ((terms.rows < n) | (terms.rows == sizes.one)))


class Conditions:
    """In the terms of programs.hpp: gradient = Aᵀu, with slacks A·y + b and observed C·y − D·u.

    Only the objective has learned values. A gradient has a column for each of 1 and those.
    """

    def __init__(self, terms: core.Terms, sizes: Sizes, decisions: Indices) -> None:
        self.sizes, self.cones, self._count = sizes, terms.cones, len(decisions)
        self._rows, self._columns = terms.rows, terms.columns
        shared = np.broadcast_to(terms.shared, (len(decisions), len(terms.shared)))
        self._values = np.hstack([terms.varying[:, decisions].T, shared])
        self._coefficients, self._in_objective = terms.coefficients, _is_in_objective(terms, sizes)
        variables, rows = (0, sizes.variables), (sizes.variables, sizes.rows)
        observed = sizes.system, sizes.observed
        self.A, self.C, self.D = (
            self._stacked(*block)
            for block in ((rows, variables), (observed, variables), (observed, rows))
        )
        self._b = self._stacked((sizes.one, 1), rows).sum(axis=0)
        self._first_cone_row = sizes.rows - sum(cone[1] for cone in self.cones)
        places = np.tile(np.arange(sizes.rows), len(decisions))
        self.is_inequality = (sizes.equalities <= places) & (places < self._first_cone_row)
        self.is_equality = places < sizes.equalities

    def _stacked(self, rows: tuple[int, int], columns: tuple[int, int]) -> Any:
        """Return a block of each decision, given its first row and height, and so for columns."""
        (i, height), (j, width) = (
            (self._rows - rows[0], rows[1]),
            (self._columns - columns[0], columns[1]),
        )
        inside, k = (i >= 0) & (i < height) & (j >= 0) & (j < width), np.c_[: self._count]
        places = (k * height + i[inside]).ravel(), (k * width + j[inside]).ravel()
        shape = self._count * height, self._count * width
        found = scipy.sparse.csr_array((self._values[:, inside].ravel(), places), shape)
        found.eliminate_zeros()
        return found

    def slacks(self, points: Array, errors: Array) -> Array:
        """Return those of the points, less what these errors of the observed cells could add."""
        squares = (self.C * self.C).sum(axis=1)
        moves = abs(self.C).T @ (errors.ravel() / np.where(squares > 0, squares, 1))
        slacks = self.A @ points.ravel() + self._b
        shortened = (slacks - abs(self.A) @ moves - core.GAP_ACCURACY).clip(0)
        return np.asarray(np.where(self.is_inequality, shortened, slacks * ~self.is_equality))

    def gradient(self, points: Array, count: int) -> Any:
        """Return it at these points, which are the rows, for so many learned values."""
        n, terms = self.sizes.variables, np.flatnonzero(self._in_objective)
        i, j = self._rows[terms], self._columns[terms]
        mirrored = (i < n) & (i != j)
        terms, i, j = np.r_[terms, terms[mirrored]], np.r_[i, j[mirrored]], np.r_[j, i[mirrored]]
        products = self._values[:, terms] * np.c_[points, np.ones(len(points))][:, i.clip(max=n)]
        # All decisions have one pattern, so its repeats are summed at once.
        keys, places = np.unique(j * (1 + count) + self._coefficients[terms], return_inverse=True)
        sums = products @ scipy.sparse.csr_array((np.ones(len(j)), (np.arange(len(j)), places)))
        rows, columns = np.divmod(keys, 1 + count)
        at = (np.c_[: self._count] * n + rows).ravel(), np.tile(columns, self._count)
        return scipy.sparse.csr_array((sums.ravel(), at), (self._count * n, 1 + count))

    def zero_objective(self, units: Array) -> Array | None:
        """Return learned values, in these units, at which every objective is zero, if any are."""
        terms = np.flatnonzero(self._in_objective)
        keys = self._rows[terms] * self.sizes.variables + self._columns[terms]
        distinct, entries = np.unique(keys, return_inverse=True)
        coefficients = np.tile(self._coefficients[terms], self._count)
        at = (np.c_[: self._count] * len(distinct) + entries).ravel(), coefficients
        values = self._values[:, terms].ravel() * np.append(1, units)[coefficients]
        table: Any = scipy.sparse.csc_array((values, at), (at[0].max() + 1, 1 + len(units)))
        fixed, accuracy = table[:, [0]].toarray().ravel(), core.GAP_ACCURACY
        found = scipy.sparse.linalg.lsqr(table[:, 1:], -fixed, atol=accuracy**2, btol=accuracy**2)
        return found[0] if found[3] <= accuracy * np.linalg.norm(fixed) else None

    def cone_starts(self, cone: tuple[Any, ...]) -> Indices:
        """Return a cone's first row in each decision."""
        return np.asarray(np.arange(self._count) * self.sizes.rows + self._first_cone_row + cone[3])

    def linked(self, is_learned: Mask, is_observed: Mask) -> tuple[Mask, Mask]:
        """Find the conditions and the multipliers that the learned values depend on.

        Those enter some conditions, and reach others through multipliers that are not observed.
        So prices at all buses of a grid leave out its lines.
        """
        count, order = self.A.shape
        nodes = np.arange(count)  # the multipliers of one cone are one node
        for cone in self.cones:
            starts = self.cone_starts(cone)[:, None]
            nodes[starts + np.arange(cone[1])] = starts
        A = self.A.tocoo()
        hidden = ~is_observed[A.row]
        edges = np.ones(hidden.sum(), bool), (order + nodes[A.row[hidden]], A.col[hidden])
        graph = scipy.sparse.coo_array(edges, (order + count,) * 2)
        labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        is_linked = np.isin(labels, labels[:order][is_learned])
        conditions = is_linked[:order]
        return conditions, is_linked[order + nodes] | (abs(self.A) @ conditions > 0)
