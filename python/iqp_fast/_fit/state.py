"""A `FitResult` as plain values and arrays: the one stored form, behind pickles and .npz files."""

from collections.abc import Mapping
from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from iqp_fast._common.lazy import LazyMatrix, sparse_copy, without_forming
from iqp_fast._common.matrices import FactorMatrix
from iqp_fast._common.records import Certificate, Iteration
from iqp_fast._fit.records import FitRecord, Multipliers, labelled_model
from iqp_fast._input.fit_data import ROW_PARTS, FitProblem, Situations, SparseRows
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

_OPTIONS = ("loss", "active_tol", "stated_weights")
_REPORT = ("status", "notes", "timings", "smoothing")


def _square_state(name: str, value: Any) -> State:
    if value is None:
        return {name: None}
    matrix = sparse_copy(value)
    return rows_state(name, matrix if 2 * matrix.nnz < matrix.shape[0] ** 2 else matrix.toarray())


def _sparse_parts(state: State, count: int, n: int) -> dict[str, SparseRows]:
    parts = {}
    for name in (name for name in ROW_PARTS if f"sparse.{name}.count" in state):
        matrix, kinds = stored_rows(state, f"sparse.{name}", None, n), state[f"sparse.{name}.count"]
        if kinds not in (1, count) or matrix.shape[0] % kinds:
            raise ValueError(f"{name} has {matrix.shape[0]} rows for {kinds} decisions")
        parts[name] = SparseRows(matrix, kinds)
    return parts


def fit_state(fields: Mapping[str, Any]) -> State:
    """Return the state of the `FitResult` that has these fields."""
    record: FitRecord = fields["internal"]
    problem, certificate = record.data, fields["certificate"]
    state = objective_state(problem) | {"format_version": FORMAT_VERSION, "kind": "fit"}
    state |= {
        name: getattr(problem, name) for name in (*_OPTIONS, "X", "F0", "x0_tol", "sample_weight")
    }
    state |= {name: fields[name] for name in (*_REPORT, "coefficients")}
    state |= {name: np.asarray(fields[name]) for name in ("c", "F")}
    state |= _square_state("normalization", fields["normalization"])
    if not isinstance(without_forming(fields["G"]), FactorMatrix):  # which the problem has
        state |= _square_state("G", fields["G"])
    for name, part in problem.situations.parts.items():
        if isinstance(part, SparseRows):
            state |= rows_state(f"sparse.{name}", part.matrix) | {f"sparse.{name}.count": len(part)}
        else:
            state[f"situations.{name}"] = part
    if record.multipliers:
        state |= {f"multipliers.{name}": part for name, part in vars(record.multipliers).items()}
    return state | {
        "stated_noise": problem.noise,
        "noise": np.atleast_1d(fields["noise"]),
        "sigma": record.sigma,
        "from_data": sorted(problem.from_data),
        "options": record.options,
        "noises": record.noise,
        "widths": record.widths,
        "outliers": record.outliers,
        "never_free": record.unidentified,
        "fitted": record.fitted,
        "maximize": record.maximize,
        "certificate": None if certificate is None else asdict(certificate),
        "history": [astuple(row) for row in fields["history"]],
    }


def _problem(state: State) -> FitProblem:
    fields, n = objective_fields(state), len(state["c0"])
    X = stored_array(state, "X", None, n)
    parts = {
        name.partition(".")[2]: np.asarray(state[name], np.float64)
        for name in state
        if name.startswith("situations.")
    }
    return FitProblem(
        X=X,
        situations=Situations(parts | _sparse_parts(state, len(X), n), len(X), fields["labels"]),
        F0=stored_array(state, "F0", n, None),
        noise=optional_array(state, "stated_noise", n),
        x0_tol=optional_array(state, "x0_tol", n),
        sample_weight=optional_array(state, "sample_weight", len(X)),
        loss=state["loss"],
        from_data=frozenset(state["from_data"]),
        active_tol=state["active_tol"],
        stated_weights=(bool(state["stated_weights"][0]), bool(state["stated_weights"][1])),
        **fields,
    )


def _stored_G(state: State, problem: FitProblem) -> Any:
    n, model = len(problem.c0), problem.factor_model
    if model is None or "G" in state or "G.data" in state:
        return stored_rows(state, "G", n, n)
    if problem.structure is None:
        return model
    return float(stored_array(state, "coefficients", 1)[0]) * model


def fit_fields(state: State) -> dict[str, Any]:
    """Return the fields of the `FitResult` that has this state."""
    problem = _problem(state)
    (count, n), labels = problem.X.shape, problem.labels
    model = (
        _stored_G(state, problem),
        stored_array(state, "c", n),
        stored_array(state, "F", *problem.F0.shape),
    )
    noise, normalization = stored_array(state, "noise", None), None
    if state.get("normalization") is not None or "normalization.data" in state:
        normalization = LazyMatrix(stored_rows(state, "normalization", n, n), labels)
    multipliers = None
    if "multipliers.z" in state:
        shapes = {"z": (None, n), "rows": (None, None), "cone": (None,), "cost_normal": (None,)}
        multipliers = Multipliers(
            **{
                name: stored_array(state, f"multipliers.{name}", *shape)
                for name, shape in shapes.items()
            }
        )
    record = FitRecord(
        data=problem,
        noise=stored_array(state, "noises", n),
        outliers=stored_array(state, "outliers", count, n, dtype=bool),
        options=state["options"],
        sigma=state["sigma"],
        unidentified=stored_array(state, "never_free", n, dtype=bool),
        widths=optional_array(state, "widths", 5),
        multipliers=multipliers,
        fitted=optional_array(state, "fitted", count, n),
        rounds_slacks=state["rounds_slacks"],
        maximize=bool(state["maximize"]),
    )
    return dict(
        coefficients=optional_array(state, "coefficients", None),
        noise=float(noise[0]) if len(noise) == 1 else labels.vector("x", noise),
        certificate=state["certificate"] and Certificate(**state["certificate"]),
        normalization=normalization,
        history=[Iteration(*row) for row in state["history"]],
        internal=record,
        **labelled_model(problem, *model),
        **{name: state[name] for name in _REPORT},
    )
