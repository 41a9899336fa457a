"""How long the steps that cannot be interrupted will take on this machine."""

import time
from functools import cache

import numpy as np
from scipy.linalg import blas

# Work below this takes a fraction of a second anywhere, and is not worth a measurement.
_NEGLIGIBLE_FLOPS = 2e9


@cache
def _flops_per_second() -> float:
    order, times = 400, []
    matrix = np.ones((order, order), order="F")
    for _ in range(4):
        started = time.perf_counter()
        blas.dgemm(1.0, matrix, matrix)
        times.append(time.perf_counter() - started)
    return 2 * order**3 / min(times)


def seconds_for(flops: float) -> float:
    return flops / _flops_per_second() if flops > _NEGLIGIBLE_FLOPS else 0.0


def cholesky_seconds(n: int) -> float:
    return seconds_for(0.7 * n**3)


def dense_rows_seconds(n: int, p: int) -> float:
    """Estimate the time to factor p dense rows."""
    return seconds_for(2 * n * p * min(n, p))


def general_path_flops(n: int, p: int) -> float:
    """Estimate the work up to the first step. `eigh` runs far below the speed of a product."""
    return 14 * n**3 + 4 * n * n * p


def general_path_seconds(n: int, p: int) -> float:
    return seconds_for(general_path_flops(n, p))
