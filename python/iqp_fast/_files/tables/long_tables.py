"""A table whose names run down a column: a line for each value, or a column for each decision."""

import re
from dataclasses import replace

import numpy as np

from iqp_fast._common.errors import IqpError, import_extra, listing, warn
from iqp_fast._common.linalg import Indices
from iqp_fast._files.tables.body import Body, BodyReader
from iqp_fast._files.tables.cells import Table, cell
from iqp_fast._files.tables.columns import Columns, Request, holds_numbers, is_label
from iqp_fast._files.tables.headings import heading_of, widened, without_unit
from iqp_fast._files.tables.numerals import is_number, is_value
from iqp_fast._files.tables.source import SAMPLE_ROWS, Source
from iqp_fast._files.tables.titles import (
    DATE,
    UNIT_HEADING,
    check_units,
    pass_over_titles,
    unit_of_column,
)

_VALUE_HEADING = re.compile(r"values?|val|amount|quantity|level|wert|menge", re.IGNORECASE)

_PERIOD = re.compile(r"\d|^(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?$", re.I)
_KIND_HEADING = re.compile(r"element|measure|indicator|attribute|statistics?|metric", re.I)


def _codes(body: Body, places: list[int]) -> tuple[Indices, int]:
    """Number the combinations in these columns as they first occur, and count them."""
    factorize, codes = import_extra("pandas", "files").factorize, np.zeros_like(body.lines)
    for cells in (body.texts[j] for j in places):
        size = len(cells.categories)
        codes = factorize(codes * size + cells.codes, size_hint=size)[0]
    return codes, codes.max(initial=-1) + 1


def _firsts(codes: Indices) -> Indices:
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def _value_places(heading: list[str], columns: list[list[str]], place: int) -> list[int]:
    """One, or one for each decision."""
    numeric = [j for j, cells in enumerate(columns) if j != place and holds_numbers(cells)]
    named = [j for j in numeric if _VALUE_HEADING.fullmatch(without_unit(heading[j])[0])]
    numeric = [j for j in numeric if heading[j] and not is_label(heading[j], [])]
    # Whole numbers before the names label the decisions.
    rest = [j for j in numeric if j > place or not all(map(str.isdecimal, columns[j]))]
    for found in (named, numeric, rest):
        if len(found) == 1:
            return found
    names = [name for name in columns[place] if name]
    is_dated = 2 * sum(bool(_PERIOD.search(heading[j])) for j in numeric) > len(numeric)
    if numeric and len(set(names)) == len(names) and (is_dated or not heading[place]):
        return numeric
    if is_dated:
        kept = [it for j, it in enumerate(heading) if it and j not in numeric]
        raise IqpError(
            f"both the lines and the columns of {heading!r:.400} tell the decisions apart; read it "
            f"with pandas, and pass frame.melt({kept!r}, var_name='period')"
        )
    raise IqpError(
        f"the names run down a column, beside {len(numeric)} columns of numbers in "
        f"{heading!r:.400}; say which has the decisions, as in "
        f"rename={{{heading[max(numeric, default=-1)]!r}: 'value'}}"
    )


def _keys(body: Body, place: int, sure: list[int], further: list[int]) -> list[int]:
    """The columns that tell decisions apart: labels, and then as few others as are needed."""

    def count(*places: int) -> int:
        return _codes(body, list(places))[1]

    # A running number would make each line a decision, as it is only for a single name.
    size = len(body.lines) + (count(place) < 2)
    keys = [j for j in sure if count(j) < size]
    for j in further:
        if count(j) < size and count(*keys, place) < count(*keys, j, place):
            keys.append(j)
    return sorted(keys)


def _check_kinds(heading: str, values: list[str]) -> None:
    """A column that tells decisions apart may instead tell areas from prices."""
    found = f"the column {heading!r:.60} has {listing(map(repr, values), len(values))}"
    advice = f"keep one, as in where={{{heading!r}: {values[0]!r}}}"
    if _KIND_HEADING.fullmatch(heading):
        raise IqpError(f"{found}, which are different kinds of values; {advice}")
    if not any(map(is_number, values)):
        warn(f"{found}, and each is read as decisions of its own; if that is wrong, {advice}")


def _pivoted(body: Body, heading: list[str], place: int, keys: list[int]) -> Columns:
    (names, width), (rows, count) = _codes(body, [place]), _codes(body, keys)
    cells, first_names, first_rows = rows * width + names, _firsts(names), _firsts(rows)
    if (absent := count * width - len(cells)) > 3 * len(cells):
        raise IqpError(
            f"by the columns {[heading[j] for j in keys]!r:.200}, most values are absent; keep "
            "the rows of one kind with where="
        )
    if np.bincount(cells).max(initial=0) > 1:
        k = int(import_extra("pandas", "files").Index(cells).duplicated().argmax())
        raise IqpError(
            f"line {body.lines[k]} repeats {body.texts[place][k]!r:.60} for one decision; keep "
            f"one of them with where=, on a column of {heading!r:.400}"
        )
    if absent:
        warn(f"{absent} values have no line in the table; they are missing, and not zero")
    numbers = np.full((count, width), np.nan)
    numbers[rows, names] = body.numbers[:, 0]
    return Columns(
        body.texts[place][first_names].tolist(),
        numbers,
        [heading[j] for j in keys],
        [body.texts[j][first_rows].tolist() for j in keys],
        body.lines[first_rows].tolist(),
    )


