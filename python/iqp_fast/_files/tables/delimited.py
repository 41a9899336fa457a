"""Delimited text. pyarrow reads what is regular, and the rest is split into cells."""

import contextlib
import csv
import re
from collections.abc import Iterator
from statistics import mode
from typing import Any

from iqp_fast._common.errors import import_extra
from iqp_fast._files.tables.cells import COMMENT, SAMPLE_ROWS, SPACES, WHOLE, Row, Source
from iqp_fast._files.tables.numerals import GAPS, NumberReader
from iqp_fast._files.tables.request import Request
from iqp_fast._files.text import text_of

_CELLS_SIZE, _SNIFFED_SIZE, _SNIFFED_LINES, _MOST_LINES_IN_A_CELL = 2**13, 2**10, 20, 20
_BLANKS = ' \t;,|"\u00a0'
_CELL, _WORD = re.compile(r'(?<=")[^"]+(?=")|[^,;\t|"]+'), re.compile(r"[^\W\d_]{2}")
_REST_OF_QUOTED = re.compile(rb'(?:[^"]|""){0,4000}"(?=[,;\t|\r\n])(?:[^"\r\n]|"[^"]*")*[\r\n]+')
_PRINTED_LIST = re.compile(r"\s*(?:(?:np\.)?array\()?(\[.*\])[\s);]*")
_TWO_HEADINGS = re.compile(r'"?([^\W\d][^,]*)?,[^,\s][^,]*')


def _line_end(data: bytes, start: int, size: int) -> int:
    """The first after `size` bytes that is not inside quotes."""
    end = data.find(b"\n", start + max(size, 0)) + 1 or len(data)
    rest = _REST_OF_QUOTED.match(data, end)
    return rest.end() if rest and data.count(b'"', start, end) % 2 else end


def _lines(text: str, first: int) -> Iterator[tuple[int, str]]:
    """Those that are not blank. A quoted cell may run over several."""
    for k, line in enumerate(parts := text.split("\n")):
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"([^"]|"")*$', line):
            following = range(k + 1, min(k + _MOST_LINES_IN_A_CELL, len(parts)))
            last = next((j for j in following if parts[j].count('"') % 2), k)
            if re.match(r'([^"]|"")*"([,;\t|]|$)', parts[last]):
                line, parts[k : last + 1] = " ".join(parts[k : last + 1]), [""] * (last + 1 - k)
        if line.strip(_BLANKS) and not re.fullmatch(r'"?sep=."?[,;\s]*', line):
            yield first + k, line


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()).replace(" %", "%") if delimiter == SPACES else line
    cells = line.split(delimiter) if delimiter else [line.strip(_BLANKS)]
    if '"' in line and delimiter:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return list(map(str.strip, cells))


