"""Checks on a CVXPY problem and its parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from iqp_fast._calibrate.expressions import (
    ByExpression,
    cvxpy,
    dense,
    dual_sign,
    free_places,
    has_parametric_data,
    is_power,
    is_symmetric,
    key_of,
    name_of,
    nodes_under,
    pattern_of,
)
from iqp_fast._calibrate.unknowns import Unknown, Unknowns
from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, Indices
from iqp_fast._input.arrays import as_real, check_finite

_DISCRETE, _COMPLEX = ("boolean", "integer"), ("complex", "imag", "hermitian")
_SEMIDEFINITE = ("PSD", "NSD")
_ADVICE: dict[tuple[str, ...], str] = {
    _DISCRETE: "integer decisions are not supported, so relax them to an interval, or make each a "
    "Parameter and pass its observed values in given",
    _COMPLEX: "write its real and imaginary parts as two real variables",
    _SEMIDEFINITE: "that cone is not supported, so use cp.norm or cp.quad_form where they can "
    "state the same, or a sum of fixed semidefinite matrices with nonneg weights",
}
# These hold a model of their own, out of reach of a copy.
_OPAQUE = {
    "perspective": "write it with its cone, such as cp.quad_over_lin or cp.rel_entr",
    "suppfunc": "write it as the minimum of the dual problem",
    "indicator": "list its constraints among the problem's",
    "partialproblem": "put its variables and constraints into the problem itself",
}
_ROUNDING = 1e-8


def _first_attribute(leaf: Any, names: Sequence[str]) -> str | None:
    return next(
        (name for name in names if np.size(declared := leaf.attributes[name]) > 1 or declared), None
    )


def check_problem(problem: Any) -> None:
    cp = cvxpy()
    if not isinstance(problem, cp.Problem):
        raise IqpError(f"problem is a {type(problem).__name__}; pass a cvxpy.Problem")
    if not problem.variables():
        raise IqpError("problem has no variables; pass the model whose decisions were observed")
    for variable in problem.variables():
        for kinds, advice in _ADVICE.items():
            if kind := _first_attribute(variable, kinds):
                raise IqpError(f"the variable {name_of(variable)} is {kind}; {advice}")
    for parameter in problem.parameters():
        if parameter.is_complex() or type(parameter).__name__ == "CallbackParam":
            raise IqpError(
                f"the parameter {name_of(parameter)} is complex, or a CallbackParam; write it as "
                "an expression of real parameters"
            )
    for node in nodes_under([problem.objective, *problem.constraints]):
        if (kind := type(node).__name__.removesuffix("Atom").lower()) in _OPAQUE:
            raise IqpError(f"the problem has CVXPY's {kind}, which cannot be read; {_OPAQUE[kind]}")
    parts = [("the objective", problem.objective.args[0], problem.objective)]
    for what, node, whole in parts + [("the constraint", it, it) for it in problem.constraints]:
        if not whole.is_dcp():
            raise IqpError(
                f"{what} {name_of(node)} is not convex by CVXPY's rules; "
                f"{_why_not_convex(problem, whole)}"
            )
        if type(whole).__name__ == "FiniteSet":
            raise IqpError(f"{what} {name_of(node)} is discrete; {_ADVICE[_DISCRETE]}")
        if _needs_semidefinite_cone(whole):
            raise IqpError(f"{what} {name_of(node)} is semidefinite; {_ADVICE[_SEMIDEFINITE]}")


def _why_not_convex(problem: Any, part: Any) -> str:
    if any(
        it.variables() and has_parametric_data(it) for it in filter(is_power, nodes_under([part]))
    ):
        return "an exponent must be a number, so calibrate with a few and compare the scores"
    if problem.is_dgp():
        return "it is a geometric program, so write it in the logarithms of its variables"
    return "a parameter that weighs a term needs nonneg=True or PSD=True"


def _needs_semidefinite_cone(node: Any) -> bool:
    kinds = cvxpy().constraints.PSD, *cvxpy().atoms.PSD_ATOMS
    if not any(issubclass(kind, kinds) for kind in [type(node), *node.atoms()]):
        return False
    is_one = isinstance(node, kinds) and bool(node.variables())
    return is_one or any(map(_needs_semidefinite_cone, node.args))


def dual_fault(constraint: Any, constraints: Sequence[Any]) -> str | None:
    """Say why this constraint has no dual values to observe or to predict, if so."""
    if key_of(constraint) not in map(key_of, constraints):
        return (
            f"the constraint {name_of(constraint)} is not in the problem; use the object that the "
            "problem was built from"
        )
    if not dual_sign(constraint):
        return (
            f"the constraint {name_of(constraint)} is a cone, with several dual values; write it "
            "with <=, as in cp.norm(x) <= t"
        )
    return None


def value_of(parameter: Any) -> Any:
    return parameter.value if pattern_of(parameter) is None else parameter.value_sparse


def fixed_values(problem: Any, varying: ByExpression[Any], advice: str) -> ByExpression[Any]:
    """Copy the values of all parameters but the varying ones."""
    found = []
    for parameter in problem.parameters():
        if parameter in varying:
            continue
        if (value := value_of(parameter)) is None:
            raise IqpError(f"the parameter {name_of(parameter)} has no value; {advice}")
        found.append((parameter, value.copy() if hasattr(value, "tocsr") else dense(value)))
    return ByExpression(found)


def member_of(parameters: ByExpression[Any], node: Any, argument: str) -> None:
    if not isinstance(node, cvxpy().Parameter):
        raise IqpError(
            f"{argument} has {name_of(node)}, which is not a cvxpy.Parameter; list only those"
        )
    if node not in parameters:
        raise IqpError(
            f"{argument} has the parameter {name_of(node)}, which is not in the problem; pass the "
            "object that the problem was built from"
        )


def _sign_of(parameter: Any) -> int:
    return int(parameter.is_nonneg()) - int(parameter.is_nonpos())


def _definiteness_of(parameter: Any) -> int:
    return bool(parameter.attributes["PSD"]) - bool(parameter.attributes["NSD"])


def check_attributes(name: str, parameter: Any, values: Array) -> None:
    """Refuse values, with a leading axis of decisions, that break the parameter's attributes."""
    values = np.where(np.isinf(values), np.sign(values), values)
    flat = values.reshape(len(values), -1)
    slack = _ROUNDING * np.abs(flat).max(axis=1)
    faults = {"nonneg" if parameter.is_nonneg() else "nonpos": -_sign_of(parameter) * flat}
    if is_symmetric(parameter):
        faults["symmetric"] = values - values.swapaxes(-1, -2)
    if sign := _definiteness_of(parameter):
        faults["PSD" if sign > 0 else "NSD"] = -sign * np.linalg.eigvalsh(values)
    if parameter.attributes["diag"]:
        faults["diag"] = np.abs(values) * (1 - np.eye(values.shape[-1]))
    if (pattern := pattern_of(parameter)) is not None:
        faults["sparse"] = np.abs(flat) * ~np.isin(np.arange(parameter.size), pattern)
    for attribute, excess in faults.items():
        if (wrong := np.flatnonzero(excess.reshape(len(flat), -1).max(axis=1) > slack)).size:
            raise IqpError(
                f"{name} is not {attribute} in row {wrong[0]}, as the parameter is declared to be; "
                "correct the data"
            )


