"""Small models whose decisions have active and inactive constraints of each kind."""

import numpy as np

import iqp_fast


def situations(rng, count=6):
    return {
        "offsets": rng.normal(0, 1, (count, 4)),
        "features": rng.normal(size=(count, 2)),
        "b": rng.uniform(0.2, 1, (count, 1)),
        "b_eq": rng.uniform(1.5, 2.5, (count, 1)),
        "lb": rng.uniform(0, 0.1, (count, 4)),
        "ub": rng.uniform(0.8, 1, (count, 4)),
    }


def buyer(rng, **options):
    rows = {"A": [[1.0, 1, 0, 0]], "A_eq": np.ones(4)}
    known = iqp_fast.solve(np.eye(4) + 0.3, np.zeros(4), np.full(4, 0.5), b=0, b_eq=2, **rows)
    seen = situations(rng, 120)
    effects = seen["features"] @ [[0.5, 0, 0, 0], [0, 0, -0.3, 0]]
    X = known.predict(**{**seen, "offsets": seen["offsets"] + effects, "features": None})
    return iqp_fast.fit(X=rng.normal(X, 0.05), **rows, **seen, **options)
