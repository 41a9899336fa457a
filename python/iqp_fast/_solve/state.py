"""A `Result` as plain values and arrays: the one stored form, behind pickles and .npz files."""

from collections.abc import Mapping
from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from iqp_fast._common.lazy import LazyMatrix
from iqp_fast._common.records import Certificate, Iteration
from iqp_fast._input.problem import BOUNDS, Block, Multiple, Problem
from iqp_fast._solve.multiple import multiple_of
from iqp_fast._solve.record import SolveRecord, StoredMatrix, UpdatedMatrix
from iqp_fast._solve.sparse_path import ProjectedMatrix
from iqp_fast._storage.migrate import FORMAT_VERSION
from iqp_fast._storage.state import (
    State,
    objective_fields,
    objective_state,
    optional_array,
    rows_state,
    stored_array,
    stored_rows,
)

_REPORT = ("status", "path", "objective", "timings")
VECTOR_AXES = {
    "c": "x",
    "z": "x",
    "u_lb": "x",
    "u_ub": "x",
    "u": "A",
    "u_eq": "A_eq",
    "u_constraints": "constraints",
}


def result_state(fields: Mapping[str, Any]) -> State:
    """Return the state of the `Result` that has these fields."""
    record: SolveRecord = fields["internal"]
    problem, G = record.problem, record.matrix()
    state = objective_state(problem) | {
        "format_version": FORMAT_VERSION,
        "x0": problem.x0,
        "fix_G": problem.fix_G,
        "x0_tol": problem.x0_tol,
    }
    state |= {name: fields[name] for name in (*_REPORT, "coefficients")}
    state |= {name: np.asarray(fields[name]) for name in VECTOR_AXES}
    state |= {
        "G_error": record.G_error,
        "move": None if fields["move"] is None else np.asarray(fields["move"]),
        "dual": record.dual,
        "cone_multiplier": record.cone_multiplier,
        "residuals": asdict(fields["residuals"]),
        "history": [astuple(row) for row in fields["history"]],
        "blocks": [block.name for block in problem.blocks],
    }
    if isinstance(G, UpdatedMatrix):
        state |= {"G.vectors": G.vectors, "G.weights": G.weights}
    elif isinstance(G, ProjectedMatrix):
        state["G.dual"] = G.dual
    else:
        state |= rows_state("G", G)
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
        x0=x0,
        blocks=blocks,
        active=active,
        fix_G=state["fix_G"],
        x0_tol=optional_array(state, "x0_tol", n),
        **objective_fields(state),
    )


def result_fields(state: State) -> dict[str, Any]:
    """Return the fields of the `Result` that has this state."""
    problem = _problem(state)
    n, labels = len(problem.x0), problem.labels
    lengths = {block.name: len(block.lower) for block in problem.blocks} | {"x": n}
    G: StoredMatrix
    if "G.dual" in state:
        G = ProjectedMatrix(problem, stored_array(state, "G.dual", n), state["residuals"]["tol"])
    elif isinstance(problem.structure, Multiple):
        G = multiple_of(problem, optional_array(state, "coefficients", 1))
    elif "G.weights" in state:
        weights = stored_array(state, "G.weights", None)
        G = UpdatedMatrix(problem.G0, stored_array(state, "G.vectors", n, len(weights)), weights)
    else:
        G = stored_rows(state, "G", n, n)
    move, dual = (optional_array(state, name, n) for name in ("move", "dual"))
    Y = optional_array(state, "cone_multiplier", None)
    return dict(
        residuals=Certificate(**state["residuals"]),
        history=[Iteration(*row) for row in state["history"]],
        internal=SolveRecord(problem, LazyMatrix(G, labels), state["G_error"], dual, Y),
        coefficients=optional_array(state, "coefficients", None),
        move=None if move is None else labels.vector("x", move),
        **{name: state[name] for name in _REPORT},
        **{
            name: labels.vector(axis, stored_array(state, name, lengths.get(axis, 0)))
            for name, axis in VECTOR_AXES.items()
        },
    )
