"""The call for a CVXPY model."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from iqp_fast._api.calibration_notes import notes_of
from iqp_fast._api.calibration_result import CalibrationResult
from iqp_fast._base.errors import TooLargeError
from iqp_fast._base.hints import VectorLike
from iqp_fast._base.records import Iteration
from iqp_fast._cvxpy.data import CalibrationProblem, checked_calibration
from iqp_fast._cvxpy.expressions import ByExpression
from iqp_fast._cvxpy.loss import Estimate, OutOfTime, ProgramLoss
from iqp_fast._cvxpy.unknowns import Unknowns
from iqp_fast._input.options import checked_options, flag
from iqp_fast._solver.fit.progress import Progress


def calibrate(
    problem: Any,
    observed: Mapping[Any, Any],
    *,
    learn: Iterable[Any],
    given: Mapping[Any, Any] | None = None,
    bounds: Mapping[Any, tuple[Any, Any]] | None = None,
    noise: Any = None,
    sample_weight: VectorLike | None = None,
    tol: float = 1e-9,
    max_iter: int = 500,
    time_limit: float | None = None,
    verbose: bool = False,
    progress: bool | None = None,
    callback: Callable[[Iteration], object] | None = None,
) -> CalibrationResult:
    """Learn the parameters of a CVXPY problem from its noisy decisions.

    Parameters
    ----------
    problem : cvxpy.Problem
        A QP or an LP, minimised or maximised. It is left as it was.
    observed : dict
        For each affine expression, its values with a leading axis of decisions. NaN is missing.
    learn : list of cvxpy.Parameter
        Of the objective or the constraints. A value is the prior's centre. `nonneg`, `nonpos`,
        `symmetric`, `PSD`, `NSD` and `diag` hold.
    given : dict, optional
        For each parameter that differs between decisions, its values with that axis. The others
        keep their values.
    bounds : dict, optional
        ``(low, high)`` for learned parameters that are not semidefinite. None is an open side.
    noise : float, array_like or dict, optional
        The standard deviation of what is observed: one, one for each entry, or either for each
        expression. By default it is estimated.
    sample_weight, tol, max_iter, time_limit, verbose, progress, callback
        As in `fit`.

    Returns
    -------
    CalibrationResult
        Any status but "solved" comes with an `IqpWarning`.

    Raises
    ------
    IqpError
        For input that cannot be used, or a decision whose problem is unbounded. One whose problem
        is infeasible is an `InfeasibleError`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x, price, wear = cp.Variable(nonneg=True), cp.Parameter(), cp.Parameter(nonneg=True)
    >>> problem = cp.Problem(cp.Maximize(price * x - wear * cp.square(x)))
    >>> result = iqp_fast.calibrate(problem, {x: [1, 2]}, given={price: [4, 8]}, learn=[wear])
    >>> round(result.values[wear], 3)
    2.0
    """
    started = time.perf_counter()
    options = checked_options(
        tol=tol,
        max_iter=max_iter,
        time_limit=time_limit,
        method="auto",
        start=0.0,
        verbose=verbose,
        callback=callback,
    )
    reports = Progress(
        options, started, None if progress is None else flag("progress", progress), "calibrate"
    )
    try:
        checked, unknowns = checked_calibration(
            problem,
            observed,
            given=given,
            learn=learn,
            bounds=bounds,
            noise=noise,
            sample_weight=sample_weight,
        )
        result = _calibrated(problem, checked, unknowns, reports)
    except MemoryError as error:
        raise TooLargeError("the calibration ran out of memory; use fewer decisions") from error
    reports.conclude(result)
    return result


def _calibrated(
    problem: Any, checked: CalibrationProblem, unknowns: Unknowns, progress: Progress
) -> CalibrationResult:
    loss, begun = None, time.perf_counter() - progress.started
    try:
        loss = ProgramLoss(checked, unknowns, progress)
        begun = time.perf_counter() - progress.started
        found = loss.run()
    except OutOfTime:
        guess, X = unknowns.guess(np.ones(len(unknowns))), checked.X
        found = Estimate(guess, "time_limit", np.full(X.shape[1], np.nan), np.zeros(X.shape, bool))
    parameters = [member.parameter for member in unknowns.members]

    def by_parameter(entries: Any) -> ByExpression[Any]:
        wholes = (whole if whole.ndim else whole.item() for whole in unknowns.wholes(entries))
        return ByExpression(zip(parameters, wholes, strict=True))

    masks = by_parameter(found.is_idle | found.is_confounded)
    notes = notes_of(checked, unknowns, found, loss)
    total = time.perf_counter() - progress.started
    return CalibrationResult(
        problem=problem,
        values=by_parameter(found.entries),
        standard_errors=None if found.errors is None else by_parameter(found.errors),
        unidentified=ByExpression(pair for pair in masks.pairs() if np.any(pair[1])),
        status=found.status,
        notes=notes,
        history=progress.history,
        timings={"input": begun, "decision": total - begun, "total": total},
        _data=checked,
        _noises=found.noise if checked.noise is None else checked.noise,
        _outliers=found.outliers,
    )
