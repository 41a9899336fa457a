"""iqp-fast predict and iqp-fast score"""

import argparse
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from iqp_fast._cli import flags
from iqp_fast._cli.output import Outcome, csv_text, largest_residuals, write_csv
from iqp_fast._common.errors import IqpError, warn
from iqp_fast._files.fits.situations import Defaults
from iqp_fast._files.fits.using import defaults_of, predicted, score_table, situations_in
from iqp_fast._files.results import load_result
from iqp_fast._fit.result import FitResult
from iqp_fast._input import options

_DRAWS = 400  # which place the ends of a 90% band to a tenth of a standard error


def _stored_fit(path: Path) -> tuple[FitResult, Defaults, dict[str, Any]]:
    """Return the fit, its defaults for tables, and what both commands report of it."""
    if path.suffix.lower() != ".npz" or not isinstance(fit := load_result(path), FitResult):
        raise IqpError(f"{path} is no stored fit; write one with `iqp-fast fit -o FIT.npz`")
    if not fit.success:
        warn(f"the fit ended as {fit.status}, so its predictions may be poor")
    report = {name: getattr(fit, name) for name in ("status", "success", "message")}
    defaults = defaults_of(fit)
    return fit, defaults, report | {"names": defaults.names("x")}


def predict(args: argparse.Namespace) -> Outcome:
    if args.band is not None:
        options.fraction("--band", args.band, allow_zero=False)
    fit, defaults, report = _stored_fit(args.fit)
    read, situations = situations_in(fit, defaults, flags.tables(args, args.situations))
    table, names, labels = read.table, report["names"], read.labels()
    found = {"X": predicted(fit, situations, len(labels))}
    if args.band is not None:
        sides = np.nanquantile(
            fit.sample(_DRAWS, situations=situations),
            [(1 - args.band) / 2, (1 + args.band) / 2],
            axis=0,
        )
        found["lower"], found["upper"] = (np.broadcast_to(it, found["X"].shape) for it in sides)
        names = [f"{name}{suffix}" for name in names for suffix in ("", " lower", " upper")]
    numbers = np.stack([*found.values()], axis=2).reshape(len(labels), -1) + 0.0
    rows = ([*(it[k] for it in table.label_cells), *row.tolist()] for k, row in enumerate(numbers))
    text = csv_text(chain([[*table.label_headings, *names]], rows))
    report |= {"decisions": labels} | found
    if not args.output:
        return Outcome(report, [text.rstrip("\n")])
    write_csv(args.output, text)
    return Outcome(report, [f"{len(labels)} decisions are written to {args.output}"])


def score(args: argparse.Namespace) -> Outcome:
    fit, defaults, report = _stored_fit(args.fit)
    found = score_table(fit, defaults, flags.tables(args, args.decisions))
    summary = [str(found), *largest_residuals(found.decisions, found.residuals)]
    return Outcome(report | asdict(found), summary)
