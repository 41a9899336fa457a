"""Titles, notes and headings. They are no data, but may say what the numbers mean."""

import re
from collections.abc import Iterable

from iqp_fast._common.errors import IqpError, listing, warn
from iqp_fast._files.tables.cells import SPACES, Row
from iqp_fast._files.tables.numerals import AmbiguousError, is_number

DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}:\d\d(:\d\d)?"
    r"|(\d{1,2}\.? )?[^\W\d]{3,} (\d{1,2},? )?(19|20)\d\d"
)
SCALED_UNIT = r"[kMGT](?:Wh?|J|t|VA)|[kKmM](?:EUR|USD|GBP|[€$£])|[€$£][kKmM]|T(?:EUR|€)"
_FACTOR_HEADING = r"multiplier|unit[ _]mult\w*|scal(e|ar|ing)[ _](factor|id)|power ?code"
UNIT_HEADING = re.compile(rf"units?( of measure)?|uom|einheit|{_FACTOR_HEADING}", re.IGNORECASE)
_PERCENT = re.compile(r"%|percent|\bpct\b|_pct\b", re.IGNORECASE)
_MULTIPLIER = re.compile(
    r"(?i)thousand|million|billion|hundreds|tausend|millier|milliard|\b(tsd|mio|mrd|mln|bn)\b"
    r"|(?<![\w.,/:-])(([x×*] ?|in |per |\()100|[x×*]?(1[,. ]?000([,. ]?0+)*|[\d.]+e[+-]?\d+"
    r"|10\^-?\d+|['’]?000s?))(?![\w/:-])"
)
_UNIT = rf"(?<!\w)({SCALED_UNIT}|(?i:(kilo|mega|giga|tera)\w+|per ?cent|in %|units?: *\S+))(?!\w)"
_WORD = re.compile(r"[^\s,;|:=\"']+")


def names_in(row: Row, known: frozenset[str]) -> bool:
    """Whether a line could be stating names. One name among other words is prose."""
    words = _WORD.findall(" ".join(row).lstrip("#/%"))
    return len({it for it in known.intersection(words) if not is_number(it)}) > (len(words) != 1)


def refuse_factor(text: str, line: int) -> None:
    if _MULTIPLIER.search(text) and not is_number(text):
        found = f"line {line}, {text!r:.60}, may state a factor on the values"
        advice = "or if the model has the same factor, rename= that cell"
        raise AmbiguousError(f"{found}; give them in the model's units without it, {advice}")


def check_title(text: str, line: int) -> None:
    refuse_factor(text, line)
    if unit := re.search(_UNIT, text):
        warn(f"line {line} speaks of {unit[0]}; the values are not converted to the model's units")


def check_heading(heading: str, line: int, *, has_percent_signs: bool) -> None:
    refuse_factor(heading, line)
    if _PERCENT.search(heading) and not has_percent_signs:
        found = f"the heading {heading!r:.60} on line {line} speaks of percent"
        raise AmbiguousError(f"{found}; add percent signs, or give fractions another heading")


def check_note(row: Row, known: frozenset[str], delimiter: str) -> None:
    """A line that must hold no data."""
    words = _WORD.findall(DATE.sub("date", text := " ".join(row)))
    is_prose = sum(word.isalpha() and len(word) > 1 for word in words) > 2
    cells = words if not is_prose else [] if delimiter == SPACES else row
    if not row.is_comment and (names_in(row, known) or any(map(is_number, cells))):
        found = f"line {row.line}, {text!r:.60}, holds a name or a number outside the table"
        raise IqpError(f"{found}; remove it, or correct its name or its fields")
    check_title(text, row.line)


def unit_of_column(heading: str, cells: list[str], lines: Iterable[int]) -> str:
    units = {unit: line for unit, line in zip(cells, lines, strict=True) if unit}
    for unit, line in units.items():
        is_power = re.fullmatch(rf"(?i)({_FACTOR_HEADING}) (-?[2-9]|1[0-5])", f"{heading} {unit}")
        refuse_factor(f"in 10^{unit}" if is_power else f"in {unit}", line)
    if len(units) > 1:
        first, second = (f"{unit!r:.30} on line {units[unit]}" for unit in list(units)[:2])
        raise AmbiguousError(f"the unit is {first} but {second}; keep one with where=")
    return next(iter(units), "")


def check_units(units: list[tuple[str, str, bool]], line: int, quiet: bool) -> dict[str, str]:
    """Each is a name, its unit, and whether it has percent signs. `quiet` lets one unit pass."""
    by_unit: dict[str, list[str]] = {}
    for name, unit, has_signs in (it for it in units if it[1]):
        check_heading(f"({unit})", line, has_percent_signs=has_signs)
        if not _PERCENT.search(unit):
            by_unit.setdefault(unit, []).append(name)
    if len(by_unit) > quiet:  # a model file states none to convert to
        parts = (f"{unit:.30} for {listing(it, len(it), 3)}" for unit, it in by_unit.items())
        warn(f"the values are not converted from their units: {listing(parts, len(by_unit))}")
    return {name: unit for unit, names in by_unit.items() for name in names}
