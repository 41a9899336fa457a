"""The derivatives of a problem's data in thousands of learned entries, from a few calls of CVXPY.

The entries are split into groups, and each group is moved twice: once by its steps, and once with
each step weighted by its entry's number. Where a datum depends on one entry of the group, the ratio
of its two changes is that number. A random move of all entries confirms each datum, and those that
fail are tried again with more groups. Once one decision has shown the sparsity pattern, a colouring
of it gives the groups for the others.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from operator import or_

import numpy as np
import scipy.sparse

from iqp_fast._common import memory
from iqp_fast._common.linalg import Array, Indices, Sparse

# Each anchor's data at the base; and their changes, as anchor, move (from 1), datum and value.
Differences = tuple[list[Array], tuple[Indices, Indices, Indices, Array]]

# They are prime, so that the entries of a matrix's row or column fall into different groups.
_GROUP_COUNTS = (1, 3, 7, 17, 41, 101, 251, 631)
_LEAST_SAVING = 6
_AGREEMENT = 1e-9  # a share of a datum's changes
_PER_ANCHOR = 1 << 40


def _by_groups(
    differences: Callable[[Array], Differences], base: Array, steps: Array, labels: Indices
) -> tuple[list[Array], Indices, Indices, Array, Indices]:
    """Return the constants, the confirmed derivatives (key, entry, change), and failed keys."""
    count, group_count = len(base), int(labels.max()) + 1
    members, random = labels == np.arange(group_count)[:, None], np.random.default_rng(group_count)
    numbered, check = 0.5 + np.arange(count) / (2 * count), random.uniform(0.5, 1, count)
    shares = np.vstack([members, members * numbered, check])
    constants, (anchors, moves, data, changes) = differences(base + shares * steps)
    keys, places = np.unique(anchors * _PER_ANCHOR + data, return_inverse=True)
    table = np.zeros((len(keys), len(shares)))
    table[places, moves - 1] = changes
    rows, groups = np.nonzero(table[:, :group_count])
    derivatives = table[rows, groups]
    numbers = (table[rows, group_count + groups] / derivatives - 0.5) * 2 * count
    entries = np.rint(numbers.clip(0, count - 1)).astype(np.intp)
    missed = np.abs(np.bincount(rows, derivatives * check[entries], len(keys)) - table[:, -1])
    is_confirmed = missed <= _AGREEMENT * np.abs(table).max(axis=1)
    kept = is_confirmed[rows]
    return constants, keys[rows[kept]], entries[kept], derivatives[kept], keys[~is_confirmed]


def cyclic_groupings(parameters: Indices) -> Iterator[Indices]:
    """Yield each entry's group, for ever more groups.

    `parameters` numbers the one that each entry belongs to. Some groupings keep those apart.
    """
    numbers, parameter_count = np.arange(len(parameters)), parameters.max(initial=0) + 1
    choices = {(count * kinds, kinds) for count in _GROUP_COUNTS for kinds in (1, parameter_count)}
    for total, kinds in dict(sorted(choices)).items():
        if _LEAST_SAVING * (2 * total + 1) <= len(parameters):
            yield numbers % (total // kinds) * kinds + parameters % kinds


def entered_data(found: Differences, count: int) -> Sparse:
    """Return, for the move of each entry alone, a row that marks the data which changed."""
    _, moves, data, _ = found[1]
    marks = np.ones(len(data), bool), (moves - 1, data)
    return scipy.sparse.csr_array(marks, (count, data.max(initial=0) + 1))


def coloured_grouping(by_entry: Sparse) -> Iterator[Indices]:
    """Yield a greedy colouring in which no two entries share a datum, if it saves any calls."""
    count = by_entry.shape[0]
    colours, taken = np.zeros(count, np.intp), [0] * by_entry.shape[1]  # a bit for each colour
    for j, entered in enumerate(np.split(by_entry.indices, by_entry.indptr[1:-1])):
        used = reduce(or_, (taken[datum] for datum in entered), 0)
        lowest_free = (used + 1) & ~used
        colours[j] = lowest_free.bit_length() - 1
        for datum in entered:
            taken[datum] |= lowest_free
    if 2 * (colours.max() + 1) + 1 < count:
        yield colours


def by_colours(
    differences: Callable[[Array], Differences],
    base: Array,
    moved: Array,
    by_entry: Sparse,
    colours: Indices,
) -> Differences:
    """Return what `differences` would for these moves, each of one entry, in a known pattern."""
    members = colours == np.arange(colours.max() + 1)[:, None]
    constants, (anchors, moves, data, changes) = differences(base + members @ (moved - base))
    entries, entered = by_entry.nonzero()
    shape = len(members), max(by_entry.shape[1], data.max(initial=0) + 1)
    owners = scipy.sparse.csr_array((entries + 1, (colours[entries], entered)), shape).toarray()
    if not (found := owners[moves - 1, data]).all():  # the pattern is another one here
        return differences(moved)
    return constants, (anchors, found.astype(np.intp), data, changes)


def single_steps(
    differences: Callable[[Array], Differences],
    base: Array,
    steps: Array,
    groupings: Iterable[Indices],
) -> Differences:
    """Return what `differences` would for a move of each entry alone. The data must be affine."""
    found: list[tuple[Indices, Indices, Array]] = []
    failed: Indices | None = None
    for labels in groupings:
        constants, keys, entries, derivatives, now_failed = _by_groups(
            differences, base, steps, labels
        )
        is_new = np.ones(len(keys), bool) if failed is None else np.isin(keys, failed)
        found.append((keys[is_new], entries[is_new], derivatives[is_new]))
        failed = now_failed if failed is None else np.intersect1d(failed, now_failed)
        if not len(failed):
            keys, entries, derivatives = map(np.concatenate, zip(*found, strict=True))
            return constants, (keys // _PER_ANCHOR, entries + 1, keys % _PER_ANCHOR, derivatives)
    return each_alone(differences, base, steps)


def each_alone(
    differences: Callable[[Array], Differences], base: Array, steps: Array
) -> Differences:
    memory.require(
        4 * len(base) ** 2, f"learning {len(base)} entries", "make the problem affine in them"
    )
    return differences(base + np.diag(steps))
