"""Numbers as people write them: decimal points or commas, digit groups, percent signs."""

import re
from dataclasses import dataclass
from decimal import Decimal

from iqp_fast._base.errors import IqpError


class AmbiguousError(IqpError):
    """The text has two readings."""


@dataclass(frozen=True)
class Cell:
    line: int
    text: str

    def __str__(self) -> str:
        return f"{self.text!r:.60} on line {self.line}"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’\u00a0\u202f]\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"([+-]?(?:{digits})(?:[ed][+-]?\d{{1,4}})?)[\s\u00a0\u202f]*(%?)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _read(text: str, decimal: str) -> float | None:
    match = _PATTERNS[decimal].fullmatch(text.replace("\u2212", "-").lower())
    if match is None:
        return None
    plain = re.sub(rf"[^\d{decimal}ed+-]", "", match[1]).replace(",", ".").replace("d", "e")
    # Decimal moves the point exactly, so 12.3% is the same double as 0.123.
    return float(Decimal(plain).scaleb(-2)) if match[2] else float(plain)


def is_number(text: str) -> bool:
    return any(_read(text, decimal) is not None for decimal in _PATTERNS)


def _decimal_mark(cells: list[Cell], *, semicolons: bool) -> str:
    """The mark that the numbers themselves prove, else the one that the delimiter suggests."""
    proofs: dict[str, Cell] = {}
    doubtful = []
    for cell in cells:
        with_point, with_comma = _read(cell.text, "."), _read(cell.text, ",")
        if with_point is None and with_comma is None:
            raise IqpError(f"{cell} is not a number; correct it")
        if with_point is None or with_comma is None:
            proofs.setdefault("," if with_point is None else ".", cell)
        elif with_point != with_comma:
            doubtful.append(cell)
    if len(proofs) == 2:
        raise IqpError(
            f"{proofs['.']} has a decimal point and {proofs[',']} a decimal comma; use one kind"
        )
    mark = next(iter(proofs), "," if semicolons else ".")
    for cell in doubtful:
        if mark not in cell.text and not proofs:
            raise AmbiguousError(
                f"{cell} is ambiguous: its separator may mark decimals or thousands; write it "
                f"without thousands separators, or with one more decimal"
            )
    return mark


def read_numbers(cells: list[Cell], *, semicolons: bool) -> list[float]:
    mark = _decimal_mark(cells, semicolons=semicolons)
    values = [_read(cell.text, mark) or 0.0 for cell in cells]
    bare = [cell for cell, x in zip(cells, values, strict=True) if x and "%" not in cell.text]
    if bare and any("%" in cell.text for cell in cells):
        raise AmbiguousError(
            f"{bare[0]} is ambiguous: other values have percent signs; use them on all or none"
        )
    return values
