"""Checking an MPS file line by line, and restating it in the one dialect that HiGHS reads safely.

Variables become C0, C1, …, rows R0, R1, …, and sets get fixed names, so no name can pass for a
keyword or for another kind of name.
"""

import math

from iqp_fast._common.errors import IqpError, listing, warn
from iqp_fast._files.models.declared import SMALLEST_ENTRY, Declared, Entry
from iqp_fast._files.models.mps_sections import data_lines

_VALUED_BOUNDS = {"LO", "UP", "FX", "LI", "UI", "SC", "SI"}
_BARE_BOUNDS = {"FR", "MI", "PL", "BV"}
_OBJECTIVE, _FREE_ROW = -1, -2


class _LineError(Exception):
    pass


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(text.lower().replace("d", "e"))
        except ValueError:
            value = math.nan
    if value != value or "_" in text:
        raise _LineError(f"{text!r:.60} is not a number")
    return value


class _Restatement:
    def __init__(self) -> None:
        self.lines: dict[str, list[str]] = {
            name: [] for name in ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
        }
        self.rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.row_count = self.entry_count = 0
        self.maximize: bool | None = None
        self.objective: str | None = None
        self.sets: dict[str, str] = {}
        self.seen_rows: dict[str, set[str]] = {"COLUMNS": set(), "RHS": set(), "RANGES": set()}
        self.late_columns: list[str] = []  # not in COLUMNS
        self.negative_uppers: set[str] = set()
        self.has_lower: set[str] = set()
        self.quadratic: dict[tuple[int, int], float] = {}
        self.unmirrored: dict[tuple[int, int], float] = {}
        self.tiny_entries: list[Entry] = []

    def sense(self, _: str, fields: list[str]) -> None:
        word = fields[0].upper()
        if (
            len(fields) > 1
            or word[3:] not in ("", "IMIZE", "IMISE")
            or word[:3] not in ("MIN", "MAX")
        ):
            raise _LineError(f"the sense is {' '.join(fields)!r:.60}, and not MIN or MAX")
        if self.maximize not in (None, word[:3] == "MAX"):
            raise _LineError("this sense contradicts an earlier one")
        self.maximize = word[:3] == "MAX"

    def objective_name(self, section: str, fields: list[str]) -> None:
        if section == "OBJNAME" and not self.rows and self.objective is None and len(fields) == 1:
            self.objective = fields[0]
        elif fields != [self.objective]:
            raise _LineError(f"{fields[0]!r:.60} is not the objective, {self.objective!r:.60}")

    def row(self, _: str, fields: list[str]) -> None:
        fields = fields[:2] if len(fields) > 2 and fields[2].startswith("$") else fields
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise _LineError("a row needs one of the types N, L, G and E, and a name")
        kind, name = fields[0].upper(), fields[1]
        if name in self.rows or self.columns:
            raise _LineError(f"the row {name!r:.60} is declared twice, or after COLUMNS")
        if kind == "N":
            self.objective = self.objective or name
            self.rows[name] = _OBJECTIVE if name == self.objective else _FREE_ROW
        else:
            self.lines["ROWS"].append(f" {kind} R{self.row_count}")
            self.rows[name] = self.row_count
            self.row_count += 1

    def _without_comment(self, fields: list[str], first: int) -> list[str]:
        for k in range(first, len(fields)):
            if fields[k][0] == "$" and fields[k] not in self.rows and fields[k] not in self.columns:
                return fields[:k]
        return fields

    def _pairs(self, section: str, fields: list[str]) -> list[tuple[int, float]]:
        if len(fields) % 2:
            raise _LineError("rows and values do not come in pairs")
        seen, pairs = self.seen_rows[section], []
        for k in range(0, len(fields), 2):
            if (row := self.rows.get(name := fields[k])) is None:
                raise _LineError(f"the row {name!r:.60} is not in ROWS")
            if name in seen:
                raise _LineError(f"the row {name!r:.60} gets a second value")
            seen.add(name)
            pairs.append((row, _number(fields[k + 1])))
        return pairs

    def column(self, section: str, fields: list[str]) -> None:
        fields, lines = self._without_comment(fields, 1), self.lines[section]
        if len(fields) == 3 and fields[1] == "'MARKER'":
            lines.append(f" M 'MARKER' {fields[2]}")
            return
        column = self.columns.get(name := fields[0])
        is_new = column is None
        if column is None:
            column = self.columns[name] = len(self.columns)
            self.seen_rows[section] = set()
        elif column != len(self.columns) - 1:
            raise _LineError(f"the entries of {name!r:.60} are not on consecutive lines")
        count = len(lines)
        for row, value in self._pairs(section, fields[1:]):
            if row >= 0 and abs(value) > SMALLEST_ENTRY:
                lines.append(f" C{column} R{row} {value!r}")
                self.entry_count += 1
            elif row >= 0 and value:
                self.tiny_entries.append((row, column, value))
            elif row == _OBJECTIVE and value:
                lines.append(f" C{column} OBJ {value!r}")
        if is_new and len(lines) == count:
            lines.append(f" C{column} OBJ 0")

    def _one_set(self, section: str, name: str) -> None:
        if self.sets.setdefault(section, name) != name:
            raise _LineError(
                f"{section} has the sets {self.sets[section]!r:.60} and {name!r:.60}; keep one"
            )

    def sides(self, section: str, fields: list[str]) -> None:
        fields = self._without_comment(fields, 2)
        if len(fields) % 2:
            self._one_set(section, fields.pop(0))
        for row, value in self._pairs(section, fields):
            if row >= 0 or (row == _OBJECTIVE and section == "RHS"):
                self.lines[section].append(f" S {'OBJ' if row < 0 else f'R{row}'} {value!r}")

    def _variable(self, name: str) -> int:
        if name not in self.columns:
            self.lines["COLUMNS"].append(f" C{len(self.columns)} OBJ 0")
            self.columns[name] = len(self.columns)
            self.late_columns.append(name)
        return self.columns[name]

    def bound(self, section: str, fields: list[str]) -> None:
        kind, *rest = self._without_comment(fields, 2)
        kind, value = kind.upper(), ""
        if kind in _VALUED_BOUNDS and len(rest) in (2, 3):
            value = repr(_number(rest.pop()))
        elif kind not in _BARE_BOUNDS or len(rest) not in (1, 2, 3):
            raise _LineError(
                "a bound needs a type such as LO, UP, FX or FR, a variable and a value"
            )
        elif len(rest) == 3 or (
            len(rest) == 2 and rest[0] in self.columns and rest[1] not in self.columns
        ):
            _number(rest.pop())
        if len(rest) == 2:
            self._one_set(section, rest[0])
        if kind == "UP" and float(value) < 0:
            self.negative_uppers.add(rest[-1])
        elif kind not in ("UP", "PL"):
            self.has_lower.add(rest[-1])
        self.lines[section].append(f" {kind} S C{self._variable(rest[-1])} {value}")

    def quadratic_entry(self, section: str, fields: list[str]) -> None:
        fields = self._without_comment(fields, 3)
        if len(fields) not in (3, 5):
            raise _LineError("a quadratic entry needs two variables and a value")
        for k in range(1, len(fields), 2):
            i, j, value = (
                self._variable(fields[0]),
                self._variable(fields[k]),
                _number(fields[k + 1]),
            )
            place = (i, j) if i > j else (j, i)
            if section == "QMATRIX" and self.unmirrored.get((j, i)) == value:
                del self.unmirrored[j, i]
                continue
            if place in self.quadratic:
                wanted = (
                    "QMATRIX must be symmetric"
                    if section == "QMATRIX"
                    else f"{section} holds one triangle"
                )
                raise _LineError(
                    f"{fields[0]!r:.60} and {fields[k]!r:.60} have a second entry, but {wanted}"
                )
            self.quadratic[place] = value
            if section == "QMATRIX" and i != j and value:
                self.unmirrored[i, j] = value

    def _check_whole(self) -> None:
        names = list(self.columns)
        if self.objective is not None and self.rows.get(self.objective) != _OBJECTIVE:
            raise IqpError(f"OBJNAME is {self.objective!r:.60}, but ROWS has no such row of type N")
        for i, j in self.unmirrored:
            raise IqpError(
                f"QMATRIX must be symmetric, but has {names[i]!r:.60} and {names[j]!r:.60} in one "
                f"order only; call the section QUADOBJ if it holds one triangle"
            )
        for name in sorted(self.negative_uppers - self.has_lower):
            raise IqpError(
                f"{name!r:.60} has a negative upper bound and no lower one, which some solvers "
                "take as 0 and others as minus infinity; add an MI or LO bound"
            )
        if late := self.late_columns:
            curved = {j for place in self.quadratic for j in place}
            for name in (name for name in late if self.columns[name] not in curved):
                raise IqpError(
                    f"BOUNDS names {name!r:.60}, which is in no other section; correct it"
                )
            warn(f"COLUMNS lacks {listing(map(repr, late), len(late))}; these variables come last")

    def declared(self) -> Declared:
        self._check_whole()
        lines = ["NAME", "OBJSENSE", " MAX" if self.maximize else " MIN"]
        self.lines["ROWS"].insert(0, " N OBJ")
        for section, section_lines in self.lines.items():
            lines += [section, *section_lines]
        entries = [(i, j, value) for (i, j), value in self.quadratic.items() if value]
        curvature = [
            f" C{j} C{i} {value!r}" for i, j, value in entries if abs(value) > SMALLEST_ENTRY
        ]
        lines += ["QUADOBJ", *curvature] if curvature else []
        real_names = {f"C{j}": name for name, j in self.columns.items()}
        return Declared(
            text="\n".join([*lines, "ENDATA\n"]),
            real_names=real_names | {f"R{i}": name for name, i in self.rows.items()},
            variables=set(self.columns),
            row_count=self.row_count,
            maximize=bool(self.maximize),
            entry_count=self.entry_count,
            has_quadratic_term=bool(curvature),
            tiny_entries=self.tiny_entries,
            tiny_quadratic_entries=[entry for entry in entries if abs(entry[2]) <= SMALLEST_ENTRY],
        )


