"""Numbers as people write them: decimal points or commas, digit groups, percent signs."""

import math
import re
from decimal import Decimal
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, warn
from iqp_fast._common.linalg import Array, Indices


class Stored(str):
    """The text of a number that a spreadsheet or a frame holds as one. It has no second reading."""


class AmbiguousError(IqpError):
    """The text has two readings."""


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’\u00a0\u202f]\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"([+-]?(?:{digits})(?:[ed][+-]?\d{{1,4}})?)[\s\u00a0\u202f]*(%?)", re.ASCII)


PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# A dash is not among them: accountants write it for zero.
GAPS = ("", *str.split(r"NA na N/A n/a NaN NULL null None <NA> missing #N/A \N . .. ... … : ?"))
_GAP = re.compile("|".join([*map(re.escape, GAPS), r"#[A-Z/0]+[!?]|#NV|[+-]nan"]), re.IGNORECASE)
_WORD = re.compile(r"[+-]?inf(inity)?|true|false", re.IGNORECASE)
_STAND_IN = re.compile(rf"{_GAP.pattern}|{_WORD.pattern}|=\S.*", re.IGNORECASE)  # or a formula
_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _read(text: str, decimal: str) -> float | None:
    match = _PATTERNS[decimal].fullmatch(text.replace("\u2212", "-").lower())
    if match is None:
        return None
    plain = re.sub(rf"[^\d{decimal}ed+-]", "", match[1]).replace(",", ".").replace("d", "e")
    # Decimal moves the point exactly, so 12.3% is the same double as 0.123.
    return float(Decimal(plain).scaleb(-2)) if match[2] else float(plain)


def _readings(cell: str) -> tuple[float | None, float | None]:
    """With a decimal point and with a decimal comma, if the cell has either."""
    is_marked = ("." in cell or "," in cell) and not isinstance(cell, Stored)
    return (_read(cell, "."), _read(cell, ",")) if is_marked else (None, None)


def is_number(text: str) -> bool:
    return bool(PLAIN.fullmatch(text)) or any(_read(text, mark) is not None for mark in _PATTERNS)


def is_value(text: str) -> bool:
    """A number, or what stands in for one."""
    return bool(text and (is_number(text) or _STAND_IN.fullmatch(text)))


def holds_numbers(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) > sum(bool(cell) and not is_value(cell) for cell in cells)


def is_index(cells: list[str], *, in_order: bool = True) -> bool:
    """Whether they count from 0 or 1."""
    counts = list(map(int, cells)) if all(map(str.isdecimal, cells)) else []
    start = min([*counts, 1])
    return (counts if in_order else sorted(counts)) == [*range(start, start + len(cells))] != []


def _shown(cell: str, line: int) -> str:
    return f"{cell.strip()!r:.60} on line {line}"


class NumberReader:
    """Reads a table's columns with one decimal mark."""

    def __init__(self, places: list[int], delimiter: str, *, allows_gaps: bool) -> None:
        self.places, self.delimiter, self.allows_gaps = places, delimiter, allows_gaps
        self.mark, self.proof = "," if delimiter == ";" else ".", ""  # until a cell proves the mark

    def settle_mark(self, rows: list[Any]) -> None:
        for row in () if self.proof else rows:
            for cell in () if row.is_comment else map(row.at, self.places):
                if (found := _readings(cell)).count(None) == 1:
                    self.mark, self.proof = ",."[found.index(None)], _shown(cell, row.line)
                    return

    def read(self, cells: list[str], typed: list[Array], lines: Indices) -> tuple[Array, bool]:
        """Return a column, of which `typed` is the rest, and whether it has percent signs."""
        found, joined = np.concatenate([[*map(self._value, cells, lines)], *typed]), "".join(cells)
        if not self.proof and (self.delimiter != "," or "," in joined):
            self._check_thousands(cells, found, lines)
        for k in np.flatnonzero(np.abs(found) > 0) if "%" in joined else ():
            if k >= len(cells) or not ("%" in cells[k] or isinstance(cells[k], Stored)):
                shown = _shown(f"{found[k]:g}", lines[k])
                raise AmbiguousError(f"{shown} is ambiguous; give percent signs to all, or none")
        return found, "%" in joined

    def _check_thousands(self, cells: list[str], values: Array, lines: Indices) -> None:
        """Beside 980, 1.254 may be a thousand and more. 1.250 is, unless all have three places."""
        doubts = [k for k, cell in enumerate(cells) if len(set(_readings(cell))) > 1]
        others = np.abs(np.nan_to_num(np.delete(values, doubts)))
        is_mixed = self.delimiter != "," and ((others >= 1) & (others < 1000)).any()
        for k in doubts:
            if self.mark not in cells[k] or (is_mixed and cells[k].endswith("0")):
                shown, cause = _shown(cells[k], lines[k]), "it may have decimals or thousands"
                advice = "write it without thousands separators, or with one more decimal"
                raise AmbiguousError(f"{shown} is ambiguous: {cause}; {advice}")
        if doubts and is_mixed and 100 <= others.max() < 1000:
            shown = _shown(cells[doubts[0]], lines[doubts[0]])
            warn(f"{shown} is read with decimals; if it has thousands, remove the separators")

    def _value(self, cell: str, line: int) -> float:
        mark = "." if isinstance(cell, Stored) else self.mark
        plain = cell if mark == "." else cell.replace(".", "_").replace(",", ".")
        if (value := float(plain) if PLAIN.fullmatch(plain) else _read(cell, mark)) is not None:
            return value
        if self.allows_gaps and _GAP.fullmatch(cell):
            return math.nan
        if self.allows_gaps and _WORD.fullmatch(cell):
            return float({"true": 1, "false": 0}.get(cell.lower(), cell))
        shown = _shown(cell, line)
        if re.match(r"=\S", cell):
            advice = "open the file in a spreadsheet program and save it, or write the values"
            raise IqpError(f"{shown} is a formula that was never calculated; {advice}")
        if not is_number(cell):
            advice = f", or if it marks a missing cell, pass missing=[{cell!r:.60}]"
            raise IqpError(f"{shown} is not a number; correct it{advice * self.allows_gaps}")
        point, comma = (self.proof, shown) if mark == "." else (shown, self.proof)
        raise IqpError(f"{point} has a decimal point and {comma} a decimal comma; use one kind")
