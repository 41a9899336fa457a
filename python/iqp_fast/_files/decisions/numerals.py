"""Numbers as people write them: decimal points or commas, digit groups, percent signs."""

import re
from decimal import Decimal

from iqp_fast._base.errors import IqpError


class AmbiguousError(IqpError):
    """The text has two readings."""


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’\u00a0\u202f]\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"([+-]?(?:{digits})(?:[ed][+-]?\d{{1,4}})?)[\s\u00a0\u202f]*(%?)", re.ASCII)


PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_MISSING = re.compile(r"[+-]?(nan|inf(inity)?|n/?a|null|none|#.*)", re.IGNORECASE)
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
    """A number, or the mark of a missing one."""
    return is_number(text) or bool(_MISSING.fullmatch(text))


def _shown(cells: list[str], lines: list[int], k: int) -> str:
    return f"{cells[k]!r:.60} on line {lines[k]}"


def _decimal_mark(cells: list[str], lines: list[int], *, semicolons: bool) -> str:
    """The mark that the numbers themselves prove, else the one that the delimiter suggests."""
    mark, doubtful = "," if semicolons else ".", None
    for k, cell in enumerate(cells):
        if "." in cell or "," in cell:
            with_point, with_comma = _read(cell, "."), _read(cell, ",")
            if (with_point is None) != (with_comma is None):
                return "," if with_point is None else "."
            if doubtful is None and with_point != with_comma and mark not in cell:
                doubtful = k
    if doubtful is not None:
        raise AmbiguousError(
            f"{_shown(cells, lines, doubtful)} is ambiguous: its separator may mark decimals or "
            f"thousands; write it without thousands separators, or with one more decimal"
        )
    return mark


def _unreadable(cells: list[str], lines: list[int], k: int, mark: str) -> IqpError:
    if not is_number(cells[k]):
        return IqpError(f"{_shown(cells, lines, k)} is not a number; correct it")
    other = "," if mark == "." else "."
    proof = next(
        j for j, cell in enumerate(cells) if _read(cell, other) is None and is_number(cell)
    )
    point, comma = (_shown(cells, lines, j) for j in ((proof, k) if mark == "." else (k, proof)))
    return IqpError(f"{point} has a decimal point and {comma} a decimal comma; use one kind")


def read_numbers(cells: list[str], lines: list[int], *, semicolons: bool) -> list[float]:
    mark = _decimal_mark(cells, lines, semicolons=semicolons)
    values = []
    for k, cell in enumerate(cells):
        plain = cell if mark == "." else cell.replace(".", "_").replace(",", ".")
        if (value := float(plain) if PLAIN.fullmatch(plain) else _read(cell, mark)) is None:
            raise _unreadable(cells, lines, k, mark)
        values.append(value)
    if any("%" in cell for cell in cells):
        for k in (k for k, cell in enumerate(cells) if values[k] and "%" not in cell):
            raise AmbiguousError(
                f"{_shown(cells, lines, k)} is ambiguous: other values have percent signs; use "
                "them on all or none"
            )
    return values
