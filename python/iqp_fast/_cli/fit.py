"""iqp-fast fit"""

import argparse
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._cli import flags
from iqp_fast._cli.output import (
    Outcome,
    about_model,
    csv_text,
    in_model_sign,
    largest_changes,
    largest_residuals,
    write_csv,
)
from iqp_fast._common.disk import replacing
from iqp_fast._common.errors import import_extra, warn
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array, Sparse
from iqp_fast._common.native import core
from iqp_fast._estimator.cross_validation import CrossValidation
from iqp_fast._files.fits.fitting import TableFit
from iqp_fast._files.models.model import Model, fit_model
from iqp_fast._files.models.reading import read_model
from iqp_fast._files.models.writing import LinearPart, write_mps
from iqp_fast._fit.result import FitResult, parameter_table
from iqp_fast._input.arguments import ConstraintArguments
from iqp_fast._input.constraints import checked_blocks
from iqp_fast._input.options import whole

_SUMMARY = (
    "status",
    "success",
    "message",
    "loss",
    "noise",
    "smoothing",
    "notes",
    "iterations",
    "timings",
)
_MOST_FOR_DENSE = 2000  # variables, up to which the JSON has even a sparse G in full


def _in_full(model: Model, fitted: TableFit) -> tuple[Sparse, Array, Array]:
    """Return G, c and F, with the auxiliary columns as the model has them."""
    n, kept, result = model.size, np.flatnonzero(fitted.kept), fitted.result
    entries, F = result.G_sparse.tocoo(), np.zeros((n, result.F.shape[1]))
    c = np.array(np.ravel(model.arguments["c0"]), np.float64)
    c[kept], F[kept] = result.c, result.F
    return (
        scipy.sparse.csr_array((entries.data, (kept[entries.row], kept[entries.col])), (n, n)),
        c,
        F,
    )


def _mean_shift(model: Model, fitted: TableFit) -> Array:
    """Return what the features and offsets add to the costs of the mean decision."""
    parts, shift = fitted.result.internal.data.situations.parts, np.zeros(model.size)
    if "features" in parts:
        shift[fitted.kept] += np.asarray(fitted.result.F) @ parts["features"].mean(axis=0)
    if "offsets" in parts:
        shift[fitted.kept] += parts["offsets"].mean(axis=0)
    return shift


def _curvature_report(model: Model, G: Sparse) -> dict[str, Any]:
    if model.size <= _MOST_FOR_DENSE or G.nnz > core.SPARSE_SHARE * model.size**2:
        return {"G": in_model_sign(model, G.toarray()).reshape(G.shape)}
    entries = G.tocoo()
    values = in_model_sign(model, entries.data)
    return {"G": None, "G_sparse": {"rows": entries.row, "columns": entries.col, "values": values}}


def _write_model(path: Path, model: Model, G: Sparse, c: Array) -> None:
    given = {part.name: model.arguments.get(part.name) for part in fields(ConstraintArguments)}
    axes = {"x": model.names, "constraints": model.row_names}
    labels = Labels({axis: names for axis, names in axes.items() if names})
    blocks = checked_blocks(ConstraintArguments(**given), model.size, labels)
    write_mps(path, LinearPart(c, blocks, labels), G, G.toarray, model)


def _write_plot(path: Path, result: FitResult) -> None:
    figure = result.plot()
    with replacing(path, path.suffix) as scratch:
        figure.savefig(scratch, dpi=150)
    import_extra("matplotlib.pyplot", "plot").close(figure)


def _write_table(path: Path, model: Model, result: FitResult) -> None:
    table = parameter_table(result)
    if model.maximize:
        table = replace(table, values=0.0 - table.values, least=-table.most, most=0.0 - table.least)
    columns = {"parameter": table.labels} | {
        name: it.tolist() for name, it in table.columns().items()
    }
    write_csv(path, csv_text([columns, *zip(*columns.values(), strict=True)]))


def _cross_validation_report(model: Model, validation: CrossValidation) -> dict[str, Any]:
    return asdict(validation) | {
        "values": in_model_sign(model, validation.values).reshape(validation.values.shape)
    }


def run(args: argparse.Namespace) -> Outcome:
    if args.folds is not None:
        whole("--folds", args.folds, 2)
    if args.plot:
        import_extra("matplotlib", "plot")  # before the work
    model = read_model(args.model)
    features = flags.listed(args.features) if args.features else None
    options: dict[str, Any] = flags.library_options(args, model) | flags.tables_beside(args)
    fitted = fit_model(
        model, args.decisions, flags.tables(args, None).stated, features, args.holdout, options
    )
    result, (G, c, F) = fitted.result, _in_full(model, fitted)
    validation = result.cross_validate(args.folds) if args.folds and result.success else None
    if args.output and args.output.suffix.lower() == ".npz":
        result.save(args.output)
    elif args.output and result.success:
        if features or args.offsets:
            warn(f"{args.output} has the costs for the mean features and offsets; .npz keeps all")
        if result.smoothing:
            warn(f"{args.output} is the sharp model, without the smoothing; .npz keeps that")
        _write_model(args.output, model, G, c + _mean_shift(model, fitted))
    elif args.output:
        warn(f"{args.output} is not written without a solution")
    if args.plot and result.success:
        _write_plot(args.plot, result)
    if args.table and result.success:
        _write_table(args.table, model, result)
    for path in filter(None, () if result.success else (args.plot, args.table)):
        warn(f"{path} is not written without a solution")
    residuals = np.asarray(result.residuals) if result.success else np.empty(0)
    report = {name: getattr(result, name) for name in _SUMMARY} | about_model(model, c)
    if np.ndim(result.noise):
        report["noise"] = np.zeros(model.size)
        report["noise"][fitted.kept] = result.noise
    report |= _curvature_report(model, G) | {
        "features": features or [],
        "F": in_model_sign(model, F).reshape(F.shape),
        "decisions": fitted.labels,
        "residuals": residuals,
        "holdout": fitted.holdout and asdict(fitted.holdout),
        "cross_validation": validation and _cross_validation_report(model, validation),
    }
    lines = [*largest_changes(model, c), *largest_residuals(fitted.labels, residuals)]
    lines += [str(validation)] if validation else []
    return Outcome(report, [str(result), *(lines if result.success else [])])