_READERS = {
    "OBJSENSE": _Restatement.sense,
    "OBJNAME": _Restatement.objective_name,
    "QSECTION of": _Restatement.objective_name,
    "ROWS": _Restatement.row,
    "COLUMNS": _Restatement.column,
    "RHS": _Restatement.sides,
    "RANGES": _Restatement.sides,
    "BOUNDS": _Restatement.bound,
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION"), _Restatement.quadratic_entry),
}


def _restated(text: str, *, fixed: bool) -> _Restatement | tuple[int, str]:
    """Return the restated model, or else the line at fault and the fault."""
    model = _Restatement()
    for number, section, fields in data_lines(text, fixed=fixed):
        if not fields:
            continue
        try:
            if section not in _READERS:
                raise _LineError(f"{fields[0]!r:.60} is in no section")
            if len(fields) == 1 and section not in ("OBJSENSE", "OBJNAME", "QSECTION of"):
                raise _LineError(f"{fields[0]!r:.60} is neither a section nor a whole entry")
            _READERS[section](model, section, fields)
        except _LineError as error:
            return number, str(error)
    return model


def declared_mps(text: str) -> Declared:
    faults = []
    for fixed in (False, True):  # the fixed layout allows spaces in names
        outcome = _restated(text, fixed=fixed)
        if isinstance(outcome, _Restatement):
            return outcome.declared()
        faults.append(outcome)
    number, fault = max(faults, key=lambda found: found[0])
    raise IqpError(f"this is not a complete, valid MPS file: on line {number}, {fault}")
