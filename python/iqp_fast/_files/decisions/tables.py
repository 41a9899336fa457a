"""Finding one vector in a table. The names are found first, and decide the layout.

No line that holds a model's name or a number is passed over, unless it is accounted for as a
heading, an index or a title.
"""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from iqp_fast._base.errors import IqpError
from iqp_fast._files.decisions.cells import SPACES, WHOLE, Table
from iqp_fast._files.decisions.numerals import AmbiguousError, is_number, is_value, read_numbers
from iqp_fast._files.decisions.variables import Variables

_LAYOUTS = "give one row or one column of numbers, or a name and a value on each line"
_PERCENT_HEADING = re.compile(r"%|percent|\bpct\b|_pct\b", re.IGNORECASE)
_MULTIPLIER = re.compile(
    r"thousand|million|billion"
    r"|(?<![\w.,/:-])[x×*]?(1[,. ]?0{2,}([,. ]000)*|[\d.]+e[+-]?\d+|10\^-?\d+|'?000s?)(?![\w/:-])",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}:\d\d(:\d\d)?"
    r"|(\d{1,2}\.? )?[^\W\d]{3,} (\d{1,2},? )?(19|20)\d\d"
)
_WORD = re.compile(r"[^\s,;|:=\"']+")


def _is_index(cells: list[str], *, in_order: bool) -> bool:
    for start in (0, 1):
        if cells[0].isdecimal() and (cells[0] == str(start) or not in_order):
            counted = list(map(str, range(start, start + len(cells))))
            if cells == counted or (not in_order and set(cells) == set(counted)):
                return True
    return False


def _cell(row: list[str], k: int) -> str:
    return row[k] if k < len(row) else ""


def names_in(text: str, known: frozenset[str]) -> bool:
    """Whether a line could be stating names. One name among other words is prose."""
    found = {word for word in _WORD.findall(text) if word in known and not is_number(word)}
    return len(found) > 1 or (text.strip() in known and not is_number(text.strip()))


