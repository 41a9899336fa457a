"""A table with a row for each decision."""

import re
from collections import Counter
from dataclasses import dataclass

from iqp_fast._common.errors import IqpError, warn
from iqp_fast._files.tables.body import BodyReader
from iqp_fast._files.tables.cells import Table, cell, is_comment, is_index
from iqp_fast._files.tables.columns import Columns, Request, holds_numbers, is_label, leads
from iqp_fast._files.tables.headings import Match, heading_of, widened
from iqp_fast._files.tables.numerals import AmbiguousError, is_number, is_value
from iqp_fast._files.tables.source import SAMPLE_ROWS, Source
from iqp_fast._files.tables.titles import (
    UNIT_HEADING,
    check_units,
    pass_over_titles,
    refuse_factor,
    unit_of_column,
)


@dataclass(eq=False)
class _Layout:
    source: Source
    request: Request
    heading: list[str]
    line: int  # of the heading
    body: Table
    matches: dict[int, Match]

    def column(self, j: int) -> list[str]:
        return self.body[:SAMPLE_ROWS].column(j)

    def take_units(self) -> None:
        """From the rows of text under the heading."""
        while self.body.rows and not self.body.rows[0][0].startswith("#"):
            units = {j: cell(self.body.rows[0], j) for j in self.matches}
            if any(map(is_value, units.values())) or not any(units.values()):
                return
            for unit in units.values():
                refuse_factor(unit, self.body.lines[0])
            if any(re.match(r"[-+(]?\.?\d", unit) for unit in units.values()):
                return  # mistyped values
            for j, unit in units.items():
                self.matches[j].unit = f"{self.matches[j].unit} {unit.strip('()[]-')}".strip()
            self.body = self.body[1:]

    def match_by_position(self) -> None:
        """The columns that are nothing else are the variables, in the model's order."""
        places = [
            j
            for j, name in enumerate(self.heading)
            if j not in self.matches and name and not is_label(name, self.column(j))
        ]
        if places[:1] == [0] and any(first := self.column(0)) and not holds_numbers(first):
            del places[0]
        keys = self.request.keys
        if len(places) != len(keys):
            keys = [name for name in keys if name not in self.request.variables.auxiliary]
        if len(places) != len(keys):
            raise IqpError(
                f"line {self.line} has {len(places)} fields, but the model has {len(keys)} "
                "variables; make them agree"
            )
        self.matches |= {j: Match(name) for j, name in zip(places, keys, strict=True)}

    def _labels_and_others(self) -> tuple[list[int], list[int]]:
        first = min(self.matches, default=len(self.heading))
        labels: list[int] = []
        others: list[int] = []
        for j, name in enumerate(self.heading):
            if j in self.matches or not (any(cells := self.column(j)) or name):
                continue
            is_leading = j < first and (leads(name, cells) or (self.request.is_single and not j))
            is_own = any(cells) and (is_leading or is_label(name, cells))
            (labels if is_own and not UNIT_HEADING.fullmatch(name) else others).append(j)
        return labels, others

    def read(self) -> Columns:
        request, heading, matches = self.request, self.heading, self.matches
        labels, others = self._labels_and_others()
        found = [match.name for match in matches.values()]
        if request.is_single:  # a further column may be a variable of another model
            listed = found + [heading[j] for j in others]
            request.variables.order(listed, [self.line] * len(listed))
        numeric = request.in_order(matches)
        request.account_for(
            heading,
            [heading[j] or f"column {j + 1}" for j in others],
            [heading[j] for j in others + labels if holds_numbers(self.column(j))],
            set(found),
        )
        stating_units = [j for j in others if UNIT_HEADING.fullmatch(heading[j])]
        reader = BodyReader(self.source, request, heading, numeric, labels + stating_units)
        body = reader.read(self.body)
        texts, lines = {j: it.tolist() for j, it in body.texts.items()}, body.lines.tolist()
        units = [
            (matches[j].name, matches[j].unit, reader.has_percent_signs(k))
            for k, j in enumerate(numeric)
            if matches[j].name not in request.features
        ]
        units += [
            ("all", unit_of_column(heading[j], texts[j], lines), False) for j in stating_units
        ]
        stated = check_units(units, self.line, quiet=request.is_single)
        for k, j in enumerate(numeric):  # such as the hour, which is a feature too
            if matches[j].name in request.features and is_label(heading[j], []):
                texts[j] = [f"{value:.15g}" for value in body.numbers[:, k].tolist()]
                labels = sorted([*labels, j])
        names = [matches[j].name for j in numeric]
        cells = [texts[j] for j in labels]
        return Columns(names, body.numbers, [heading[j] for j in labels], cells, lines, stated)


