"""Seeded problems, as keyword arguments of `solve`."""

from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast import FactorModel

Instance = dict[str, Any]


def indefinite(rng: np.random.Generator, n: int) -> Any:
    entries = rng.standard_normal((n, n))
    entries += entries.T
    return entries / 2


def with_spectrum(rng: np.random.Generator, values: Any) -> Any:
    basis = np.linalg.qr(rng.standard_normal((len(values),) * 2))[0]
    matrix = basis * values @ basis.T
    return (matrix + matrix.T) / 2


def dense_rows(n: int, p: int, seed: int = 0) -> Instance:
    """An indefinite G0 and p dense rows, all active at x0 = (1, …, 1)."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((p, n))
    G0, c0 = indefinite(rng, n), rng.standard_normal(n)
    return {"G0": G0, "c0": c0, "x0": np.ones(n), "A": A, "b": A.sum(axis=1)}


def pointed_rows(n: int, p: int, seed: int = 0) -> Instance:
    """The same with positive rows, which leave the answer non-trivial however many there are."""
    instance = dense_rows(n, p, seed)
    A = np.abs(instance["A"])
    return instance | {"A": A, "b": A.sum(axis=1)}


def active_bounds(n: int, p: int, seed: int = 0) -> Instance:
    rng = np.random.default_rng(seed)
    x0 = rng.permutation(np.concatenate([np.zeros(p), rng.uniform(0.5, 1.5, n - p)]))
    return {"G0": indefinite(rng, n), "c0": rng.standard_normal(n), "x0": x0, "lb": 0.0}


def _scattered(rng: np.random.Generator, columns: Any, n: int) -> Any:
    """Random rows with their entries in the given columns."""
    rows = np.repeat(np.arange(len(columns)), columns.shape[1])
    entries = (rng.standard_normal(columns.size), (rows, columns.ravel()))
    return scipy.sparse.csr_array(entries, shape=(len(columns), n))


def slack_rows(n: int, m: int, p: int, seed: int = 0) -> Instance:
    """m sparse rows of five entries, of which p are active."""
    rng = np.random.default_rng(seed)
    A = _scattered(rng, rng.integers(n, size=(m, 5)), n)
    return dense_rows(n, 0, seed) | {"A": A, "b": A @ np.ones(n) - (np.arange(m) >= p)}


def degenerate_vertex(n: int, seed: int = 0) -> Instance:
    """Like a real LP at its optimum: sparse, badly scaled, with more active rows than variables."""
    rng = np.random.default_rng(seed)
    x0 = np.where(rng.random(n) < 0.6, 0, 10 ** rng.uniform(-1, 4.5, n))
    entries = rng.choice([-1, 1], (n, n)) * 10 ** rng.uniform(-2, 2, (n, n))
    A = scipy.sparse.csr_array(entries * (rng.random((n, n)) < 3 / n))
    G0 = np.zeros((n, n))
    G0[:10, :10] = with_spectrum(rng, rng.uniform(0.5, 2, 10))
    G0 += seed % 2 * 0.003 * indefinite(rng, n)
    first, second = A[: n // 3], A[n // 3 : 2 * n // 3]
    rows = {"A": first, "b": first @ x0, "A_eq": second, "b_eq": second @ x0}
    return {"G0": G0, "c0": rng.standard_normal(n), "x0": x0, "lb": 0.0, **rows}


def large_decision(n: int, size: float, seed: int = 0) -> Instance:
    """Estimates of order one, and an x0 with entries of order `size`."""
    instance = dense_rows(n, n // 3 + 1, seed)
    x0 = np.random.default_rng([seed, n]).normal(0, size, n)
    return instance | {"x0": x0, "b": instance["A"] @ x0}


def convex_chain(n: int, bend: float, seed: int = 0) -> Instance:
    """A line fitted under convexity: every second difference is an active row."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, n)
    stencil: Any = [1.0, -2, 1]
    A = scipy.sparse.diags_array(stencil, offsets=[0, 1, 2], shape=(n - 2, n))
    data = t + 0.1 * bend * t * t + rng.normal(0, 0.1, n)
    return {"G0": scipy.sparse.eye_array(n), "c0": -data, "x0": t, "A": A, "b": A @ t}


