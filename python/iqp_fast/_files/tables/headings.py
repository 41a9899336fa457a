"""What headings state: names in any letter case and with a unit, or that a column has labels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from iqp_fast._files.tables.numerals import PLAIN, is_number
from iqp_fast._files.tables.titles import DATE, SCALED_UNIT

VALUE_HEADING = re.compile(r"(?i)values?|val|amount|quantity|level|wert|menge")
REMARKS = re.compile(r"(?i)(comment|note|remark)s?|description")
_LABEL_HEADING = re.compile(
    r"(?i)unnamed: \d+|_*index(_level_\d+__)?|level_\d+|#|n[or]\.?|id|decision|label|name|scenario"
    r"|date|time|date[ _]?time|timestamp|period|interval|step|minute|hour|day|week|month|quarter"
    r"|season|year|case|datum|zeit|stunde|tag|woche|monat|jahr"
)
_DATE_OR_PERIOD = re.compile(rf"{DATE.pattern}|(19|20)\d\d-?[QMW\d]\d\d?$")
_WITH_UNIT = re.compile(
    r"(.+?)\s*(?:\(([^()]+)\)|\[([^\[\]]+)\]|\s(?:in|/)\s(.+)|,\s*(\D.*)"
    rf"|[ _/]((?i:{SCALED_UNIT}|kg|ha|t|m3|eur|usd|tonnes|tons|acres|pct|%)))"
)


def loosely(name: str) -> str:
    return re.sub(r"[\s_.-]+", "_", unicodedata.normalize("NFKC", name).casefold().strip(" ."))


def without_unit(heading: str) -> tuple[str, str]:
    """The name and the unit. A whole number in brackets is an index."""
    found = _WITH_UNIT.fullmatch(heading)
    unit = "".join(found.groups("")[1:]).strip() if found else ""
    return (found[1], unit) if found and not re.fullmatch(r"[\d, ]+", unit) else (heading, "")


def is_label(heading: str, cells: Sequence[str] = ()) -> bool:
    """By its heading, or since it holds dates."""
    dates = sum(bool(_DATE_OR_PERIOD.match(cell)) and not is_number(cell) for cell in cells)
    return bool(_LABEL_HEADING.fullmatch(without_unit(heading)[0])) or 2 * dates > len(cells)


def unit_in(heading: str, name: str) -> str:
    return "" if heading == name or loosely(heading) == loosely(name) else without_unit(heading)[1]


class Names:
    def __init__(self, names: Iterable[str]) -> None:
        self.known = frozenset(names)
        counts = Counter((loose := {name: loosely(name) for name in self.known}).values())
        self._by_loose = {key: name for name, key in loose.items() if counts[key] == 1}

    def respelt(self, text: str) -> str:
        """Return the name that differs in letter case or separators alone, or else the text."""
        return text if text in self.known else self._by_loose.get(loosely(text), text)

    def find(self, heading: str) -> str | None:
        if heading not in self.known and re.search(r"[^\W\d_]", heading):
            heading = self.respelt(heading)
            heading = heading if heading in self.known else self.respelt(without_unit(heading)[0])
        return heading if heading in self.known else None

    def among(self, headings: list[str]) -> dict[int, str]:
        """By place. A name that is spelt exactly somewhere matches nothing else."""
        exact, found = self.known.intersection(headings), enumerate(map(self.find, headings))
        return {j: it for j, it in found if it and (it == headings[j] or it not in exact)}

    def named_in(self, row: list[str]) -> set[str]:
        """A name such as 7 may as well be a value, so it is no evidence."""
        return {name for name in self.among(row).values() if not is_number(name)}

    def first_naming(self, rows: Iterable[list[str]]) -> int | None:
        """Return the place of the first row that has a name."""
        seen: set[str] = set()
        for k, row in enumerate(rows if self.known else ()):
            new = [it for it in row if it not in seen and not PLAIN.fullmatch(it)]
            if new and self.named_in(new):
                return k
            seen.update(row)
        return None
