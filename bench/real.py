"""Decisions that were really taken: held-out error and time beside regressions and InvOpt.

A set is an .npz with X, a mask `train`, and any of fit's lb, ub, A, b, A_eq, b_eq, offsets and
features, shared or with a row for each decision.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import iqp_fast

from .fitting import invopt_model
from .measure import timed
from .report import Report, duration

_SHARED_DIMENSIONS = {"A": 2, "A_eq": 2} | dict.fromkeys(
    ("lb", "ub", "b", "b_eq", "offsets", "features"), 1
)
# InvOpt states a semidefinite program with a block for each decision.
_INVOPT_DECISIONS, _INVOPT_VARIABLES = 100, 25

Situations = dict[str, Any]


def _varying(situations: Situations) -> list[str]:
    return [name for name, part in situations.items() if part.ndim > _SHARED_DIMENSIONS[name]]


def _chosen(situations: Situations, rows: Any) -> Situations:
    return situations | {name: situations[name][rows] for name in _varying(situations)}


def _inputs(situations: Situations, names: Sequence[str], count: int) -> Any:
    tables = [situations[name].reshape(count, -1) for name in names]
    return np.nan_to_num(np.hstack([np.zeros((count, 1)), *tables]), posinf=0, neginf=0)


def _decided(G: Any, costs: Any, situations: Situations, typical: Any) -> Any:
    model = iqp_fast.fit(G, 0, [typical], fix_G=True, fix_c=True, loss="gap", noise=1)
    limits = {name: part for name, part in situations.items() if name != "features"}
    return model.predict(**limits | {"offsets": costs})


def _ours(X: Any, seen: Situations, unseen: Situations, count: int) -> Any:
    return iqp_fast.fit(X=X, progress=False, **seen).predict(**unseen)


def _regression(model: Any, X: Any, seen: Situations, unseen: Situations, count: int) -> Any:
    """On all that differs between decisions, and projected onto the constraints."""
    mean, names = np.nanmean(X, axis=0), _varying(seen)
    fitted = make_pipeline(StandardScaler(), model).fit(
        _inputs(seen, names, len(X)), np.where(np.isnan(X), mean, X)
    )
    return _decided(1, -fitted.predict(_inputs(unseen, names, count)), unseen, mean)


def _invopt(X: Any, seen: Situations, unseen: Situations, count: int) -> Any:
    """On some whole decisions, in units of their size, with offsets and features as features."""
    whole = np.flatnonzero(~np.isnan(X).any(axis=1))
    if X.shape[1] > _INVOPT_VARIABLES or not len(whole):
        return None
    names, size, n = (
        [name for name in ("offsets", "features") if name in _varying(seen)],
        np.nanstd(X),
        X.shape[1],
    )
    scaler = StandardScaler().fit(known := _inputs(seen, names, len(X)))
    data = []
    for k in whole[:: -(-len(whole) // _INVOPT_DECISIONS)]:
        own = _chosen(seen, k)
        sides = [(np.eye(n), "lb", -1), (np.eye(n), "ub", 1), (own.get("A"), "b", -1)]
        sides += [(own.get("A_eq"), "b_eq", sign) for sign in (1, -1)]
        both = np.vstack(
            [sign * np.c_[rows, own[name] / size] for rows, name, sign in sides if name in own]
        )
        both = both[np.isfinite(both[:, -1])]
        data.append((both[:, :-1], both[:, -1], scaler.transform(known[[k]])[0], X[k] / size))
    G, c, F = invopt_model(data)
    values, vectors = np.linalg.eigh((G + G.T) / 2)
    costs = c + scaler.transform(_inputs(unseen, names, count)) @ F.T
    return _decided(
        vectors * values.clip(0) @ vectors.T / size, costs, unseen, np.nanmean(X, axis=0)
    )


def run(report: Report, folder: Path) -> None:
    methods: dict[str, Callable[..., Any]] = {
        "fit": _ours,
        "ridge": partial(_regression, RidgeCV(np.logspace(-3, 3, 13))),
        "random forest": partial(_regression, RandomForestRegressor(random_state=0)),
        "InvOpt": _invopt,
    }
    report.table("Real decisions: held-out error and time", "set", "n", "N", *methods)
    for path in sorted(folder.glob("*.npz")):
        data = np.load(path)
        X, is_seen = data["X"], data["train"]
        situations = {name: data[name] for name in _SHARED_DIMENSIONS if name in data}
        split = (
            X[is_seen],
            _chosen(situations, is_seen),
            _chosen(situations, ~is_seen),
            int((~is_seen).sum()),
        )
        cells = []
        for method in methods.values():
            try:
                seconds, guess = timed(partial(method, *split))
            except Exception as error:  # a rival's failure is a result
                cells.append(f"fails ({type(error).__name__})")
                continue
            error_size = None if guess is None else np.sqrt(np.nanmean((guess - X[~is_seen]) ** 2))
            cells.append("not run" if guess is None else f"{error_size:.4g} in {duration(seconds)}")
        report.row(path.stem, str(X.shape[1]), str(int(is_seen.sum())), *cells)
