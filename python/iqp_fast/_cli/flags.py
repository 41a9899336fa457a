"""The command line's flags, and the library's options that they stand for."""

import argparse
import re
from itertools import product
from pathlib import Path
from typing import Any

from iqp_fast._common.errors import IqpError
from iqp_fast._common.version import VERSION
from iqp_fast._files.decision import read_vector
from iqp_fast._files.fits.situations import Tables
from iqp_fast._files.models.model import Model, model_variables
from iqp_fast._files.tables.request import TableOptions
from iqp_fast._input.options import METHODS

_NAMES = {"nargs": "?", "const": True, "metavar": "NAMES"}
_COMMON: dict[str, dict[str, Any]] = {
    "weight_G": {"type": float, "metavar": "W", "help": "trust in G0"},
    "weight_c": {"type": float, "metavar": "W", "help": "trust in c0"},
    "scale": {"metavar": "FILE", "help": "a factor for each variable, read like x0; or one number"},
    "min_eigenvalue": {"type": float, "metavar": "D", "help": "floor on the eigenvalues of G"},
    "structure": {"metavar": "S", "help": "diagonal, pattern, or a file of group numbers like x0"},
    "fix_G": _NAMES | {"help": "keep G, or the rows of these comma-separated variables"},
    "fix_c": _NAMES | {"help": "keep c, or the entries of these comma-separated variables"},
    "tol": {"type": float, "metavar": "T", "help": "largest relative residual (default 1e-9)"},
    "active_tol": {"type": float, "metavar": "T", "help": "slack of an active row (default 1e-7)"},
    "x0_tol": {"metavar": "T", "help": "how far each entry of x0 may be off; or a file like x0"},
    "max_iter": {"type": int, "metavar": "N", "help": "most Newton iterations"},
    "time_limit": {"type": float, "metavar": "S", "help": "seconds after which to stop"},
    "verbose": {"action": "store_true", "help": "print each iteration to standard error"},
}
_OWN: dict[str, dict[str, dict[str, Any]]] = {
    "solve": {"method": {"choices": METHODS, "help": "the path to take (default auto)"}},
    "fit": {
        "noise": {"metavar": "S", "help": "of the decisions, or a file like x0; else estimated"},
        "loss": {"choices": ("decision", "gap"), "help": "what to minimise (default decision)"},
        "outliers": {"action": argparse.BooleanOptionalAction, "help": "set rare far cells aside"},
        "smooth": {
            "action": "store_true",
            "help": "predict expected decisions, which ease to bounds",
        },
        "threads": {"type": int, "metavar": "N", "help": "most cores to use (default all)"},
    },
}
_BESIDE = {
    "offsets": "known costs, such as prices, by decision",
    "lb": "lower bounds by decision",
    "ub": "upper bounds by decision",
}
_OF_TABLES = {
    "where": ("HEADING=VALUE", "keep the table's rows with this value; may be repeated"),
    "rename": ("OLD=NEW", "the model's name for one of the table's; may be repeated"),
    "missing": ("MARK", "a further mark for a missing cell; may be repeated"),
    "sheet": ("NAME", "the sheet of a workbook, or its position from 0"),
    "encoding": ("NAME", "the encoding of text tables, such as cp932"),
}
_OPTIONS = [*_COMMON, *_OWN["solve"], *_OWN["fit"]]
_VECTORS, _SELECTIONS = ("scale", "x0_tol", "noise"), ("fix_G", "fix_c")
_ADVICE = {
    r"\b(where|rename)=\{'?([^'{}]*)'?: '([^']*)'\}": r"--\1 '\2=\3'",
    r"\bmissing=\['([^']*)'\]": r"'--missing=\1'",
}
_MODEL_NAME = re.compile(r".*\.(mps|qps|lp|mat|npz)(\.gz)?", re.IGNORECASE)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _command(commands: Any, name: str, subject: str, purpose: str) -> argparse.ArgumentParser:
    command: argparse.ArgumentParser = commands.add_parser(
        name,
        help=purpose,
        usage=f"iqp-fast {name} {subject} [options]",
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog="Exit codes: 0 solved, 2 bad input, 3 not solved, 1 any other failure.",
        allow_abbrev=False,
    )
    command.add_argument("--json", action="store_true", help="print the result as JSON")
    for option, (metavar, meaning) in _OF_TABLES.items():
        action = "store" if option in ("sheet", "encoding") else "append"
        command.add_argument(_flag(option), action=action, metavar=metavar, help=meaning)
    if subject == "FIT":
        command.add_argument("fit", type=Path, metavar="FIT", help="the .npz of `iqp-fast fit`")
        return command
    command.add_argument(
        "model", nargs="?", type=Path, metavar="MODEL", help=".mps, .qps, .lp, .mat or .npz"
    )
    command.add_argument(
        "-o", "--output", type=Path, metavar="OUT", help="adjusted model (.mps) or result (.npz)"
    )
    for option, settings in (_COMMON | _OWN[name]).items():
        command.add_argument(_flag(option), dest=option, default=argparse.SUPPRESS, **settings)
    return command


