"""From the arguments of `fit` to a FitProblem."""

import numbers
from dataclasses import dataclass, replace
from typing import Any, cast, get_args

import numpy as np
import scipy.sparse

from iqp_fast._common.errors import IqpError
from iqp_fast._common.hints import Loss
from iqp_fast._common.linalg import Array
from iqp_fast._common.matrices import SparseMatrix
from iqp_fast._input import options
from iqp_fast._input.arguments import NamedPoint
from iqp_fast._input.arrays import as_filled_vector, as_real, check_finite, precision_of
from iqp_fast._input.containers import library_of, tagged
from iqp_fast._input.fit_data import FitProblem, counted
from iqp_fast._input.objective import aligned_estimate, checked_estimate
from iqp_fast._input.problem import Pattern
from iqp_fast._input.situations import SituationArguments, SituationReader
from iqp_fast._input.solve_problem import checked_floor, checked_sizes
from iqp_fast._input.statistics import statistics_of
from iqp_fast._input.structure import (
    aligned_structure,
    checked_structure,
    fixed_mask,
    note_unlabelled_mask,
)


class _FromData:
    def __repr__(self) -> str:
        return "<from the data>"


FROM_DATA: Any = _FromData()


@dataclass(eq=False, kw_only=True)
class FitArguments:
    G0: Any
    c0: Any
    X: Any
    situations: SituationArguments
    F0: Any
    noise: Any
    sample_weight: Any
    loss: Any
    structure: Any
    weight_G: Any
    weight_c: Any
    scale: Any
    min_eigenvalue: Any
    fix_G: Any
    fix_c: Any
    active_tol: Any
    x0_tol: Any


def _feature_estimate(F0: Any, reader: SituationReader, n: int, count: int) -> Array:
    if F0 is None:
        return np.zeros((n, count))
    if not count:
        raise IqpError("F0 is given without features; pass both or neither")
    if (found := tagged("F0", F0)) is not None:
        found = reader.axes["x"].along("F0.index", found, 0)
        F0 = (
            reader.axes["features"].along("F0.columns", found, 1) if len(found.axes) == 2 else found
        ).values
    elif np.ndim(F0):
        reader.axes["x"].unlabelled("F0", F0, dimension=0)
    given = as_real("F0", F0)
    if given.shape not in ((), (n, count)) and not (given.shape == (n,) and count == 1):
        raise IqpError(
            f"F0 has shape {given.shape}; give it {n} rows and a column for each of the {count} "
            "features"
        )
    check_finite("F0", given)
    return np.full((n, count), given.reshape((n, count) if given.ndim else ()), np.float64)


def checked_loss(loss: Any) -> Loss:
    if not (isinstance(loss, str) and loss in get_args(Loss)):
        raise IqpError(f"loss is {loss!r:.60}; pass 'decision' or 'gap'")
    return cast(Loss, loss)


def checked_sample_weight(value: Any, reader: SituationReader, count: int) -> Array | None:
    if value is None:
        return None
    value = reader.by_decision_vector("sample_weight", value)
    weights = as_filled_vector("sample_weight", value, count, f"there are {count} decisions")
    if weights.min() < 0 or not weights.any():
        raise IqpError("sample_weight is negative, or all zero; give each decision a number from 0")
    return counted(weights)