def _delimiters(lines: list[str], *, is_single: bool) -> list[str]:
    """In one decision a comma may also mark decimals, which only the model can tell."""
    lines = [it for it in lines if not COMMENT.match(it)] or lines or [""]
    rows = [it for k, it in enumerate(lines) if not k or re.search(r"\d", it)]  # no notes or title
    rows = rows[bool(re.search("[;\t|]", rows[-1]) and not re.search("[,;\t|]", rows[0])) :]
    sniff, last = import_extra("clevercsv", "files").Sniffer().sniff, rows[-1].strip(' "')
    # Padding and brackets mislead it, and it is slow on each different cell.
    sample = "\n".join(rows[: min(_SNIFFED_LINES, 3 + _SNIFFED_SIZE // (len(rows[0]) + 1))])
    sample = re.sub(r"(?<=[,;|]) +|[][()]", "", re.sub(r"\d", "1", sample))
    dialect = sniff(sample, [*";\t|, ", *"=:" * is_single])
    found = (dialect and dialect.delimiter) or (WHOLE if is_single and " " not in last else SPACES)
    if found not in ", " or not is_single:
        return [found]
    whole = found if "," in last and any(map(_TWO_HEADINGS.fullmatch, lines)) else WHOLE
    others = ["," if "," in last else found, SPACES if " " in last.replace(" %", "%") else whole]
    return [*dict.fromkeys([found, *others])]


def from_text(data: bytes, request: Request) -> Iterator[Source]:
    """Yield the table with each delimiter that it may have. The head is all of one decision."""
    if re.match(rb"\W*\w+(,\w+)+\\\w+\t", data):  # Eurostat joins the keys by commas, before tabs
        data = re.sub(rb"(?m)^[^\t\n]*", lambda keys: keys[0].replace(b",", b"\t"), data)
    end, is_enough = len(data) if request.is_single else 0, False
    while not is_enough:  # among lines of other names, the model's may begin anywhere
        end = _line_end(data, 0, max(2 * end, _CELLS_SIZE))
        lines = list(_lines(text := text_of(data[:end]), 1))
        first = request.spelt.first_naming(_CELL.findall(it) + it.split() for _, it in lines)
        may_come = first is None and lines and _WORD.search(lines[-1][1])
        is_enough = end == len(data) or (len(lines) >= (first or 0) + SAMPLE_ROWS and not may_come)
    if end == len(data) and (printed := _PRINTED_LIST.fullmatch(" ".join(it for _, it in lines))):
        lines, first = [(1, it) for it in re.findall(r"\[([^\[\]]*\S[^\[\]]*)\]", printed[1])], 0
    start = -_SNIFFED_LINES if first is None else max(first - request.is_single, 0)
    sample = [it for _, it in lines[start:][:SAMPLE_ROWS]]
    stated = re.findall(r'\A"?sep=([,;\t|])', text)  # Excel's first line
    for delimiter in stated or _delimiters(sample, is_single=request.is_single):
        head = request.rows_of((k, _cells(it, delimiter)) for k, it in lines)
        yield Source(head, delimiter, None, data, end, 1 + text.count("\n"))


def _typed(source: Source, start: int, end: int, types: dict[str, str], **options: Any) -> Any:
    """Return these lines as a frame, or None if they are irregular."""
    arrow, parser = import_extra("pyarrow", "files"), import_extra("pyarrow.csv", "files")
    data, width = source.text, mode(row.width for row in source.head[-_SNIFFED_LINES:])
    mark, quote = source.delimiter, data.find(b'"', start, end) >= 0 and '"'
    with contextlib.suppress(arrow.ArrowException):
        table = parser.read_csv(
            arrow.BufferReader(memoryview(data)[start:end]),
            parser.ReadOptions(column_names=list(map(str, range(width)))),
            parser.ParseOptions(delimiter=mark, quote_char=quote, ignore_empty_lines=False),
            parser.ConvertOptions(column_types=types, include_columns=[*types], **options),
            arrow.system_memory_pool(),  # its own reserves too many addresses for a memory limit
        )
        # A stray quote would swallow lines, and one after a blank is taken as a letter.
        is_whole = not quote or data.count(b"\n", start, end) == len(table)
        if is_whole and not (quote and data.find(f'{mark} "'.encode(), start, end) >= 0):
            return table.to_pandas(types_mapper=import_extra("pandas", "files").ArrowDtype)
    return None


def rest_of(
    source: Source, request: Request, numerals: NumberReader, kinds: dict[int, str]
) -> tuple[list[Row], list[Any]]:
    """Return irregular lines as cells, and the others as frames. Halving tells them apart."""
    data, line, delimiter, rows, frames = source.text, source.line, source.delimiter, [], []
    gaps = [it for it in (*GAPS, *request.stated.changes) if it or delimiter != SPACES]
    gaps = [it for it in gaps if request.stated.words([it])[0] in GAPS]
    foot = _line_end(data, source.start, len(data) - source.start - _CELLS_SIZE)
    spans = [(foot, len(data)), (source.start, foot)]  # most notes are in the foot
    has_points = delimiter == "," and b'"' not in data
    while spans:
        (start, end), frame = spans.pop(), None
        if is_long := end - start > _CELLS_SIZE:  # 1.250 is not read until the mark is sure
            number = "float64" if numerals.proof or has_points else "int64"
            types = {str(j): kind or number for j, kind in kinds.items()}
            frame = _typed(source, start, end, types, null_values=gaps, decimal_point=numerals.mark)
        if frame is not None:
            frame.columns, frame.index = list(kinds), range(line, line := line + len(frame))
            frames.append(frame)
        elif is_long and (middle := _line_end(data, start, (end - start) // 2)) < end:
            spans += [(middle, end), (start, middle)]
        else:
            lines = _lines(text := text_of(data[start:end]), line)
            found = request.rows_of((k, _cells(it, delimiter)) for k, it in lines)
            numerals.settle_mark(found)
            rows += found
            line += text.count("\n")
    return rows, frames
