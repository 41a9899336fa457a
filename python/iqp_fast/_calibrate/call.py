"""The function `calibrate`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from iqp_fast._calibrate.data import checked_calibration
from iqp_fast._calibrate.fitting import calibrated_fields
from iqp_fast._calibrate.result import CalibrationResult
from iqp_fast._common.errors import IqpError, TooLargeError
from iqp_fast._common.hints import Loss, VectorLike
from iqp_fast._common.records import Iteration
from iqp_fast._estimator.run import Run


def calibrate(
    problem: Any,
    observed: Mapping[Any, Any],
    *,
    learn: Iterable[Any],
    given: Mapping[Any, Any] | None = None,
    bounds: Mapping[Any, tuple[Any, Any]] | None = None,
    prior: Mapping[Any, Any] | None = None,
    loss: Loss = "decision",
    penalty: Any = None,
    constraints: Sequence[Any] | None = None,
    noise: Any = None,
    sample_weight: VectorLike | None = None,
    outliers: bool = True,
    smooth: bool = False,
    tol: float = 1e-9,
    max_iter: int = 500,
    time_limit: float | None = None,
    threads: int | None = None,
    executor: Any = None,
    verbose: bool = False,
    progress: bool | None = None,
    callback: Callable[[Iteration], object] | None = None,
) -> CalibrationResult:
    """Learn the parameters of a CVXPY problem from its noisy decisions.

    Parameters
    ----------
    problem : cvxpy.Problem
        Convex, without integer variables or semidefinite constraints. It is left as it was.
    observed : dict
        For each affine expression, its values with a leading axis of decisions. NaN is missing.
        A constraint stands for its dual values, with CVXPY's signs.
    learn : list of cvxpy.Parameter
        Of the objective or the constraints. A value is a start and the prior's centre.
        `nonneg`, `nonpos`, `symmetric`, `PSD`, `NSD`, `diag` and `sparsity` hold.
    given : dict, optional
        For each parameter that differs between decisions, its values with that axis. The others
        keep their values. A bound may be infinite.
    bounds : dict, optional
        ``(low, high)`` for learned parameters that are not semidefinite. None is an open side.
    prior : dict, optional
        For learned parameters, the standard deviation of a normal prior about their values: one
        number, or one for each entry. By default the data decide how far a value is trusted.
    loss : str
        "decision" fits the predicted decisions. "gap" is a convex estimate, for parameters that
        enter the objective affinely. Noise biases it, and it has no standard errors.
    penalty : cvxpy.Expression, optional
        For "gap": a convex function of the learned parameters, such as ``cp.norm1(toll)``. It is
        added to the sum of the decisions' gaps, in place of the distance from the first values.
    constraints : list of cvxpy.Constraint, optional
        For "gap": convex constraints on the learned parameters, such as ``cp.diff(bid) >= 0``.
    noise : float, array_like or dict, optional
        The standard deviation of what is observed: one, one for each entry, or either for each
        expression. By default it is estimated. Zero means exact: the result reproduces those
        cells, or its status is "infeasible".
    sample_weight, outliers, smooth, tol, max_iter, time_limit, threads, executor
        As in `fit`.
    verbose, progress, callback
        As in `fit`.

    Returns
    -------
    CalibrationResult
        Any status but "solved" comes with an `IqpWarning`.

    Raises
    ------
    IqpError
        For input that cannot be used, or if no start is found at which every decision has a
        solution. Constraints that are empty there, or most decisions far outside theirs, are an
        `InfeasibleError`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x, price, wear = cp.Variable(nonneg=True), cp.Parameter(), cp.Parameter(nonneg=True)
    >>> problem = cp.Problem(cp.Maximize(price * x - wear * cp.square(x)))
    >>> result = iqp_fast.calibrate(problem, {x: [1, 2]}, given={price: [4, 8]}, learn=[wear])
    >>> round(result.values[wear], 3)
    2.0
    """
    run = Run(
        "calibrate",
        tol=tol,
        max_iter=max_iter,
        time_limit=time_limit,
        verbose=verbose,
        callback=callback,
        progress=progress,
        threads=threads,
        executor=executor,
        outliers=outliers,
        smooth=smooth,
    )
    try:
        checked, unknowns = checked_calibration(
            problem,
            observed,
            given=given,
            learn=learn,
            bounds=bounds,
            prior=prior,
            noise=noise,
            sample_weight=sample_weight,
            loss=loss,
            penalty=penalty,
            constraints=constraints,
        )
        if run.keeps_smoothing and (loss == "gap" or checked.is_exact.any()):
            raise IqpError("smooth is for noisy decisions and the decision loss; leave it out")
        return run.conclude(
            CalibrationResult(problem=problem, **calibrated_fields(checked, unknowns, run))
        )
    except MemoryError as error:
        raise TooLargeError("the calibration ran out of memory; use fewer decisions") from error
