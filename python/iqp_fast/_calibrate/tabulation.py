"""Every decision's program, from as few calls of CVXPY as its parameters allow.

Where the data are affine in the given parameters, a few decisions span the rest. Where they are
affine in the learned ones, one table serves the whole calibration.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.linalg

from iqp_fast._calibrate.compiler import Compiler
from iqp_fast._calibrate.sparse_jacobian import (
    Differences,
    by_colours,
    coloured_grouping,
    cyclic_groupings,
    each_alone,
    entered_data,
    single_steps,
)
from iqp_fast._calibrate.unknowns import Unknowns
from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, Indices, Sparse, matrix_product
from iqp_fast._common.native import core
from iqp_fast._common.on_demand import cached_property
from iqp_fast._common.threads import blas_limited_to
from iqp_fast._forward.outcomes import OPTIMAL

_RANK_TOLERANCE = 1e-13  # a share of the first pivot
# Shares of the terms of a sum, below which it is rounding: in a table, and in a test.
_ROUNDING, _AGREEMENT = 1e-14, 1e-11
# Decisions that span others pass their rounding on, so none may be this multiple of the usual one.
_MOST_RANGE = 1e5
_SMALL_QUANTILE = 0.1  # not the least value, which may be near zero by chance
_BETWEEN = 0.37
_DIFFERENCE_STEP = 1e-6


class OutOfTime(Exception):
    pass


def _spanning(given: Array) -> tuple[Indices, Array] | None:
    """Return a few rows that span all, and each row's weights on them, which sum to one."""
    varying = given[:, np.ptp(given, axis=0) > 0]
    if 2 * (varying.shape[1] + 1) >= len(given):
        return None
    for sizes in np.abs(varying).T:
        if sizes.max() > _MOST_RANGE * np.quantile(sizes[sizes > 0], _SMALL_QUANTILE):
            return None
    varying = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    triangle, order = scipy.linalg.qr(
        np.vstack([np.ones(len(given)), varying.T]), mode="r", pivoting=True
    )
    pivots = np.abs(np.diagonal(triangle))
    rank = np.count_nonzero(pivots > _RANK_TOLERANCE * pivots[0])
    weights = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    return order[:rank].astype(np.intp), weights.T[np.argsort(order)]


def cancels(*parts: Array) -> bool:
    return bool((np.abs(sum(parts)) <= _AGREEMENT * sum(map(np.abs, parts))).all())


def _is_affine_on_line(first: Array, last: Array, between: Array) -> bool:
    return cancels((1 - _BETWEEN) * first, _BETWEEN * last, -between)


def _line(first: Array, last: Array) -> Array:
    return np.array([first, last, first + _BETWEEN * (last - first)])


