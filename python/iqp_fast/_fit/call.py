"""The function `fit`."""

from collections.abc import Callable, Sequence
from typing import Any

from iqp_fast._common.errors import TooLargeError
from iqp_fast._common.hints import (
    BoundsLike,
    Limits,
    Loss,
    MatrixLike,
    Selection,
    StructureLike,
    VectorLike,
)
from iqp_fast._common.records import Iteration
from iqp_fast._estimator.run import Run
from iqp_fast._fit.fitting import fitted_fields
from iqp_fast._fit.result import FitResult
from iqp_fast._input.factor_model import FactorModel
from iqp_fast._input.fit_problem import FROM_DATA, FitArguments, checked_fit
from iqp_fast._input.situations import SituationArguments


def fit(
    G0: MatrixLike | FactorModel | None = FROM_DATA,
    c0: VectorLike = FROM_DATA,
    X: MatrixLike | None = None,
    A: MatrixLike | Sequence[MatrixLike] | None = None,
    b: MatrixLike | None = None,
    *,
    A_eq: MatrixLike | Sequence[MatrixLike] | None = None,
    b_eq: MatrixLike | None = None,
    lb: MatrixLike | None = None,
    ub: MatrixLike | None = None,
    constraints: Limits | Sequence[Limits] | None = None,
    bounds: BoundsLike | None = None,
    offsets: MatrixLike | None = None,
    features: MatrixLike | None = None,
    F0: MatrixLike | None = None,
    noise: VectorLike | None = None,
    sample_weight: VectorLike | None = None,
    outliers: bool = True,
    smooth: bool = False,
    loss: Loss = "decision",
    structure: StructureLike | None = None,
    weight_G: float | None = None,
    weight_c: float | None = None,
    scale: VectorLike | None = None,
    min_eigenvalue: float = 0.0,
    fix_G: bool | Selection = False,
    fix_c: bool | Selection = False,
    tol: float = 1e-9,
    active_tol: float = 1e-7,
    x0_tol: VectorLike | None = None,
    max_iter: int = 500,
    time_limit: float | None = None,
    threads: int | None = None,
    executor: Any = None,
    verbose: bool = False,
    progress: bool | None = None,
    callback: Callable[[Iteration], object] | None = None,
) -> FitResult:
    """Learn one objective from many noisy decisions.

    Decision k is taken to minimise ``½xᵀGx + (c + F·features[k] + offsets[k])ᵀx`` under its own
    constraints. No prior is needed: call ``fit(X=X, ...)``.

    Parameters
    ----------
    G0, c0, F0 : array_like, optional
        The prior's centre. A number as `G0` is that multiple of the identity, and None is a linear
        objective. Fixed entries need their estimate.
    X : array_like
        A row for each decision, with NaN for a missing cell. Decisions may be slightly infeasible.
    A, A_eq : array_like, optional
        Shared, or a list with a matrix for each decision.
    b, b_eq, lb, ub : array_like, optional
        Shared, or with a row for each decision.
    offsets : array_like, optional
        Known costs, such as prices, with a row for each decision. One column applies to all
        variables.
    features : array_like, optional
        A row for each decision. Their effect F on the costs is learned.
    noise : array_like or float, optional
        The standard deviation of X's entries, for all or for each variable; by default estimated.
        Zero makes every decision exactly optimal, or ends as "infeasible".
    sample_weight : array_like, optional
        For each decision. A weight of 2 counts it twice. Weights whose mean is below 1, such as
        shares, are scaled up to that mean.
    outliers : bool
        Whether to set aside the rare cells that are far off. False keeps every cell.
    smooth : bool
        Whether to keep the learned smoothing. `predict` then gives the expected decision, which is
        feasible and eases towards its bounds. By default it gives the optimum of the objective.
    loss : str
        "decision" finds a local optimum of the squared error in X. "gap" is convex and certified.
    weight_G, weight_c : float, optional
        One over the prior variance of G's entries, and of those of c and F. By default the data set
        them; with ``noise=0`` they are 1.
    tol : float
        For the decision loss, the default stops where no statistical test could tell the
        difference. Each tenth of it gives about one more digit.
    active_tol, x0_tol : float
        As in `solve`, for ``noise=0``.
    max_iter : int
        The most steps, for all starts together. The search leaves enough of them to finish.
    threads : int, optional
        How many cores the fit and its predictions may use; by default all. The answer is the same.
    executor : dask.distributed.Client, optional
        Its workers share the decisions of the decision loss, each on all its threads or on
        `threads`. The answer is the same up to rounding. A worker that is lost is an `IqpError`.
    progress : bool, optional
        Whether to report to standard error. By default it does after 5 s.
    constraints, bounds, structure, scale, min_eigenvalue, fix_G, fix_c
        As in `solve`.
    time_limit, verbose, callback
        As in `solve`.

    Returns
    -------
    FitResult
        Any status but "solved" comes with an `IqpWarning`.

    Raises
    ------
    IqpError
        For input that cannot be used. Empty constraints, or most decisions far outside theirs, are
        an `InfeasibleError`; with ``noise=0``, so is any one.

    Examples
    --------
    A buyer takes (10 − price)/2, but no less than nothing.

    >>> prices = np.linspace(0, 14, 30)[:, None]
    >>> result = iqp_fast.fit(X=((10 - prices) / 2).clip(0), offsets=prices, lb=0)
    >>> result.G.round(3), result.c.round(3)
    (array([[2.]]), array([-10.]))
    """
    run = Run(
        "fit",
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
    situations = SituationArguments(
        A=A,
        b=b,
        A_eq=A_eq,
        b_eq=b_eq,
        lb=lb,
        ub=ub,
        constraints=constraints,
        bounds=bounds,
        offsets=offsets,
        features=features,
    )
    given = FitArguments(
        G0=G0,
        c0=c0,
        X=X,
        situations=situations,
        F0=F0,
        noise=noise,
        sample_weight=sample_weight,
        loss=loss,
        structure=structure,
        weight_G=weight_G,
        weight_c=weight_c,
        scale=scale,
        min_eigenvalue=min_eigenvalue,
        fix_G=fix_G,
        fix_c=fix_c,
        active_tol=active_tol,
        x0_tol=x0_tol,
    )
    try:
        return run.conclude(FitResult(**fitted_fields(checked_fit(given), run)))
    except MemoryError as error:
        raise TooLargeError(
            "the fit ran out of memory; use fewer decisions, or loss='gap'"
        ) from error
