"""The rows below a heading. pyarrow parses the plain parts, and the rest is read cell by cell."""

import importlib
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, import_extra, warn
from iqp_fast._common.linalg import Array, Indices, Mask
from iqp_fast._common.threads import core_count
from iqp_fast._files.tables.cells import SPACES, Table, cell, is_comment, numbered_lines, split
from iqp_fast._files.tables.columns import Request
from iqp_fast._files.tables.frames import cells_of, texts_of
from iqp_fast._files.tables.numerals import GAPS, NumberReader, is_value
from iqp_fast._files.tables.source import Source
from iqp_fast._files.tables.summaries import SUMMARY_LABEL
from iqp_fast._files.tables.titles import check_title, pass_over

_MOST_THREADS = 4


def _categorical(parts: list[tuple[list[str], Any]]) -> Any:
    """Join the words of each part, at their places. A long table repeats few of them."""
    pandas, starts = import_extra("pandas", "files"), np.cumsum([0, *(len(it) for it, _ in parts)])
    words = pandas.Index([word for own, _ in parts for word in own], object)
    codes, distinct = words.factorize()
    pieces = [
        codes[start:end][at] for (start, end), (_, at) in zip(pairwise(starts), parts, strict=True)
    ]
    return pandas.Categorical.from_codes(np.concatenate(pieces), distinct)


@dataclass(eq=False)
class Body:
    lines: Indices
    numbers: Array
    texts: dict[int, Any]  # by column: a Categorical, or in a part its words and their places

    def of(self, kept: Mask | Indices) -> "Body":
        texts = {j: cells[kept] for j, cells in self.texts.items()}
        return Body(self.lines[kept], self.numbers[kept], texts)


def _joined(parts: list[Body]) -> Body:
    lines = np.concatenate([part.lines for part in parts])
    numbers, end = np.empty((len(lines), parts[0].numbers.shape[1])), 0
    for part in parts:  # each is let go of once it is copied, which halves the peak memory
        numbers[end : (end := end + len(part.lines))], part.numbers = part.numbers, numbers[:0]
    texts = {j: _categorical([part.texts[j] for part in parts]) for j in parts[0].texts}
    return Body(lines, numbers, texts)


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
        """The k-th of the numeric columns."""
        return self.numerals.has_percent.get(0 if self.request.is_single else k, False)

    def read(self, head: Table) -> Body:
        """`head` has the source's first rows below the heading."""
        found, text, parts = [self._by_cells(head)], self.source.text, list(self.source.parts())
        if self.source.frame is not None:
            found.append(self._by_types(self.source.frame))
        line, mark = 1 + text.count("\n", 0, self.source.head_end), self.numerals.mark
        pool = ThreadPoolExecutor(min(core_count(), _MOST_THREADS))
        try:
            parsed = pool.map(lambda part: self._by_library(text[part], mark), parts)
            for part, (count, rows) in zip(parts, parsed, strict=True):
                if rows and self.numerals.accepts_plain(rows.numbers, text[part], line):
                    rows.lines += line
                else:
                    lines = numbered_lines(text[part], line)
                    rows = self._by_cells(split(lines, head.delimiter, self.known))
                if self.numerals.mark != mark:  # the rows before had not settled it
                    return self.read(head)
                found.append(rows)
                line += count
        finally:
            pool.shutdown(cancel_futures=True)
        self.numerals.finish()
        return _joined(found)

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
        texts = {j: (table.column(j), slice(None)) for j in self.textual}
        return Body(np.array(table.lines, np.intp), numbers, texts)

    def _by_types(self, frame: Any) -> Body:
        stated, line = self.request.stated, self.source.head_end + 1
        if any(frame[j].dtype.kind not in "fiu" for j in self.numeric):
            return self._by_cells(stated.applied(cells_of([], frame, line), self.known))
        numbers = frame[self.numeric].to_numpy(float, copy=True)
        numbers[np.isin(numbers, list(stated.missing_numbers))] = np.nan
        texts = {
            j: ([stated.changes.get(it, it) for it in texts_of(frame[j])], slice(None))
            for j in self.textual
        }
        return Body(line + np.arange(len(frame)), numbers, texts)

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
        lines = np.flatnonzero(np.diff(ends, prepend=-1, append=len(data)) > 1)
        if len(lines) != table.num_rows or not len(lines):  # a cell may run over several lines
            return len(ends), None
        (batch,) = table.select(list(map(str, self.numeric))).combine_chunks().to_batches()
        numbers = batch.to_tensor(null_to_nan=True, memory_pool=_memory_pool()).to_numpy()
        texts = {}
        for j in self.textual:
            encoded = table[str(j)].combine_chunks()
            words = [it.strip() for it in encoded.dictionary.to_pylist()]
            if '"' in (joined := "".join(words)):  # pyarrow takes one after a blank as a letter
                return len(ends), None
            if "'" in joined:
                words = [it if it in self.known else it.strip("'") for it in words]
            texts[j] = words, encoded.indices.to_numpy()
        return len(ends), Body(lines, numbers, texts)

    def _parsed(self, data: bytes, mark: str) -> Any:
        """An Arrow table, or None."""
        if not (self.numeric and find_spec("pyarrow")):
            return None
        arrow, csv = map(importlib.import_module, ("pyarrow", "pyarrow.csv"))
        delimiter, width = self.source.head.delimiter, len(self.heading)
        types = dict.fromkeys(self.textual, arrow.dictionary(arrow.int32(), arrow.string()))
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
