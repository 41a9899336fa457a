"""Finding one vector that stands beside its names, or has none and is in the model's order.

No line that holds a model's name or a number is passed over, unless it is accounted for as a
heading, an index or a title.
"""

import re
from collections import Counter
from dataclasses import dataclass

from iqp_fast._common.errors import IqpError, warn
from iqp_fast._common.on_demand import cached_property
from iqp_fast._files.tables.cells import SPACES, WHOLE, Table, cell, is_index
from iqp_fast._files.tables.headings import respelled
from iqp_fast._files.tables.numerals import AmbiguousError, NumberReader, is_number, is_value
from iqp_fast._files.tables.titles import DATE, check_heading, check_title, names_in, pass_over
from iqp_fast._files.tables.variables import Variables

_LAYOUTS = "give one row or one column of numbers, or a name and a value on each line"
_REMARKS = re.compile(r"(comment|note|remark)s?|description", re.IGNORECASE)


@dataclass(eq=False)
class TableReader:
    table: Table
    variables: Variables
    column: str | None

    def read(self) -> list[float]:
        if not self.table.rows:
            raise IqpError("the file holds no numbers")
        self.table = respelled(self.table, self.variables)
        if (place := self._column_of_names()) is not None:
            return self._read_beside_names(*place)
        return self._read_in_order()

    @cached_property
    def _nonnumeric_names(self) -> frozenset[str]:
        """A name such as 7 may as well be a value, so it is no evidence."""
        known = self.variables.known
        return known - {name for name in known if name[:1] in "0123456789+-." and is_number(name)}

    def _covers_model(self, cells: list[str]) -> bool:
        return (
            bool(self.variables.names)
            and self.variables.known.difference(cells) <= self.variables.implied.keys()
        )

    def _column_of_names(self) -> tuple[int, int] | None:
        """Its first row, and its place in the rows."""
        rows, known = self.table.rows, self.variables.known
        for k, row in enumerate(rows):
            if len(row) > 1 and not self._nonnumeric_names.isdisjoint(row):
                place = next(j for j, text in enumerate(row) if text in self._nonnumeric_names)
                is_heading = not any(map(is_value, row[:place] + row[place + 1 :])) and any(
                    row[place] in later for later in rows[k + 1 :]
                )
                if not is_heading:
                    while k and cell(rows[k - 1], place) in known:
                        k -= 1
                    return k, place
        for place in range(2 if known and len(rows[-1]) > 1 else 0):
            cells = [cell(row, place) for row in rows]
            if self._covers_model(cells) and not known.isdisjoint(cells):
                return next(k for k, text in enumerate(cells) if text in known), place
        return None

    def _pass_over(self, part: Table) -> None:
        pass_over(part, self.variables.known, _LAYOUTS)

    def _numbers(
        self, cells: list[str], lines: list[int], headings: list[str], line: int
    ) -> list[float]:
        (values,) = (reader := NumberReader(self.table.delimiter)).read([cells], lines)
        reader.finish()
        for heading in headings:
            check_heading(heading, line, has_percent_signs="%" in "".join(cells))
        return values

    def _columns(self, body: Table, heading: list[str]) -> dict[int, list[str]]:
        """The columns that hold anything."""
        widths = Counter(map(len, reversed(body.rows)))
        width = widths.most_common(1)[0][0]
        has_gaps = self.column is not None or bool(_REMARKS.fullmatch("".join(heading[-1:])))
        if has_gaps := has_gaps and body.delimiter != SPACES:
            width = max(len(heading), width)
        for line, row in zip(body.lines, body.rows, strict=True) if set(widths) != {width} else ():
            if len(row) > width or (len(row) < width and not has_gaps):
                raise IqpError(
                    f"line {line} has {len(row)} fields, where others have {width}; {_LAYOUTS}"
                )
            row += [""] * (width - len(row))
        columns = enumerate(map(list, zip(*body.rows, strict=True)))
        return {k: cells for k, cells in columns if any(cells)}

    def _heading(self, first: int, key: int | None) -> tuple[list[str], int]:
        """The cells above row `first`, and their line. `key` is the column of the names."""
        table, width = self.table, len(self.table.rows[first])
        row, line = table.rows[first - 1] if first else [], table.lines[first - 1]
        if table.delimiter == SPACES and key == 0 and 0 < len(row) == width - 1:
            row = ["", *row]  # a printed frame has no corner
        numbers = list(filter(is_number, row))
        # A number makes the line data, unless it heads an unnamed column as pandas does.
        is_from_pandas = (numbers == ["0"] and len(row) > 1) or not cell(row, key or 0)
        is_text = not numbers or is_from_pandas or self.column in numbers
        is_heading = is_text and (len(row) == width or self.column in row)
        lists_names = key is None and names_in(" ".join(row), self.variables.known)
        self._pass_over(table[: first - (is_heading and not lists_names)])
        return row if is_heading or not numbers else [], line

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
                f"pick a column by its heading with column=, from {heading!r:.200}, or {_LAYOUTS}"
            )
        return next(iter(columns))

    def _drop_remarks(self, columns: dict[int, list[str]], heading: list[str], body: Table) -> None:
        """Any other column, such as a unit or long and short, may change what the values mean."""
        for k in [k for k in columns if _REMARKS.fullmatch(cell(heading, k)) and not self.column]:
            for text, line in zip(columns.pop(k), body.lines, strict=True):
                check_title(text, line)
            warn(f"the column {heading[k]!r:.60} is left out")

    def _read_beside_names(self, first: int, place: int) -> list[float]:
        rows, last = self.table.rows, len(self.table.rows)
        while cell(rows[last - 1], place) not in self.variables.known and not any(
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
                bool(heading) and not cell(heading, k) and all(map(str.isdecimal, columns[k]))
            )
            if (is_unnamed or is_index(columns[k], in_order=False)) and cell(
                heading, k
            ) != self.column:
                del columns[k]
        self._drop_remarks(columns, heading, body)
        k = self._value_column(columns, heading, body)
        headings = heading[k : k + 1] if len(heading) >= len(body.rows[0]) else heading
        return self.variables.arranged(order, self._numbers(columns[k], body.lines, headings, line))

    def _first_data_row(self) -> int:
        rows = self.table.rows
        width = len(rows[-1])
        for k, row in enumerate(rows[:-1]):
            has_corner = not row[0] and bool(rows[-1][0])
            is_counter = k == len(rows) - 2 and len(row) > 2 and is_index(row, in_order=True)
            if not (has_corner or is_counter) and (
                all(is_value(c) for c in row if c)
                or (
                    len(row) == width
                    and any(map(is_value, row))
                    and not (self.column in row or DATE.search(" ".join(row)))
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
        if len(columns) > 1 and cell(heading, k := min(columns)) != self.column:
            is_sorted_frame = bool(heading) and not cell(heading, k)
            if is_index(columns[k], in_order=not is_sorted_frame):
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
            NumberReader(body.delimiter).read(texts[:1], body.lines)

    def _read_row(self, k: int) -> list[float]:
        table, size = self.table, self.variables.size
        row, line = table.rows[k], table.lines[k]
        above = table.rows[k - 1] if k else []
        if not is_value(row[0]) and len(row) == 2 and not above:
            self.variables.order(row[:1], [line])
        margin = next(j for j, text in enumerate(row) if text)
        has_corner = len(above) == len(row) and not above[margin]
        has_label = not is_value(row[margin]) and len(row) - margin != size
        start = margin + (len(row) - margin > 1 and (has_corner or has_label))
        is_headed = len(above) == len(row) > start + 1 and table.delimiter != WHOLE
        is_counted = is_headed and is_index(above[start:], in_order=True)
        if is_headed and self.variables.names and not is_counted:
            self.variables.order(above[start:], [table.lines[k - 1]] * len(above))
        self._pass_over(table[: k - is_counted])
        cells = row[start:]
        if len(gaps := [j for j, text in enumerate(cells) if not text]) and is_headed:
            cells = [text for j, text in enumerate(cells) if j not in gaps or above[start + j]]
        self.variables.in_order([0.0] * len(cells))
        return self.variables.in_order(
            self._numbers(cells, [line] * len(cells), above + row[:start], line - bool(above))
        )
