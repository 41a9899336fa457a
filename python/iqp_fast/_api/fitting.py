"""From checked data to a FitResult: one of the two losses → certificate → notes."""

import time
from typing import Any

import numpy as np

from iqp_fast._api.fit_notes import notes_of
from iqp_fast._api.fit_result import FitResult
from iqp_fast._base import memory
from iqp_fast._base.errors import warn
from iqp_fast._base.linalg import Array, Mask, norm
from iqp_fast._base.observations import ROW_PARTS, FitProblem
from iqp_fast._base.structure import Basis
from iqp_fast._export.fit_state import labelled_model
from iqp_fast._solver.fit.decisions import DecisionLoss, Model
from iqp_fast._solver.fit.diagnosis import ObservedLimits
from iqp_fast._solver.fit.frame import rms
from iqp_fast._solver.fit.free_scale import HeldScale, has_free_scale, rescaling
from iqp_fast._solver.fit.gap import fit_gap
from iqp_fast._solver.fit.prediction import decide
from iqp_fast._solver.fit.progress import Progress
from iqp_fast._solver.fit.sample import usable_sample
from iqp_fast._solver.fixed_rows import least_matrix
from iqp_fast._solver.split import fixed_rows
from iqp_fast._verify.fit_certificate import certify_fit


def _require_memory(problem: FitProblem) -> None:
    (count, n), parts = problem.X.shape, problem.situations.parts
    rows = sum(parts[name].shape[1] for name in ROW_PARTS if name in parts)
    per_decision = 30 * (n + rows) + n * min(rows, n) + (0 if problem.is_convex else n * n // 2)
    way_out = "use fewer decisions" + ("" if problem.is_convex else ", or loss='gap'")
    memory.require(
        count * per_decision + 50 * n * n, f"a fit of {count} decisions of {n} variables", way_out
    )


def _result(
    problem: FitProblem,
    model: Model,
    noise: Array,
    outliers: Mask,
    normalization: Array | None,
    **report: Any,
) -> FitResult:
    labels, is_one_number = problem.labels, problem.noise is None or not np.ptp(problem.noise)
    return FitResult(
        **labelled_model(problem, *model),
        noise=rms(noise) if is_one_number else labels.vector("x", noise),
        certificate=None,
        normalization=None if normalization is None else labels.matrix(normalization, square=True),
        notes=[],
        timings={},
        _problem=problem,
        _noises=noise,
        _outliers=outliers,
        _never_free=ObservedLimits(problem, outliers).unidentified(noise),
        _fitted=None,
        **report,
    )


def _by_decision_loss(problem: FitProblem, progress: Progress) -> FitResult:
    found = DecisionLoss(problem).run(progress)
    is_free = has_free_scale(problem)
    normalization, factor = rescaling(problem, found.model[0]) if is_free else (None, 1.0)
    G, c, F = (factor * part for part in found.model)
    result = _result(
        problem,
        (G, c, F),
        found.noise if problem.noise is None else problem.noise,
        found.outliers,
        normalization,
        coefficients=None if found.coefficients is None else factor * found.coefficients,
        status=found.status,
        history=progress.history,
        _sigma=rms(found.noise),
        _widths=found.widths,
        _multipliers=None,
    )
    if found.status == "numerical_error":
        decide(result, problem.situations)  # raises, and names the decisions
    result.notes = notes_of(result, has_free_scale=is_free, is_held=normalization is not None)
    return result


def _by_gap_loss(problem: FitProblem, progress: Progress) -> FitResult:
    sample, outliers = usable_sample(problem)
    frame, held = sample.frame, HeldScale(sample)
    found = fit_gap(sample, held.normal, progress)
    if held.weights is None:
        found.multipliers.cost_normal = held.normal
    coordinates, first = frame.split(found.theta)[0], frame.parameters.theta0
    result = _result(
        problem,
        frame.model(found.theta),
        found.sigma * frame.unit,
        outliers,
        held.weights,
        coefficients=frame.parameters.coefficients(coordinates)
        if isinstance(problem.structure, Basis)
        else None,
        status=found.status,
        history=progress.history,
        _sigma=found.sigma,
        _widths=None,
        _multipliers=found.multipliers,
    )
    result.certificate = certify_fit(result, sample, progress.options.tol)
    if result.status != "infeasible" and result.certificate:
        result.status = "solved"
    elif result.status in ("solved", "infeasible") and not result.certificate:
        result.status = "stalled"
    result.notes = notes_of(result, has_free_scale=held.is_free, is_held=held.normal.size > 0)
    if held.is_free and not held.normal.size and norm(coordinates) < 1e-3 * norm(first):
        warn(
            "G has shrunk to about zero, for which every decision is optimal; they are not "
            "exact optima of one model, so pass noise=None"
        )
    return result


def run_fit(problem: FitProblem, progress: Progress) -> FitResult:
    _require_memory(problem)
    if problem.fixed_variables is not None:
        # This refuses rows that no G has.
        least_matrix(fixed_rows(problem), problem.fixed_variables, problem)
    if not problem.is_exact:
        ObservedLimits(problem).refuse_if_mostly_outside()
    begun = time.perf_counter() - progress.started
    result = (_by_gap_loss if problem.is_convex else _by_decision_loss)(problem, progress)
    total = time.perf_counter() - progress.started
    ended = max(result.history[-1].seconds, begun)
    result.timings = {
        "input": begun,
        "gap": 0.0,
        "decision": 0.0,
        "recovery": total - ended,
        "total": total,
    }
    result.timings["gap" if problem.is_convex else "decision"] = ended - begun
    progress.conclude(result)
    return result