def _long_only(rng: np.random.Generator, n: int) -> Instance:
    """Fully invested in a tenth of the assets."""
    x0 = np.zeros(n)
    held = rng.permutation(n)[: max(n // 10, 2)]
    x0[held] = rng.uniform(0.5, 1.5, len(held))
    budget = {"A_eq": np.ones((1, n)), "b_eq": 1.0, "lb": 0.0}
    return {"c0": rng.normal(-0.06, 0.05, n), "x0": x0 / x0.sum(), **budget}


def sample_covariance(n: int, periods: int, seed: int = 0) -> Instance:
    """Singular when there are fewer periods than assets."""
    rng = np.random.default_rng(seed)
    market = rng.normal(0, 0.15, (periods, 1)) * rng.uniform(0.5, 1.5, n)
    returns = market + rng.normal(0, 0.2, (periods, n))
    return {"G0": np.cov(returns, rowvar=False), **_long_only(rng, n)}


def factor_parts(n: int, k: int, seed: int = 0) -> tuple[Any, Any, Instance]:
    rng = np.random.default_rng(seed)
    return rng.normal(0, 0.2 / np.sqrt(k), (n, k)), rng.uniform(0.01, 0.09, n), _long_only(rng, n)


def factor_portfolio(n: int, k: int, seed: int = 0) -> Instance:
    loadings, specific, rest = factor_parts(n, k, seed)
    return {"G0": FactorModel(loadings, specific), **rest}


def diagonal_portfolio(n: int, seed: int = 0) -> Instance:
    _, specific, rest = factor_parts(n, 1, seed)
    return {"G0": scipy.sparse.diags_array(specific).tocsr(), "structure": "diagonal", **rest}


def blocks(count: int, order: int, seed: int = 0) -> Instance:
    """Indefinite blocks, under the constraints of a long-only portfolio."""
    rng, n = np.random.default_rng(seed), count * order
    G0 = scipy.sparse.block_diag([indefinite(rng, order) for _ in range(count)], format="csr")
    return {"G0": G0, "structure": np.arange(n) // order, **_long_only(rng, n)}


def basis(n: int, count: int, seed: int = 0) -> Instance:
    """G0 is a mix of covariances, some with a negative weight, and x0 sits on n/10 rows."""
    rng = np.random.default_rng(seed)
    matrices = [np.cov(rng.standard_normal((n, 2 * n))) for _ in range(count)]
    G0 = np.tensordot(rng.normal(0.1, 1, count), matrices, 1)
    return dense_rows(n, n // 10, seed) | {"G0": G0, "structure": matrices}


def banded(n: int, p: int, length: float, seed: int = 0) -> Instance:
    """A pentadiagonal G0, p active rows of five scattered entries, and ‖x0‖ = length."""
    rng = np.random.default_rng(seed)
    bands: Any = [rng.uniform(1, 2, n), rng.uniform(-1, 1, n - 1), rng.uniform(-0.5, 0.5, n - 2)]
    root = scipy.sparse.diags_array(bands, offsets=[0, 1, 2])
    x0 = rng.standard_normal(n)
    x0 *= length / np.linalg.norm(x0)
    A = _scattered(rng, rng.integers(n, size=(p, 5)), n)
    return {"G0": root.T @ root, "c0": rng.standard_normal(n), "x0": x0, "A": A, "b": A @ x0}


def rounded_covariance(n: int, periods: int, seed: int = 0) -> Instance:
    """Singular, and then stored in single precision."""
    instance = sample_covariance(n, periods, seed)
    return instance | {"G0": instance["G0"].astype(np.float32).astype(float)}


def dented_covariance(n: int, count: int, seed: int = 0) -> Instance:
    """With `count` negative eigenvalues."""
    instance = sample_covariance(n, 2 * n, seed)
    dents = np.linalg.qr(np.random.default_rng([seed, n]).standard_normal((n, count)))[0]
    return instance | {"G0": instance["G0"] - dents @ dents.T / 2}


def one_estimate(n: int, count: int, seed: int = 0) -> list[Instance]:
    """Decisions that share an indefinite G0 and n/10 rows."""
    instance = dense_rows(n, n // 10, seed)
    decisions = np.random.default_rng([seed, n]).standard_normal((count, n))
    return [instance | {"x0": x0, "b": instance["A"] @ x0} for x0 in decisions]


def grid_pattern(width: int, length: int) -> Instance:
    """A grid's Laplacian, with noise on its diagonal that makes it indefinite."""
    rng, n = np.random.default_rng(0), width * length
    along, across = (
        scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(k, k))
        for k in (length, width)
    )
    least = 2 - 2 * np.cos(np.pi / (width + 1))
    noise = scipy.sparse.diags_array(rng.normal(-0.1 - least, 0.2, n))
    G0 = scipy.sparse.csr_array(scipy.sparse.kronsum(across, along) + noise)
    x0 = rng.uniform(0.1, 1, n) * (rng.random(n) < 0.8)
    c0 = rng.normal(0, 0.1, n) - G0 @ x0
    return {"G0": G0, "c0": c0, "x0": x0, "lb": 0, "structure": "pattern"}
