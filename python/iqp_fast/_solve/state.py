"""A result as plain values and arrays: the one stored form, behind pickles and .npz files.

Stored data outlives the private classes. A change to the form needs a new FORMAT_VERSION and a
migration in `rebuild`.
"""

from dataclasses import asdict, astuple
from typing import TypeVar

import numpy as np

from iqp_fast._common.records import Certificate, Iteration, LowRankUpdate
from iqp_fast._input.problem import BOUNDS, Block, Problem
from iqp_fast._solve.answer import Answer, Form
from iqp_fast._storage.migrate import FORMAT_VERSION, upgraded
from iqp_fast._storage.state import (
    State,
    objective_fields,
    objective_state,
    optional_array,
    rows_state,
    stored_array,
    stored_rows,
)

_Answer = TypeVar("_Answer", bound=Answer)

_REPORT = ("status", "path", "objective", "timings")
_VECTOR_AXES = {
    "c": "x",
    "z": "x",
    "u_lb": "x",
    "u_ub": "x",
    "u": "A",
    "u_eq": "A_eq",
    "u_constraints": "constraints",
}


def state_of(result: Answer) -> State:
    problem, form = result._problem, result._form
    state = objective_state(problem) | {
        "format_version": FORMAT_VERSION,
        "x0": problem.x0,
        "fix_G": problem.fix_G,
    }
    state |= {name: getattr(result, name) for name in _REPORT}
    state |= {name: np.asarray(getattr(result, name)) for name in _VECTOR_AXES}
    state |= {
        "G_error": result._G_error,
        "coefficients": result.coefficients,
        "move": None if result.move is None else np.asarray(result.move),
        "dual": result._dual,
        "cone_multiplier": result._cone_multiplier,
        "residuals": asdict(result.residuals),
        "history": [astuple(row) for row in result.history],
        "blocks": [block.name for block in problem.blocks],
    }
    if isinstance(form, LowRankUpdate):
        state |= {"G.vectors": np.asarray(form.vectors), "G.weights": form.weights}
    else:
        state |= rows_state("G", form)
    for block, (at_lower, at_upper) in zip(problem.blocks, problem.active, strict=True):
        parts = {
            "lower": block.lower,
            "upper": block.upper,
            "at_lower": at_lower,
            "at_upper": at_upper,
        }
        state |= {f"{block.name}.{part}": values for part, values in parts.items()}
        if block.matrix is not None:
            state |= rows_state(block.name, block.matrix)
    return state


def _problem(state: State) -> Problem:
    x0 = stored_array(state, "x0", len(state["c0"]))
    n, blocks, active = len(x0), [], []
    for name in state["blocks"]:
        lower = stored_array(state, f"{name}.lower", n if name == BOUNDS else None)
        m = len(lower)
        matrix = None if name == BOUNDS else stored_rows(state, name, m, n)
        blocks.append(Block(name, matrix, lower, stored_array(state, f"{name}.upper", m)))
        at = [
            stored_array(state, f"{name}.at_{side}", m, dtype=bool) for side in ("lower", "upper")
        ]
        active.append((at[0], at[1]))
    return Problem(
        x0=x0, blocks=blocks, active=active, fix_G=state["fix_G"], **objective_fields(state)
    )


def rebuild(kind: type[_Answer], state: State) -> _Answer:
    state = upgraded(state)
    problem = _problem(state)
    n, labels = len(problem.x0), problem.labels
    lengths = {block.name: len(block.lower) for block in problem.blocks} | {"x": n}
    update = None
    if "G.weights" in state:
        weights = stored_array(state, "G.weights", None)
        vectors = stored_array(state, "G.vectors", n, len(weights))
        update = LowRankUpdate(labels.matrix(vectors, square=False), weights)
    form: Form = update or stored_rows(state, "G", n, n)
    move = optional_array(state, "move", n)
    return kind(
        G_update=update,
        residuals=Certificate(**state["residuals"]),
        history=[Iteration(*row) for row in state["history"]],
        _problem=problem,
        _G_error=state["G_error"],
        _matrix=form,
        coefficients=optional_array(state, "coefficients", None),
        move=None if move is None else labels.vector("x", move),
        _dual=optional_array(state, "dual", n),
        _cone_multiplier=optional_array(state, "cone_multiplier", None),
        **{name: state[name] for name in _REPORT},
        **{
            name: labels.vector(axis, stored_array(state, name, lengths.get(axis, 0)))
            for name, axis in _VECTOR_AXES.items()
        },
    )