def read_wide(source: Source, place: int, request: Request) -> Columns:
    """`place` is the row of the heading."""
    known = request.names.known
    source = source if request.picked is None else source.whole(known, request.stated)
    head = source.head
    heading, titles, body = heading_of(head, place, known), head[:place], head[place + 1 :]
    if request.is_single and place and not body.rows and len(titles.rows[-1]) == len(heading):
        titles, body = titles[:-1], titles[-1:]  # the names stand under the values
    pass_over_titles(titles, known)
    heading = widened(heading, body[:SAMPLE_ROWS])
    layout = _Layout(
        source, request, heading, head.lines[place], body, request.names.among(heading)
    )
    layout.take_units()
    if request.picked is not None:
        rows = enumerate(layout.body.rows)
        layout.body = layout.body.of([k for k, row in rows if row[0] == request.picked])
    found = {match.name for match in layout.matches.values()}
    if request.reads_variables and not request.variables.names and found.isdisjoint(request.keys):
        layout.match_by_position()
    return layout.read()


def _counts_columns(table: Table) -> bool:
    """Whether the first row is pandas' heading 0, 1, 2 and no decision."""
    first, line = table.rows[0], table.lines[0]
    has_corner = not is_value(first[0])
    cells = first[has_corner:]
    is_conclusive = len(cells) > 2 or cells[:1] == ["0"]
    if not (is_conclusive and is_index(cells, in_order=False) and len(table.rows) > 1):
        return False
    below = [text for row in table.rows[1:] for text in row[has_corner:] if is_number(text)]
    is_sure = has_corner and (not first[0] or is_label(first[0], []))
    stands_out = not all(text.lstrip("-").isdecimal() for text in below)
    if not (is_sure or stands_out or "0" in cells):
        warn(f"line {line} is read as a decision; if it is a heading, name the variables there")
        return False
    if not (is_index(cells) and (is_sure or stands_out)):
        raise AmbiguousError(
            f"line {line}, {' '.join(cells):.40}, may be a heading or a decision; put the "
            "variables' names in its place, or above it"
        )
    if not is_sure:
        warn(f"line {line} counts the columns, and is taken as a heading")
    return True


def read_unnamed(source: Source, request: Request) -> Columns:
    """No heading names anything, so the columns are in the model's order."""
    head, known = source.head, request.names.known
    rows = head.rows[:SAMPLE_ROWS]
    uncommented = [k for k, row in enumerate(rows) if not is_comment(row[0], known)]
    first = next((k for k in uncommented if any(map(is_number, rows[k]))), len(rows))
    if titles := [k for k in uncommented if k < first]:
        if request.variables.names and request.reads_variables:
            heading = max((rows[k] for k in reversed(titles)), key=len)
            raise request.lacking(
                request.keys, heading, [it for row in rows for it in row if not is_label("", [it])]
            )
        return read_wide(source, titles[-1] if first < len(rows) else titles[0], request)
    if not request.reads_variables:
        raise IqpError("the table has no heading; name its columns")
    widths = Counter(len(row) for row in rows if is_number(row[-1]))
    if not widths:
        raise IqpError("the file holds no numbers")
    heading = [f"column {j + 1}" for j in range(widths.most_common(1)[0][0])]
    start = first if first < len(rows) else 0
    if _counts_columns(head[start:SAMPLE_ROWS]):
        pass_over_titles(head[:start], known)
        heading, head = head.rows[start], head[start + 1 :]
    layout = _Layout(source, request, heading, source.head.lines[start], head, {})
    layout.match_by_position()
    return layout.read()