def _bounds(parameter: Any, pair: Any, name: str) -> tuple[Array, Array]:
    if not (isinstance(pair, Sequence | np.ndarray) and len(pair) == 2):
        raise IqpError(f"{name} is {pair!r:.60}; pass (low, high), with None for an open side")
    sides = []
    for side, absent in zip(pair, (-math.inf, math.inf), strict=True):
        values = as_real(name, absent if side is None else side, none_as=absent)
        if values.shape not in ((), parameter.shape):
            raise IqpError(
                f"{name} has a side of shape {values.shape}; pass a number, or the "
                f"shape {parameter.shape}"
            )
        check_finite(name, np.where(values == absent, 0, values))
        sides.append(np.broadcast_to(values, parameter.shape).astype(np.float64).ravel())
    return sides[0], sides[1]


def _deviations(parameter: Any, deviation: Any, places: Indices) -> Array:
    if deviation is None:
        return np.full(len(places), np.inf)
    name = f"prior[{name_of(parameter)}]"
    if (values := as_real(name, deviation)).shape not in ((), parameter.shape):
        raise IqpError(
            f"{name} has shape {values.shape}; pass a number, or the shape {parameter.shape}"
        )
    found = np.broadcast_to(values, parameter.shape).astype(np.float64).ravel()[places]
    if not (np.isfinite(found) & (found > 0)).all():
        raise IqpError(
            f"{name} must be positive and finite; to hold an entry, give it equal bounds"
        )
    if value_of(parameter) is None:
        raise IqpError(f"{name} has no centre; set {name_of(parameter)}.value")
    return found