def _heading_place(head: Table, named: list[int]) -> int:
    """Find the last row with words above the names' numbers, or else the first with anything."""
    first = next(head.rows[k] for k in named if any(map(is_number, head.rows[k])))
    places, filled = [j for j, it in enumerate(first) if is_number(it)], []
    sample = head[named[0] : named[0] + SAMPLE_ROWS]
    for k in reversed(range(named[0])):
        row = widened(head.rows[k], sample)
        cells = [cell(row, j) for j in places if j or row[0]]  # an index has no heading
        if cells and cells[-1]:
            is_like_data = any(a == b != "" for a, b in zip(row, first, strict=False))
            is_data = is_like_data or any(map(is_value, cells)) or DATE.search(" ".join(row))
            if not is_data or any(map(_VALUE_HEADING.fullmatch, cells)):
                return k
            filled.append(k)
    if not filled:
        raise IqpError("the names run down a column, but there is no heading; add one")
    return filled[-1]


def read_long(source: Source, place: int, request: Request) -> Columns:
    """`place` is the column of the names."""
    head, known = source.head, request.names.known
    names = set(filter(request.names.find, set(head.column(place))))
    named = [k for k, name in enumerate(head.column(place)) if name in names]
    k = _heading_place(head, named)
    pass_over_titles(head[:k], known)
    line, sample = head.lines[k], head[named[0] :][:SAMPLE_ROWS]
    heading = widened(heading_of(head, k, known), sample)
    heading += [""] * (place + 1 - len(heading))
    cells = list(map(sample.column, range(len(heading))))
    values = _value_places(heading, cells, place)
    others = [j for j in range(len(heading)) if j not in values]
    reader = BodyReader(source, request, heading, values, others)
    body = reader.read(head[k + 1 :])
    stating_units = [j for j in others if j != place and UNIT_HEADING.fullmatch(heading[j])]
    others = [j for j in others if j not in (place, *stating_units)]
    if len(values) > 1:
        labels = [heading[j] for j in values]
        found = Columns(
            body.texts[place].tolist(), body.numbers.T, [""], [labels], [line] * len(values)
        )
        unknown = []
    else:
        every = body.texts[place].unique().tolist()
        used = {every[j] for j in request.names.among(every)}
        unknown = [name for name in every if name and name not in used]
        body = body.of(body.texts[place].isin(used)) if unknown or "" in every else body
        sure = [j for j in others if is_label(heading[j], cells[j])]
        keys = _keys(body, place, sure, [j for j in others if j not in sure])
        for j in keys:
            # A period in words may be a forecast of the same year.
            is_worded = not any(re.search(r"\d", it) or _PERIOD.match(it) for it in cells[j])
            is_doubtful = j not in sure or (is_worded and heading[j].lower() == "period")
            if is_doubtful and (len(keys) > 1 or _KIND_HEADING.fullmatch(heading[j])):
                _check_kinds(heading[j], body.texts[j].unique().tolist())
        found, others = _pivoted(body, heading, place, keys), [j for j in others if j not in keys]

    matches = request.names.among(found.names)
    unknown += [name for j, name in enumerate(found.names) if name and j not in matches]
    unused = [heading[j] for j in others if heading[j]]
    request.account_for(
        heading, unused + unknown, unknown, {match.name for match in matches.values()}
    )
    places, has_signs = request.in_order(matches), reader.has_percent_signs(0)
    stated = [j for j in places if matches[j].name not in request.features]
    units = [("all", heading[j], has_signs) for j in values if without_unit(heading[j])[1]]
    units += [(matches[j].name, matches[j].unit, has_signs) for j in stated]
    for column in stating_units:
        firsts = body.of(_firsts(_codes(body, [place, column])[0]))
        pairs = zip(firsts.texts[place], firsts.texts[column], strict=True)
        lines = dict(zip(pairs, firsts.lines.tolist(), strict=True))
        for j in stated:
            stated_on = {unit: at for (name, unit), at in lines.items() if name == found.names[j]}
            unit = unit_of_column(heading[column], [*stated_on], [*stated_on.values()])
            units.append((matches[j].name, unit, has_signs))
    return replace(
        found,
        units=check_units(units, line),
        names=[matches[j].name for j in places],
        numbers=found.numbers[:, places],
    )
