"""Where a table has its heading, and whether its names run across, down, or are absent."""

from collections import Counter
from dataclasses import dataclass
from statistics import mode

from iqp_fast._common.errors import IqpError, warn
from iqp_fast._files.tables.cells import SAMPLE_ROWS, Row, Source, column
from iqp_fast._files.tables.headings import VALUE_HEADING, is_label
from iqp_fast._files.tables.numerals import AmbiguousError, is_index, is_number, is_value
from iqp_fast._files.tables.request import Request
from iqp_fast._files.tables.titles import DATE, UNIT_HEADING, check_title


@dataclass(eq=False)
class Layout:
    source: Source
    request: Request
    heading: Row  # empty if the columns have no names
    below: list[Row]  # the rest of the head
    sample: list[Row]  # of the rows of values
    place: int | None = None  # the column of the names

    def __post_init__(self) -> None:
        self.where = (stated := self.request.stated).places(heading := self.heading)
        if (absent := stated.where.keys() - self.where.values()) and not stated.may_lack_columns:
            raise IqpError(f"where names {min(absent)!r:.60}, but the heading is {heading!r:.400}")
        # A column in which `where` keeps one value has nothing more to tell.
        settled = {j for j, key in self.where.items() if len(stated.where[key]) == 1}
        settled = {j for j in settled if not UNIT_HEADING.fullmatch(self.heading[j])}
        self.free = [j for j in range(self.heading.width) if j not in settled]

    def column(self, j: int) -> list[str]:
        return column(self.sample, j)


def row_of_names(source: Source, request: Request) -> int | None:
    """The first row with the most names, unless they run down a column instead."""
    rows, names, found = source.head, request.names, []
    for row in rows[: (names.first_naming(rows) or 0) + SAMPLE_ROWS]:
        exact = names.known.intersection(row := source.as_heading(row, []))
        is_whole = len(exact) > 1 and request.is_covered_by(exact)  # then even 7 is a name
        found.append(names.named_in(row).union(exact if is_whole else ()))
    k = found.index(best := max(found, key=len))
    is_whole = request.is_covered_by(best) or not request.reads_variables
    if request.is_single and len(best) < 2 and not is_whole:
        return None
    is_sure = is_whole and len(best) > 1 and not rows[k].is_comment
    return k if is_sure or (best and column_of_names(rows[k:], request) is None) else None


def column_of_names(rows: list[Row], request: Request) -> int | None:
    """Where names stand beside numbers, on several lines unless there is one decision."""
    names, places = request.names, Counter[int]()
    for row in rows[names.first_naming(rows) :][:SAMPLE_ROWS]:
        if len(names.named_in(row)) == 1 and any(map(is_number, row)) and not row.is_comment:
            places.update(j for j, it in names.among(row).items() if not is_number(it))
    width = max(map(len, rows[-SAMPLE_ROWS:])) if request.is_single and not places else 0
    for j in range(min(width, SAMPLE_ROWS) if width > 1 else 0):
        found = names.known.intersection(column(rows, j))  # even 7 is a name, if all are there
        if any(map(is_number, found)) and request.is_covered_by(found):
            return j
    return places.most_common(1)[0][0] if places.total() > (not request.is_single) else None


def _heading_above(source: Source, start: int, first: Row) -> int:
    """Find the last row with words above these numbers, or else the first with anything."""
    filled = []
    for k in reversed(range(start)):
        row = source.as_heading(source.head[k], source.head[start : start + SAMPLE_ROWS])
        cells = [row.at(j) for j, it in enumerate(first) if is_number(it) and (j or row.at(0))]
        if cells and cells[-1]:
            is_like_data = any(a == b != "" for a, b in zip(row, first, strict=False))
            is_data = is_like_data or any(map(is_value, cells)) or DATE.search(" ".join(row))
            if not is_data or any(map(VALUE_HEADING.fullmatch, cells)):
                return k
            filled.append(k)
    if not filled:
        raise IqpError("the names run down a column, but there is no heading; add one")
    return filled[-1]


def _counts_columns(first: Row, below: list[Row]) -> bool:
    """Whether the first row is pandas' heading 0, 1, 2 and no decision."""
    cells, line = first[(has_corner := not is_value(first[0])) :], f"line {first.line}"
    if not (below and (len(cells) > 2 or "0" in cells[:1]) and is_index(cells, in_order=False)):
        return False
    is_sure = has_corner and (not first[0] or is_label(first[0]))
    numbers = (it.lstrip("-") for row in below for it in row[has_corner:] if is_number(it))
    stands_out = is_sure or (len(cells) > 1 and not all(map(str.isdecimal, numbers)))
    if (stands_out or "0" in cells) and not (stands_out and is_index(cells)):
        raise AmbiguousError(f"{line} may be a heading or a decision; name the variables there")
    if not is_sure:
        fate = "counts the columns, and is left out" if stands_out else "is read as a decision"
        warn(f"{line} {fate}; if that is wrong, name the variables in a heading")
    return stands_out


def _unnamed(rows: list[Row], request: Request) -> tuple[int, Row | None]:
    """Return the first row of values, and a heading in place of the row above if that is none."""
    plain = [k for k, row in enumerate(rows[:SAMPLE_ROWS]) if not row.is_comment]
    start = next((k for k in plain if any(map(is_number, rows[k]))), 0)
    if titles := [rows[k] for k in plain if k < start or not any(map(is_number, rows[start]))]:
        if request.reads_variables and request.variables.names:
            words = [it for row in rows[:SAMPLE_ROWS] for it in row if not is_label("", [it])]
            raise request.lacking(request.keys, max(titles[::-1], key=len), words)
        return rows.index(titles[-1 if start else 0]) + 1, None
    if not request.reads_variables:
        raise IqpError("the table has no heading; name its columns")
    if _counts_columns(first := rows[start], rows[start + 1 : SAMPLE_ROWS]):
        return start + 1, Row([f"column {j}" if j.isdecimal() else j for j in first], first.line)
    widths = [len(row) for row in rows[:SAMPLE_ROWS] if is_number(row[-1])]
    return start, Row([f"column {j + 1}" for j in range(mode(widths or [0]))], first.line)


def layout_of(source: Source, request: Request, k: int | None) -> Layout:
    """`k` is the row of the names, if they have one."""
    rows, names, place, heading = source.head, request.names, None, None
    if k is not None:
        start = k + 1
    elif (place := column_of_names(rows, request)) is not None:
        named = [k for k, row in enumerate(rows) if names.find(row.at(place))]
        start, first = named[0], next(rows[k] for k in named if any(map(is_number, rows[k])))
        stated = [k for k in range(start) if request.stated.places(rows[k])]
        k = stated[0] if stated else _heading_above(source, start, first)
    else:
        start, heading = _unnamed(rows, request)
        k = start - 1
    sample = rows[start : start + SAMPLE_ROWS]
    heading = source.as_heading(rows[k], sample) if heading is None else heading
    for row in (it for it in rows[:start] if it.line < heading.line):  # a title may say `Week 3`
        is_data = is_value(row[-1]) and (is_value(row[-2:][0]) or row[-2:][0] in names.known)
        if is_data and not row.is_comment:
            raise IqpError(f"line {row.line} holds names or numbers above the heading; move it")
        check_title(" ".join(row), row.line)
    return Layout(source, request, heading, rows[k + 1 :], sample, place)
