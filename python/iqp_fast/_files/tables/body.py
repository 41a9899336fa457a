"""The rows below a heading. pyarrow parses the plain parts, and the rest is read cell by cell."""

import importlib
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import compress
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, warn
from iqp_fast._common.linalg import Array
from iqp_fast._common.threads import core_count
from iqp_fast._files.tables.cells import SPACES, Table, cell, is_comment, numbered_lines, split
from iqp_fast._files.tables.columns import Request
from iqp_fast._files.tables.numerals import GAPS, NumberReader, is_value
from iqp_fast._files.tables.source import ColumnarText, Source
from iqp_fast._files.tables.summaries import SUMMARY_LABEL
from iqp_fast._files.tables.titles import check_title, pass_over

_MOST_THREADS = 4


@dataclass(eq=False)
class Body:
    lines: list[int]
    numbers: Array
    texts: dict[int, list[str]]  # by column

    def of(self, kept: list[bool]) -> "Body":
        texts = {j: list(compress(cells, kept)) for j, cells in self.texts.items()}
        return Body(list(compress(self.lines, kept)), self.numbers[kept], texts)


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
        if isinstance(self.source.text, ColumnarText):
            self.numerals.mark, self.numerals.proof = ".", "a column of numbers"

    def has_percent_signs(self, k: int) -> bool:
        """The k-th of the numeric columns."""
        return self.numerals.has_percent.get(0 if self.request.is_single else k, False)

    def read(self, head: Table) -> Body:
        """`head` has the source's first rows below the heading."""
        first, text, parts = self._by_cells(head), self.source.text, list(self.source.parts())
        if not parts:
            self.numerals.finish()
            return first
        line, mark = 1 + text.count("\n", 0, parts[0].start), self.numerals.mark
        body = Body([], np.empty((0, len(self.numeric))), {j: [] for j in self.textual})
        _append(body, first, 0)
        pool = ThreadPoolExecutor(min(core_count(), _MOST_THREADS))
        try:
            parsed = pool.map(lambda part: self._by_library(text[part], mark), parts)
            for part, (count, rows) in zip(parts, parsed, strict=True):
                if rows and self.numerals.accepts_plain(rows.numbers, text[part], line):
                    rows.lines = [line + k for k in rows.lines]
                else:
                    lines = numbered_lines(text[part], line)
                    rows = self._by_cells(split(lines, head.delimiter, self.known))
                if self.numerals.mark != mark:  # the rows before had not settled it
                    return self.read(head)
                _append(body, rows, (len(text) - part.stop) / part.stop)
                line += count
        finally:
            pool.shutdown(cancel_futures=True)
        self.numerals.finish()
        body.numbers = body.numbers[: len(body.lines)]
        return body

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

    def _by_cells(self, table: Table) -> Body:
        table = table.of([k for k in range(len(table.rows)) if self._is_data(table, k)])
        columns, lines = list(map(table.column, self.numeric)), table.lines
        if self.request.is_single and len(lines) == 1:  # its cells are judged together
            columns, lines = [[cells[0] for cells in columns]], lines * len(columns)
        numbers = np.array(self.numerals.read(columns, lines)).T
        numbers = numbers.reshape(len(table.lines), len(self.numeric))
        return Body(table.lines, numbers, {j: table.column(j) for j in self.textual})

    def _by_library(self, text: str, mark: str) -> tuple[int, Body | None]:
        """The count of lines; and their rows, counted from 0, if all are of plain numbers."""
        data, delimiter = text.encode(), self.source.head.delimiter
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        if (
            any(self.numerals.has_percent.copy().values())
            or (delimiter == SPACES and "  " in text)
            or (0 not in self.numeric + self.textual and re.search(r"(?m)^\s*[#/%]", text))
            or (table := self._parsed(data, mark)) is None
        ):
            return len(ends), None
        lines = np.flatnonzero(np.diff([-1, *ends, len(data)]) > 1).tolist()
        if len(lines) != table.num_rows or not lines:  # a cell may run over several lines
            return len(ends), None
        (batch,) = table.select(list(map(str, self.numeric))).combine_chunks().to_batches()
        numbers = batch.to_tensor(null_to_nan=True, memory_pool=_memory_pool()).to_numpy()
        texts = {j: table[str(j)].to_pylist() for j in self.textual}
        for cells in texts.values():
            joined = "".join(cells)
            if '"' in joined:  # after a blank, which pyarrow takes for part of the cell
                return len(ends), None
            cells[:] = map(str.strip, cells)
            if "'" in joined:
                cells[:] = [it if it in self.known else it.strip("'") for it in cells]
        return len(ends), Body(lines, numbers, texts)

    def _parsed(self, data: bytes, mark: str) -> Any:
        """An Arrow table, or None."""
        if not (self.numeric and find_spec("pyarrow")):
            return None
        arrow, csv = map(importlib.import_module, ("pyarrow", "pyarrow.csv"))
        delimiter, width = self.source.head.delimiter, len(self.heading)
        types = dict.fromkeys(self.textual, arrow.string())
        types |= dict.fromkeys(self.numeric, arrow.float64())
        if (first := data[: data.find(b"\n")]).endswith(delimiter.encode()):
            width = max(width, first.count(delimiter.encode()) + 1)  # empty columns may follow
            types |= dict.fromkeys(range(len(self.heading), width), arrow.null())
        names = list(map(str, range(width)))
        try:
            return csv.read_csv(
                arrow.BufferReader(data),
                csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                csv.ParseOptions(delimiter=delimiter),
                csv.ConvertOptions(
                    column_types={names[j]: kind for j, kind in types.items()},
                    include_columns=[names[j] for j in types],
                    null_values=[gap for gap in GAPS if gap or delimiter != SPACES],
                    decimal_point=mark,
                ),
                memory_pool=_memory_pool(),
            )
        except arrow.ArrowInvalid:
            return None


def _memory_pool() -> Any:
    """pyarrow's own reserves gigabytes of addresses, which fails under a memory limit."""
    return importlib.import_module("pyarrow").system_memory_pool()


def _append(body: Body, part: Body, to_come: float) -> None:
    """`to_come` is the text that is left, over that which is read."""
    start, end = len(body.lines), len(body.lines) + len(part.lines)
    if end > len(body.numbers):
        grown = np.empty((end + int(1.1 * end * to_come), body.numbers.shape[1]))
        grown[:start] = body.numbers[:start]
        body.numbers = grown
    body.numbers[start:end] = part.numbers
    body.lines += part.lines
    for j, cells in part.texts.items():
        body.texts[j] += cells
