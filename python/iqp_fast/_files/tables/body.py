"""The rows below a heading. Plain numbers are read by column, and other rows cell by cell."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, import_extra, warn
from iqp_fast._common.linalg import Array, Indices, Mask
from iqp_fast._files.tables.cells import SPACES, Table, cell, is_comment
from iqp_fast._files.tables.columns import Request
from iqp_fast._files.tables.frames import computed, encoded, is_blank
from iqp_fast._files.tables.numerals import NumberReader, is_value
from iqp_fast._files.tables.source import SAMPLE_ROWS, Source
from iqp_fast._files.tables.summaries import SUMMARY_LABEL
from iqp_fast._files.tables.titles import check_title, pass_over


@dataclass(eq=False)
class Body:
    lines: Indices
    numbers: Array
    texts: dict[int, Any]  # a Categorical for each column

    def of(self, kept: Mask | Indices) -> "Body":
        texts = {j: cells[kept] for j, cells in self.texts.items()}
        return Body(self.lines[kept], self.numbers[kept], texts)


@dataclass(eq=False)
class BodyReader:
    source: Source
    request: Request
    heading: list[str]
    numeric: list[int]
    textual: list[int]

    def __post_init__(self) -> None:
        self.known = self.request.names.known
        self.numerals = NumberReader(self.source.head.delimiter, not self.request.is_single)

    def has_percent_signs(self, k: int) -> bool:
        """Tell this of the k-th numeric column."""
        return self.numerals.has_percent.get(0 if self.request.is_single else k, False)

    def read(self, head: Table) -> Body:
        """`head` has the source's first rows below the heading."""
        source, stated, count = self.source, self.request.stated, len(head.rows)
        columns = self._columns(head)
        texts = {j: encoded(columns[j]) for j in {0, *self.textual}.difference(self.numeric)}
        numbers = np.empty((count + len(columns[0]), len(self.numeric)), order="F")
        mark, is_plain = self.numerals.mark, self._read_plain(columns, texts, numbers[count:])

        rest = stated.applied(source.rows(~is_plain, self.known), self.known)
        others = head + rest
        is_data = [k for k in range(len(others.rows)) if self._is_data(others, k)]
        places = np.r_[:count, np.array(rest.lines, np.intp) + count - source.first_line][is_data]
        numbers[places] = self._numbers_of(others := others.of(is_data))
        if self.numerals.mark != mark:  # the rows before had not settled it
            return self.read(head)
        for k in filter(self.has_percent_signs, range(len(self.numeric))):  # a bare one is refused
            for at in np.flatnonzero(is_plain & (np.abs(numbers[count:, k]) > 0))[:1]:
                self._numbers_of(source.rows(np.arange(len(is_plain)) == at, self.known))
        self.numerals.finish()

        lines = np.r_[np.array(head.lines, np.intp), source.first_line + np.arange(len(is_plain))]
        body, kept = Body(lines, numbers, {}), np.r_[np.zeros(count, bool), is_plain]
        kept[places], pandas = True, import_extra("pandas", "files")
        for j in self.textual:
            words = [it if it in self.known else it.strip("'") for it in texts[j][0]]
            cells = [*map(stated.changes.get, words, words), *others.column(j)]
            codes, distinct = pandas.Index(cells, object).factorize()
            at = np.r_[np.zeros(count, np.int32), texts[j][1]]
            at[places] = len(words) + np.arange(len(places))
            body.texts[j] = pandas.Categorical.from_codes(codes[at], distinct, validate=False)
        return body if kept.all() else body.of(kept)

    def _columns(self, head: Table) -> list[Any]:
        """Return the rest. The head settles the decimal mark, or else the next rows with one."""
        source, numerals = self.source, self.numerals
        numerals.settle_mark(list(map(head.column, self.numeric)), head.lines)
        known = dict.fromkeys(self.numeric if numerals.proof else (), numerals.mark)
        marks = [known.get(j, "") for j in range(len(self.heading))]
        columns = source.columns(marks, self.request.stated.gaps)
        if source.text and not numerals.proof:
            is_marked = np.zeros(len(columns[0]), bool)
            for j, mark in product(self.numeric, ".,"):
                found = computed("match_substring", columns[j], mark)
                is_marked |= np.asarray(found.fill_null(False))
            marked = source.rows(is_marked & (is_marked.cumsum() <= SAMPLE_ROWS), self.known)
            numerals.settle_mark(list(map(marked.column, self.numeric)), marked.lines)
        return columns

    def _read_plain(
        self, columns: list[Any], texts: dict[int, tuple[list[str], Indices]], numbers: Array
    ) -> Mask:
        """Fill in the numbers, and return the rows that would read the same cell by cell."""
        is_plain = np.full(len(numbers), not (self.source.text and self.numerals.is_in_doubt()))
        # A line of another width is empty here.
        is_empty = np.array([is_blank(column) for column in columns])
        is_plain &= ~is_empty.all(axis=0) & is_empty[len(self.heading) :].all(axis=0)
        if self.source.head.delimiter == SPACES:  # two blanks in a row shift the cells
            is_plain &= ~is_empty[: len(self.heading)].any(axis=0)
        for j, (words, codes) in texts.items():
            # The library takes a quote after a blank as a letter.
            is_odd = ['"' in it or (j == 0 and it.startswith(("#", "/", "%"))) for it in words]
            is_plain &= ~np.array(is_odd)[codes]
        stated = self.request.stated
        gaps = stated.gaps
        for k, j in enumerate(self.numeric):
            numbers[:, k], is_read = self.numerals.plain(columns[j], gaps)
            columns[j] = None  # which frees its text
            is_plain &= is_read
        if missing := stated.missing_numbers:
            numbers[np.isin(numbers, list(missing))] = np.nan
        return is_plain

    def _is_data(self, table: Table, k: int) -> bool:
        """A comment, a note or the heading again is none. Other rows must have its width."""
        line, row, width = table.lines[k], table.rows[k], len(self.heading)
        fields = max(len(row), min(table.widths.get(line, width), width))
        fits = max(self.numeric, default=-1) < fields <= width
        cells = [text for j in self.numeric if (text := cell(row, j))]
        could_be_row = fits and 0 in self.textual and cells
        if is_comment(row[0], self.known) and not (could_be_row and all(map(is_value, cells))):
            check_title(" ".join(row), line)
            return False
        label = " ".join(cell(row, j) for j in self.textual[:1])
        if SUMMARY_LABEL.search(label) and any(text.startswith("=") for text in cells):
            warn(f"summary rows are left out: {label!r:.40} on line {line}")
            return False
        if not any(map(is_value, cells)):
            if row[1:] == self.heading[1:] and row[0].endswith(self.heading[0]):
                return False
            if not fits or (cells and sum(map(bool, row)) == 1 < width):
                pass_over(table[k : k + 1], self.known, "give it the fields of the heading")
                return False
        if not fits:
            raise IqpError(
                f"line {line} has {fields} fields, but the heading has {width}; make them agree"
            )
        return True

    def _numbers_of(self, table: Table) -> Array:
        columns, lines = list(map(table.column, self.numeric)), table.lines
        if self.request.is_single and len(lines) == 1:  # its cells are judged together
            columns, lines = [[cells[0] for cells in columns]], lines * len(columns)
        numbers = np.array(self.numerals.read(columns, lines)).T
        return numbers.reshape(len(table.lines), len(self.numeric))
