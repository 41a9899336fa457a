"""Headings, and the names that they state: in any letter case, and with a unit."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from iqp_fast._files.tables.cells import SPACES, Table, is_comment, is_index, uncommented
from iqp_fast._files.tables.numerals import is_number
from iqp_fast._files.tables.titles import SCALED_UNIT
from iqp_fast._files.tables.variables import Variables

_WITH_UNIT = re.compile(
    r"(.+?)\s*(?:\(([^()]+)\)|\[([^\[\]]+)\]|\s(?:in|/)\s(.+)|,\s*(\D.*)"
    rf"|[ _/]((?i:{SCALED_UNIT}|kg|ha|t|m3|eur|usd|tonnes|tons|acres|pct|%)))"
)
_LETTER = re.compile(r"[^\W\d_]")


def loosely(name: str) -> str:
    return re.sub(r"[\s_.-]+", "_", unicodedata.normalize("NFKC", name).casefold().strip())


def without_unit(heading: str) -> tuple[str, str]:
    """The name and the unit. A whole number in brackets is an index."""
    found = _WITH_UNIT.fullmatch(heading)
    unit = "".join(found.groups("")[1:]).strip() if found else ""
    return (found[1], unit) if found and not re.fullmatch(r"[\d, ]+", unit) else (heading, "")


@dataclass(eq=False)
class Match:
    name: str
    unit: str = ""


class Names:
    def __init__(self, names: Iterable[str]) -> None:
        self.known = frozenset(names)
        loose = {name: loosely(name) for name in self.known}
        counts = Counter(loose.values())
        self._by_loose = {key: name for name, key in loose.items() if counts[key] == 1}

    def find(self, heading: str) -> Match | None:
        if heading in self.known:
            return Match(heading)
        if not _LETTER.search(heading):
            return None
        for name, unit in ((heading, ""), without_unit(heading)):
            if spelling := name if name in self.known else self._by_loose.get(loosely(name)):
                return Match(spelling, unit)
        return None

    def among(self, headings: list[str]) -> dict[int, Match]:
        """By place. A name that is spelt exactly somewhere matches nothing else."""
        exact = self.known.intersection(headings)
        if not (exact or _LETTER.search("".join(headings))):
            return {}
        found = ((j, self.find(heading)) for j, heading in enumerate(headings))
        return {j: it for j, it in found if it and (it.name == headings[j] or it.name not in exact)}

    def named_in(self, row: list[str]) -> set[str]:
        """A name such as 7 may as well be a value, so it is no evidence."""
        return {match.name for match in self.among(row).values() if not is_number(match.name)}

    def first_naming(self, rows: Iterable[list[str]]) -> int | None:
        """Return the place of the first row that has a name."""
        seen: set[str] = set()
        for k, row in enumerate(rows):
            if self.named_in([it for it in row if it not in seen]):
                return k
            seen.update(row)
        return None


def heading_of(table: Table, k: int, known: frozenset[str]) -> list[str]:
    """NumPy writes a heading as a comment, and blanks part a name from its unit."""
    row = list(table.rows[k])
    if is_comment(row[0], known):
        row[0] = uncommented(row[0])
    if table.delimiter != SPACES:
        return row
    heading: list[str] = []
    for word in filter(None, row):
        is_unit = heading and word[0] in "([" and word not in known
        heading.append(f"{heading.pop()} {word}" if is_unit else word)
    return heading


def widened(heading: list[str], body: Table) -> list[str]:
    """R and printed frames leave out the corner above the labels."""
    labels = [row[0] for row in body.rows if len(row) == len(heading) + 1]
    is_counted = len(labels) > 2 and is_index(labels)
    is_labelled = body.delimiter == SPACES or is_counted or not any(map(is_number, labels))
    lacks_corner = any(heading[:1]) and labels and 2 * len(labels) >= len(body.rows) and is_labelled
    return ["", *heading] if lacks_corner else heading


def respelled(table: Table, variables: Variables) -> Table:
    """With the model's spelling of the names, where only that makes a column name them all."""
    needed = variables.known.difference(variables.implied)
    if len(needed) < 2 or len(table.rows) < len(needed):
        return table
    absent = needed.difference(*table.rows)
    names = Names(absent)
    for j in range(max(map(len, table.rows)) if absent else 0):
        found = {k: it.name for k, it in names.among(table.column(j)).items() if not it.unit}
        if set(found.values()) == absent:
            for k, name in found.items():
                table.rows[k][j] = name
    return table
