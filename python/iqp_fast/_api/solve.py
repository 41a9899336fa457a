"""The main call."""

import time
from collections.abc import Callable, Mapping, Sequence

from iqp_fast._api.result import Result
from iqp_fast._api.running import run
from iqp_fast._api.shortcut import solve_small
from iqp_fast._base.errors import TooLargeError
from iqp_fast._base.hints import (
    BoundsLike,
    Limits,
    LimitsLike,
    MatrixLike,
    Method,
    Selection,
    StructureLike,
    VectorLike,
)
from iqp_fast._base.records import Iteration
from iqp_fast._input.arguments import Arguments
from iqp_fast._input.checking import checked_problem
from iqp_fast._input.factor_model import FactorModel
from iqp_fast._input.options import checked_options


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
    active_tol: float = 1e-7,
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
    """Find the (G, c) nearest to (G0, c0), G positive semidefinite, for which x0 solves

        minimise ½xᵀGx + cᵀx   subject to   A x ≥ b,  A_eq x = b_eq,  lb ≤ x ≤ ub.

    The distance is ½·weight_G·‖S(G − G0)S‖² + ½·weight_c·‖S(c − c0)‖², with S = diag(scale).
    The arguments are never modified, and labelled ones are aligned by label.

    Args:
        G0: Symmetric n×n estimate: dense, SciPy sparse or a FactorModel. None fixes G at zero,
            which is the inverse linear program.
        c0: Estimate of c; one number stands for every entry.
        x0: The decision that was taken. It must be feasible.
        A, b: Inequalities A x ≥ b; mind the sign. Dense or sparse.
        A_eq, b_eq: Equalities.
        lb, ub: Bounds, as vectors or scalars. Infinity, or 1e20 and beyond, means none.
        constraints: A scipy.optimize.LinearConstraint or a list of them, besides A and A_eq.
        bounds: In place of lb and ub: (low, high) pairs, with None for no limit, or a
            scipy.optimize.Bounds.
        weight_G, weight_c: How much each estimate is trusted.
        scale: A positive factor for each variable, such as its typical size.
        min_eigenvalue: A floor on the eigenvalues of G. Above zero, x0 is the only optimum.
        structure: The form that G keeps: "diagonal"; "pattern", for the zeros of G0; a group label
            for each variable, for blocks; or a list of matrices, of which G is a combination.
        fix_G: True to move only c; or a mask, positions or labels of the variables whose rows and
            columns stay. What stays must be positive semidefinite.
        fix_c: True, or a mask, positions or labels: the entries of c that stay.
        tol: Largest relative residual of the optimality conditions that counts as success.
        active_tol: A row a is active when its slack is at most
            active_tol·(|a|·|x0| + max|a∘scale|).
        x0_tol: How far each entry of x0 may be from its true value, in its own units: 0.005 for
            whole percent, 0 for exact. It replaces active_tol.
        x0_fill: The value of variables that a labelled x0 leaves out, such as 0 for holdings.
        active: The active set stated outright: a dict like Result.active, of positions, labels
            or masks; or just the rows of A. Keys left out are found with active_tol.
        max_iter: Most Newton iterations.
        time_limit: Seconds after which to stop. No long step starts that would overrun it.
        method: "auto", or "general" or "low_rank" to force a path, or "paper" for Algorithm 3.1
            of Xiao and Zhang (2009) as printed.
        start: With method="paper", the value of every entry of the first z and λ.
        verbose: Print each iteration.
        callback: Gets an Iteration at the start and after each step; returning True stops.

    Returns:
        A Result. If it is not a success it holds the best iterate or, with the status
        "infeasible", a proof that there is no answer; and an IqpWarning is issued.

    Raises:
        IqpError: For input that cannot be used, with the subclasses InfeasibleError and
            TooLargeError.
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
        small = solve_small(given, options, started)
        return run(checked_problem(given), options, started) if small is None else small
    except MemoryError as error:
        raise TooLargeError(
            "the solve ran out of memory; a positive semidefinite G0, sparse or a FactorModel, "
            "with sparse constraints needs no dense matrix"
        ) from error
