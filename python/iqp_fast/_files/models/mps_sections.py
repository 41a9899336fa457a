"""An MPS file as sections of fields, in the free or the fixed layout."""

import re
from collections.abc import Iterator

from iqp_fast._common.errors import IqpError

QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_KNOWN = {
    "NAME",
    "OBJSENSE",
    "OBJNAME",
    "ROWS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
    "ENDATA",
    *QUADRATIC,
}
_UNSUPPORTED = {
    *("SOS", "SETS", "QCMATRIX", "CSECTION", "INDICATORS", "GENCONS", "PWLOBJ"),
    *("LAZYCONS", "USERCUTS", "DELAYEDROWS", "MODELCUTS"),
}
_TAKES_A_WORD = {"OBJSENSE", "OBJNAME", "QSECTION", "QCMATRIX"}
_KEYWORDS = _KNOWN | _UNSUPPORTED
_FIXED_FIELDS = [
    slice(1, 3),
    slice(4, 12),
    slice(14, 22),
    slice(24, 36),
    slice(39, 47),
    slice(49, 61),
]
_PULP_SENSE = re.compile(r"\*\s*SENSE\s*:\s*(\w+)", re.IGNORECASE)


def _heading(line: str, fields: list[str], section: str) -> str | None:
    """A keyword may also be the name of a variable or a set, on a line of data."""
    word = fields[0].upper()
    if word not in _KEYWORDS or (section == "OBJNAME" and line[0].isspace() and len(fields) == 1):
        return None
    if word == "NAME":
        return word if section in ("", "ENDATA", "OBJSENSE", "OBJNAME") else None
    is_bare = len(fields) == 1 or fields[1].startswith("$")
    return word if is_bare or (len(fields) == 2 and word in _TAKES_A_WORD) else None


def _fixed_fields(line: str) -> list[str]:
    gaps = line[:1] + line[3:4] + line[12:14] + line[22:24] + line[36:39] + line[47:49]
    if gaps.strip():
        return line.split()
    return [text for place in _FIXED_FIELDS if (text := line[place].strip())]


def data_lines(text: str, *, fixed: bool) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each line's number, section and fields. A quadratic term may follow ENDATA."""
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        fields = line.split()
        if not fields or line[0] in "*$":
            if not section and (sense := _PULP_SENSE.match(line)):
                yield number, "OBJSENSE", [sense[1]]
            continue
        if (heading := _heading(line, fields, section)) is None:
            if section != "ENDATA":
                yield number, section, _fixed_fields(line) if fixed else fields
            continue
        if heading in _UNSUPPORTED:
            raise IqpError(
                f"line {number} begins the section {heading}; the method needs a continuous model "
                f"with linear constraints"
            )
        section = heading
        yield number, section, []
        if heading in ("OBJSENSE", "OBJNAME") and len(fields) == 2:
            yield number, section, fields[1:]
        elif heading == "QSECTION" and len(fields) == 2:
            yield number, "QSECTION of", fields[1:]
    if section != "ENDATA":
        raise IqpError("this is not a complete, valid MPS file: it does not end in ENDATA")
