"""A table with a row for each of many decisions, and columns named like variables or rows."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from iqp_fast._base.disk import read_npy, reading
from iqp_fast._base.errors import IqpError, listing
from iqp_fast._base.linalg import Array
from iqp_fast._files.decisions.cells import (
    SPACES,
    Table,
    content_lines,
    from_spreadsheet,
    is_spreadsheet,
    split,
)
from iqp_fast._files.decisions.delimiters import with_commented_names
from iqp_fast._files.decisions.numerals import is_number, is_value, read_numbers
from iqp_fast._files.decisions.reading import MEMORY_PER_BYTE
from iqp_fast._files.model import Model
from iqp_fast._files.text import decoded, read_bytes
from iqp_fast._input.arrays import as_real

_LARGEST_FILE, _MOST_TITLES = 200e6, 50
_SUMMARY_LABEL = re.compile(r"((grand )?totals?|sum|mean|average)\b", re.IGNORECASE)
_LABEL_HEADING = re.compile(
    r"(|unnamed: 0|id|index|decision|date|time|datetime|timestamp|period|hour|day)", re.IGNORECASE
)


@dataclass(eq=False)
class Series:
    X: Array
    labels: list[str]  # of the decisions
    right_hand_sides: dict[str, Array] = field(default_factory=dict)


def _heading_place(table: Table, known: frozenset[str]) -> int | None:
    """The row that holds the most names."""
    counts = [len(known.intersection(row)) for row in table.rows[:_MOST_TITLES]]
    return counts.index(max(counts)) if max(counts) else None


def _text_table(text: str, known: frozenset[str], n: int) -> Table:
    """With the delimiter that finds the most names, or else n values in the last line."""
    lines, comments = content_lines(text, known)
    if not lines:
        raise IqpError("the file holds no numbers")
    lines = with_commented_names(lines, [c for c in comments if c[0] < lines[0][0]], known)

    def merit(delimiter: str) -> tuple[int, bool]:
        rows = split(lines[:_MOST_TITLES], delimiter, known).rows
        return max(len(known.intersection(row)) for row in rows), len(rows[-1]) == n

    return split(lines, max([";", "\t", "|", ",", SPACES], key=merit), known)


def _numbers(table: Table, columns: list[int]) -> Array:
    cells = [row[j] for row in table.rows for j in columns]
    lines = [line for line in table.lines for _ in columns]
    values = read_numbers(cells, lines, semicolons=table.delimiter == ";")
    return np.reshape(values, (len(table.rows), len(columns)))


def _require_width(table: Table, width: int, because: str) -> None:
    if not table.rows:
        raise IqpError("the file holds no decisions below its heading")
    for line, row in zip(table.lines, table.rows, strict=True):
        if len(row) != width:
            raise IqpError(f"line {line} has {len(row)} fields, but {because}; make them agree")


def _is_label_column(heading: str, cells: list[str]) -> bool:
    """Numbers under an unknown name may be a misspelt row's, unless they merely count."""
    if _LABEL_HEADING.fullmatch(heading) or not any(map(is_number, cells)):
        return True
    counts = len(cells) > 2 and all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in cells)
    return counts and all(int(b) - int(a) == 1 for a, b in pairwise(cells))


def _named_series(heading: list[str], body: Table, model: Model) -> Series:
    _require_width(body, len(heading), f"the heading has {len(heading)}")
    variables = model._variables()
    rows = frozenset(model.row_names or ())
    for name in heading:
        if name in rows and (name in variables.known or heading.count(name) > 1):
            raise IqpError(f"the heading {name!r:.60} names a row and something else; rename one")
    named = [j for j, name in enumerate(heading) if name in rows or name in variables.known]
    others = {j: [row[j] for row in body.rows] for j in set(range(len(heading))) - set(named)}
    # A remark or a unit may change what the values mean, so other labels must come first.
    if unknown := [
        repr(heading[j])
        for j, cells in sorted(others.items())
        if not (
            _LABEL_HEADING.fullmatch(heading[j] or "?")
            or (j < named[0] and _is_label_column(heading[j], cells))
        )
    ]:
        raise IqpError(
            f"the model has no variable or row named {listing(unknown, len(unknown))}; correct the "
            f"heading, or drop the column. Columns that label the decisions come first"
        )
    columns = dict(zip(named, _numbers(body, named).T, strict=True))
    own = [j for j in named if heading[j] not in rows]
    order = variables.order([heading[j] for j in own])
    X = np.empty((len(body.rows), model.size))
    for j, (name, k) in enumerate(zip(model.names or (), order, strict=True)):
        X[:, j] = columns[own[k]] if k >= 0 else variables.implied[name]
    labels = [
        " ".join(row[j] for j in sorted(others)) or f"line {line}"
        for line, row in zip(body.lines, body.rows, strict=True)
    ]
    return Series(X, labels, {heading[j]: columns[j] for j in named if heading[j] in rows})


def _series(path: Path, model: Model) -> Series:
    if path.suffix.lower() == ".npy":
        X = as_real("the array", read_npy(path))
        if X.ndim != 2 or X.shape[1] != model.size:
            raise IqpError(f"the array has shape {X.shape}; give it {model.size} columns")
        return Series(X, [str(k) for k in range(len(X))])
    known = frozenset([*(model.names or ()), *(model.row_names or ())])
    data = read_bytes(path, _LARGEST_FILE, MEMORY_PER_BYTE)
    if is_spreadsheet(data):
        table = from_spreadsheet(data, _LARGEST_FILE)
    else:
        table = _text_table(decoded(data), known, model.size)
    if (place := _heading_place(table, known)) is None:
        if model.names and not all(map(is_number, table.rows[0])):
            raise IqpError(f"no heading names the variables, such as {model.names[0]!r:.60}")
        _require_width(table, model.size, f"the model has {model.size} variables")
        labels = [f"line {line}" for line in table.lines]
        return Series(_numbers(table, list(range(model.size))), labels)
    for line, row in zip(table.lines[:place], table.rows, strict=False):
        if not known.isdisjoint(row) or all(is_value(cell) for cell in row[-2:]):
            raise IqpError(f"line {line} holds names or numbers above the heading; remove it")
    return _named_series(table.rows[place], table[place + 1 :], model)


def _refuse_summary(series: Series) -> None:
    X, label = series.X, series.labels[-1]
    is_sum = len(X) > 3 and X[-1].any() and np.allclose(X[-1], X[:-1].sum(axis=0), rtol=1e-4)
    if is_sum or _SUMMARY_LABEL.match(label):
        raise IqpError(f"the last row, {label!r:.60}, looks like a total of the others; remove it")


def read_series(path: Path, model: Model) -> Series:
    with reading(path, f"a {path.suffix.lower() or 'text'} file"):
        series = _series(path, model)
        _refuse_summary(series)
        return series
