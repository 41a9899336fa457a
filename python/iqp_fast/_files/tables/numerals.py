"""Numbers as people write them: decimal points or commas, digit groups, percent signs."""

import contextlib
import math
import re
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, import_extra, warn
from iqp_fast._common.linalg import Array, Mask
from iqp_fast._files.tables.cells import Stored
from iqp_fast._files.tables.frames import computed


class AmbiguousError(IqpError):
    """The text has two readings."""


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’\u00a0\u202f]\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"([+-]?(?:{digits})(?:[ed][+-]?\d{{1,4}})?)[\s\u00a0\u202f]*(%?)", re.ASCII)


PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# A dash is not among them: accountants write it for zero.
_WORDS = ("NA", "N/A", "NaN", "NULL", "None", "<NA>", "missing", "#N/A", "\\N")
GAPS = ("", *_WORDS, ".", "..", "...", "…", ":", "?")
_GAP = re.compile("|".join([*map(re.escape, GAPS), r"#[A-Z/0]+[!?]|#NV|[+-]nan"]), re.IGNORECASE)
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_BOOLEAN = re.compile("true|false", re.IGNORECASE)
_FORMULA = re.compile(r"=\S.*")
_ONLY_PLAIN = re.compile(r"[0-9.eE+-]*")
_WHOLE = re.compile(r"[+-]?([1-9]\d*)")
_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _read(text: str, decimal: str) -> float | None:
    match = _PATTERNS[decimal].fullmatch(text.replace("\u2212", "-").lower())
    if match is None:
        return None
    plain = re.sub(rf"[^\d{decimal}ed+-]", "", match[1]).replace(",", ".").replace("d", "e")
    # Decimal moves the point exactly, so 12.3% is the same double as 0.123.
    return float(Decimal(plain).scaleb(-2)) if match[2] else float(plain)


def is_number(text: str) -> bool:
    return bool(PLAIN.fullmatch(text)) or any(_read(text, mark) is not None for mark in _PATTERNS)


def is_value(text: str) -> bool:
    """A number, or what stands in for one."""
    others = (_GAP, _INFINITY, _BOOLEAN, _FORMULA)
    return bool(text) and (is_number(text) or any(kind.fullmatch(text) for kind in others))


def _shown(cell: str, line: int) -> str:
    return f"{cell!r:.60} on line {line}"


