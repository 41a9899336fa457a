"""What a table of decisions is asked for, and which of its columns give that."""

import difflib
import re
from dataclasses import dataclass, field, replace
from itertools import compress, pairwise

import numpy as np

from iqp_fast._common.errors import IqpError, listing, warn
from iqp_fast._common.linalg import Array, Mask
from iqp_fast._common.on_demand import cached_property
from iqp_fast._files.tables.headings import Match, Names, loosely, without_unit
from iqp_fast._files.tables.numerals import is_number, is_value
from iqp_fast._files.tables.stated import TableOptions
from iqp_fast._files.tables.titles import DATE
from iqp_fast._files.tables.variables import Variables

_LABEL_HEADING = re.compile(
    r"(unnamed: \d+|_*index(_level_\d+__)?|level_\d+|#|n[or]\.?|id|decision|label|name|scenario"
    r"|date|time|date[ _]?time|timestamp|period|interval|step|minute|hour|day|week|month|quarter"
    r"|season|year|case|datum|zeit|stunde|tag|woche|monat|jahr)",
    re.IGNORECASE,
)
_DATE_OR_PERIOD = re.compile(rf"{DATE.pattern}|(19|20)\d\d-?[QMW\d]\d\d?$")
_LIMITS = {
    side: re.compile(rf"^(?:{words})_|_(?:{words})$")
    for side, words in (
        ("ub", r"p?max(?:imum)?|ub|up(?:per)?(?:_?(?:bound|limit))?|high|cap(?:acity)?|limit"),
        ("lb", r"p?min(?:imum)?|lb|lo(?:w|wer)?(?:_?(?:bound|limit))?|floor"),
    )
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
    picked: str | None = None  # the first cell of a single decision's row
    stated: TableOptions = field(default_factory=TableOptions)

    @cached_property
    def keys(self) -> list[str]:
        """The variables' names, or stand-ins."""
        count = 0 if self.is_single else self.variables.size or 0
        return self.variables.names or [f"x[{j}]" for j in range(count)]

    @cached_property
    def names(self) -> Names:
        return Names([*self.keys, *self.rows, *self.features, *self.bounds])

    def is_covered_by(self, found: set[str]) -> bool:
        return set(self.keys) - found <= self.variables.implied.keys()

    def in_order(self, matches: dict[int, Match]) -> list[int]:
        """The places to read, variables first."""
        wanted = self.keys * self.reads_variables + self.rows + self.features + self.bounds
        ranks = {name: k for k, name in reversed(list(enumerate(wanted)))}
        found = [match.name for match in matches.values() if match.name in ranks]
        if len(set(found)) < len(found):
            repeated = next(name for name in found if found.count(name) > 1)
            raise IqpError(
                f"the table repeats {repeated!r:.60}; name it once, or keep one row with where="
            )
        places = [j for j, match in matches.items() if match.name in ranks]
        return sorted(places, key=lambda j: ranks[matches[j].name])

    def lacking(self, absent: list[str], heading: list[str], cells: list[str]) -> IqpError:
        """Return the error for these names, given the `cells` that might stand for them."""
        texts = {loosely(it): it for it in cells if it and not is_value(it)}
        near = [it for it in texts if loosely(absent[0]) in it]
        near = near or difflib.get_close_matches(loosely(absent[0]), [*texts][:_MOST_COMPARED], 1)
        old = texts[near[0]] if near else "its name in the table"
        others = [f"{it!r:.40}" for it in texts.values() if it not in heading]
        fault = "no heading names the variables" if absent == self.keys else "the table lacks"
        return IqpError(
            f"{fault} {listing(map(repr, absent), len(absent))}; the heading is "
            f"{heading!r:.400}{f', above {listing(others, len(others), 8)}' * bool(others)}. "
            f"If it has other names for them, say so, as in rename={{{old!r}: {absent[0]!r}}}"
            + ". If it is garbled, state the file's encoding="
            * (not "".join(heading).isascii())
        )

    def _refuse_near_limits(self, headings: list[str]) -> None:
        for text in headings if self.bounds else ():
            for side, pattern in _LIMITS.items():
                rest, count = pattern.subn("", loosely(without_unit(text)[0]), 1)
                match = self.names.find(rest) if count else None
                if (match and match.name not in self.features) or text.endswith(f".{side}"):
                    limit = f"{match.name if match else 'NAME'}.{side}"
                    raise IqpError(
                        f"the column {text!r:.60} looks like a limit; pass rename="
                        f"{{{text!r}: {limit!r}}}, or rename it to anything else to leave it out"
                    )

    def account_for(
        self, heading: list[str], unused: list[str], numeric: list[str], found: set[str]
    ) -> None:
        """`numeric` are those of the unused that hold numbers, and so may be misspelt names."""
        wanted = self.keys * self.reads_variables + self.features
        absent = [
            name for name in wanted if name not in found and name not in self.variables.implied
        ]
        if absent:
            raise self.lacking(absent, heading, unused)
        self._refuse_near_limits(numeric[:_MOST_COMPARED])
        optional = {name.casefold(): name for name in wanted + self.rows if name not in found}
        for text in [it for it in numeric[:_MOST_COMPARED] if not is_label(it, [])]:
            name = without_unit(text)[0].casefold()
            alike = [it for it in optional if abs(len(it) - len(name)) <= 2]
            for near in difflib.get_close_matches(name, alike, 1, _LIKE_A_TYPO):
                raise IqpError(
                    f"the model has no variable or row named {text!r:.60}, but it has "
                    f"{optional[near]!r:.60}; pass rename={{{text!r}: {optional[near]!r}}}, or "
                    "rename it to anything else to leave it out"
                )
        if unused:
            shown = listing((f"{it!r:.40}" for it in unused), len(unused), _LISTED_COLUMNS)
            warn(f"these columns name nothing that is used, and are left out: {shown}")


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
        if len(self.label_cells) == 1:
            return self.label_cells[0]
        joined = [" ".join(cells).strip() for cells in zip(*self.label_cells, strict=True)]
        return joined or [""] * len(self.lines)

    def shown_labels(self) -> list[str]:
        return [it or f"line {line}" for it, line in zip(self.labels, self.lines, strict=True)]

    def of(self, kept: Mask) -> "Columns":
        if kept.all():
            return self
        count = int(kept.sum())
        numbers = self.numbers[:count] if kept[:count].all() else self.numbers[kept]
        cells = [list(compress(column, kept)) for column in self.label_cells]
        return replace(
            self, numbers=numbers, label_cells=cells, lines=[*compress(self.lines, kept)]
        )

    def arranged(self, names: list[str], absent: float) -> Array:
        """The columns of these names, without a copy where they come first."""
        if self.names[: len(names)] == names:
            return self.numbers[:, : len(names)]
        places = {name: j for j, name in enumerate(self.names)}
        table = np.full((len(self.lines), len(names)), absent)
        for j, name in enumerate(names):
            if name in places:
                table[:, j] = self.numbers[:, places[name]]
        return table


def holds_numbers(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) > sum(bool(cell) and not is_value(cell) for cell in cells)


def is_label(heading: str, cells: list[str]) -> bool:
    """By its heading, or since it holds dates."""
    dates = sum(bool(_DATE_OR_PERIOD.match(cell)) and not is_number(cell) for cell in cells)
    return bool(_LABEL_HEADING.fullmatch(without_unit(heading)[0])) or 2 * dates > len(cells)


def leads(heading: str, cells: list[str]) -> bool:
    """Whether a column that stands before the values is a label: text, or a count."""
    counts = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,9}", cell)]
    is_count = len(counts) > 2 and all(b - a == 1 for a, b in pairwise(counts))
    return not heading or not holds_numbers(cells) or is_count
