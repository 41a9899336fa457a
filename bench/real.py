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
_EXTREME_SHARE = 0.15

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


def _ours(X: Any, seen: Situations, unseen: Situations, count: int, *, smooth: bool = False) -> Any:
    return iqp_fast.fit(X=X, smooth=smooth, progress=False, **seen).predict(**unseen)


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


def _extreme(situations: Situations) -> tuple[str, Any]:
    """Name what drives the decisions, and mark those where its mean is highest."""
    name = next(it for it in ("b_eq", "offsets") if it in _varying(situations))
    levels = np.abs(situations[name]).mean(axis=1)
    return name, levels > np.quantile(levels, 1 - _EXTREME_SHARE)


def _situations(data: dict[str, Any]) -> Situations:
    return {name: data[name] for name in _SHARED_DIMENSIONS if name in data}


def _compared(
    data: dict[str, Any], is_seen: Any, methods: dict[str, Callable[..., Any]]
) -> list[str]:
    X, situations, cells = data["X"], _situations(data), []
    split = X[is_seen], _chosen(situations, is_seen), _chosen(situations, ~is_seen)
    for method in methods.values():
        try:
            seconds, guess = timed(partial(method, *split, int((~is_seen).sum())))
        except Exception as error:  # a rival's failure is a result
            cells.append(f"fails ({type(error).__name__})")
            continue
        error_size = None if guess is None else np.sqrt(np.nanmean((guess - X[~is_seen]) ** 2))
        cells.append("not run" if guess is None else f"{error_size:.4g} in {duration(seconds)}")
    return cells


def run(report: Report, folder: Path) -> None:
    methods: dict[str, Callable[..., Any]] = {
        "fit": _ours,
        "fit, smooth=True": partial(_ours, smooth=True),
        "ridge": partial(_regression, RidgeCV(np.logspace(-3, 3, 13))),
        "random forest": partial(_regression, RandomForestRegressor(random_state=0)),
        "InvOpt": _invopt,
    }
    sets = {path.stem: dict(np.load(path)) for path in sorted(folder.glob("*.npz"))}
    report.table("Real decisions: held-out error and time", "set", "n", "N", *methods)
    for name, data in sets.items():
        cells = _compared(data, data["train"], methods)
        report.row(name, str(data["X"].shape[1]), str(int(data["train"].sum())), *cells)
    del methods["InvOpt"]
    report.table("Real decisions: fitted to ordinary situations", "set", "tested on high", *methods)
    for name, data in sets.items():
        driver, is_extreme = _extreme(_situations(data))
        report.row(name, driver, *_compared(data, ~is_extreme, methods))
