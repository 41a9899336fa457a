"""What the user states about a table. It is applied to the cells before any layout is sought."""

import codecs
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from iqp_fast._common.errors import IqpError, listing
from iqp_fast._files.tables.cells import Table, cell
from iqp_fast._files.tables.headings import loosely
from iqp_fast._files.tables.numerals import GAPS, PLAIN, is_number, is_value
from iqp_fast._files.tables.titles import UNIT_HEADING
from iqp_fast._input.meanings import common_meanings


def _texts(value: Any) -> list[str]:
    is_many = isinstance(value, Collection) and not isinstance(value, str)
    return [str(it).strip() for it in (value if is_many else [value])]


def _plain(text: str) -> Any:
    return float(text) if PLAIN.fullmatch(text := text.replace(",", ".")) else None


def _among(cells: list[str], wanted: list[str], heading: str) -> set[str]:
    """Return the cells that are spelt like one of the wanted, or else that mean the same."""
    if set(wanted) <= set(cells):
        return set(wanted)
    # Notes may stand among dates.
    alike = [it for it in cells if it[0].isdigit() == wanted[0][:1].isdigit()] if wanted else []
    keys, meant = common_meanings(f"{heading!r:.60}", alike, "where", wanted)
    return {it for it, key in zip(alike, keys, strict=True) if key in meant} | {*wanted} & {*cells}


def _refuse_pivot(key: str, cells: list[str]) -> None:
    """A pivot table names a group only in its first row."""
    blanks = cells.count("")
    if (
        cells
        and cells[0]
        and 2 * blanks >= len(cells)
        and not any(a == b != "" for a, b in pairwise(cells))
    ):
        raise IqpError(
            f"{key!r:.60} is empty in {blanks} rows, as in a pivot table; fill it in, as by "
            f"frame[{key!r}] = frame[{key!r}].ffill(), and pass the frame"
        )


@dataclass(frozen=True)
class TableOptions:
    where: dict[str, list[str]] = field(default_factory=dict)
    changes: dict[str, str] = field(default_factory=dict)  # of whole cells
    sheet: str | int | None = None
    encoding: str | None = None
    missing_numbers: frozenset[float] = frozenset()  # however they are written
    may_lack_columns: bool = False  # those of `where`

    @classmethod
    def checked(
        cls, where: Any, rename: Any, missing: Any, sheet: Any, encoding: Any
    ) -> "TableOptions":
        for name, value, form in ("where", where, "heading: value"), ("rename", rename, "old: new"):
            if not isinstance(value, Mapping | None):
                raise IqpError(f"{name} is {value!r:.60}; pass a dict, as in {{{form}}}")
        if isinstance(sheet, bool) or not isinstance(sheet, str | int | None):
            raise IqpError(f"sheet is {sheet!r:.60}; pass its name, or its position from 0")
        try:
            encoding = None if encoding is None else codecs.lookup(encoding).name
        except (LookupError, TypeError):
            raise IqpError(f"encoding is {encoding!r:.60}; pass a name such as 'cp932'") from None
        marks = _texts(() if missing is None else missing)
        numbers = frozenset(map(_plain, marks)) - {None}
        changes = dict.fromkeys(marks, "NA")
        changes |= {str(old).strip(): str(new) for old, new in (rename or {}).items()}
        changes.pop("", None)
        wanted = {str(key): _texts(it) for key, it in (where or {}).items()}
        return cls(wanted, changes, sheet, encoding, numbers)

    @property
    def gaps(self) -> list[str]:
        return [it for it in (*GAPS, *self.changes) if self.changes.get(it, it) in GAPS]

    def refuse_for(self, kind: str) -> None:
        if (self.where and not self.may_lack_columns) or self.sheet is not None:
            raise IqpError(f"where or sheet is given, but {kind} has no headings; leave it out")

    def applied(self, table: Table, used: frozenset[str]) -> Table:
        """`used` are the names of the columns that are read, and so must stay."""
        changes = self.changes | {" ".join(old.split()): new for old, new in self.changes.items()}
        table = self._selected(table, used) if self.where and table.rows else table
        if not changes:
            return table
        rows = [[changes.get(it, it) for it in row] for row in table.rows]
        for row in rows if self.missing_numbers else ():
            row[:] = ["NA" if _plain(it) in self.missing_numbers else it for it in row]
        return replace(table, rows=rows)

    def _selected(self, table: Table, used: frozenset[str]) -> Table:
        wanted = {loosely(key): key for key in self.where}
        first = next(
            (k for k, row in enumerate(table.rows) if wanted.keys() & map(loosely, row)), -1
        )
        heading = table.rows[first] if first >= 0 else max(table.rows[:20], key=len, default=[])
        places = {wanted[loosely(it)]: j for j, it in enumerate(heading) if loosely(it) in wanted}
        if (absent := self.where.keys() - places) and not self.may_lack_columns:
            raise IqpError(f"where names {min(absent)!r:.60}, but the heading is {heading!r:.400}")
        for key, j in places.items():
            found = dict.fromkeys(filter(None, table[first + 1 :].column(j)))
            rows = table.rows[first + 1 :]
            _refuse_pivot(key, [cell(row, j) for row in rows if any(map(is_number, row))])
            if not (chosen := _among(list(found), self.where[key], key)):
                shown = listing((f"{it!r:.40}" for it in found), len(found), 12)
                raise IqpError(
                    f"where keeps no row: {key!r:.60} is never {self.where[key]}, but {shown}"
                )
            # Notes and units stay, since they may state a factor.
            kept = [
                k <= first
                or cell(row, j) in chosen
                or not (any(map(is_value, row)) or (len(row) > 1 and cell(row, j)))
                for k, row in enumerate(table.rows)
            ]
            table = table.of([k for k, is_kept in enumerate(kept) if is_kept])
        for key, j in places.items():  # a column of one value has nothing more to tell
            is_needed = (
                UNIT_HEADING.fullmatch(key) or self.changes.get(heading[j], heading[j]) in used
            )
            if len(self.where[key]) == 1 and not (is_needed or used.intersection(table.column(j))):
                for line, row in zip(table.lines[first:], table.rows[first:], strict=True):
                    if len(row) > max(j, 1):
                        del row[j]
                        table.widths[line] = table.widths.get(line, len(heading) + 1) - 1
        return table