class Tabulator:
    """Serves the core's calls of `probe` and `expand`, which its program_map.hpp describes."""

    def __init__(
        self,
        compiler: Compiler,
        given: Array,
        unknowns: Unknowns,
        seconds_left: Callable[[], float],
    ) -> None:
        """Start tabulating. `given` has a row for each decision."""
        self._compiler, self._given, self._unknowns = compiler, given, unknowns
        self._seconds_left, self._random = seconds_left, np.random.default_rng(0)
        # An infinite bound removes its row, which no sum of other decisions does.
        self._given_is_rational = compiler.is_rational[0] and bool(np.isfinite(given).all())
        self._span = _spanning(given) if self._given_is_rational else None
        self.is_affine = self._is_separable = self._is_checked = False
        self._colouring: tuple[Sparse, Indices] | None = None
        self._from_first: list[
            Array
        ] = []  # each other anchor's data less the first's, if separable

    @property
    def is_slow(self) -> bool:
        """Whether every decision is compiled at every step."""
        return not self.is_affine and self._span is None and all(self._compiler.is_constant)

    def share(self, chosen: slice) -> "Tabulator | None":
        """Return one for these decisions that can be pickled, unless `probe` serves all values."""
        if self.is_affine:
            return None
        found = Tabulator(
            self._compiler, self._given[chosen], self._unknowns, partial(float, "inf")
        )
        found._span, found._is_separable = self._span and found._span, self._is_separable
        return found

    def _evaluate(self, given: Array, learned: Array) -> Iterator[tuple[int, int, Array]]:
        for found in self._compiler.evaluate(given, np.array([*map(self._unknowns.flat, learned)])):
            if self._seconds_left() <= 0:
                raise OutOfTime
            yield found

    def _examine(self, base: Array, steps: Array) -> None:
        """Test for affine data, along a random line in each kind of parameter."""
        if not len(base) and self._span is None:
            self.is_affine = True
            return
        shares = self._random.dirichlet(np.ones(len(self._given)), 2)
        learned = _line(base, base + steps * self._random.uniform(0.5, 1, len(base)))
        given_is_rational = self._given_is_rational
        learned_is_rational = self._compiler.is_rational[1]
        # The mean of two decisions need not be in the domain of a function that is not rational.
        given = (
            _line(*matrix_product(shares, self._given)) if given_is_rational else self._given[:1]
        )
        found = {
            (k, j): entries
            for k, j, entries in self._evaluate(given, learned if len(base) else learned[:1])
        }
        at = {place: self._compiler.padded(entries) for place, entries in found.items()}
        if self._span and not _is_affine_on_line(at[0, 0], at[1, 0], at[2, 0]):
            self._span = None
        self.is_affine = not len(base)
        if len(base) and given_is_rational:
            self.is_affine = learned_is_rational and _is_affine_on_line(
                at[0, 0], at[0, 1], at[0, 2]
            )
            self._is_separable = cancels(at[0, 0], at[1, 1], -at[0, 1], -at[1, 0])
        elif len(base) and learned_is_rational:
            self.is_affine = all(
                _is_affine_on_line(*(self._compiler.padded(entries) for entries in line))
                for line in (
                    [e for *_, e in self._evaluate(row[None], learned)] for row in self._given
                )
            )

    def _probe_point(self, sizes: Array) -> tuple[Array, Array]:
        """Choose a point where no entry is special, and steps from it that stay in the cones."""
        unknowns = self._unknowns
        signs, definiteness = unknowns.joined("signs"), unknowns.joined("definiteness")
        directions = np.where(signs, signs, np.where(unknowns.joined("stated") < 0, -1, 1))
        base = directions * sizes * self._random.uniform(0.9, 1, len(sizes))
        steps = []
        for member, whole in zip(unknowns.members, unknowns.wholes(base), strict=True):
            if member.definiteness.any():
                roots = np.sqrt(np.abs(np.diagonal(whole)))
                whole = member.definiteness[0] * np.outer(roots, roots) / len(roots)
            steps += [*whole.ravel()[member.places] / 2]
        return np.where((definiteness != 0) & (signs == 0), 0, base), np.array(steps)

    def probe(self, sizes: Array) -> tuple[core.Terms, bool]:
        (base, steps), self._from_first = self._probe_point(sizes), []
        self._examine(base, steps if self._compiler.is_rational[1] else steps / 1000)
        if not self.is_affine:
            steps = steps * _DIFFERENCE_STEP
        self._probed = self._about(base, None, steps)
        return self._probed, self.is_affine

    @cached_property
    def differing(self) -> Indices:
        """A few decisions: the first, the last, and those with most lows and highs of the given."""
        given = self._given
        extremes = [
            (given == it).sum(axis=1).argmax() for it in (given.min(axis=0), given.max(axis=0))
        ]
        chosen = np.array([0, len(given) - 1, *extremes])
        return np.asarray(list({given[k].tobytes(): k for k in chosen[::-1]}.values()))

    def optima(
        self,
        values: Array,
        sizes: core.ObservedSizes,
        threads: int,
        smoothing: float = 0.0,
        *,
        of_all: bool = True,
    ) -> core.Optima:
        """Solve the decisions, or else those in `differing`, at these values.

        The first time that the latter have sharp optima, those are held against the user's problem.
        """
        terms = (
            self._probed
            if self.is_affine
            else self._about(values, np.empty((0, len(values))), values[:0])
        )
        checked = self.differing[: 0 if smoothing or self._is_checked else None]
        decisions = np.arange(len(self._given)) if of_all else checked
        kept = checked if of_all else np.arange(len(checked))
        with blas_limited_to(1):
            found = core.solve_programs_checked(
                terms, values, smoothing, sizes, decisions, kept, threads
            )
        for k, position, solution in zip(checked, kept, found.solutions.T, strict=True):
            if found.outcomes[position] == OPTIMAL:
                self._is_checked = True
                learned = self._unknowns.flat(values)
                self._compiler.check(self._given[k], learned, solution, found.units)
        return found

    def expand(self, values: Array, moved: Array, step: float) -> core.Terms | None:
        try:
            return self._about(values, moved.T, np.full(moved.shape[1], step))
        except (IqpError, OutOfTime):  # the core keeps the time itself
            return None

    def _about(self, base: Array, moved: Array | None, steps: Array) -> core.Terms:
        """Tabulate the data at `base`, and their derivatives towards each row of `moved`.

        Those rows are `steps` away. By default each entry takes its own step.
        """
        anchors = self._given if self._span is None else self._given[self._span[0]]
        differences = partial(self._differences, anchors, base)
        if moved is not None and len(moved) and self._colouring:
            constants, derivatives = by_colours(differences, base, moved, *self._colouring)
        elif moved is not None:
            constants, derivatives = differences(moved)
        elif self.is_affine:
            constants, derivatives = single_steps(
                differences, base, steps, self._groupings(anchors, base, steps)
            )
        else:
            constants, derivatives = found = each_alone(differences, base, steps)
            # A kink hides a part of the pattern, and a semidefinite matrix moves as a whole.
            if self._compiler.has_one_pattern and not self._unknowns.joined("definiteness").any():
                pattern = entered_data(found, len(base))
                self._colouring = next(((pattern, it) for it in coloured_grouping(pattern)), None)
        count, order = len(self._compiler.keys), self._compiler.sizes.one + 1
        at, coefficients, entries, values = derivatives
        numbers, places = np.unique(coefficients * count + entries, return_inverse=True)
        memory.require(
            3 * len(anchors) * (count + len(numbers)), "the decisions' data", "use fewer decisions"
        )
        coefficients, entries = np.divmod(numbers, count)
        table = np.zeros((1 if self._is_separable else len(anchors), len(numbers)))
        table[at, places] = values
        table = np.broadcast_to(table / steps[coefficients - 1], (len(anchors), len(numbers)))
        constant = np.array([*map(self._compiler.padded, constants)])
        if self.is_affine:
            sizes, products = np.abs(constant), table * base[coefficients - 1]
            np.subtract.at(constant.T, entries, products.T)
            np.add.at(sizes.T, entries, np.abs(products.T))
            constant *= np.abs(constant) > 100 * _ROUNDING * sizes
        table = np.hstack([constant, table])
        keys = np.concatenate([self._compiler.keys, self._compiler.keys[entries]])
        coefficients = np.concatenate([np.zeros(count, np.intp), coefficients])
        varies = np.ptp(table, axis=0) > _ROUNDING * np.abs(table[0])
        varying, shared = np.flatnonzero(varies), np.flatnonzero(~varies & (table[0] != 0))
        kept = np.concatenate([varying, shared])
        memory.require(
            3 * len(self._given) * len(varying), "the decisions' data", "use fewer decisions"
        )
        return core.Terms(
            self._compiler.sizes,
            keys[kept] // order,
            keys[kept] % order,
            coefficients[kept],
            self._for_all_decisions(table[:, varying]).T,
            table[0, shared],
            0 * base if self.is_affine else base,
            self._compiler.layout.cones,
        )

    def _groupings(self, anchors: Array, base: Array, steps: Array) -> list[Indices]:
        """List the groups of entries to move together, in the order of trial."""
        groupings = list(cyclic_groupings(self._unknowns.groups))
        if self._is_separable or len(anchors) <= 2 or not groupings:
            return groupings
        # A zero among one decision's given values would hide a part of the pattern.
        shares = self._random.dirichlet(np.ones(len(anchors)), 1)
        generic = shares @ anchors if self._given_is_rational else anchors[:1]
        pattern = single_steps(partial(self._differences, generic, base), base, steps, groupings)
        return [*coloured_grouping(entered_data(pattern, len(base))), *groupings]

    def _for_all_decisions(self, table: Array) -> Array:
        if self._span is None:
            return table
        found = np.asarray(matrix_product(self._span[1], table))
        return np.asarray(found * (np.abs(found) > _ROUNDING * np.abs(table).max(axis=0)))

    def _other_anchors(self, anchors: Array, base: Array, first: Array) -> list[Array]:
        """Return their separable data. What the learned values change, they change in all alike."""
        padded = self._compiler.padded
        if self.is_affine or not self._from_first:
            found = [entries for *_, entries in self._evaluate(anchors[1:], base[None])]
            self._from_first = [padded(entries) - padded(first) for entries in found]
            return found
        return [padded(first) + padded(change) for change in self._from_first]

    def _differences(self, anchors: Array, base: Array, moved: Array) -> Differences:
        constants: list[Array] = []
        places, changes = [np.empty((3, 0), np.intp)], [np.empty(0)]
        moving = 1 if self._is_separable else len(anchors)
        for k, j, entries in self._evaluate(anchors[:moving], np.vstack([base, moved])):
            if not j:
                constants.append(entries)
                continue
            before = self._compiler.padded(constants[k])
            changed = np.flatnonzero(np.abs(entries - before) > _ROUNDING * np.abs(before))
            places.append(np.array(np.broadcast_arrays(k, j, changed)))
            changes.append((entries - before)[changed])
        if moving < len(anchors):
            constants += self._other_anchors(anchors, base, constants[0])
        at, coefficients, changed = np.hstack(places)
        return constants, (at, coefficients, changed, np.concatenate(changes))