def checked_fit(given: FitArguments) -> FitProblem:
    checked_loss(given.loss)
    weights = [
        1.0 if value is None else options.positive(name, value)
        for name, value in (("weight_G", given.weight_G), ("weight_c", given.weight_c))
    ]
    floor = checked_floor(given.min_eigenvalue)
    if given.X is None:
        raise IqpError("X is missing; pass the decisions, as in fit(X=X, ...)")
    lacking: dict[str, Any] = {
        name: 0.0 for name in ("G0", "c0") if getattr(given, name) is FROM_DATA
    }
    from_data = {*lacking, *(name for name in ("F0", "scale") if getattr(given, name) is None)}
    given = replace(given, **lacking)
    named = given.X if isinstance(given.X, NamedPoint) else NamedPoint(given.X, None, None)
    reader = SituationReader(names=named.names, decision_names=named.decision_names)
    X = reader.table("X", named.values, None)
    if not X.size:
        raise IqpError(f"X has shape {X.shape}; give it a row for each decision, and at least one")
    if np.isnan(X).all():
        raise IqpError("X is all NaN; give at least one value")
    n, variables = X.shape[1], reader.axes["x"]
    because = f"X has {n} columns"
    vectors = {
        name: variables.vector(name, getattr(given, name))
        for name in ("c0", "noise", "scale", "x0_tol")
    }
    library, G0 = library_of(given.G0), given.G0
    if isinstance(G0, numbers.Real) or getattr(G0, "shape", None) == ():
        G0 = options.finite("G0", float(G0)) * scipy.sparse.eye_array(n)
    else:
        G0 = aligned_estimate("G0", G0, variables)
    structure = aligned_structure(given.structure, variables)
    note_unlabelled_mask("fix_G", given.fix_G, variables)
    note_unlabelled_mask("fix_c", given.fix_c, variables)
    situations = reader.read(given.situations, n)
    F0 = _feature_estimate(given.F0, reader, n, situations.parts.get("features", X[:, :0]).shape[1])
    sample_weight = checked_sample_weight(given.sample_weight, reader, len(X))
    reader.check_unlabelled()
    labels = situations.labels = reader.labels()
    sizes = {
        name: checked_sizes(
            labels.argument(name, "x"), vectors[name], n, because, allow_zero=name != "scale"
        )
        for name in ("noise", "scale", "x0_tol")
    }
    fixed_variables = fixed_mask("fix_G", True if given.G0 is None else given.fix_G, labels, n)
    # A factor model's multiple is learned by its level, which no floor or prior on entries fits.
    is_exact = sizes["noise"] is not None and not sizes["noise"].any()
    keeps_factors = not (
        given.loss == "gap"
        or is_exact
        or floor
        or given.weight_G is not None
        or fixed_variables is not None
    )
    problem = FitProblem(
        G0=checked_estimate(labels.argument("G0", "x", "x"), G0, n, because, library),
        c0=as_filled_vector(labels.argument("c0", "x"), vectors["c0"], n, because),
        X=X,
        situations=situations,
        F0=F0,
        loss=given.loss,
        weight_G=weights[0],
        weight_c=weights[1],
        stated_weights=(given.weight_G is not None, given.weight_c is not None),
        sample_weight=sample_weight,
        min_eigenvalue=floor,
        structure=checked_structure(structure, n, because, labels, keeps_factors=keeps_factors),
        fixed_variables=fixed_variables,
        fixed_costs=fixed_mask("fix_c", given.fix_c, labels, n),
        active_tol=options.fraction("active_tol", given.active_tol, allow_zero=True),
        labels=labels,
        G0_precision=precision_of(G0),
        from_data=frozenset(from_data),
        **sizes,
    )
    _check_combination(problem, is_linear=given.G0 is None)
    return centered_on_data(problem)


def centered_on_data(problem: FitProblem) -> FitProblem:
    """Fill in a missing G0 or c0, such that the mean decision is optimal.

    A typical change in the offsets then moves each variable by one standard deviation.
    """
    lacks_G0, lacks_c0 = "G0" in problem.from_data, "c0" in problem.from_data
    if not (lacks_G0 or lacks_c0):
        return problem
    if lacks_G0 and (problem.fixed_variables is not None or isinstance(problem.structure, Pattern)):
        raise IqpError(
            "fix_G and structure='pattern' keep entries of G0, which is not given; pass it"
        )
    if lacks_c0 and problem.fixed_costs is not None:
        raise IqpError("fix_c keeps entries of c0, which is not given; pass it")
    if problem.is_convex and not (
        lacks_G0 or problem.G0.norm or "offsets" in problem.situations.parts
    ):
        raise IqpError(
            "c0 is not given, and with G0=None or zero nothing else sets the scale of a convex "
            "loss; pass a rough c0, or use the default loss and noise"
        )
    statistics = statistics_of(problem)
    if lacks_G0:
        # Without offsets only c0 gives the objective a scale.
        costs = 0 if lacks_c0 else np.abs(problem.c0 * statistics.std).mean()
        scale = statistics.offset_scale or costs or 1.0
        curvatures = scale / statistics.std**2 + problem.min_eigenvalue
        problem.G0 = SparseMatrix(scipy.sparse.csr_array(scipy.sparse.diags_array(curvatures)))
        # A distance in such units would ignore the variables with the small entries of G.
        if problem.is_exact and "scale" in problem.from_data and not any(problem.stated_weights):
            problem.scale = statistics.std if statistics.has_mixed_units else None
    if lacks_c0:
        problem.c0 = (
            -problem.G0.multiply(statistics.mean)
            - statistics.offset_mean
            - problem.F0 @ statistics.feature_mean
        )
    return problem


def _check_combination(problem: FitProblem, *, is_linear: bool) -> None:
    if problem.noise is not None and problem.noise.any() and not problem.noise.all():
        raise IqpError("noise is zero for some variables only; give those a small positive noise")
    if problem.x0_tol is not None and not problem.is_exact:
        raise IqpError("x0_tol applies to noise=0 alone; state rounding as noise, or pass noise=0")
    if is_linear and (problem.min_eigenvalue or problem.structure is not None):
        raise IqpError(
            "G0=None fixes G at zero, which allows no structure and no min_eigenvalue; leave "
            "those out, or pass a number as G0 to let G move"
        )
