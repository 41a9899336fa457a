"""iqp-fast solve"""

import argparse
from dataclasses import asdict

from iqp_fast._cli import flags
from iqp_fast._cli.output import Outcome, about_model, largest_changes
from iqp_fast._common.errors import IqpError, warn
from iqp_fast._files.decision import read_x0
from iqp_fast._files.models.reading import read_model
from iqp_fast._files.models.writing import write_model

_SUMMARY = ("status", "success", "message", "path", "objective", "iterations", "timings")
_DETAILS = ("u", "u_eq", "u_constraints", "u_lb", "u_ub", "active", "x0_tol")


def run(args: argparse.Namespace) -> Outcome:
    model = read_model(args.model)
    options = flags.library_options(args, model)
    if not (args.x0 or "x0" in model.arguments):
        raise IqpError(f"{args.model} holds no x0; pass --x0 FILE")
    x0 = args.x0 and read_x0(
        args.x0, model, column=args.column, x0_fill=args.x0_fill, **flags.about_tables(args)
    )
    result = model.solve(x0, **options)
    if args.output and args.output.suffix.lower() == ".npz":
        result.save(args.output)
    elif args.output and result.success:
        write_model(args.output, result, like=model)
    elif args.output:
        warn(f"{args.output} is not written without a solution")
    report = {name: getattr(result, name) for name in (*_SUMMARY, *_DETAILS)}
    report |= about_model(model, result.c) | {"residuals": asdict(result.residuals)}
    for name in ("coefficients", "move"):
        if (value := getattr(result, name)) is not None:
            report[name] = value
    terms = result.internal.problem.G0.term_sizes(abs(result.internal.problem.x0))
    changes = largest_changes(model, result.c, terms) if result.move is None else []
    return Outcome(report, [str(result), *changes])