@dataclass(eq=False)
class TableReader:
    table: Table
    variables: Variables
    column: str | None

    def read(self) -> list[float]:
        if (found := self._row_of_names()) is not None:
            return self._read_below_names(found)
        if (place := self._column_of_names()) is not None:
            return self._read_beside_names(*place)
        return self._read_in_order()

    @cached_property
    def _telling_names(self) -> frozenset[str]:
        """A name such as 7 may as well be a value, and tells nothing alone."""
        known = self.variables.known
        return known - {name for name in known if name[:1] in "0123456789+-." and is_number(name)}

    def _covers_model(self, cells: list[str]) -> bool:
        return (
            bool(self.variables.names)
            and self.variables.known.difference(cells) <= self.variables.implied.keys()
        )

    def _row_of_names(self) -> int | None:
        rows, names = self.table.rows, self._telling_names
        for k, row in enumerate(rows[:100] if len(rows) > 1 else ()):
            if len(names.intersection(row)) > 1 or (
                len(row) > 1
                and self.variables.size != 1
                and len(self.variables.known.intersection(row)) > 1
                and self._covers_model(row)
            ):
                return k
        return 0 if len(rows) == 2 and rows[0] == self.variables.names else None

    def _column_of_names(self) -> tuple[int, int] | None:
        """Its first row, and its place in the rows."""
        rows, known = self.table.rows, self.variables.known
        for k, row in enumerate(rows):
            if len(row) > 1 and not self._telling_names.isdisjoint(row):
                place = next(j for j, cell in enumerate(row) if cell in self._telling_names)
                is_heading = not any(map(is_value, row[:place] + row[place + 1 :])) and any(
                    row[place] in later for later in rows[k + 1 :]
                )
                if not is_heading:
                    while k and _cell(rows[k - 1], place) in known:
                        k -= 1
                    return k, place
        for place in range(2 if known and len(rows[-1]) > 1 else 0):
            cells = [_cell(row, place) for row in rows]
            if self._covers_model(cells) and not known.isdisjoint(cells):
                return next(k for k, cell in enumerate(cells) if cell in known), place
        return None

    def _pass_over(self, part: Table) -> None:
        """Titles and notes."""
        for line, row in zip(part.lines, part.rows, strict=True):
            text = " ".join(row)
            words = _WORD.findall(_DATE.sub("date", text))
            is_prose = sum(word.isalpha() and len(word) > 1 for word in words) > 2
            cells = words if not is_prose else [] if part.delimiter == SPACES else row
            if names_in(text, self.variables.known) or any(map(is_number, cells)):
                raise IqpError(
                    f"line {line}, {text!r:.60}, holds a name or a number that is not part of the "
                    f"table; remove it, or {_LAYOUTS}"
                )
            self._check_multiplier(text, line)

    def _check_multiplier(self, text: str, line: int) -> None:
        if _MULTIPLIER.search(text):
            raise AmbiguousError(
                f"line {line}, {text!r:.60}, may state a factor on the values; give them in the "
                "model's units, without it"
            )

    def _numbers(
        self, cells: list[str], lines: list[int], headings: list[str], line: int
    ) -> list[float]:
        values = read_numbers(cells, lines, semicolons=self.table.delimiter == ";")
        for heading in headings:
            if not is_number(heading):
                self._check_multiplier(heading, line)
            if _PERCENT_HEADING.search(heading) and not any("%" in cell for cell in cells):
                raise AmbiguousError(
                    f"the heading {heading!r:.60} on line {line} speaks of percent, but the "
                    "values have no percent signs; add the signs, or give fractions under "
                    "another heading"
                )
        return values

    def _read_below_names(self, k: int) -> list[float]:
        table, heading = self.table, self.table.rows[k]
        others = [i for i in range(len(table.rows)) if i != k]
        data = [
            i
            for i in others
            if (i > k or len(table.rows[i]) == len(heading)) and any(map(is_value, table.rows[i]))
        ]
        chosen = (
            data if self.column is None else [i for i in data if table.rows[i][0] == self.column]
        )
        if len(chosen) != 1:
            raise IqpError(
                f"the names on line {table.lines[k]} have {len(chosen)} rows of values; keep one, "
                "or pick it by its first cell with column="
            )
        notes = sorted(set(others) - set(data))
        for i in notes:
            self._pass_over(table[i : i + 1])
        row, line = table.rows[chosen[0]], table.lines[chosen[0]]
        if (
            len(row) == len(heading) + 1
            and heading[0]
            and (table.delimiter == SPACES or not is_value(row[0]))
        ):
            heading = ["", *heading]  # R and printed frames leave out the corner
        if len(row) != len(heading):
            raise IqpError(
                f"line {line} has {len(row)} fields, where the names on line {table.lines[k]} "
                f"have {len(heading)}"
            )
        kept = [j for j, name in enumerate(heading) if name or (j and row[j])]
        if heading[kept[0]] not in self.variables.known and self._covers_model(heading):
            del kept[0]  # a label, such as a date
        order = self.variables.order([heading[j] for j in kept], [table.lines[k]] * len(kept))
        units = [cell for i in notes if i > k for cell in table.rows[i]]
        values = self._numbers(
            [row[j] for j in kept], [line] * len(kept), units, table.lines[k] + 1
        )
        return self.variables.arranged(order, values)

    def _columns(self, body: Table, heading: list[str]) -> dict[int, list[str]]:
        """The columns that hold anything."""
        widths = Counter(map(len, reversed(body.rows)))
        width = widths.most_common(1)[0][0]
        if self.column is not None and body.delimiter != SPACES:
            width = max(len(heading), width)  # the other columns may have gaps
        for line, row in zip(body.lines, body.rows, strict=True) if set(widths) != {width} else ():
            if len(row) > width or (
                len(row) < width and (self.column is None or body.delimiter == SPACES)
            ):
                raise IqpError(
                    f"line {line} has {len(row)} fields, where others have {width}; {_LAYOUTS}"
                )
            row += [""] * (width - len(row))
        columns = enumerate(map(list, zip(*body.rows, strict=True)))
        return {k: cells for k, cells in columns if any(cells)}

    def _heading(self, first: int, key: int | None) -> tuple[list[str], int]:
        """The cells above the columns and their line, with all before that passed over."""
        table, width = self.table, len(self.table.rows[first])
        row = table.rows[first - 1] if first else []
        if table.delimiter == SPACES and len(row) == width - 1 and row and key == 0:
            row = ["", *row]
        # pandas heads an unnamed column with its number.
        numbered = [cell for cell in row if is_number(cell)]
        is_heading = (
            not numbered
            or numbered == ["0"] != row
            or not _cell(row, key or 0)
            or self.column in numbered
        )
        is_heading = is_heading and (len(row) == width or self.column in row)
        self._pass_over(table[: first - is_heading])
        if is_heading and key is None and names_in(" ".join(row), self.variables.known):
            self._pass_over(table[first - 1 : first])
        return row if is_heading or not numbered else [], table.lines[first - 1]

    def _value_column(self, columns: dict[int, list[str]], heading: list[str], body: Table) -> int:
        if self.column is not None:
            if heading.count(self.column) != 1 or heading.index(self.column) not in columns:
                raise IqpError(
                    f"column is {self.column!r:.60}, but the headings over the values are "
                    f"{heading!r:.200}"
                )
            return heading.index(self.column)
        if len(columns) != 1:
            raise IqpError(
                f"this is a table of {len(body.rows)} lines with {len(body.rows[-1])} fields each; "
                f"pick a column by its heading with column=, or {_LAYOUTS}"
            )
        return next(iter(columns))

    def _read_beside_names(self, first: int, place: int) -> list[float]:
        rows, last = self.table.rows, len(self.table.rows)
        while _cell(rows[last - 1], place) not in self.variables.known and not any(
            map(is_value, rows[last - 1])
        ):
            last -= 1
        self._pass_over(self.table[last:])
        body = self.table[first:last]
        heading, line = self._heading(first, place)
        columns = self._columns(body, heading)
        order = self.variables.order(columns.pop(place, []), body.lines)
        if len(columns) > 1 and (k := min(columns)) < place:
            is_unnamed = (
                bool(heading) and not _cell(heading, k) and all(map(str.isdecimal, columns[k]))
            )
            if (is_unnamed or _is_index(columns[k], in_order=False)) and _cell(
                heading, k
            ) != self.column:
                del columns[k]
        k = self._value_column(columns, heading, body)
        headings = heading[k : k + 1] if len(heading) >= len(body.rows[0]) else heading
        return self.variables.arranged(order, self._numbers(columns[k], body.lines, headings, line))

    def _first_data_row(self) -> int:
        rows = self.table.rows
        width = len(rows[-1])
        for k, row in enumerate(rows[:-1]):
            has_corner = not row[0] and bool(rows[-1][0])
            is_counter = k == len(rows) - 2 and len(row) > 2 and _is_index(row, in_order=True)
            if not (has_corner or is_counter) and (
                all(is_value(c) for c in row if c)
                or (
                    len(row) == width
                    and any(map(is_value, row))
                    and not (self.column in row or _DATE.search(" ".join(row)))
                )
            ):
                return k
        return len(rows) - 1

    def _read_in_order(self) -> list[float]:
        first, table = self._first_data_row(), self.table
        if first == len(table.rows) - 1 and self.column is None:
            return self._read_row(first)
        body = table[first:]
        heading, line = self._heading(first, None)
        if self.variables.size is None and heading and re.match(r"[-+(.]*\d", heading[0]):
            raise AmbiguousError(
                f"line {line} may be a title or a mistyped value; correct or remove it, or pass "
                "the model"
            )
        columns, order = self._columns(body, heading), range(len(body.rows))
        if len(columns) > 1 and _cell(heading, k := min(columns)) != self.column:
            is_sorted_frame = bool(heading) and not _cell(heading, k)
            if _is_index(columns[k], in_order=not is_sorted_frame):
                index = columns.pop(k)
                order = sorted(order, key=lambda i: int(index[i]))  # type: ignore[assignment]
            elif is_sorted_frame and all(map(str.isdecimal, columns[k])):
                raise AmbiguousError(
                    "the index has gaps, so the order of the values is unknown; reset it, or "
                    "name the variables"
                )
        self._refuse_foreign_names(columns, body)
        k = self._value_column(columns, heading, body)
        headings = heading[k : k + 1] if len(heading) >= len(body.rows[0]) else heading
        remark = f" below the heading on line {line}" if heading else ""
        self.variables.in_order([0.0] * len(order), remark)
        values = self._numbers(columns[k], body.lines, headings, line)
        return self.variables.in_order([values[i] for i in order])

    def _refuse_foreign_names(self, columns: dict[int, list[str]], body: Table) -> None:
        texts = [cells for cells in columns.values() if not any(map(is_value, cells[:20]))]
        if len(columns) > 1 and texts and len(set(texts[0])) == len(texts[0]):
            if self.column is None or self.variables.names:
                self.variables.order(texts[0], body.lines)
        elif len(columns) == 2 and texts and self.column is None and is_value(body.rows[0][0]):
            read_numbers(texts[0], body.lines, semicolons=False)

    def _read_row(self, k: int) -> list[float]:
        table, size = self.table, self.variables.size
        row, line = table.rows[k], table.lines[k]
        above = table.rows[k - 1] if k else []
        if not is_value(row[0]) and len(row) == 2 and not above:
            self.variables.order(row[:1], [line])
        margin = next(j for j, cell in enumerate(row) if cell)
        has_corner = len(above) == len(row) and not above[margin]
        has_label = not is_value(row[margin]) and len(row) - margin != size
        start = margin + (len(row) - margin > 1 and (has_corner or has_label))
        is_headed = len(above) == len(row) > start + 1 and table.delimiter != WHOLE
        is_counted = is_headed and _is_index(above[start:], in_order=True)
        if is_headed and self.variables.names and not is_counted:
            self.variables.order(above[start:], [table.lines[k - 1]] * len(above))
        self._pass_over(table[: k - is_counted])
        cells = row[start:]
        if len(gaps := [j for j, cell in enumerate(cells) if not cell]) and is_headed:
            cells = [cell for j, cell in enumerate(cells) if j not in gaps or above[start + j]]
        self.variables.in_order([0.0] * len(cells))
        return self.variables.in_order(
            self._numbers(cells, [line] * len(cells), above + row[:start], line - bool(above))
        )
