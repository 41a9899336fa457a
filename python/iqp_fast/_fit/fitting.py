"""From checked data to a FitResult: one of the two losses → certificate → notes."""

import contextlib
from typing import Any

import numpy as np

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, warn
from iqp_fast._common.lazy import square
from iqp_fast._common.linalg import Array, Mask, Rows, norm, rms
from iqp_fast._common.native import core
from iqp_fast._common.threads import blas_limited_to
from iqp_fast._estimator.core_call import EstimatorRun
from iqp_fast._estimator.notes import cell_notes, entry_notes, quality_notes
from iqp_fast._estimator.run import Progress
from iqp_fast._fit.curvature import sparse_pattern
from iqp_fast._fit.decision_loss import DecisionLoss
from iqp_fast._fit.free_scale import HeldScale, free_directions, has_free_scale, rescaling
from iqp_fast._fit.gap_loss.certificate import certify_fit
from iqp_fast._fit.gap_loss.minimize import fit_gap
from iqp_fast._fit.gap_loss.sample import usable_sample
from iqp_fast._fit.observed_constraints import ObservedLimits
from iqp_fast._fit.prediction import decide
from iqp_fast._fit.result import FitResult
from iqp_fast._fit.state import labelled_model
from iqp_fast._input.fit_data import ROW_PARTS, FitProblem
from iqp_fast._input.structure_kinds import Basis
from iqp_fast._structure.fixed_rows import least_matrix
from iqp_fast._structure.split import block_codes, fixed_rows

_COLLAPSED, _SHRUNK = 1e-3, 0.1  # shares of the prior's G


