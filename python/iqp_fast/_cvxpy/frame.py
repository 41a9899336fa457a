"""Units for a model's variables, rows and money in which its data are near one."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from iqp_fast._base.labels import Labels
from iqp_fast._base.linalg import Array, Mask, Sparse
from iqp_fast._base.native import core
from iqp_fast._base.observations import Situations
from iqp_fast._cvxpy.data import Decisions
from iqp_fast._cvxpy.terms import Terms
from iqp_fast._input.spreads import Spreads
from iqp_fast._solver.balancing import balancing_logs, least_squares_solution

# How much a size counts. A constant limit or cost may be far from what moves the decisions, and a
# learned parameter's stated size far from its true one.
_SEEN_WEIGHT, _CONSTANT_WEIGHT, _STATED_WEIGHT, _UNSTATED_WEIGHT = 10.0, 0.03, 0.01, 1e-5
_ROBUST_PASSES, _USUAL_LOG = 3, 1.5
# A spread this far below those beside it may be a solver's dust. The model then says if it is.
_DUST = 1e-5
_DWARFED, _FAR_CHANGE, _MOST_REFINEMENTS = 1e-3, 1e3, 6


class SeenSizes(NamedTuple):
    """Of each entry that is seen. NaN where it was never observed."""

    mean: Array
    spread: Array
    is_doubtful: Mask

    @staticmethod
    def of(decisions: Decisions, sample_weight: Array | None) -> "SeenSizes":
        parts: list[Any] = []
        for table in decisions.observed.values():
            X = table.reshape(decisions.count, -1)
            found = Spreads(X, Situations({}, len(X), Labels()), sample_weight)
            mean = np.where(found.cell_weights.any(axis=0), found.mean, np.nan)
            spread = found.spread * (np.nan_to_num(X) * found.cell_weights).any(axis=0)
            parts.append(
                (mean, spread, spread <= _DUST * np.maximum(np.abs(found.mean), spread.max()))
            )
        return SeenSizes._joined(parts)

    @staticmethod
    def _joined(parts: list[Any]) -> "SeenSizes":
        return SeenSizes(*map(np.concatenate, zip(*parts, strict=True)))


class Frame:
    def __init__(self, terms: Terms, seen: SeenSizes, learned_sizes: Array) -> None:
        """The learned entries' stated sizes may be NaN."""
        mean, spread, is_doubtful = self.seen_sizes = seen
        self._sizes = sizes = terms.sizes
        # Of the matrix's rows and columns, of money, and of the coefficients.
        logs = self._balance(terms, np.where(is_doubtful, np.nan, spread), learned_sizes)
        self.scales = np.concatenate([np.exp(logs[: sizes.system]), np.ones(sizes.seen + 1)])
        self.per_money = float(np.exp(logs[sizes.system]))
        self.learned_scales: Array = np.exp(logs[sizes.system + 1 :])

        squares = (self._typical(terms)[0] * self._factors(terms)) ** 2
        squares *= np.append(1, self.learned_scales)[terms.coefficients] ** 2
        lengths = np.sqrt(np.bincount(terms.rows, squares, sizes.one + 1))
        rows, implied = slice(sizes.variables, sizes.system), lengths[sizes.system : sizes.one]
        self.scales[rows] /= np.where(lengths[rows] > 0, lengths[rows], 1)
        is_own = np.where(is_doubtful, spread > _DUST * implied, spread > 0)
        self.spread = np.where(is_own, spread, np.where(implied > 0, implied, 1))
        self.scales[sizes.system : sizes.one] = 1 / self.spread
        self._seen_target = mean / self.spread
        self.origin = np.zeros(sizes.variables)

    def _typical(self, terms: Terms) -> tuple[Array, Mask]:
        """Each term's size, and whether it is a constant cost, limit or offset."""
        count = terms.own.shape[1]
        is_free = (terms.rows == self._sizes.one) & (terms.coefficients == 0)
        deviations = terms.own - terms.own.mean(axis=0) * is_free[:count]
        own = np.abs(deviations).mean(axis=0)
        is_free[:count] &= own <= 1e-12 * np.abs(terms.own[0])
        own = np.where(is_free[:count], np.abs(terms.own[0]), own)
        return np.concatenate([own, np.abs(terms.shared)]), is_free

    def _is_money(self, terms: Terms) -> Mask:
        n = self._sizes.variables
        return np.where(terms.rows == self._sizes.one, terms.columns, terms.rows) < n

    def _balance(self, terms: Terms, spread: Array, learned_sizes: Array) -> Array:
        system, count = self._sizes.system, len(learned_sizes)
        sizes, is_constant = self._typical(terms)
        known = np.concatenate([np.ones(system), 1 / spread, [1]])
        sizes = sizes * known[terms.rows] * known[terms.columns]
        weights = np.where(is_constant, _CONSTANT_WEIGHT, 1.0)
        weights[(terms.rows >= system) & (terms.rows < self._sizes.one)] = _SEEN_WEIGHT
        factors = np.column_stack(
            [
                np.where(terms.rows < system, terms.rows, -1),
                np.where(terms.columns < system, terms.columns, -1),
                np.where(self._is_money(terms), system, -1),
                np.where(terms.coefficients, system + terms.coefficients, -1),
            ]
        )
        pins = np.full((count, 4), -1)
        pins[:, 0] = system + 1 + np.arange(count)
        is_used, is_stated = sizes > 0, ~np.isnan(learned_sizes)
        factors = np.vstack([factors[is_used], pins])
        sizes = np.concatenate([sizes[is_used], 1 / np.where(is_stated, learned_sizes, 1)])
        weights = np.concatenate(
            [weights[is_used], np.where(is_stated, _STATED_WEIGHT, _UNSTATED_WEIGHT)]
        )
        shares = np.ones(len(sizes))
        for _ in range(_ROBUST_PASSES):
            logs = balancing_logs(factors, sizes, system + 1 + count, weights * shares)
            # A small entry does no harm, nor a large limit.
            misses = np.log(sizes) + np.append(logs, 0)[factors].sum(axis=1)
            shares = 1 / (1 + (misses / _USUAL_LOG) ** 2 * ((misses < 0) | (weights < 1)))
        return logs

    def _factors(self, terms: Terms) -> Array:
        money = np.where(self._is_money(terms), self.per_money, 1)
        return np.asarray(self.scales[terms.rows] * self.scales[terms.columns] * money)

    def matrix(self, terms: Terms, learned: Array) -> Sparse:
        """Of the mean decision."""
        return terms.matrix(
            terms.means() * self._factors(terms) * terms.multipliers(learned)[terms.coefficients]
        )

    def additive(self, terms: Terms) -> tuple[Mask, Sparse]:
        """The learned entries that only add to costs, limits and offsets, and what a natural
        size of each adds."""
        count, one = len(self.learned_scales), self._sizes.one
        is_additive = np.bincount(terms.coefficients, terms.rows < one, count + 1)[1:] == 0
        used = np.append(False, is_additive)[terms.coefficients]
        columns = terms.coefficients[used] - 1
        values = (terms.means() * self._factors(terms))[used] * self.learned_scales[columns]
        return is_additive, scipy.sparse.csr_array(
            (values, (terms.columns[used], columns)), shape=(one, count)
        )

    def _explain_mean(self, terms: Terms, learned: Array, weights: Array, targets: Array) -> Array:
        """The variables, the equalities' multipliers and the additive entries' changes that best
        give the mean of what is seen. `weights` and `targets` are for the system's rows."""
        sizes, matrix = self._sizes, self.matrix(terms, learned)[: self._sizes.one]
        is_known = ~np.isnan(self._seen_target)
        weights = np.concatenate([weights, is_known])
        seen = np.tile(np.nan_to_num(self._seen_target)[:, None], targets.shape[1])
        targets = np.vstack([targets, seen]) - matrix[:, [sizes.one]].toarray()
        unknown = scipy.sparse.hstack(
            [matrix[:, : sizes.variables + sizes.equalities], self.additive(terms)[1]], format="csr"
        )
        used = np.flatnonzero(weights)
        ridge = np.repeat([1e-8, 1e-12, 1e-10], [sizes.variables, sizes.equalities, len(learned)])
        weighted = scipy.sparse.csr_array(scipy.sparse.diags_array(weights[used]) @ unknown[used])
        targets, first = weights[used, None] * targets[used], sizes.variables + sizes.equalities
        before = np.zeros((len(ridge), targets.shape[1]))
        # The ridge leaves a share of a far change to the unseen variables, until it is made.
        for _ in range(_MOST_REFINEMENTS):
            change = least_squares_solution(weighted, targets - weighted @ before, ridge)
            found = before + change
            if np.abs(change[first:]).max(initial=0) < _FAR_CHANGE:
                break
            before[first:] = found[first:]
        return found

    def _equality_weights(self) -> Array:
        n, equalities, rows, _ = self._sizes
        return np.repeat([0.0, 1.0, 0.0], [n, equalities, rows - equalities])

    def center(self, terms: Terms, learned: Array) -> None:
        """Puts the origin at the mean decision, which may be many spreads from zero."""
        targets = np.zeros((self._sizes.system, 1))
        found = self._explain_mean(terms, learned, self._equality_weights(), targets)
        self.origin = found[: self._sizes.variables, 0]

    def mean_optimal(self, terms: Terms, learned: Array, slacks: Array) -> Array:
        """`learned` with additive entries for which the mean decision is optimal. There is a row
        for each slack, which is what learned limits leave it."""
        n, equalities, _, _ = self._sizes
        is_limit = np.diff(self.additive(terms)[1].indptr)[: self._sizes.system] > 0
        is_limit[: n + equalities] = False
        weights = self._equality_weights() + 0.03 * is_limit
        weights[:n] = 0.001
        found = self._explain_mean(terms, learned, weights, np.outer(is_limit, slacks))
        return np.asarray(learned + found[n + equalities :].T * self.learned_scales)

    def programs(self, terms: Terms) -> core.Programs:
        factors, count = self._factors(terms), terms.own.shape[1]
        own, shared = (terms.own * factors[:count]).T, terms.shared * factors[count:]
        places = terms.rows, terms.columns, terms.coefficients
        return core.Programs(core.Terms(self._sizes, *places, own, shared, terms.base), self.origin)
