"""Putting labelled arguments in one order."""

import datetime
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, import_extra, listing
from iqp_fast._input.arrays import as_real
from iqp_fast._input.containers import Tagged, tagged
from iqp_fast._input.meanings import common_meanings, comparable


def _shown(labels: list[Any]) -> str:
    return listing(map(repr, labels), len(labels))


def is_dated(index: Any) -> bool:
    return isinstance(first := index[0], datetime.date) or type(first).__name__ == "Period"


def has_same_labels(index: Any, other: Any) -> bool:
    return len(index) == len(other) and set(map(comparable, index)) == set(map(comparable, other))


def _places(name: str, keys: list[Any], index: Any) -> dict[Any, int]:
    places = {key: k for k, key in enumerate(keys)}
    if len(places) < len(keys):
        repeated = list(
            {
                key: it
                for k, (key, it) in enumerate(zip(keys, index, strict=True))
                if places[key] != k
            }.values()
        )
        raise IqpError(f"{name} has the duplicate labels {_shown(repeated)}; rename or drop them")
    return places


def are_equal(index: Any, other: Any) -> bool:
    """Compare two pandas indexes. Dates equal the timestamps of their midnights."""
    for times, objects in (index, other), (other, index):
        if getattr(objects, "inferred_type", None) == "date" and hasattr(times, "normalize"):
            return bool(times.equals(type(times)(objects)))
    return bool(index.equals(other))


def matching(name: str, index: Any, owner: str, reference: Any, *, partial: bool = False) -> Any:
    """Return positions that put `index` in the order of `reference`; `partial` has −1 for gaps."""
    if getattr(index, "is_unique", False) and hasattr(reference, "equals"):
        if are_equal(index, reference):
            return slice(None)
        if len(index) == len(reference) and index.dtype == reference.dtype:
            order = index.to_flat_index().get_indexer(reference.to_flat_index())
            if order.min() >= 0:
                return order
    keys, wanted = common_meanings(name, list(index), owner, list(reference))
    have, want = _places(name, keys, index), _places(owner, wanted, reference)
    missing = [it for it, key in zip(reference, want, strict=True) if not (partial or key in have)]
    extra = [it for it, key in zip(index, have, strict=True) if key not in want]
    faults = [f"lacks {_shown(missing)}"] if missing else []
    faults += [f"has the extra {_shown(extra)}"] if extra else []
    if faults:
        advice = "reindex it, or pass plain arrays to match by position"
        if (name == "x0" and not extra) or (owner == "x0" and not missing):
            advice = "if x0 lists only what is held, pass x0_fill=0; otherwise " + advice
        raise IqpError(
            f"the labels of {name} do not match those of {owner}: it {' and '.join(faults)}; "
            f"{advice}"
        )
    order = np.array([have.get(label, -1) for label in want], dtype=np.intp)
    return slice(None) if np.array_equal(order, np.arange(len(order))) else order


def _as_vector(found: Tagged) -> Tagged:
    """Treat a table of one column or one row as a vector."""
    if len(found.axes) != 2 or 1 not in found.values.shape:
        return found
    rows, columns = found.axes
    is_column = found.values.shape[1] == 1
    return Tagged(found.values.ravel(), (rows if is_column else columns,), found.labels_results)


def _without_block_label(name: str, rows: Any, columns: Any) -> Any:
    """Drop the level of dates that a rolling covariance adds to its row labels."""
    extra = getattr(rows, "nlevels", 1) - getattr(columns, "nlevels", 1)
    if extra <= 0 or columns is None:
        return rows
    if any(rows.get_level_values(level).nunique() > 1 for level in range(extra)):
        raise IqpError(
            f"{name} holds several blocks of a rolling covariance; pass the last, "
            f"{name}.tail({len(columns)})"
        )
    return rows.droplevel(list(range(extra)))


