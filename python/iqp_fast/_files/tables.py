"""Finding a vector in a text table: a row, a column, or name and value pairs."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from iqp_fast._base.errors import IqpError, listing
from iqp_fast._files.numerals import AmbiguousError, Cell, is_number, read_numbers

_Row = list[Cell]

_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]?\s*([,;\t]|$))|//|%|sep=.$)")  # but not Excel's #N/A
_MISSING = re.compile(r"[+-]?(nan|inf(inity)?|n/?a|null|none|#.*|)", re.IGNORECASE)
_PERCENT_HEADING = re.compile(r"%|percent|\bpct\b|_pct\b", re.IGNORECASE)
_LEADING_DIGIT = re.compile(r"[-+(.]*\d")
_SPACES = " "
_LAYOUTS = "give one row or one column of numbers, or a name and a value on each line"


@dataclass
class _Vector:
    values: list[Cell]
    names: list[Cell] | None = None


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[_Row]:
    rows = []
    for number, line in lines:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        texts = [field.strip().strip("'") for field in fields]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            rows.append([Cell(number, text) for text in texts])
    if not rows:
        raise IqpError("the file holds no numbers")
    margin = min(_margin(row) for row in rows if len(row) == len(rows[-1]))
    return _without_gaps([row[min(margin, _margin(row)) :] for row in rows])


def _without_gaps(rows: list[_Row]) -> list[_Row]:
    """Drops empty columns. A gap in just one row is a missing value."""
    places = [(k, bool(cell.text)) for row in rows for k, cell in enumerate(row)]
    counts = Counter(places)
    gaps = {k for k, _ in places if counts[k, False] > 1 and not counts[k, True]}
    return [[cell for k, cell in enumerate(row) if k not in gaps] for row in rows]


def _margin(row: _Row) -> int:
    return next(k for k, cell in enumerate(row) if cell.text)


def _is_value(cell: Cell) -> bool:
    return is_number(cell.text) or bool(cell.text and _MISSING.fullmatch(cell.text))


def _is_counter(cells: list[Cell]) -> bool:
    texts = [cell.text for cell in cells]
    return any(texts == [str(start + k) for k in range(len(texts))] for start in (0, 1))


def _is_named_pair(row: _Row, following: _Row, names: set[str]) -> bool:
    """Whether both rows name a variable in the same column, whatever their values are."""
    return any(a.text in names and b.text in names for a, b in zip(row, following, strict=False))


def _first_data_row(rows: list[_Row], names: set[str]) -> int:
    """Titles and headings come first. They hold text and differ from the last row in kind."""
    for k, row in enumerate(rows[:-1]):
        is_heading = len(row) > 2 and all(cell.text in names for cell in row if cell.text)
        is_heading |= k == len(rows) - 2 and len(row) > 2 and _is_counter(row[not row[0].text :])
        if is_heading or not row[0].text:
            continue
        if all(map(_is_value, row)) or (len(row) == len(rows[-1]) and _is_value(row[-1])):
            return k
        if len(rows[-1]) > 1 and _is_named_pair(row, rows[k + 1], names):
            return k
        if _is_value(row[0]) and _is_value(rows[-1][0]) and not _is_value(rows[-1][-1]):
            return k
    return len(rows) - 1


def _from_row(row: _Row, heading: _Row, names: set[str], size: int | None) -> _Vector:
    if len(row) == 2 and not _is_value(row[0]) and (not heading or row[0].text in names):
        return _Vector(row[1:], row[:1])
    is_headed = len(heading) == len(row) > 1
    has_corner = is_headed and not heading[0].text
    has_label = not _is_value(row[0]) and len(row) != size
    if len(row) > 1 and (has_corner or has_label):
        row, heading = row[1:], heading[1:]
    is_named = is_headed and bool(names) and not _is_counter(heading)
    is_named |= is_headed and any(cell.text in names for cell in heading)
    if is_named and size == len(row) - 1 and heading[0].text not in names:
        row, heading = row[1:], heading[1:]
    return _Vector(row, heading if is_named else None)


def _from_columns(rows: list[_Row], names: set[str]) -> _Vector:
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    for row in rows:
        if len(row) != width:
            raise IqpError(
                f"line {row[0].line} has {len(row)} fields, where others have {width}; {_LAYOUTS}"
            )
    *keys, values = (list(column) for column in zip(*rows, strict=True))
    if width == 2 and values[-1].text in names and not any(map(_is_value, values)):
        keys, values = [values], keys[0]
    if keys and _is_counter(keys[0]) and (width > 2 or {cell.text for cell in keys[0]} != names):
        del keys[0]
    is_numbered = bool(keys) and all(_is_value(key) and key.text not in names for key in keys[0])
    if len(keys) > 1 or is_numbered:
        raise IqpError(f"this is a table of {len(rows)} lines with {width} fields each; {_LAYOUTS}")
    return _Vector(values, keys[0] if keys else None)


def _order(found: list[Cell], names: list[str] | None) -> list[int]:
    if names is None:
        raise IqpError(
            f"the values are named, as by {found[0]}, but the model has no names to match; "
            f"give the values alone, in the model's order"
        )
    places, known = {cell.text: k for k, cell in enumerate(found)}, set(names)
    faults: dict[str, list[object]] = {
        "repeats": [cell for k, cell in enumerate(found) if places[cell.text] != k],
        "has the unknown": [cell for cell in found if cell.text not in known],
        "lacks": [repr(name) for name in names if name not in places],
    }
    if told := [f"{fault} {listing(it, len(it))}" for fault, it in faults.items() if it]:
        raise IqpError(f"the file {' and '.join(told)}; name each variable of the model once")
    return [places[name] for name in names]


def _read(
    lines: list[tuple[int, str]], delimiter: str, names: list[str] | None, size: int | None
) -> list[float]:
    rows, known = _split(lines, delimiter), set(names or ())
    first = _first_data_row(rows, known)
    heading = rows[first - 1] if first else []
    if first == len(rows) - 1:
        vector = _from_row(rows[-1], heading, known, size)
    else:
        vector = _from_columns(rows[first:], known)
    order = range(len(vector.values)) if vector.names is None else _order(vector.names, names)
    if size is not None and len(order) != size:
        skipped = f" below the heading on line {heading[0].line}" if heading else ""
        raise IqpError(
            f"the file has {len(order)} values{skipped}, but the model has {size} variables"
        )
    if size is None and heading and first < len(rows) - 1 and _LEADING_DIGIT.match(heading[0].text):
        raise AmbiguousError(
            f"line {heading[0].line} may be a title or a mistyped value; correct or remove it, "
            f"or pass the model"
        )
    values = read_numbers(vector.values, semicolons=delimiter == ";")
    in_percent = (
        heading and heading[-1].text not in known and _PERCENT_HEADING.search(heading[-1].text)
    )
    if in_percent and not any("%" in cell.text for cell in vector.values):
        raise AmbiguousError(
            f"the heading {heading[-1]} speaks of percent, but the values have no percent signs; "
            f"add the signs, or give fractions under another heading"
        )
    return [values[k] for k in order]


def _delimiters(last: str) -> list[str]:
    """Those that the last line allows, the likeliest first. A comma may be a decimal mark."""
    for delimiter in ";\t|":
        if delimiter in last:
            return [delimiter]
    marks = [mark for mark in "=:," if mark in last]
    return [_SPACES, *marks] if is_number(last.split()[-1].strip('"')) else [*marks, _SPACES]


def read_vector(text: str, names: list[str] | None, size: int | None) -> list[float]:
    """Every delimiter that fits is tried, and readings that differ are an error."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t;,|"\u00a0') and not _COMMENT.match(line)
    ]
    if lines and lines[0][1].lstrip().startswith("[") and lines[-1][1].rstrip().endswith("]"):
        lines = [(lines[0][0], " ".join(line for _, line in lines).strip("[] "))]  # a printed list
    if not lines or not lines[-1][1]:
        raise IqpError("the file holds no numbers")
    readings, failures = [], []
    for delimiter in _delimiters(lines[-1][1].rstrip()):
        spaced = (
            [(k, " ".join(line.split()).replace(" %", "%")) for k, line in lines]
            if delimiter == _SPACES
            else lines
        )
        try:
            readings.append(_read(spaced, delimiter, names, size))
        except AmbiguousError:
            raise
        except IqpError as error:
            failures.append(error)
    if not readings:
        raise failures[0]
    if any(reading != readings[0] for reading in readings):
        raise IqpError(
            f"{Cell(*lines[-1])} is ambiguous: a comma may separate fields or mark decimals; "
            f"use decimal points, or end each line with a semicolon"
        )
    return readings[0]
