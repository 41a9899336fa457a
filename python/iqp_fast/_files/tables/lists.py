"""One decision as a list: beside its names, or without any in the model's order."""

import re
from dataclasses import replace
from statistics import mode

import numpy as np

from iqp_fast._common.errors import IqpError, warn
from iqp_fast._files.tables import titles
from iqp_fast._files.tables.body import read_body, selected
from iqp_fast._files.tables.cells import Row, Source, column
from iqp_fast._files.tables.columns import Columns
from iqp_fast._files.tables.headings import REMARKS, unit_in
from iqp_fast._files.tables.layout import Layout, column_of_names
from iqp_fast._files.tables.numerals import AmbiguousError, is_index, is_number, is_value
from iqp_fast._files.tables.request import Request, TableOptions


def _start(rows: list[Row], place: int | None, request: Request) -> tuple[int, bool]:
    """Return the first row of values, and whether the row above is a heading for certain."""
    for k, row in enumerate(rows[:-1]):
        # A heading may be a name too, which then stands again below.
        is_named = place is not None and request.names.find(name := row.at(place))
        if is_named and (any(map(is_value, row)) or not any(name in it for it in rows[k + 1 :])):
            return k, False
        # pandas leaves the corner empty, and counts columns that have no names.
        is_counter = k == len(rows) - 2 and len(row) > 2 and is_index(row)
        is_pandas = is_counter or (len(row) == len(rows[-1]) and rows[-1][0] and not row[0])
        if is_pandas or request.picked in row or request.stated.places(row):
            return k + 1, True
        is_title = len(row) != len(rows[-1]) or titles.DATE.search(" ".join(row))
        if place is None and (all if is_title else any)(map(is_value, filter(None, row))):
            return k, False
    return len(rows) - 1, False


def _layout(rows: list[Row], source: Source, request: Request) -> tuple[Layout, Row]:
    """Return also the row above the values, which may say what they are."""
    known, place, notes = request.names.known, column_of_names(rows, request), []
    while rows[1:] and not (request.names.among(rows[-1]) or any(map(is_value, rows[-1]))):
        if place is None and not (request.variables.size and " " in " ".join(rows[-1])):
            break  # it may be a mistyped value
        notes.append(rows.pop())
    start, is_headed = _start(rows, place, request)
    above = source.as_heading(rows[start - 1], rows[start:]) if start else Row([], 0)
    if len(above) == len(rows[start]) or REMARKS.fullmatch(above.at(len(rows[start]))):
        is_headed |= all(it == "0" != above[0] for it in above if is_number(it))
    notes += rows[: start - (is_headed and not (place is None and titles.names_in(above, known)))]
    for row in (it for it in source.head if it.is_comment):
        if place is None and titles.names_in(row, known):  # they may state another order
            notes.append(Row(row, row.line))
        elif not re.search(r"\d", "".join(row)):  # a solver's may state its objective value
            notes.append(row)
    for row in notes:
        titles.check_note(row, known, source.delimiter)
    heading = above if is_headed else Row([], rows[start].line, mode(map(len, rows[start:])))
    layout = Layout(source, request, heading, rows[start:], [], place)
    layout.below, layout.where = selected(layout, layout.below, [])[0], {}
    return layout, above


def read_list(source: Source, request: Request) -> Columns:
    layout, above = _layout([it for it in source.head if not it.is_comment], source, request)
    picked, variables, (row, *more) = request.picked, request.variables, layout.below
    is_pair = len(row) == 2 and (row[0] == "0" and not above[0] if above else not is_value(row[0]))
    if layout.place is None and not (picked or more or is_pair) and len(row) > 1:
        # A row reads as a column, with its heading beside it, and its label above.
        heading, plain = layout.heading, replace(request, stated=TableOptions())
        first, names = row.index(next(filter(None, row))), heading if variables.names else []
        places = [j for j in layout.free if (heading.at(j) if heading else j >= first)]
        rows = [Row([*names[j : j + 1], row.at(j) or " "], row.line) for j in places]
        layout, label = _layout(rows, Source([], source.delimiter), plain)
        above += label
    heading, place, rows = layout.heading, layout.place, layout.below
    columns = {j: cells for j in layout.free if j != place and any(cells := column(rows, j))}
    first, index = min(columns, default=0), None
    if len(columns) > 1 and heading.at(first) != picked and (place is None or first < place):
        is_bare = heading and not heading.at(first) and all(map(str.isdecimal, columns[first]))
        if is_bare or is_index(columns[first], in_order=place is None):  # pandas' may be sorted
            index = columns.pop(first)
    for words in columns.values() if place is None and (variables.names or not picked) else ():
        if len(columns) > 1 and len(set(words)) == len(words) and not any(map(is_value, words)):
            variables.check(words, [row.line for row in rows])  # which are other names
    for j in [j for j in columns if REMARKS.fullmatch(heading.at(j)) and not picked]:
        titles.check_title(" ".join(columns.pop(j)), heading.line)
        warn(f"the column {heading[j]!r:.60} is left out")
    # Any other column, such as long and short, may change what the values mean.
    if len(values := [j for j in columns if picked in (None, heading.at(j))]) != 1:
        found = f"column is {picked!r:.60}, in a table" if picked else "this is a table"
        advice = f"pick a column by its heading with column=, from {heading!r:.200}"
        raise IqpError(f"{found} of {len(rows)} lines with {heading.width} fields; {advice}")
    # A count that the model refutes settles a doubt about commas, so it comes first.
    names = variables.by_position(len(rows)) if place is None else []
    body, title = read_body(layout, values, [] if place is None else [place]), heading.at(0)
    lines, numbers, has_signs = body.lines.tolist(), body.numbers.T, body.has_percent[0]
    if len(lines) < len(rows):
        line = min({it.line for it in rows} - {*lines}, default=row.line)
        raise IqpError(f"line {line} has no value; give it one")
    if not (variables.size or titles.DATE.match(title)) and re.match(r"[-+(.]*\d", title):
        raise AmbiguousError(f"line {heading.line} may be a title or a mistyped value; correct it")
    titles.check_heading(picked or " ".join(above), above.line, has_percent_signs=has_signs)
    if place is not None:
        matches = request.names.among(names := body.texts(place))
        units = [(it, unit_in(names[k], it), has_signs) for k, it in matches.items()]
        titles.check_units(units, lines[0], True)
        names = [matches.get(k, it) for k, it in enumerate(names)]
        variables.check(names, lines)
    elif index and not is_index(index, in_order=False):
        raise AmbiguousError("the index has gaps, so the order of the values is unknown; reset it")
    elif index:
        numbers = numbers[:, np.argsort(list(map(int, index)))]
    return Columns(names, numbers, [], [], lines[:1])
