"""What a table of decisions is asked for, and the columns that give it."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Set
from dataclasses import dataclass, field, replace
from itertools import compress

from iqp_fast._common.errors import IqpError, listing, warn
from iqp_fast._common.linalg import Array, Mask
from iqp_fast._common.on_demand import cached_property
from iqp_fast._files.tables.cells import COMMENT, Row
from iqp_fast._files.tables.headings import Match, Names, is_label, loosely, without_unit
from iqp_fast._files.tables.numerals import is_value
from iqp_fast._files.tables.stated import TableOptions
from iqp_fast._files.tables.variables import Variables

_LIMITS = {
    "ub": r"p?max(imum)?|ub|up(per)?(_?(bound|limit))?|high|cap(acity)?|limit",
    "lb": r"p?min(imum)?|lb|lo(w|wer)?(_?(bound|limit))?|floor",
}
_LISTED_COLUMNS, _MOST_COMPARED = 20, 200
_LIKE_A_TYPO = 0.8  # about one letter in five differs


@dataclass(eq=False)
class Request:
    variables: Variables
    rows: list[str] = field(default_factory=list)
    features: list[str] = field(default_factory=list)
    bounds: list[str] = field(default_factory=list)  # names like `coal.ub`
    reads_variables: bool = True
    has_decisions: bool = True  # or else situations, each of which counts whatever its name
    is_single: bool = False
    picked: str | None = None  # the heading or the first cell of a single decision
    stated: TableOptions = field(default_factory=TableOptions)

    def __post_init__(self) -> None:
        self.keys = self.variables.names or ([] if self.is_single else self.variables.keys)
        self.names = Names([*self.keys, *self.rows, *self.features, *self.bounds])
        olds = [old for old, new in self.stated.changes.items() if self.names.find(new)]
        self.spelt = Names([*self.names.known, *olds]) if olds else self.names  # before renaming

    def rows_of(self, lines: Iterable[tuple[int, list[str]]]) -> list[Row]:
        rows = list(filter(None, (Row(self.stated.words(it), line) for line, it in lines)))
        for row in (row for row in rows if COMMENT.match(row[0])):
            row.is_comment = row[0].split()[0] not in self.names.known
        return rows

    def is_covered_by(self, found: Set[str]) -> bool:
        return set(self.keys) - found <= self.variables.implied.keys()

    def lacking(self, absent: list[str], heading: list[str], cells: list[str]) -> IqpError:
        """Return the error for these names, given the `cells` that might stand for them."""
        texts = {loosely(it): it for it in cells if it and not is_value(it)}
        near = [it for it in texts if loosely(absent[0]) in it]
        near = near or difflib.get_close_matches(loosely(absent[0]), [*texts][:_MOST_COMPARED], 1)
        old = texts[near[0]] if near else "its name in the table"
        others = [f"{it!r:.40}" for it in texts.values() if it not in heading]
        fault = "no heading names the variables" if absent == self.keys else "the table lacks"
        more = "" if "".join(heading).isascii() else ". If it is garbled, state its encoding="
        return IqpError(
            f"{fault} {listing(map(repr, absent), len(absent))}; the heading is "
            f"{heading!r:.400}{f', above {listing(others, len(others), 8)}' * bool(others)}. "
            f"If it has other names for them, say so, as in rename={{{old!r}: {absent[0]!r}}}{more}"
        )

    def _meant(self, text: str, absent: dict[str, str]) -> str | None:
        """Return the limit, or the absent name, that a heading nearly spells."""
        for side, words in _LIMITS.items() if self.bounds else ():
            rest, count = re.subn(f"^({words})_|_({words})$", "", loosely(text), count=1)
            match = self.names.find(rest) if count else None
            if (match and match.name not in self.features) or text.endswith(f".{side}"):
                return f"{match.name if match else 'NAME'}.{side}"
        alike = [it for it in absent if abs(len(it) - len(text)) <= 2 and not is_label(text)]
        near = difflib.get_close_matches(text.casefold(), alike, 1, _LIKE_A_TYPO)
        return absent[near[0]] if near else None

    def places(self, matches: dict[int, Match], heading: Row, unused: dict[str, bool]) -> list[int]:
        """Return those to read, variables first. `unused` tells which may be misspelt names."""
        found = Counter(match.name for match in matches.values())
        if self.is_single:  # a further column may be a variable of another model
            self.variables.check([*found.elements(), *unused])
        needed = self.keys * self.reads_variables + self.features
        if absent := [it for it in needed if it not in found and it not in self.variables.implied]:
            raise self.lacking(absent, heading, [*unused])
        optional = {name.casefold(): name for name in needed + self.rows if name not in found}
        for text in [it for it in unused if unused[it]][:_MOST_COMPARED]:
            if meant := self._meant(without_unit(text)[0], optional):
                raise IqpError(
                    f"the model has no variable or row named {text!r:.60}, but it looks like "
                    f"{'a name' if meant in optional.values() else 'a limit'}; pass rename="
                    f"{{{text!r}: {meant!r}}}, or rename it to anything else to leave it out"
                )
        if unused:
            shown = listing((f"{it!r:.40}" for it in unused), len(unused), _LISTED_COLUMNS)
            warn(f"these columns name nothing that is used, and are left out: {shown}")
        read = self.keys * self.reads_variables + self.rows + self.features + self.bounds
        if repeated := [name for name in read if found[name] > 1]:
            raise IqpError(f"the table repeats {repeated[0]!r:.60}; name it once")
        places = {match.name: j for j, match in matches.items()}
        return [places[name] for name in dict.fromkeys(read) if name in places]


@dataclass(eq=False)
class Columns:
    names: list[str]
    numbers: Array  # a row for each decision, and a column for each name
    label_headings: list[str]
    label_cells: list[list[str]]  # by column
    lines: list[int]
    units: dict[str, str] = field(default_factory=dict)  # by name

    @cached_property
    def labels(self) -> list[str]:
        """Empty where the table has none."""
        cells = self.label_cells or [[""] * len(self.lines)]
        return [" ".join(it).strip() for it in zip(*cells, strict=True)] if cells[1:] else cells[0]

    def of(self, kept: Mask) -> "Columns":
        if (count := kept.sum()) == len(kept):
            return self
        cells = [[*compress(it, kept)] for it in self.label_cells]
        numbers = self.numbers[:count] if kept[:count].all() else self.numbers[kept]
        return replace(
            self, numbers=numbers, label_cells=cells, lines=[*compress(self.lines, kept)]
        )
