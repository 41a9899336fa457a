"""Seeded problems of every awkward kind."""

import numpy as np
import pandas as pd

from bench.instances import indefinite, with_spectrum

MATRICES = {
    "indefinite": indefinite,
    "definite": lambda rng, n: with_spectrum(rng, rng.uniform(0.5, 2, n)),
    "singular": lambda rng, n: with_spectrum(rng, np.arange(n) % 3 == 0),
    "negative": lambda rng, n: with_spectrum(rng, -rng.uniform(0.5, 2, n)),
    "clustered": lambda rng, n: with_spectrum(rng, rng.choice([-1.0, 0, 1], n)),
    "graded": lambda rng, n: with_spectrum(rng, np.logspace(-13, 0, n) * rng.choice([-1, 1], n)),
    "diagonal": lambda rng, n: np.diag(rng.integers(-2, 3, n)).astype(float),
    "zero": lambda rng, n: np.zeros((n, n)),
}


def _few(rng, n):
    return rng.standard_normal((n // 3 + 1, n))


ROWS = {
    "none": lambda rng, n: np.empty((0, n)),
    "few": _few,
    "scaled": lambda rng, n: _few(rng, n) * 10 ** rng.uniform(-7, 7, (n // 3 + 1, 1)),
    "dependent": lambda rng, n: rng.standard_normal((n, n // 3 + 1)) @ _few(rng, n),
    "opposed": lambda rng, n: np.kron([[1], [-2]], _few(rng, n)),
    "crowded": lambda rng, n: rng.random((4 * n + 110, n)),
}


def awkward(seed, n, matrix="indefinite", rows="few", length=1.0, c_size=1.0):
    rng = np.random.default_rng(seed)
    x0, A = length * rng.standard_normal(n), ROWS[rows](rng, n)
    c0 = c_size * rng.standard_normal(n)
    return {"G0": MATRICES[matrix](rng, n), "c0": c0, "x0": x0, "A": A, "b": A @ x0}


def mixed(seed=0, n=8, matrix="indefinite"):
    """Every kind of constraint, some active and some not. Variable 2 is fixed."""
    rng = np.random.default_rng(seed)
    x0 = rng.integers(1, 5, n).astype(float)
    A, A_eq = (rng.integers(-3, 4, (m, n)).astype(float) for m in (4, 1))
    lb, ub = x0 - 1, x0 + 2
    lb[[0, 2]], ub[[1, 2]], lb[3], ub[4] = x0[[0, 2]], x0[[1, 2]], -np.inf, np.inf
    return {
        "G0": MATRICES[matrix](rng, n),
        "c0": 3 * rng.standard_normal(n),
        "x0": x0,
        "A": A,
        "b": A @ x0 - [0, 1, 0, 2],
        "A_eq": A_eq,
        "b_eq": A_eq @ x0,
        "lb": lb,
        "ub": ub,
    }


def labelled(case, names=None):
    """A `mixed` case as pandas objects."""
    names = [f"v{j}" for j in range(len(case["x0"]))] if names is None else names
    rows = {"A": [f"row {i}" for i in range(len(case["b"]))], "A_eq": ["budget"]}
    axes = rows | {"b": rows["A"], "b_eq": rows["A_eq"]}
    return {
        name: pd.DataFrame(value, axes.get(name, names), names)
        if value.ndim == 2
        else pd.Series(value, axes.get(name, names))
        for name, value in case.items()
    }
