"""A table whose names run down a column: a line for each value, or a column for each decision."""

import re

import numpy as np

from iqp_fast._common.errors import IqpError, import_extra, listing, warn
from iqp_fast._common.linalg import Indices
from iqp_fast._files.tables.body import Body, read_body
from iqp_fast._files.tables.columns import Columns
from iqp_fast._files.tables.headings import VALUE_HEADING, is_label, unit_in, without_unit
from iqp_fast._files.tables.layout import Layout
from iqp_fast._files.tables.numerals import holds_numbers, is_number
from iqp_fast._files.tables.titles import UNIT_HEADING, check_units, unit_of_column

_PERIOD = re.compile(r"(?i)\d|^(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?$")
_KIND_HEADING = re.compile(r"(?i)element|measure|indicator|attribute|statistics?|metric")


def _groups(body: Body, *places: int) -> tuple[Indices, Body]:
    """Number the combinations in these columns as they occur, and return the first line of each."""
    factorize, codes = import_extra("pandas", "files").factorize, np.zeros_like(body.lines)
    for j, count in ((j, len(body.words[j])) for j in places):
        codes = factorize(codes * count + body.codes[j], size_hint=count)[0]
    return codes, body.of(np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1)))


def _value_places(layout: Layout, place: int) -> list[int]:
    """One, or one for each decision."""
    heading, cells = layout.heading, {j: layout.column(j) for j in layout.free if j != place}
    # A period's column may be mostly marks, which must not hide its values.
    dated = {j for j in cells if _PERIOD.search(heading.at(j)) and any(map(is_number, cells[j]))}
    numeric = [j for j in cells if j in dated or holds_numbers(cells[j])]
    named = [j for j in numeric if VALUE_HEADING.fullmatch(without_unit(heading.at(j))[0])]
    numeric = [j for j in numeric if heading.at(j) and not is_label(heading[j])]
    # Whole numbers before the names label the decisions.
    rest = [j for j in numeric if j > place or not all(map(str.isdecimal, cells[j]))]
    alone = [found for found in (named, numeric, rest) if len(found) == 1]
    is_dated = 2 * len(dated.intersection(numeric)) > len(numeric)
    if not (alone or is_dated or (numeric and not heading.at(place))):
        found = f"the names run down a column, beside {len(numeric)} columns of numbers"
        advice = f"as in rename={{{heading[max(numeric, default=-1)]!r}: 'value'}}"
        raise IqpError(f"{found} in {heading!r:.400}; say which has the decisions, {advice}")
    return alone[0] if alone else numeric


def _keys(body: Body, layout: Layout, place: int, others: list[int]) -> list[int]:
    """The columns that tell decisions apart: labels, and then as few others as are needed."""

    def count(*places: int) -> int:
        return len(_groups(body, *places)[1].lines)

    # A running number would make each line a decision, as it is only for a single name.
    others = [j for j in others if count(j) < len(body.lines) or count(place) < 2]
    keys = sure = [j for j in others if is_label(layout.heading.at(j), layout.column(j))]
    for j in (j for j in others if j not in sure):
        keys = [*keys, j] if count(*keys, place) < count(*keys, j, place) else keys
    # Such a column may instead tell areas from prices, and a period in words may be a forecast.
    for j, name in zip(keys, map(layout.heading.at, keys), strict=True):
        is_worded = name.lower() == "period" and not any(map(_PERIOD.search, layout.column(j)))
        if (j not in sure or is_worded) and (len(keys) > 1 or _KIND_HEADING.fullmatch(name)):
            values = _groups(body, j)[1].texts(j)
            found = f"the column {name!r:.60} has {listing(map(repr, values), len(values))}"
            advice = f"keep one, as in where={{{name!r}: {values[0]!r}}}"
            if _KIND_HEADING.fullmatch(name):
                raise IqpError(f"{found}, which are different kinds of values; {advice}")
            if not any(map(is_number, values)):
                warn(f"{found}, and each is read as decisions of its own; if wrong, {advice}")
    return sorted(keys)


def _pivoted(body: Body, layout: Layout, place: int, keys: list[int]) -> Columns:
    (names, named), (rows, first) = _groups(body, place), _groups(body, *keys)
    cells, headings = rows * len(named.lines) + names, list(map(layout.heading.at, keys))
    if (absent := len(first.lines) * len(named.lines) - len(cells)) > 3 * len(cells):
        raise IqpError(f"by {headings!r:.200}, most values are absent; keep one kind with where=")
    if np.bincount(cells).max(initial=0) > 1:
        k = import_extra("pandas", "files").Index(cells).duplicated().argmax()
        found = f"line {body.lines[k]} repeats {body.texts(place)[k]!r:.60} for one decision"
        raise IqpError(f"{found}; keep one with where=, on a column of {layout.heading!r:.400}")
    if absent:
        warn(f"{absent} values have no line in the table; they are missing, and not zero")
    numbers, labels = np.full((len(first.lines), len(named.lines)), np.nan), map(first.texts, keys)
    numbers[rows, names] = body.numbers[:, 0]
    return Columns(named.texts(place), numbers, headings, list(labels), first.lines.tolist())


def read_down(layout: Layout, place: int) -> Columns:
    request, heading, values = layout.request, layout.heading, _value_places(layout, place)
    others = [j for j in layout.free if j != place and j not in values]
    body = read_body(layout, values, [place, *others])
    body.words[place] = list(map(request.names.respelt, body.words[place]))
    for j, words in body.words.items():  # equal words get one code
        codes, distinct = import_extra("pandas", "files").factorize(np.array(words, object))
        body.codes[j], body.words[j] = codes[body.codes[j]], distinct.tolist()
    stating_units = [j for j in others if UNIT_HEADING.fullmatch(heading.at(j))]
    others = [j for j in others if j not in stating_units]
    used = request.names.among(body.words[place])
    unknown = {it: True for code, it in enumerate(body.words[place]) if it and code not in used}
    body = body if (kept := np.isin(body.codes[place], [*used])).all() else body.of(kept)
    if len(values) == 1:
        found = _pivoted(body, layout, place, keys := _keys(body, layout, place, others))
        others = [j for j in others if j not in keys]
    elif len(used) < len(body.lines):
        ids = [it for j, it in enumerate(heading) if it and j not in values]
        fault = f"both the lines and the columns of {heading!r:.400} tell the decisions apart"
        raise IqpError(f"{fault}; with pandas, pass frame.melt({ids}, var_name='period')")
    else:
        labels, lines = [heading[j] for j in values], [heading.line] * len(values)
        found = Columns(body.texts(place), body.numbers.T, [""], [labels], lines)
    matches, has_signs = request.names.among(found.names), body.has_percent[0]
    unused = {heading[j]: False for j in others if heading.at(j)} | unknown
    places = request.places(matches, heading, unused)
    units = [("all", heading[j], has_signs) for j in values if without_unit(heading[j])[1]]
    firsts = {j: _groups(body, place, j)[1] for j in stating_units}
    for k, name in ((k, matches[k]) for k in places if matches[k] not in request.features):
        own = {j: it.of(np.equal(it.texts(place), found.names[k])) for j, it in firsts.items()}
        stated = [unit_of_column(heading[j], it.texts(j), it.lines) for j, it in own.items()]
        units += [(name, it, has_signs) for it in (unit_in(found.names[k], name), *stated)]
    found.names, found.numbers = [matches[k] for k in places], found.numbers[:, places]
    found.units = check_units(units, heading.line, False)
    return found