def _entry_count(problem: FitProblem) -> int:
    """How many numbers hold G."""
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
    numbers, way_out = 40 * count * (n + rows) + 50 * entries, "use fewer decisions"
    if core.SPARSE_SHARE * n * n < entries:
        numbers += count * (n * min(rows, n) + (0 if problem.is_convex else n * n // 2))
        way_out = (
            "structure='diagonal' needs no n×n matrix, and with loss='decision' nor do small "
            "groups, or a sparse pattern of which fix_G holds all or nothing"
        )
    memory.require(numbers, f"a fit of {count} decisions of {n} variables", way_out)


def _result(
    problem: FitProblem,
    parts: tuple[Rows, Array, Array],
    noise: Array,
    outliers: Mask,
    normalization: "Rows | None",
    progress: Progress,
    **report: Any,
) -> FitResult:
    labels, is_one_number = problem.labels, problem.noise is None or not np.ptp(problem.noise)
    return FitResult(
        **labelled_model(problem, *parts),
        noise=rms(noise) if is_one_number else labels.vector("x", noise),
        certificate=None,
        normalization=None if normalization is None else square(normalization, labels),
        _problem=problem,
        _noises=noise,
        _outliers=outliers,
        _unidentified=ObservedLimits(problem, outliers).unidentified(noise),
        _fitted=None,
        **progress.for_report(),
        **report,
    )


def _add_notes(result: FitResult, found: EstimatorRun | None, held: str | None) -> None:
    """`held` names what keeps the prior's value, where the objective's scale is free."""
    problem, never_free = result._problem, result._unidentified

    def names(chosen: Mask) -> list[str]:
        return [problem.labels.name("x", int(j)) for j in np.flatnonzero(chosen)]

    def predict(chosen: slice) -> Array:
        faced = problem.situations.of(np.arange(len(problem.X))[chosen])
        return decide(result, faced, problem.X[chosen]).points

    result.notes += free_directions(problem, held)
    result.notes += cell_notes(result, "X", drops_decisions=problem.is_convex)
    if not problem.is_exact:
        result.notes += quality_notes(result, found or predict, problem.F0.size + 2 * len(result.c))
    if found:
        result._unidentified = never_free | found.native.has_run_away
        ambiguous = ["G, c and F"] * bool(found.native.is_ambiguous.any())
        runaway = [f"the curvature of {it}" for it in names(result._unidentified & ~never_free)]
        result.notes += entry_notes(runaway=runaway, ambiguous=ambiguous)
    result.notes += entry_notes(idle=names(never_free))


def _by_decision_loss(problem: FitProblem, progress: Progress) -> FitResult:
    found = (loss := DecisionLoss(problem)).run(progress)
    (G, c, F), coefficients = loss.objective(found.native.theta)
    normalization, factor = rescaling(problem, G) if has_free_scale(problem) else (None, 1.0)
    result = _result(
        problem,
        (factor * G, factor * c, factor * F),
        found.noise if problem.noise is None else problem.noise,
        found.outliers,
        normalization,
        progress,
        coefficients=None if coefficients is None else factor * coefficients,
        status=found.status,
        smoothing=factor * loss.smoothing(found),
        _sigma=rms(found.noise),
        _widths=found.native.widths.copy(),
        _multipliers=None,
    )
    if found.status == "numerical_error":
        decide(result, problem.situations)  # raises, and names the decisions
    _add_notes(result, found, None if normalization is None else "⟨G, normalization⟩")
    return result


def _has_shrunk(result: FitResult) -> bool:
    found, prior = result.G_sparse.diagonal(), result._problem.G0.diagonal()
    return bool(2 * np.count_nonzero(found < _SHRUNK * prior) > len(prior))


def _by_gap_loss(problem: FitProblem, progress: Progress) -> FitResult:
    sample, outliers = usable_sample(problem, finds_outliers=progress.finds_outliers)
    frame, held = sample.frame, HeldScale(sample)
    found = fit_gap(sample, held.normal, progress)
    if held.weights is None:
        found.multipliers.cost_normal = held.normal
    coordinates, first = frame.split(found.theta)[0], frame.parameters.theta0
    result = _result(
        problem,
        frame.model(found.theta),
        found.sigma * frame.unit if problem.noise is None else problem.noise,
        outliers,
        held.weights,
        progress,
        coefficients=frame.parameters.coefficients(coordinates)
        if isinstance(problem.structure, Basis)
        else None,
        status=found.status,
        _sigma=found.sigma,
        _widths=None,
        _multipliers=found.multipliers,
    )
    result.certificate = certify_fit(result, sample, progress.options.tol)
    if result.status != "infeasible" and result.certificate:
        result.status = "solved"
    elif result.status in ("solved", "infeasible") and not result.certificate:
        result.status = "stalled"
    kept = "the size of c" if held.weights is None else "⟨G, normalization⟩"
    _add_notes(result, None, kept if held.normal.size else None)
    if held.weights is not None and _has_shrunk(result):
        result.notes.append(
            "most curvatures have shrunk far below the prior's while a few keep the scale, which "
            "noise does to the gap loss; loss='decision' is likely to predict better"
        )
    if held.is_free and not held.normal.size and norm(coordinates) < _COLLAPSED * norm(first):
        warn(
            "G has shrunk to about zero, for which every decision is optimal; they are not "
            "exact optima of one model, so pass noise=None"
        )
    return result


def run_fit(problem: FitProblem, progress: Progress) -> FitResult:
    if progress.keeps_smoothing and problem.is_convex:
        cause = "noise=0" if problem.is_exact else "loss='gap'"
        raise IqpError(
            f"smooth=True needs the decision loss, which {cause} rules out; leave one out"
        )
    _require_memory(problem)
    if problem.fixed_variables is not None:
        # This refuses rows that no G has.
        least_matrix(fixed_rows(problem), problem.fixed_variables, problem)
    if not problem.is_exact:
        ObservedLimits(problem).refuse_if_mostly_outside()
    if problem.is_convex and progress.client is not None:
        warn("executor is not used: loss='gap' and noise=0 are solved in this process")
    # The decision loss has threads of its own, and the gap loss uses those of BLAS.
    blas_threads = progress.stated_threads if problem.is_convex else 1
    with blas_limited_to(blas_threads) if blas_threads else contextlib.nullcontext():
        result = (_by_gap_loss if problem.is_convex else _by_decision_loss)(problem, progress)
    result.timings = progress.timings("gap", "decision")
    progress.conclude(result)
    return result
