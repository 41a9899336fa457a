"""Reading one vector with every delimiter that fits. Readings that differ are an error."""

import re

from iqp_fast._common.errors import IqpError, collected_warnings, warn
from iqp_fast._files.tables.cells import (
    SPACES,
    WHOLE,
    Line,
    is_comment,
    numbered_lines,
    split,
    stated_delimiter,
    uncommented,
)
from iqp_fast._files.tables.numerals import AmbiguousError, is_number
from iqp_fast._files.tables.source import sniffed, unbracketed
from iqp_fast._files.tables.stated import TableOptions
from iqp_fast._files.tables.titles import check_title, names_in
from iqp_fast._files.tables.variables import Variables
from iqp_fast._files.tables.vectors import TableReader


def _candidates(lines: list[Line]) -> list[str]:
    """A comma may also mark decimals, which only the model's names and size can tell."""
    found = sniffed(lines[::-1], "=:")
    if found not in (",", SPACES):
        return [found]
    last = lines[-1][1].strip(' "').replace(" %", "%")
    return [
        *dict.fromkeys([found, "," if "," in last else found, SPACES if " " in last else WHOLE])
    ]


def _heading_has_commas(lines: list[Line]) -> bool:
    """Whether a heading splits at a comma into two fields, as the numbers below it would."""
    headings = [line for _, line in lines[:100] if not is_number(line.strip(' "'))]
    return bool(headings) and re.fullmatch(r"[^,]*,[^,\s][^,]*", headings[-1].strip()) is not None


def _lines_and_comments(text: str, known: frozenset[str]) -> tuple[list[Line], list[Line]]:
    lines, comments = [], []
    for number, line in numbered_lines(text):
        if line.lstrip()[0] in "#/%" and is_comment(line, known):
            comments.append((number, uncommented(line)))
        else:
            lines.append((number, line))
    if not lines or not (lines := unbracketed(lines)):
        raise IqpError("the file holds no numbers")
    return lines, comments


def read_table(
    text: str, variables: Variables, column: str | None, stated: TableOptions
) -> list[float]:
    known = variables.known
    lines, comments = _lines_and_comments(text, known)
    first = stated_delimiter(text)
    delimiters = [first] if first else _candidates(lines)
    if WHOLE in delimiters and "," in delimiters and _heading_has_commas(lines):
        delimiters.remove(WHOLE)
    for number, comment in comments:
        if not re.search(r"\d", comment):  # a solver's may state its objective value
            check_title(comment, number)
    whole, last = lines, lines[-1][1]
    if not names_in(last, known) and known.isdisjoint(re.split(r"[\s,;|]", last)):
        # Names in comments may state another order, so the reader must account for them.
        whole = sorted(lines + [comment for comment in comments if names_in(comment[1], known)])
    readings, failures, doubts = [], [], []
    for delimiter in delimiters:
        try:
            with collected_warnings() as raised:
                readings.append(
                    TableReader(
                        stated.applied(split(whole, delimiter, known), known), variables, column
                    ).read()
                )
            doubts += raised
        except AmbiguousError:
            raise
        except IqpError as error:
            failures.append(error)
    if not readings:
        raise failures[0]
    for doubt in dict.fromkeys(doubts):
        warn(doubt)
    if any(reading != readings[0] for reading in readings):
        raise IqpError(
            f"{lines[-1][1]!r:.60} on line {lines[-1][0]} is ambiguous: a comma may separate "
            "fields or mark decimals; use decimal points, or end each line with a semicolon"
        )
    return readings[0]
