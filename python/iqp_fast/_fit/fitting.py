"""From checked data to the fields of a `FitResult`, by the decision loss or the gap loss."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from iqp_fast._common import memory
from iqp_fast._common.errors import InfeasibleError, IqpError, warn
from iqp_fast._common.hints import Status
from iqp_fast._common.lazy import LazyMatrix
from iqp_fast._common.linalg import Array, Mask, Rows, rms
from iqp_fast._common.native import core
from iqp_fast._common.threads import blas_limited_to
from iqp_fast._estimator.core_call import EstimatorResult, minimized
from iqp_fast._estimator.notes import cell_notes, entry_notes, quality_notes
from iqp_fast._estimator.run import Run
from iqp_fast._fit.curvature import sparse_pattern
from iqp_fast._fit.decision_loss import DecisionLoss
from iqp_fast._fit.free_scale import has_free_scale, rescaling
from iqp_fast._fit.gap_loss.certificate import certify_fit
from iqp_fast._fit.gap_loss.normalization import ScaleNormalization
from iqp_fast._fit.gap_loss.sample import usable_sample
from iqp_fast._fit.gap_loss.solver import fit_gap
from iqp_fast._fit.null_directions import NullDirections
from iqp_fast._fit.observed_constraints import ObservedConstraints
from iqp_fast._fit.prediction import optima
from iqp_fast._fit.records import FitRecord, FittedObjective, labelled_model
from iqp_fast._input.fit_data import ROW_PARTS, FitProblem
from iqp_fast._input.fit_problem import centered_on_data
from iqp_fast._input.problem import Basis
from iqp_fast._structure.fixed_rows import least_matrix
from iqp_fast._structure.split import block_codes, fixed_rows

_SHRUNK = 0.1  # a share of the prior's G


def _entry_count(problem: FitProblem) -> int:
    """Count the numbers that hold G."""
    if (model := problem.factor_model) is not None:
        return len(model.specific)
    n, codes = len(problem.c0), block_codes(problem)
    if not problem.is_convex and (pattern := sparse_pattern(problem)) is not None:
        return int(pattern.nnz)
    if codes is None:
        return n * n
    if (fixed := problem.fixed_variables) is not None and fixed.all() and not problem.G0.norm:
        return n
    count = int((np.bincount(codes[codes >= 0]) ** 2).sum())
    return n * n if problem.is_convex and count > n else count


def _require_memory(problem: FitProblem) -> None:
    (count, n), parts = problem.X.shape, problem.situations.parts
    rows = sum(parts[name].shape[1] for name in ROW_PARTS if name in parts)
    entries = _entry_count(problem)
    numbers, advice = 40 * count * (n + rows) + 50 * entries, "use fewer decisions"
    if core.SPARSE_SHARE * n * n < entries:
        numbers += count * (n * min(rows, n) + (0 if problem.is_convex else n * n // 2))
        advice = (
            "structure='diagonal' needs no n×n matrix, and with loss='decision' nor do small "
            "groups, or a sparse pattern of which fix_G holds all or nothing"
        )
    memory.require(numbers, f"a fit of {count} decisions of {n} variables", advice)


def _record(problem: FitProblem, noise: Array, outliers: Mask, run: Run, **more: Any) -> FitRecord:
    unidentified = ObservedConstraints(problem, outliers).unidentified(noise)
    return FitRecord(
        data=problem,
        noise=noise,
        outliers=outliers,
        unidentified=unidentified,
        **run.for_record(),
        **more,
    )


def _fields(
    record: FitRecord, objective: FittedObjective, normalization: "Rows | None", **more: Any
) -> dict[str, Any]:
    problem, labels = record.data, record.data.labels
    is_one_number = problem.noise is None or not np.ptp(problem.noise)
    return labelled_model(problem, *objective[:3]) | {
        "noise": rms(record.noise) if is_one_number else labels.vector("x", record.noise),
        "normalization": None if normalization is None else LazyMatrix(normalization, labels),
        "smoothing": objective.smoothing,
        "internal": record,
        **more,
    }


def _notes(
    record: FitRecord,
    objective: FittedObjective,
    status: Status,
    found: EstimatorResult | None,
    normalized: str | None,
) -> list[str]:
    """Return a fit's notes, and mark the curvatures that have diverged as unidentified.

    `normalized` names what keeps the prior's value, where the objective's scale is free.
    """
    problem, never_free = record.data, record.unidentified

    def names(chosen: Mask) -> list[str]:
        return [problem.labels.name("x", int(j)) for j in np.flatnonzero(chosen)]

    def predict(chosen: slice) -> Array:
        situations = problem.situations.of(np.arange(len(problem.X))[chosen])
        return optima(record, objective, situations, problem.X[chosen])

    notes = [*NullDirections(problem).notes(normalized)]
    notes += cell_notes(record, "X", drops_decisions=problem.is_convex)
    if status == "solved" and not problem.is_exact:
        notes += quality_notes(record, found or predict, problem.F0.size + 2 * len(problem.c0))
    if found:
        record.unidentified = never_free | found.native.has_run_away
        ambiguous = ["G, c and F"] if found.native.is_ambiguous.any() else []
        runaway = [f"the curvature of {it}" for it in names(record.unidentified & ~never_free)]
        notes += entry_notes(runaway=runaway, ambiguous=ambiguous)
    return [*notes, *entry_notes(idle=names(never_free))]


def _by_decision_loss(problem: FitProblem, run: Run) -> dict[str, Any]:
    def loss_without(cells: Mask | None) -> DecisionLoss:
        kept = problem if cells is None else centered_on_data(problem.without(cells))
        return DecisionLoss(kept)

    loss, found = minimized(loss_without, run)
    X, problem, outliers = problem.X, loss.problem, found.outliers
    (G, c, F), coefficients = loss.objective(found.native.theta)
    normalization, factor = rescaling(problem, G) if has_free_scale(problem) else (None, 1.0)
    objective = FittedObjective(factor * G, factor * c, factor * F, factor * loss.smoothing(found))
    noise, widths = found.noise if problem.noise is None else problem.noise, found.native.widths
    record = _record(
        replace(problem, X=X), noise, outliers, run, sigma=rms(found.noise), widths=widths.copy()
    )
    if found.status == "numerical_error":
        optima(record, objective, problem.situations)  # raises, and names the decisions
    normalized = None if normalization is None else "⟨G, normalization⟩"
    return _fields(
        record,
        objective,
        normalization,
        coefficients=None if coefficients is None else factor * coefficients,
        certificate=None,
        status=found.status,
        notes=_notes(record, objective, found.status, found, normalized),
    )


def _has_shrunk(G: Rows, problem: FitProblem) -> bool:
    prior = problem.G0.diagonal()
    return bool(2 * np.count_nonzero(G.diagonal() < _SHRUNK * prior) > len(prior))


def _by_gap_loss(problem: FitProblem, run: Run) -> dict[str, Any]:
    sample, outliers = usable_sample(problem, finds_outliers=run.finds_outliers)
    coords, held = sample.coords, ScaleNormalization(sample)
    found = fit_gap(sample, held.normal, run)
    if held.weights is None:
        found.multipliers.cost_normal = held.normal
    objective, status = FittedObjective(*coords.model(found.theta)), found.status
    noise = found.sigma * coords.unit if problem.noise is None else problem.noise
    record = _record(
        problem, noise, outliers, run, sigma=found.sigma, multipliers=found.multipliers
    )
    certificate = certify_fit(
        record,
        objective,
        held.weights,
        sample,
        run.options.tol,
        is_infeasible=status == "infeasible",
    )
    if status != "infeasible" and certificate:
        status = "solved"
    elif status in ("solved", "infeasible") and not certificate:
        status = "stalled"

    normalized = "the size of c" if held.weights is None else "⟨G, normalization⟩"
    notes = _notes(record, objective, status, None, normalized if held.normal.size else None)
    if held.weights is not None and _has_shrunk(objective.G, problem):
        notes.append(
            "most curvatures have shrunk far below the prior's while a few keep the scale, which "
            "noise does to the gap loss; loss='decision' is likely to predict better"
        )
    coordinates = coords.split(found.theta)[0]
    if status == "solved" and held.has_collapsed(objective):
        raise InfeasibleError(
            "only an objective of about zero makes every decision of X exactly optimal, so they "
            "are not exact optima of one model; if they are rounded or noisy, pass noise=None"
        )
    is_basis = isinstance(problem.structure, Basis)
    return _fields(
        record,
        objective,
        held.weights,
        coefficients=coords.parameters.coefficients(coordinates) if is_basis else None,
        certificate=certificate,
        status=status,
        notes=notes,
    )


def fitted_fields(problem: FitProblem, run: Run) -> dict[str, Any]:
    """Fit the problem, and return the fields of its `FitResult`."""
    if run.keeps_smoothing and problem.is_convex:
        cause = "noise=0" if problem.is_exact else "loss='gap'"
        raise IqpError(
            f"smooth=True needs the decision loss, which {cause} rules out; leave one out"
        )
    _require_memory(problem)
    if problem.fixed_variables is not None and problem.factor_model is None:
        # This refuses fixed rows that no semidefinite G has.
        least_matrix(fixed_rows(problem), problem.fixed_variables, problem)
    if not problem.is_exact:
        ObservedConstraints(problem).refuse_if_mostly_outside()
    if problem.is_convex and run.client is not None:
        warn("executor is not used: loss='gap' and noise=0 are solved in this process")
    # The decision loss has threads of its own, and the gap loss uses those of BLAS.
    blas_threads = run.stated_threads if problem.is_convex else 1
    with blas_limited_to(blas_threads) if blas_threads else contextlib.nullcontext():
        fields = (_by_gap_loss if problem.is_convex else _by_decision_loss)(problem, run)
    return fields | {"history": run.history, "timings": run.timings("gap", "decision")}
