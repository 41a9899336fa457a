"""iqp-fast predict and iqp-fast score"""

import argparse
import csv
import io
from dataclasses import asdict
from pathlib import Path
from typing import Any, TextIO

from iqp_fast._api.fit_result import FitResult
from iqp_fast._api.loading import load_result
from iqp_fast._base.disk import replacing
from iqp_fast._base.errors import IqpError, warn
from iqp_fast._base.linalg import Array
from iqp_fast._cli import flags
from iqp_fast._cli.outcome import Outcome, largest_residuals
from iqp_fast._files.decisions.columns import Columns
from iqp_fast._files.decisions.numerals import PLAIN
from iqp_fast._files.fits.situations import Standing
from iqp_fast._files.fits.using import predict_table, score_table, standing_of


def _stored_fit(path: Path) -> tuple[FitResult, Standing, dict[str, Any]]:
    """The fit, what its decisions faced, and what both commands report of it."""
    if path.suffix.lower() != ".npz" or not isinstance(fit := load_result(path), FitResult):
        raise IqpError(f"{path} is no stored fit; write one with `iqp-fast fit -o FIT.npz`")
    if not fit.success:
        warn(f"the fit ended as {fit.status}, so its predictions may be poor")
    report = {name: getattr(fit, name) for name in ("status", "success", "message")}
    standing = standing_of(fit)
    return fit, standing, report | {"names": standing.names("x")}


def _as_text(cell: str) -> str:
    """A spreadsheet would run what begins like a formula."""
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not PLAIN.fullmatch(cell)
    return f"'{cell}" if is_formula or cell.startswith(("\t", "\r")) else cell


def _write(file: TextIO, table: Columns, names: list[str], X: Array) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_as_text, [*table.label_headings, *names]))
    for k, values in enumerate(X):
        labels = (_as_text(cells[k]) for cells in table.label_cells)
        writer.writerow([*labels, *(values + 0.0).tolist()])


def predict(args: argparse.Namespace) -> Outcome:
    fit, standing, report = _stored_fit(args.fit)
    faced, X = predict_table(fit, standing, args.situations, flags.tables_beside(args))
    report |= {"decisions": faced.table.shown_labels(), "X": X}
    if not args.output:
        _write(text := io.StringIO(), faced.table, report["names"], X)
        return Outcome(report, [text.getvalue().rstrip("\n")])
    # Excel takes a file for UTF-8 only by its mark.
    labels = [*report["names"], *faced.table.label_headings, *report["decisions"]]
    encoding = "utf-8" if all(map(str.isascii, labels)) else "utf-8-sig"
    with replacing(args.output, ".csv") as scratch, scratch.open("w", encoding=encoding) as file:
        _write(file, faced.table, report["names"], X)
    return Outcome(report, [f"{len(X)} decisions are written to {args.output}"])


def score(args: argparse.Namespace) -> Outcome:
    fit, standing, report = _stored_fit(args.fit)
    found = score_table(fit, standing, args.decisions, flags.tables_beside(args))
    summary = [str(found), *largest_residuals(found.decisions, found.residuals)]
    return Outcome(report | asdict(found), summary)