def parse(argv: Any) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="iqp-fast", description="Inverse quadratic programming.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"iqp-fast {VERSION}")
    commands = parser.add_subparsers(required=True, dest="command")
    solve = _command(
        commands, "solve", "MODEL", "find the nearest objective for which x0 is optimal"
    )
    solve.add_argument("--x0", type=Path, metavar="FILE", help="the decision, unless MODEL has it")
    solve.add_argument("--column", metavar="NAME", help="the heading of x0 in a wider table")
    solve.add_argument("--x0-fill", type=float, metavar="V", help="for variables that x0 omits")
    fit = _command(commands, "fit", "MODEL", "learn one objective from many noisy decisions")
    fit.add_argument("--features", metavar="COLUMNS", help="headings whose effect on c is learned")
    fit.add_argument("--holdout", type=float, metavar="SHARE", help="to keep back and judge by")
    fit.add_argument("--folds", type=int, metavar="N", help="cross-validate on N blocks of time")
    fit.add_argument("--table", type=Path, metavar="FILE", help="parameters with errors (.csv)")
    fit.add_argument("--plot", type=Path, metavar="FILE", help="picture (.png, .svg or .pdf)")
    predict = _command(commands, "predict", "FIT", "give a fit's decisions in new situations")
    predict.add_argument("--situations", type=Path, metavar="TABLE", help="a row for each")
    predict.add_argument("-o", "--output", type=Path, metavar="OUT", help="the decisions (.csv)")
    predict.add_argument("--band", type=float, metavar="SHARE", help="add a band, such as 0.9")
    score = _command(commands, "score", "FIT", "compare a fit's decisions with those taken")
    for command in fit, score:
        command.add_argument(
            "--decisions", type=Path, required=True, metavar="TABLE", help="a row for each decision"
        )
    for command, (name, meaning) in product((fit, predict, score), _BESIDE.items()):
        command.add_argument(_flag(name), type=Path, metavar="FILE", help=f"a table of {meaning}")
    args = parser.parse_args(argv)
    if args.command not in _OWN:
        return args
    # In `--fix-G MODEL` the flag has taken the model for its names.
    for name in _SELECTIONS:
        value = getattr(args, name, None)
        if args.model is None and isinstance(value, str) and _MODEL_NAME.fullmatch(value):
            args.model = Path(value)
            setattr(args, name, True)
    if args.model is None:
        commands.choices[args.command].error("the following arguments are required: MODEL")
    return args


def input_files(args: argparse.Namespace) -> list[Path]:
    names = ("model", "fit", "x0", "decisions", "situations", "structure", *_VECTORS, *_BESIDE)
    return [Path(value) for name in names if (value := getattr(args, name, None))]


def tables_beside(args: argparse.Namespace) -> dict[str, Path]:
    return {name: path for name in _BESIDE if (path := getattr(args, name))}


def _pairs(name: str, texts: list[str] | None) -> list[tuple[str, str]]:
    for text in texts or ():
        if "=" not in text:
            raise IqpError(f"{_flag(name)} is {text!r:.60}; write it as {_OF_TABLES[name][0]}")
    cut = str.partition if name == "where" else str.rpartition
    return [cut(text, "=")[::2] for text in texts or ()]


def about_tables(args: argparse.Namespace) -> dict[str, Any]:
    """Return the library's `where`, `rename`, `missing`, `sheet` and `encoding`."""
    where: dict[str, list[str]] = {}
    for heading, value in _pairs("where", args.where):
        where.setdefault(heading, []).append(value)
    rename = dict(_pairs("rename", args.rename))
    return {
        "where": where,
        "rename": rename,
        "missing": args.missing,
        "sheet": args.sheet,
        "encoding": args.encoding,
    }


def tables(args: argparse.Namespace, main: Path | None) -> Tables:
    return Tables(main, tables_beside(args), TableOptions.checked(**about_tables(args)))


def listed(text: str) -> list[str]:
    # Gurobi's names, such as x[0,1], have commas of their own.
    return [part.strip() for part in re.split(r",(?![^\[(]*[\])])", text)]


def _selection(name: str, text: str, model: Model) -> list[Any]:
    parts = [text] if text in (model.names or ()) else listed(text)
    if model.names:
        return parts
    if not all(part.isdecimal() for part in parts):
        raise IqpError(f"{_flag(name)} is {text!r:.60}, but the model has no names; list positions")
    return [int(part) for part in parts]


def library_options(args: argparse.Namespace, model: Model) -> dict[str, Any]:
    options = {name: getattr(args, name) for name in _OPTIONS if hasattr(args, name)}
    for name in options.keys() & _VECTORS:
        try:
            options[name] = float(options[name])
        except ValueError:
            implied = dict.fromkeys(model_variables(model).implied, 1.0)
            options[name] = read_vector(options[name], model, implied)
    for name in options.keys() & _SELECTIONS:
        if options[name] is not True:
            options[name] = _selection(name, options[name], model)
    if (structure := options.get("structure")) not in (None, "diagonal", "pattern"):
        if not Path(structure).exists():
            raise IqpError(f"--structure is {structure!r:.60}; pass diagonal, pattern, or a file")
        alone = {name: -0.5 - k for k, name in enumerate(model_variables(model).implied)}
        options["structure"] = read_vector(structure, model, alone)
    return options


def in_flags(message: object) -> str:
    """Restate a message of the library, which names keyword arguments, in flags."""
    text = str(message).replace(", or state the set with active=", "")
    text = text.replace("fix_G=True", "--fix-G").replace("smooth=True", "--smooth")
    text = text.replace("pass noise=None", "leave out --noise")
    for pattern, flag in _ADVICE.items():
        text = re.sub(pattern, flag, text)
    names = "|".join([*_OPTIONS, "column", "x0_fill", "offsets", "holdout", *_OF_TABLES])
    return re.sub(rf"(?<!-)\b({names})=(?:'(\w+)')?", lambda m: f"{_flag(m[1])}={m[2] or ''}", text)
