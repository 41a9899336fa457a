"""The iqp-fast command."""

import argparse
import contextlib
import json
import math
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from iqp_fast._cli import fit, flags, predict, solve
from iqp_fast._cli.output import Outcome
from iqp_fast._common.disk import check_writable
from iqp_fast._common.errors import IqpError, IqpWarning
from iqp_fast._common.native import core

SOLVED, FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130


_COMMANDS = {"solve": solve.run, "fit": fit.run, "predict": predict.predict, "score": predict.score}


# The extensions of each kind of output, and how a message names them.
_RESULT = (".mps", ".qps", ".npz"), ".mps for the model or .npz for the result"
_TABLE = (".csv",), ".csv"
_PICTURE = (".png", ".svg", ".pdf"), ".png, .svg or .pdf"
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def _check_output(
    flag: str, path: Path, kind: tuple[tuple[str, ...], str], inputs: list[Path]
) -> None:
    suffixes, endings = kind
    if path.suffix.lower() not in suffixes:
        raise IqpError(f"{flag} is {path}; end it in {endings}")
    check_writable(path)
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise IqpError(f"{flag} is {path}, which is also an input; choose another name")


def _run(args: argparse.Namespace) -> Outcome:
    inputs = flags.input_files(args)
    if output := getattr(args, "output", None):
        _check_output("OUT", output, _TABLE if args.command == "predict" else _RESULT, inputs)
    if plot := getattr(args, "plot", None):
        _check_output("--plot", plot, _PICTURE, inputs)
    if table := getattr(args, "table", None):
        _check_output("--table", table, _TABLE, inputs)
    with contextlib.redirect_stdout(sys.stderr):
        return _COMMANDS[args.command](args)


def _finite(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by None."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def main(argv: Sequence[str] | None = None) -> int:
    args = flags.parse(argv)
    notes: list[str] = []

    def note(message: Warning | str, *_: Any, **__: Any) -> None:
        notes.append(flags.in_flags(message))
        show(f"iqp-fast: warning: {notes[-1]}", sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", IqpWarning)
            warnings.showwarning = note
            outcome = _run(args)
    except KeyboardInterrupt:
        return INTERRUPTED
    except (IqpError, ImportError, core.LapackError) as error:
        message = flags.in_flags(error)
        show(f"iqp-fast: error: {message}", sys.stderr)
        if args.json:
            print(json.dumps({"status": "error", "success": False, "message": message}))
        return BAD_INPUT if isinstance(error, IqpError) else FAILED
    with contextlib.suppress(BrokenPipeError):
        if args.json:
            print(json.dumps(_finite(outcome.report | {"warnings": notes})))
        else:
            show("\n".join(outcome.summary))
    return SOLVED if outcome.report["success"] else NOT_CONVERGED


def show(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    text = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
