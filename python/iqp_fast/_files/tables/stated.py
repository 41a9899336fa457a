"""What the user states about a table."""

import codecs
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Self

import numpy as np

from iqp_fast._common.errors import IqpError, listing
from iqp_fast._common.linalg import Indices, Mask
from iqp_fast._files.tables.headings import loosely
from iqp_fast._files.tables.numerals import PLAIN
from iqp_fast._input.meanings import common_meanings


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
            raise IqpError(
                f"{key!r:.60} is empty in {(~is_named).sum()} rows, as in a pivot table; fill it "
                f"in, as by frame[{key!r}] = frame[{key!r}].ffill(), and pass the frame"
            )
        found, cells = set(wanted), [*dict.fromkeys(filter(None, words))]
        if not found.issubset(cells):  # notes may stand among dates
            alike = [it for it in cells if it[0].isdigit() == wanted[0][:1].isdigit()]
            keys, meant = common_meanings(f"{key!r:.60}", alike, "where", wanted)
            found |= {it for it, meaning in zip(alike, keys, strict=True) if meaning in meant}
        if found.isdisjoint(cells):
            shown = listing((f"{it!r:.40}" for it in cells), len(cells), 12)
            raise IqpError(f"where keeps no row: {key!r:.60} is never {wanted}, but {shown}")
        return np.array([bool(it) and it in found for it in words])[codes]
