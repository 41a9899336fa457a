"""The CSV tables that the commands write."""

import csv
import io
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from iqp_fast._common.disk import replacing
from iqp_fast._files.tables.numerals import PLAIN


def _cell(value: Any) -> Any:
    """Keep a name as text, where a spreadsheet would run it as a formula."""
    if not isinstance(value, str):
        return "" if math.isnan(value) else value
    is_formula = value.lstrip().startswith(("=", "+", "-", "@")) and not PLAIN.fullmatch(value)
    return f"'{value}" if is_formula or value.startswith(("\t", "\r")) else value


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(
        map(_cell, row) for row in rows
    )
    return text.getvalue()


def write_csv(path: Path, text: str) -> None:
    with replacing(path, ".csv") as scratch:
        # Excel takes a file for UTF-8 only by its mark.
        scratch.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