class Axis:
    """Puts all that runs along one axis in the order of the first labelled argument."""

    def __init__(self, model_names: Any = None) -> None:
        """Start an axis. A model's names set the order, for arguments without labels too."""
        self.index: Any = model_names
        self._owner = "the model"
        self._follows_model = model_names is not None
        self._labels_results = False
        self._reordered: str | None = None
        self._unlabelled: list[tuple[str, Any, int | None]] = []

    @property
    def labels(self) -> Any:
        """The labels in the form that `Labels` holds."""
        if self.index is None or self._labels_results != isinstance(self.index, list):
            return self.index
        return (
            import_extra("pandas", "pandas").Index(self.index)
            if self._labels_results
            else list(self.index)
        )

    def adopt(self, name: str, index: Any, *, labels_results: bool) -> None:
        """Take these labels as the axis's own, unless it has some."""
        if self.index is None:
            self.index, self._owner = index, name
        self._labels_results |= labels_results

    def order(self, name: str, index: Any, *, labels_results: bool, partial: bool = False) -> Any:
        self.adopt(name, index, labels_results=labels_results)
        positions = matching(name, index, self._owner, self.index, partial=partial)
        if not (isinstance(positions, slice) or self._follows_model or partial):
            self._reordered = name
        return positions

    def along(self, name: str, found: Tagged, dimension: int, index: Any = None) -> Tagged:
        """Return `found` with one dimension put in this axis's order."""
        index = found.axes[dimension] if index is None else index
        if index is None:
            self.unlabelled(name, found.values, dimension)
            return found
        order = self.order(name, index, labels_results=found.labels_results)
        values = found.values[(slice(None),) * dimension + (order,)]
        return Tagged(values, found.axes, found.labels_results)

    def vector(self, name: str, value: Any, *, fill: Any = None) -> Any:
        """Align a vector. With `fill`, it may leave out labels that an earlier argument has."""
        if (found := tagged(name, value)) is not None:
            found = _as_vector(found)
            value = found.values
        if found is None or len(found.axes) != 1 or found.axes[0] is None:
            return self.unlabelled(name, value, dimension=None)
        # A model's own decision and scale give unlabelled results.
        labels_results = found.labels_results and not (
            self._follows_model and name in ("x0", "scale")
        )
        order = self.order(
            name, found.axes[0], labels_results=labels_results, partial=fill is not None
        )
        return (
            value[order]
            if fill is None or isinstance(order, slice)
            else np.append(value, fill)[order]
        )

    def square(self, name: str, value: Any) -> Any:
        found = tagged(name, value)
        if found is None or len(found.axes) != 2:
            return self.unlabelled(name, value if found is None else found.values, dimension=None)
        rows, columns = found.axes
        if rows is None or columns is None:
            if found.values.shape[0] != found.values.shape[1] or rows is columns:
                return self.unlabelled(name, found.values, dimension=None)
            rows = columns = columns if rows is None else rows
        found = self.along(f"{name}.index", found, 0, _without_block_label(name, rows, columns))
        return self.along(f"{name}.columns", found, 1, columns).values

    def rows(self, name: str, value: Any, row_axis: "Axis") -> Any:
        """Align a matrix whose columns run along this axis, and whose rows along `row_axis`."""
        found = tagged(name, value)
        if found is None:
            return self.unlabelled(name, value, dimension=-1)
        if len(found.axes) != 2:
            return self.vector(name, found)
        if found.axes[0] is not None:
            found = row_axis.along(f"{name}.index", found, 0)
        return self.along(f"{name}.columns", found, 1).values

    def unlabelled(self, name: str, value: Any, dimension: int | None) -> Any:
        """Record an argument without labels, whose entries run along `dimension` (None: all)."""
        if value is not None:
            self._unlabelled.append((name, value, dimension))
        return value

    def require_one_order(self, name: str) -> None:
        """Refuse an argument without labels if the labelled ones disagree on the order."""
        if self._reordered is not None:
            raise IqpError(
                f"{name} has no labels, and {self._reordered} and {self._owner} list theirs "
                f"in different orders; label {name} too, or put them in one order"
            )

    def check_unlabelled(self) -> None:
        if self._reordered is None:
            return
        for name, value, dimension in self._unlabelled:
            values = as_real(name, value, none_as=np.inf)
            if dimension is None and values.ndim == 2 and len(values) == values.shape[1]:
                # A square matrix is the same in any order when its diagonal and the rest each are.
                values = np.where(
                    np.eye(len(values)), values - values[0, 0], values - values[0, -1]
                )
            if values.size > 1 and (values.max(axis=dimension) > values.min(axis=dimension)).any():
                self.require_one_order(name)
