"""From checked data to a FitResult: gap loss → decision loss → certificate → notes."""

import time

import numpy as np

from iqp_fast._api.fit_result import FitResult
from iqp_fast._base import memory
from iqp_fast._base.errors import import_extra, listing, warn
from iqp_fast._base.linalg import Array, Mask, norm
from iqp_fast._base.observations import ROW_PARTS, FitProblem
from iqp_fast._base.structure import Basis
from iqp_fast._export.fit_state import labelled_model
from iqp_fast._solver.fit.decisions import DecisionFit
from iqp_fast._solver.fit.frame import Frame
from iqp_fast._solver.fit.gap import Estimate, fit_gap, native_fit
from iqp_fast._solver.fit.progress import Progress
from iqp_fast._solver.fit.sample import Sample
from iqp_fast._solver.fixed_rows import least_matrix
from iqp_fast._solver.split import fixed_rows
from iqp_fast._verify.fit_certificate import certify_fit


def _require_resources(problem: FitProblem) -> None:
    (count, n), parts = problem.X.shape, problem.situations.parts
    rows = sum(parts[name].shape[1] for name in ROW_PARTS if name in parts)
    per_decision = 30 * (n + rows) + n * min(rows, n) + (0 if problem.is_convex else n * n)
    way_out = "use fewer decisions" + ("" if problem.is_convex else ", or loss='gap'")
    memory.require(
        count * per_decision + 50 * n * n, f"a fit of {count} decisions of {n} variables", way_out
    )
    if not problem.is_convex:
        import_extra("daqp", "fit")


def _notes(sample: Sample, estimate: Estimate, is_held: bool, never_free: Mask) -> list[str]:
    frame, notes = sample.frame, []
    problem, geometry = frame.problem, frame.geometry
    if is_held or sample.has_free_scale():
        source = (
            "⟨G, normalization⟩ is held at the prior's value"
            if is_held
            else "it is the nearest to the prior's"
        )
        notes.append(f"the decisions fix G, c and F only up to a positive factor; {source}")
        if not is_held and norm(estimate.theta[: len(frame.parameters.theta0)]) < 1e-3 * norm(
            frame.parameters.theta0
        ):
            warn(
                "G has shrunk to about zero, for which every decision is optimal; they are not "
                "exact optima of one model, so pass noise=None"
            )
    equalities = geometry.rows[0][(geometry.lower == geometry.upper)[:, frame.n :].all(axis=0)]
    if len(geometry.rows) == 1 and not (equalities * (1 - frame.is_cost_free)).any(axis=1).all():
        notes.append(
            "adding a multiple of an equality's row to c changes no decision; the prior sets it"
        )
    if never_free.any():
        names = (problem.labels.name("x", int(j)) for j in np.flatnonzero(never_free))
        notes.append(
            "these variables never leave a bound, so the decisions only limit their costs: "
            f"{listing(names, int(never_free.sum()))}"
        )
    if problem.noise is None and problem.X.size < 2 * len(frame.theta0):
        notes.append(
            "there are too few decisions to tell noise from the model, so the noise is a rough "
            "guess; state it"
        )
    return notes


def _result(
    sample: Sample, estimate: Estimate, normalization: Array | None, progress: Progress
) -> FitResult:
    frame = sample.frame
    problem, labels = frame.problem, frame.problem.labels
    coefficients = None
    if isinstance(problem.structure, Basis):
        coefficients = frame.parameters.coefficients(frame.split(estimate.theta)[0])
    never_free = sample.never_free(estimate.sigma)
    return FitResult(
        **labelled_model(problem, *frame.model(estimate.theta)),
        coefficients=coefficients,
        noise=labels.vector("x", estimate.sigma * frame.unit)
        if np.ptp(frame.unit)
        else estimate.sigma,
        status=estimate.status,
        certificate=None,
        normalization=None if normalization is None else labels.matrix(normalization, square=True),
        notes=_notes(sample, estimate, normalization is not None, never_free),
        history=progress.history,
        timings={},
        _problem=problem,
        _sigma=estimate.sigma,
        _never_free=never_free,
        _multipliers=estimate.multipliers if problem.is_convex else None,
        _fitted=None if estimate.fitted is None else estimate.fitted * frame.unit,
    )


def run_fit(problem: FitProblem, progress: Progress) -> FitResult:
    _require_resources(problem)
    if problem.fixed_variables is not None:
        least_matrix(
            fixed_rows(problem), problem.fixed_variables, problem
        )  # refuses rows that no G has
    sample = Sample(Frame(problem))
    normalization = sample.normalization()
    native = native_fit(sample.frame, sample.points, normalization)
    marks = [progress.started, time.perf_counter()]
    estimate = fit_gap(native, sample, progress)
    marks.append(time.perf_counter())
    if not problem.is_convex and estimate.status not in ("time_limit", "stopped"):
        estimate = DecisionFit(native, sample, progress, estimate).run()
    marks.append(time.perf_counter())

    result = _result(sample, estimate, normalization, progress)
    if problem.is_convex:
        result.certificate = certify_fit(result, sample, progress.options.tol)
        if result.status != "infeasible" and result.certificate:
            result.status = "solved"
        elif result.status in ("solved", "infeasible") and not result.certificate:
            result.status = "stalled"
    marks.append(time.perf_counter())
    result.timings = dict(
        zip(("input", "gap", "decision", "recovery"), np.diff(marks).tolist(), strict=True)
    )
    result.timings["total"] = marks[-1] - marks[0]
    if progress.options.verbose:
        print(result, flush=True)
    if not result.success:
        warn(f"not solved ({result.status}): {result.message}")
    return result
