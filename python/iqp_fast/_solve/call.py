"""The function `solve`."""

import time
from collections.abc import Callable, Mapping, Sequence

from iqp_fast._common.errors import TooLargeError
from iqp_fast._common.hints import (
    BoundsLike,
    Limits,
    LimitsLike,
    MatrixLike,
    Method,
    Selection,
    StructureLike,
    VectorLike,
)
from iqp_fast._common.records import Iteration
from iqp_fast._input.arguments import Arguments
from iqp_fast._input.factor_model import FactorModel
from iqp_fast._input.options import checked_options
from iqp_fast._input.solve_problem import checked_problem
from iqp_fast._solve.result import Result
from iqp_fast._solve.run import run


def solve(
    G0: MatrixLike | FactorModel | None,
    c0: VectorLike,
    x0: VectorLike,
    A: MatrixLike | None = None,
    b: LimitsLike | None = None,
    *,
    A_eq: MatrixLike | None = None,
    b_eq: VectorLike | None = None,
    lb: LimitsLike | None = None,
    ub: LimitsLike | None = None,
    constraints: Limits | Sequence[Limits] | None = None,
    bounds: BoundsLike | None = None,
    weight_G: float = 1.0,
    weight_c: float = 1.0,
    scale: VectorLike | None = None,
    min_eigenvalue: float = 0.0,
    structure: StructureLike | None = None,
    fix_G: bool | Selection = False,
    fix_c: bool | Selection = False,
    tol: float = 1e-9,
    active_tol: float | None = None,
    x0_tol: VectorLike | None = None,
    x0_fill: float | None = None,
    active: Mapping[str, Selection] | Selection | None = None,
    max_iter: int = 200,
    time_limit: float | None = None,
    method: Method = "auto",
    start: float = 0.0,
    verbose: bool = False,
    callback: Callable[[Iteration], object] | None = None,
) -> Result:
    """Find the model nearest to (G0, c0) for which the decision x0 is optimal.

    The model is ``min ½xᵀGx + cᵀx`` subject to ``A x ≥ b``, ``A_eq x = b_eq`` and ``lb ≤ x ≤ ub``,
    with G positive semidefinite. The distance is
    ``½·weight_G·‖S(G − G0)S‖² + ½·weight_c·‖S(c − c0)‖²``, with ``S = diag(scale)``.

    Parameters
    ----------
    G0 : array_like, sparse matrix, FactorModel or None
        The symmetric n×n estimate of G. None fixes G at zero: the inverse linear program.
    c0 : array_like or float
        The estimate of c.
    x0 : array_like
        The decision that was taken. It must be feasible.
    A, b : array_like or sparse matrix, optional
        ``A x ≥ b``. For ``≤``, pass ``-A`` and ``-b``.
    A_eq, b_eq : array_like or sparse matrix, optional
        Equalities.
    lb, ub : array_like or float, optional
        Bounds. Infinity, or 1e20 and beyond, means none.
    constraints : scipy.optimize.LinearConstraint or a list of them, optional
        Rows besides `A` and `A_eq`.
    bounds : pair, list of pairs or scipy.optimize.Bounds, optional
        ``(low, high)`` in place of `lb` and `ub`, with None for no bound.
    weight_G, weight_c : float
        How much each estimate is trusted.
    scale : array_like or float, optional
        A positive factor for each variable, such as its typical size.
    min_eigenvalue : float
        A floor on the eigenvalues of G. Above zero, `x0` is the only optimum.
    structure : str or list, optional
        The form that G keeps: "diagonal"; "pattern", for the zeros of `G0`; a group label for each
        variable, for blocks; or a list of matrices, of which G is a combination. Entries of `G0`
        outside it count as change.
    fix_G, fix_c : bool, mask, positions or labels
        True keeps all of G, or of c. Otherwise these variables keep their rows and columns of G,
        which must belong to some semidefinite matrix, or their entries of c. Zeros and ones with a
        repeat are a mask; ``[0, 1]`` and a NumPy integer are positions.
    tol : float
        The largest relative residual of the optimality conditions that counts as success.
    active_tol : float, optional
        A row a is active when its slack is at most ``active_tol·(|a|·|x0| + max|a∘scale|)``. By
        default it is 1e-7, unless `x0` bears a solver's errors; then those set `x0_tol`.
    x0_tol : array_like or float, optional
        How far each entry of `x0` may be from its true value, in its own units: 0.005 for whole
        percent, 0 for exact. It replaces `active_tol`.
    x0_fill : float, optional
        The value of the variables that a labelled `x0` leaves out, such as 0 for holdings.
    active : dict, mask, positions or labels, optional
        The active set stated outright, as in `Result.active`; or just the rows of `A`. Keys left
        out are found with `active_tol`.
    max_iter : int
        Most Newton iterations, over all paths tried.
    time_limit : float, optional
        Seconds after which to stop. No long step starts that would overrun it.
    method : str
        "auto"; "general", "low_rank" or "sparse" to force a path; or "paper" for Algorithm 3.1 of
        Xiao and Zhang (2009) as printed.
    start : float
        With ``method="paper"``, the value of every entry of the first z and λ.
    verbose : bool
        Print each iteration.
    callback : callable, optional
        Gets an `Iteration` at the start and after each step. Returning True stops the solve, and
        an exception passes through.

    Returns
    -------
    Result
        Any status but "solved" comes with an `IqpWarning`.

    Raises
    ------
    IqpError
        For input that cannot be used; `InfeasibleError` and `TooLargeError` are kinds of it.

    Notes
    -----
    The arguments are never modified, and labelled ones are aligned by label. `solve` releases the
    GIL, and may be called from several threads. A failure inside LAPACK is a RuntimeError.

    Examples
    --------
    A plant ran at 30 MW, though a cost of x² at a price of 50 calls for 25. What price explains it?

    >>> result = iqp_fast.solve([[2.0]], [-50], [30], lb=0, ub=40, fix_G=True)
    >>> result.status, result.c.round(6)
    ('solved', array([-60.]))
    """
    started = time.perf_counter()
    options = checked_options(
        tol=tol,
        max_iter=max_iter,
        time_limit=time_limit,
        method=method,
        start=start,
        verbose=verbose,
        callback=callback,
    )
    given = Arguments(
        G0=G0,
        c0=c0,
        x0=x0,
        A=A,
        b=b,
        A_eq=A_eq,
        b_eq=b_eq,
        lb=lb,
        ub=ub,
        constraints=constraints,
        bounds=bounds,
        weight_G=weight_G,
        weight_c=weight_c,
        scale=scale,
        min_eigenvalue=min_eigenvalue,
        structure=structure,
        fix_G=fix_G,
        fix_c=fix_c,
        active_tol=active_tol,
        x0_tol=x0_tol,
        x0_fill=x0_fill,
        active=active,
    )
    try:
        return run(checked_problem(given), options, started)
    except MemoryError as error:
        raise TooLargeError(
            "the solve ran out of memory; a G0 that is sparse or a FactorModel, "
            "with sparse constraints needs no dense matrix"
        ) from error