def _unknown(parameter: Any, pair: Any, deviation: Any) -> Unknown:
    name, sign, definiteness = name_of(parameter), _sign_of(parameter), _definiteness_of(parameter)
    if _first_attribute(parameter, _DISCRETE):
        raise IqpError(f"the parameter {name} is discrete, and cannot be learned; declare it real")
    lower, upper = _bounds(parameter, pair, f"bounds[{name}]")
    if parameter.attributes["bounds"] is not None:
        declared = _bounds(parameter, parameter.attributes["bounds"], f"{name}.bounds")
        lower, upper = np.maximum(lower, declared[0]), np.minimum(upper, declared[1])
    places, mirrors = free_places(parameter)
    if parameter.attributes["diag"]:
        sign, definiteness = sign or definiteness, 0
    if definiteness and parameter.ndim > 2:
        raise IqpError(f"{name} is a batch of semidefinite matrices; make each a Parameter")
    if definiteness and pattern_of(parameter) is not None:
        raise IqpError(
            f"{name} is semidefinite, and cannot be learned with a sparsity pattern as well; "
            "write it as a sum of fixed matrices with nonneg weights"
        )
    lower = np.maximum(lower[places], lower[mirrors])
    upper = np.minimum(upper[places], upper[mirrors])
    if sign:
        lower, upper = (lower.clip(0), upper) if sign > 0 else (lower, upper.clip(max=0))
    if (lower > upper).any():
        raise IqpError(f"bounds[{name}] leaves no value, beside the parameter's own sign; widen it")
    if definiteness and np.isfinite([lower, upper]).any():
        raise IqpError(
            f"{name} is semidefinite, and cannot have bounds or a sign as well; leave them out, or "
            "write it as a sum of fixed matrices with nonneg weights"
        )
    signs = definiteness * (places == mirrors) + sign * (lower < upper)
    stated = np.full(len(places), np.nan)
    if (value := value_of(parameter)) is not None:
        check_finite(f"{name}.value", value := dense(value))
        stated = value.ravel()[places]
    deviations = _deviations(parameter, deviation, places)
    return Unknown(
        parameter,
        places,
        mirrors,
        1.0 * signs,
        definiteness + 0.0 * signs,
        lower,
        upper,
        stated,
        deviations,
    )


def checked_unknowns(
    parameters: ByExpression[Any], learn: Any, bounds: Any, prior: Any
) -> Unknowns:
    listed = [learn] if isinstance(learn, cvxpy().Expression | str) else learn
    if not hasattr(listed, "__iter__") or not (listed := list(listed)):
        raise IqpError(f"learn is {learn!r:.60}; list the parameters to learn")
    for node in listed:
        member_of(parameters, node, "learn")
    learned = ByExpression((node, None) for node in listed)
    pairs = mapping_of("bounds", bounds, "{parameter: (low, high)}")
    deviations = mapping_of("prior", prior, "{parameter: standard_deviation}")
    for name, mapping in ("bounds", pairs), ("prior", deviations):
        if strays := [node for node in mapping if node not in learned]:
            raise IqpError(
                f"{name} has {name_of(strays[0])}, which is not in learn; add it there, or leave "
                "it out"
            )
    return Unknowns(
        [_unknown(node, pairs.get(node, (None, None)), deviations.get(node)) for node in learned]
    )


def mapping_of(name: str, value: Any, form: str) -> ByExpression[Any]:
    if not isinstance(value, Mapping | None):
        raise IqpError(f"{name} is a {type(value).__name__}; pass {form}")
    found = ByExpression((value or {}).items())
    if len(found) < len(value or {}):
        raise IqpError(f"{name} has one expression twice; keep one")
    return found
