"""Reading a text table with every delimiter that fits. Readings that differ are an error."""

import re

from iqp_fast._base.errors import IqpError
from iqp_fast._files.decisions.cells import SPACES, WHOLE, Line, content_lines, split
from iqp_fast._files.decisions.numerals import AmbiguousError, is_number
from iqp_fast._files.decisions.tables import TableReader, names_in
from iqp_fast._files.decisions.variables import Variables


def candidates(lines: list[Line]) -> list[str]:
    """Those that the last line with a digit allows, likeliest first. A comma may mark decimals."""
    last = next(
        (line for _, line in reversed(lines) if re.search(r"\d", line)), lines[-1][1]
    ).rstrip()
    for delimiter in ";\t|":
        if delimiter in last:
            return [delimiter, SPACES] if delimiter == "\t" and " " in last else [delimiter]
    marks = [mark for mark in "=:," if mark in last]
    core = last.strip(' "').replace(" %", "%")
    blanks = [SPACES] if " " in core else [WHOLE] if is_number(core) or not marks else []
    return [*blanks, *marks] if is_number(last.split()[-1].strip('"')) else [*marks, *blanks]


def with_commented_names(
    lines: list[Line], comments: list[Line], known: frozenset[str]
) -> list[Line]:
    """NumPy writes a heading as a comment, so a comment that holds names is part of the table."""
    return (
        sorted(lines + [comment for comment in comments if names_in(comment[1], known)])
        if comments
        else lines
    )


def _heading_has_commas(lines: list[Line]) -> bool:
    """Whether a heading splits at a comma into two fields, as the numbers below it would."""
    headings = [line for _, line in lines[:100] if not is_number(line.strip(' "'))]
    return bool(headings) and re.fullmatch(r"[^,]*,[^,\s][^,]*", headings[-1].strip()) is not None


def _unbracketed(lines: list[Line]) -> list[Line]:
    """A printed list or array, which may run over several lines."""
    if not re.match(r"\s*((np\.)?array\()?\[", lines[0][1]) or not lines[-1][1].rstrip(
        " );"
    ).endswith("]"):
        return lines
    text = " ".join(line for _, line in lines)
    text = text[text.index("[") :].rstrip(" );")
    if re.search(r"\]\s*,?\s*\[", text):
        return [(lines[0][0], part) for part in re.findall(r"\[([^\[\]]*\S[^\[\]]*)\]", text)]
    return [(lines[0][0], inner)] if (inner := text.strip("[] ")) else []


def read_table(text: str, variables: Variables, column: str | None) -> list[float]:
    lines, comments = content_lines(text, variables.known)
    if not lines or not (lines := _unbracketed(lines)):
        raise IqpError("the file holds no numbers")
    delimiters = candidates(lines)
    if WHOLE in delimiters and "," in delimiters and _heading_has_commas(lines):
        delimiters.remove(WHOLE)
    whole = lines
    if not any(
        names_in(line, variables.known)
        or not variables.known.isdisjoint(re.split(r"[\s,;|]", line))
        for _, line in lines[-1:]
    ):
        whole = with_commented_names(lines, comments, variables.known)
    readings, failures = [], []
    for delimiter in delimiters:
        try:
            readings.append(
                TableReader(split(whole, delimiter, variables.known), variables, column).read()
            )
        except AmbiguousError:
            raise
        except IqpError as error:
            failures.append(error)
    if not readings:
        raise failures[0]
    if any(reading != readings[0] for reading in readings):
        raise IqpError(
            f"{lines[-1][1]!r:.60} on line {lines[-1][0]} is ambiguous: a comma may separate "
            "fields or mark decimals; use decimal points, or end each line with a semicolon"
        )
    return readings[0]
