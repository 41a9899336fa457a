"""What a table is asked for, and what the user states about it."""

import codecs
import difflib
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import dataclass, field
from itertools import filterfalse, pairwise
from typing import Any, Self

import numpy as np

from iqp_fast._common.errors import IqpError, listing, warn
from iqp_fast._common.linalg import Indices, Mask
from iqp_fast._files.tables.cells import COMMENT, Row
from iqp_fast._files.tables.headings import REMARKS, Names, is_label, loosely, without_unit
from iqp_fast._files.tables.numerals import PLAIN, is_value
from iqp_fast._files.tables.variables import Variables
from iqp_fast._input.meanings import common_meanings

_LIMITS = {
    "ub": r"p?max(imum)?|ub|up(per)?(_?(bound|limit))?|high|cap(acity)?|limit",
    "lb": r"p?min(imum)?|lb|lo(w|wer)?(_?(bound|limit))?|floor",
}
_LISTED_COLUMNS, _MOST_COMPARED = 20, 200
_LIKE_A_TYPO = 0.8  # about one letter in five differs


def _texts(value: Any) -> list[str]:
    is_many = isinstance(value, Collection) and not isinstance(value, str)
    return [str(it).strip() for it in (value if is_many else [value])]


def _number(text: str) -> Any:
    return float(text) if PLAIN.fullmatch(text := text.replace(",", ".")) else None


@dataclass(frozen=True)
class TableOptions:
    where: dict[str, list[str]] = field(default_factory=dict)
    changes: dict[str, str] = field(default_factory=dict)  # of whole cells
    sheet: str | int | None = None
    encoding: str | None = None
    missing_numbers: frozenset[float] = frozenset()  # however they are written
    may_lack_columns: bool = False  # those of `where`

    @classmethod
    def checked(cls, where: Any, rename: Any, missing: Any, sheet: Any, encoding: Any) -> Self:
        for name, value, form in ("where", where, "heading: value"), ("rename", rename, "old: new"):
            if not isinstance(value, Mapping | None):
                raise IqpError(f"{name} is {value!r:.60}; pass a dict, as in {{{form}}}")
        if isinstance(sheet, bool) or not isinstance(sheet, str | int | None):
            raise IqpError(f"sheet is {sheet!r:.60}; pass its name, or its position from 0")
        try:
            encoding = None if encoding is None else codecs.lookup(encoding).name
        except (LookupError, TypeError):
            raise IqpError(f"encoding is {encoding!r:.60}; pass a name such as 'cp932'") from None
        marks = list(filter(None, _texts(() if missing is None else missing)))
        changes = dict.fromkeys(marks, "NA")
        changes |= {str(old).strip(): str(rename[old]) for old in rename or () if str(old).strip()}
        changes |= {" ".join(old.split()): new for old, new in changes.items()}
        kept = {str(key): [changes.get(it, it) for it in _texts(where[key])] for key in where or ()}
        return cls(kept, changes, sheet, encoding, frozenset(map(_number, marks)) - {None})

    def refuse_for(self, kind: str) -> None:
        if (self.where and not self.may_lack_columns) or self.sheet is not None:
            raise IqpError(f"where or sheet is given, but {kind} has no headings; leave it out")

    def words(self, cells: list[str]) -> list[str]:
        """Return cells as the user has stated them. Spreadsheets mark text with an apostrophe."""
        if "'" in "".join(cells):
            cells = [it.strip("'") if it.startswith("'") else it for it in cells]
        if self.missing_numbers:
            cells = ["NA" if _number(it) in self.missing_numbers else it for it in cells]
        return [self.changes.get(it, it) for it in cells] if self.changes else cells

    def places(self, heading: list[str]) -> dict[int, str]:
        """Return the keys of `where` by their columns."""
        keys = dict(zip(map(loosely, self.words([*self.where])), self.where, strict=True))
        return {j: key for j, it in enumerate(heading) if keys and (key := keys.get(loosely(it)))}

    def chosen(self, key: str, codes: Indices, words: list[str]) -> Mask:
        """Return the cells that are spelt like one of the wanted, or else that mean the same."""
        wanted, is_named = self.where[key], np.array([*map(bool, words)], bool)[codes]
        is_sparse = is_named[:1].any() and 2 * is_named.sum() <= len(codes)
        if is_sparse and not any(words[a] == words[b] != "" for a, b in pairwise(codes)):
            fault = f"{key!r:.60} is empty in {(~is_named).sum()} rows, as in a pivot table"
            raise IqpError(f"{fault}; pass it after frame[{key!r}] = frame[{key!r}].ffill()")
        found, cells = set(wanted), [*dict.fromkeys(filter(None, words))]
        if not found.issubset(cells):  # notes may stand among dates
            alike = [it for it in cells if it[0].isdigit() == wanted[0][:1].isdigit()]
            keys, meant = common_meanings(f"{key!r:.60}", alike, "where", wanted)
            found |= {it for it, meaning in zip(alike, keys, strict=True) if meaning in meant}
        if found.isdisjoint(cells):
            shown = listing((f"{it!r:.40}" for it in cells), len(cells), 12)
            raise IqpError(f"where keeps no row: {key!r:.60} is never {wanted}, but {shown}")
        return np.array([bool(it) and it in found for it in words])[codes]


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
            if (match and match not in self.features) or text.endswith(f".{side}"):
                return f"{match or 'NAME'}.{side}"
        alike = [it for it in absent if abs(len(it) - len(text)) <= 2 and not is_label(text)]
        near = difflib.get_close_matches(text.casefold(), alike, 1, _LIKE_A_TYPO)
        return absent[near[0]] if near else None

    def places(self, matches: dict[int, str], heading: Row, unused: dict[str, bool]) -> list[int]:
        """Return those to read, variables first. `unused` tells which may be misspelt names."""
        found = Counter(matches.values())
        if self.is_single:  # a further column may be a variable of another model
            self.variables.check([*found.elements(), *filterfalse(REMARKS.fullmatch, unused)])
        needed = self.keys * self.reads_variables + self.features
        if absent := [it for it in needed if it not in found and it not in self.variables.implied]:
            raise self.lacking(absent, heading, [*unused])
        optional = {name.casefold(): name for name in needed + self.rows if name not in found}
        for text in [it for it in unused if unused[it]][:_MOST_COMPARED]:
            if meant := self._meant(without_unit(text)[0], optional):
                kind = "a name" if meant in optional.values() else "a limit"
                fault = f"the model has no variable or row named {text!r:.60}"
                advice = f"pass rename={{{text!r}: {meant!r}}}, or any other name to leave it out"
                raise IqpError(f"{fault}, but it looks like {kind}; {advice}")
        if unused:
            shown = listing((f"{it!r:.40}" for it in unused), len(unused), _LISTED_COLUMNS)
            warn(f"these columns name nothing that is used, and are left out: {shown}")
        read = self.keys * self.reads_variables + self.rows + self.features + self.bounds
        if repeated := [name for name in read if found[name] > 1]:
            raise IqpError(f"the table repeats {repeated[0]!r:.60}; name it once")
        places = {name: j for j, name in matches.items()}
        return [places[name] for name in dict.fromkeys(read) if name in places]
