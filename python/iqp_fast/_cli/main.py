"""The iqp-fast command."""

import argparse
import contextlib
import json
import math
import re
import sys
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from iqp_fast._api.result import Result
from iqp_fast._base.disk import check_writable
from iqp_fast._base.errors import IqpError, IqpWarning
from iqp_fast._base.native import core
from iqp_fast._base.version import VERSION
from iqp_fast._cli.terminal import show
from iqp_fast._files.decisions.reading import read_vector, read_x0
from iqp_fast._files.model import Model
from iqp_fast._files.models.reading import read_model
from iqp_fast._files.models.writing import write_model
from iqp_fast._input.options import METHODS

SOLVED, FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130

_OPTIONS: dict[str, dict[str, Any]] = {
    "weight_G": {"type": float, "metavar": "W", "help": "trust in G0 (default 1)"},
    "weight_c": {"type": float, "metavar": "W", "help": "trust in c0 (default 1)"},
    "scale": {"metavar": "FILE", "help": "a factor for each variable, read like x0; or one number"},
    "min_eigenvalue": {"type": float, "metavar": "D", "help": "floor on the eigenvalues of G"},
    "fix_G": {"action": "store_true", "help": "move only c"},
    "tol": {"type": float, "metavar": "T", "help": "largest relative residual (default 1e-9)"},
    "active_tol": {"type": float, "metavar": "T", "help": "slack of an active row (default 1e-7)"},
    "x0_tol": {"metavar": "T", "help": "how far each entry of x0 may be off; or a file like x0"},
    "max_iter": {"type": int, "metavar": "N", "help": "most Newton iterations (default 200)"},
    "time_limit": {"type": float, "metavar": "S", "help": "seconds after which to stop"},
    "method": {"choices": METHODS, "help": "the path to take (default auto)"},
    "verbose": {"action": "store_true", "help": "print each iteration to standard error"},
}
_VECTOR_OPTIONS = ("scale", "x0_tol")
_SHOWN_CHANGES = 10


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="iqp-fast", description="Inverse quadratic programming.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"iqp-fast {VERSION}")
    command = parser.add_subparsers(required=True, dest="command").add_parser(
        "solve",
        help="find the nearest objective for which x0 is optimal",
        description="Find the objective nearest to the model's for which x0 is optimal.",
        epilog="Exit codes: 0 solved, 2 bad input, 3 not converged, 1 any other failure.",
        allow_abbrev=False,
    )
    command.add_argument("model", type=Path, metavar="MODEL", help=".mps, .qps, .lp, .mat or .npz")
    command.add_argument(
        "--x0", type=Path, metavar="FILE", help="the decision, unless MODEL has it"
    )
    command.add_argument(
        "-o", "--output", type=Path, metavar="OUT", help="adjusted model (.mps) or result (.npz)"
    )
    command.add_argument("--column", metavar="NAME", help="the heading of x0 in a wider table")
    command.add_argument("--x0-fill", type=float, metavar="V", help="for variables that x0 omits")
    command.add_argument("--json", action="store_true", help="print the result as JSON")
    for name, settings in _OPTIONS.items():
        flags = dict.fromkeys([_flag(name), _flag(name).lower()])
        command.add_argument(*flags, dest=name, default=argparse.SUPPRESS, **settings)
    return parser


def _check_output(output: Path, inputs: list[Path]) -> None:
    if output.suffix.lower() not in (".mps", ".qps", ".npz"):
        raise IqpError(f"OUT is {output}; end it in .mps for the model or .npz for the result")
    check_writable(output)
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise IqpError(f"OUT is {output}, which is also an input; choose another name")


def _solve(args: argparse.Namespace) -> tuple[Model, Result]:
    options = {name: getattr(args, name) for name in _OPTIONS if hasattr(args, name)}
    if args.output:
        inputs = (args.model, args.x0, *map(options.get, _VECTOR_OPTIONS))
        _check_output(args.output, [Path(path) for path in inputs if path])
    model = read_model(args.model)
    if not (args.x0 or "x0" in model.arguments):
        raise IqpError(f"{args.model} holds no x0; pass --x0 FILE")
    for name in options.keys() & _VECTOR_OPTIONS:
        try:
            options[name] = float(options[name])
        except ValueError:
            options[name] = read_vector(
                options[name], model, dict.fromkeys(model._fixed_values(), 1.0)
            )
    with contextlib.redirect_stdout(sys.stderr):
        x0 = args.x0 and read_x0(args.x0, model, column=args.column, x0_fill=args.x0_fill)
        result = model.solve(x0, **options)
    if args.output and args.output.suffix.lower() == ".npz":
        result.save(args.output)
    elif args.output and result.success:
        write_model(args.output, result, like=model)
    elif args.output:
        warnings.warn(f"{args.output} is not written without a solution", IqpWarning, stacklevel=1)
    return model, result


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return [_finite(item) for item in value.tolist()]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _in_model_sign(model: Model, values: Any) -> Any:
    return (-1 if model.maximize else 1) * np.ravel(values).astype(np.float64) + 0.0


def _report(model: Model, result: Result) -> dict[str, Any]:
    summary = ("status", "success", "message", "path", "objective", "iterations", "timings")
    multipliers = ("u", "u_eq", "u_constraints", "u_lb", "u_ub")
    return {
        **{name: getattr(result, name) for name in summary},
        "residuals": asdict(result.residuals),
        "sense": "maximize" if model.maximize else "minimize",
        "names": model.names,
        "row_names": model.row_names,
        "c": _in_model_sign(model, result.c),
        **{name: getattr(result, name) for name in multipliers},
        "active": result.active,
    }


def _print_summary(model: Model, result: Result) -> None:
    before, after = (_in_model_sign(model, c) for c in (model.arguments["c0"], result.c))
    show(f"{result}\nlargest changes in c{' (maximised)' if model.maximize else ''}:")
    for j in np.argsort(-np.abs(result.z), kind="stable")[:_SHOWN_CHANGES]:
        name = model.names[j] if model.names else f"x[{j}]"
        show(f"  {name:<16} {before[j]:>14.7g} -> {after[j]:.7g}")


def _in_flags(message: object) -> str:
    """The library's messages name keyword arguments."""
    text = str(message).replace(", or state the set with active=", "")
    text = text.replace("fix_G=True", "--fix-G")
    return re.sub(
        rf"\b({'|'.join(_OPTIONS)}|column|x0_fill)=", lambda match: _flag(match[1]) + "=", text
    )


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    notes: list[str] = []

    def note(message: Warning | str, *_: Any, **__: Any) -> None:
        notes.append(_in_flags(message))
        show(f"iqp-fast: warning: {notes[-1]}", sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", IqpWarning)
            warnings.showwarning = note
            model, result = _solve(args)
    except KeyboardInterrupt:
        return INTERRUPTED
    except (IqpError, ImportError, core.LapackError) as error:
        message = _in_flags(error)
        show(f"iqp-fast: error: {message}", sys.stderr)
        if args.json:
            print(json.dumps({"status": "error", "success": False, "message": message}))
        return BAD_INPUT if isinstance(error, IqpError) else FAILED
    with contextlib.suppress(BrokenPipeError):
        if args.json:
            print(json.dumps(_finite(_report(model, result) | {"warnings": notes})))
        else:
            _print_summary(model, result)
    return SOLVED if result.success else NOT_CONVERGED
