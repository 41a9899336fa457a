"""A fit as plain values and arrays. A change needs a new FORMAT_VERSION and a migration."""

from dataclasses import asdict, astuple
from typing import Any, TypeVar

import numpy as np

from iqp_fast._base.observations import FitAnswer, FitProblem, Multipliers, Situations
from iqp_fast._base.records import Certificate, Iteration
from iqp_fast._export.objective_state import (
    State,
    objective_fields,
    objective_state,
    optional_array,
    stored_array,
)
from iqp_fast._export.state import FORMAT_VERSION

_Answer = TypeVar("_Answer", bound=FitAnswer)

_OPTIONS = ("loss", "active_tol", "stated_weights")
_REPORT = ("status", "notes", "timings")


def fit_state(answer: FitAnswer) -> State:
    problem = answer._problem
    state = objective_state(problem) | {"format_version": FORMAT_VERSION, "kind": "fit"}
    state |= {
        name: getattr(problem, name) for name in (*_OPTIONS, "X", "F0", "x0_tol", "sample_weight")
    }
    state |= {name: getattr(answer, name) for name in (*_REPORT, "coefficients")}
    state |= {name: np.asarray(getattr(answer, name)) for name in ("G", "c", "F")}
    state |= {f"situations.{name}": part for name, part in problem.situations.parts.items()}
    if answer._multipliers:
        state |= {f"multipliers.{name}": part for name, part in vars(answer._multipliers).items()}
    return state | {
        "stated_noise": problem.noise,
        "noise": np.atleast_1d(answer.noise),
        "sigma": answer._sigma,
        "noises": answer._noises,
        "widths": answer._widths,
        "outliers": answer._outliers,
        "never_free": answer._unidentified,
        "fitted": answer._fitted,
        "maximize": answer._maximize,
        "normalization": None if answer.normalization is None else np.asarray(answer.normalization),
        "certificate": None if answer.certificate is None else asdict(answer.certificate),
        "history": [astuple(row) for row in answer.history],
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
        situations=Situations(parts, len(X), fields["labels"]),
        F0=stored_array(state, "F0", n, None),
        noise=optional_array(state, "stated_noise", n),
        x0_tol=optional_array(state, "x0_tol", n),
        sample_weight=optional_array(state, "sample_weight", len(X)),
        loss=state["loss"],
        active_tol=state["active_tol"],
        stated_weights=(bool(state["stated_weights"][0]), bool(state["stated_weights"][1])),
        **fields,
    )


def labelled_model(problem: FitProblem, G: Any, c: Any, F: Any) -> dict[str, Any]:
    labels = problem.labels
    F = labels.matrix(F, square=False)
    if hasattr(F, "columns") and "features" in labels.axes:
        F.columns = labels.axes["features"]
    return {"G": labels.matrix(G, square=True), "c": labels.vector("x", c), "F": F}


def _from_format_2(state: State) -> State:
    """Then both weights were 1 for a convex fit, or if either was stated, and none had outliers."""
    X = np.asarray(state["X"])
    noise = state.get("stated_noise")
    is_convex = state["loss"] == "gap" or (noise is not None and not np.any(noise))
    return state | {
        "stated_weights": [is_convex or state["has_own_weights"]] * 2,
        "noises": np.broadcast_to(state["noise"], X.shape[1:]),
        "outliers": np.zeros(X.shape, dtype=bool),
        "multipliers.cost_normal": np.empty(0),
    }


def rebuild_fit(kind: type[_Answer], state: State) -> _Answer:
    state = _from_format_2(state) if state["format_version"] == 2 else state
    problem = _problem(state)
    (count, n), labels = problem.X.shape, problem.labels
    model = (
        stored_array(state, "G", n, n),
        stored_array(state, "c", n),
        stored_array(state, "F", *problem.F0.shape),
    )
    noise, normalization = (
        stored_array(state, "noise", None),
        optional_array(state, "normalization", n, n),
    )
    multipliers = None
    if "multipliers.z" in state:
        shapes = {"z": (None, n), "rows": (None, None), "cone": (None,), "cost_normal": (None,)}
        multipliers = Multipliers(
            **{
                name: stored_array(state, f"multipliers.{name}", *shape)
                for name, shape in shapes.items()
            }
        )
    return kind(
        coefficients=optional_array(state, "coefficients", None),
        noise=float(noise[0]) if len(noise) == 1 else labels.vector("x", noise),
        certificate=state["certificate"] and Certificate(**state["certificate"]),
        normalization=None if normalization is None else labels.matrix(normalization, square=True),
        history=[Iteration(*row) for row in state["history"]],
        _problem=problem,
        _sigma=state["sigma"],
        _noises=stored_array(state, "noises", n),
        _widths=optional_array(state, "widths", 5),
        _outliers=stored_array(state, "outliers", count, n, dtype=bool),
        _unidentified=stored_array(state, "never_free", n, dtype=bool),
        _multipliers=multipliers,
        _fitted=optional_array(state, "fitted", count, n),
        _maximize=bool(state.get("maximize")),
        **labelled_model(problem, *model),
        **{name: state[name] for name in _REPORT},
    )