@dataclass(eq=False)
class NumberReader:
    """Reads a table's columns, part by part, with one decimal mark. `finish` judges them."""

    delimiter: str
    allows_gaps: bool = False
    mark: str = ""
    proof: str = ""  # the cell that settled the mark; until then the delimiter suggests it
    has_percent: dict[int, bool] = field(default_factory=dict)  # by column
    # By column, until there is a proof: the cells like 1.250, and the lengths of whole numbers.
    doubts: dict[int, list[tuple[str, int]]] = field(default_factory=dict)
    lengths: dict[int, set[int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.mark = self.mark or ("," if self.delimiter == ";" else ".")

    def read(self, columns: list[list[str]], lines: list[int]) -> list[list[float]]:
        self.settle_mark(columns, lines)
        values = [self._values(cells, lines) for cells in columns]
        for j, cells in enumerate(columns):
            self._check_percent(j, cells, values[j], lines)
        return values

    def plain(self, column: Any, gaps: list[str]) -> tuple[Array, Mask | bool]:
        """Return an Arrow column's numbers, and which of its cells are plain ones or gaps."""
        if str(column.type).endswith("string"):
            is_gap = computed("is_in", column, import_extra("pyarrow", "files").array(gaps))
            column = computed("if_else", is_gap, None, column)
            for old, new in ("._", ",.") if self.mark == "," else ():
                column = computed("replace_substring", column, old, new)
        with contextlib.suppress(ValueError):
            return computed("cast", column, "float64", safe=False).to_numpy(), True
        column = computed("utf8_trim_whitespace", column)
        is_plain = computed("match_substring_regex", column, f"^{PLAIN.pattern}$")
        numbers = computed("cast", computed("if_else", is_plain, column, None), "float64")
        return numbers.to_numpy(), np.asarray(is_plain.fill_null(True))

    def is_in_doubt(self) -> bool:
        """Tell whether a plain number such as 1.250 may yet turn out to have thousands."""
        return bool(self.doubts) and not self.proof and self.delimiter != ","

    def settle_mark(self, columns: list[list[str]], lines: list[int]) -> None:
        for j, cells in enumerate(() if self.proof else columns):
            for cell, line in zip(cells, lines, strict=True):
                if whole := _WHOLE.fullmatch(cell):
                    self.lengths.setdefault(j, set()).add(len(whole[1]))
                elif ("." in cell or "," in cell) and not isinstance(cell, Stored):
                    with_point, with_comma = _read(cell, "."), _read(cell, ",")
                    if (with_point is None) != (with_comma is None):
                        self.mark = "," if with_point is None else "."
                        self.proof = _shown(cell, line)
                        return
                    if with_point != with_comma:
                        self.doubts.setdefault(j, []).append((cell, line))

    def finish(self) -> None:
        """Beside 980, 1.254 may be a thousand and more. 1.250 is, unless all have three places."""
        for j, doubts in () if self.proof else self.doubts.items():
            lengths = self.lengths.get(j, {4})
            is_mixed = self.delimiter != "," and min(lengths, default=4) <= 3
            for cell, line in doubts:
                if self.mark not in cell or (is_mixed and cell.endswith("0")):
                    raise AmbiguousError(
                        f"{_shown(cell, line)} is ambiguous: its separator may mark decimals or "
                        "thousands; write it without thousands separators, or with one more decimal"
                    )
            if is_mixed and max(lengths) == 3:
                shown = _shown(*doubts[0])
                warn(f"{shown} is read with decimals; if it has thousands, remove the separators")

    def _values(self, cells: list[str], lines: list[int]) -> list[float]:
        if self.mark == "." and _ONLY_PLAIN.fullmatch("".join(cells)):
            with contextlib.suppress(ValueError):
                return list(map(float, cells))
        return list(map(self._value, cells, lines))

    def _value(self, cell: str, line: int) -> float:
        mark = "." if isinstance(cell, Stored) else self.mark
        plain = cell if mark == "." else cell.replace(".", "_").replace(",", ".")
        if (value := float(plain) if PLAIN.fullmatch(plain) else _read(cell, mark)) is not None:
            return value
        if self.allows_gaps and (_GAP.fullmatch(cell) or _INFINITY.fullmatch(cell)):
            return math.nan if _GAP.fullmatch(cell) else float(cell)
        if self.allows_gaps and _BOOLEAN.fullmatch(cell):
            return float(cell.lower() == "true")
        shown = _shown(cell, line)
        if _FORMULA.fullmatch(cell):
            raise IqpError(
                f"{shown} is a formula that was never calculated; open the file in a spreadsheet "
                "program and save it, or write the values"
            )
        if not is_number(cell):
            advice = (
                f", or if it marks a missing cell, pass missing=[{cell!r:.60}]" * self.allows_gaps
            )
            raise IqpError(f"{shown} is not a number; correct it{advice}")
        point, comma = (self.proof, shown) if mark == "." else (shown, self.proof)
        raise IqpError(f"{point} has a decimal point and {comma} a decimal comma; use one kind")

    def _check_percent(
        self, column: int, cells: list[str], values: list[float], lines: list[int]
    ) -> None:
        if not (self.has_percent.get(column) or "%" in "".join(cells)):
            if any(abs(value) > 0 for value in values):
                self.has_percent[column] = False
            return
        expected = self.has_percent.setdefault(column, True)
        for cell, value, line in zip(cells, values, lines, strict=True):
            if abs(value) > 0 and ("%" in cell) != expected and not isinstance(cell, Stored):
                raise AmbiguousError(
                    f"{_shown(cell, line)} is ambiguous: other values have "
                    f"{'' if expected else 'no '}percent signs; use them on all or none"
                )
