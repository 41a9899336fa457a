"""Checks on the scalar options of `solve`."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from iqp_fast._common.errors import IqpError
from iqp_fast._common.hints import Method

METHODS = get_args(Method)
_LARGEST_INT = 2**31 - 1


def number(name: str, value: Any, wanted: str, accepts: Callable[[float], bool]) -> float:
    is_real = type(value) is not bool and isinstance(value, float | int | numbers.Real)
    if not (is_real and accepts(float(value))):
        raise IqpError(f"{name} is {value!r:.60}; pass {wanted}")
    return float(value)


def positive(name: str, value: Any) -> float:
    return number(name, value, "a positive finite number", lambda x: 0 < x < math.inf)


def finite(name: str, value: Any) -> float:
    return number(name, value, "a finite number", math.isfinite)


def fraction(name: str, value: Any, *, allow_zero: bool) -> float:
    wanted = f"a number {'from' if allow_zero else 'above'} 0 and below 1"
    return number(name, value, wanted, lambda x: 0 < x < 1 or (allow_zero and x == 0))


def whole(name: str, value: Any, least: int) -> int:
    number(name, value, f"a whole number from {least}", lambda x: x >= least and x.is_integer())
    return int(value)


def count(name: str, value: Any) -> int:
    found = number(
        name, value, "a whole number from 1, or None", lambda x: x >= 1 and x.is_integer()
    )
    return min(int(found), _LARGEST_INT)


def flag(name: str, value: Any) -> bool:
    if not (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        raise IqpError(f"{name} is {value!r:.60}; pass True or False")
    return bool(value)


@dataclass
class Options:
    """How to solve, as opposed to what."""

    tol: float
    max_iter: int
    time_limit: float
    method: str
    start: float
    verbose: bool
    callback: Callable[[Any], object] | None


def checked_options(
    *,
    tol: Any,
    max_iter: Any,
    time_limit: Any,
    method: Any,
    start: Any,
    verbose: Any,
    callback: Any,
) -> Options:
    limit = time_limit
    if not (isinstance(method, str) and method in METHODS):
        raise IqpError(f"method is {method!r:.60}; pass one of {', '.join(map(repr, METHODS))}")
    if not (callback is None or callable(callback)):
        raise IqpError(f"callback is {callback!r:.60}; pass a function of one argument, or None")
    start = finite("start", start)
    if start and method != "paper":
        raise IqpError("start applies to method='paper' alone; leave it out, or pass that method")
    max_iter = number(
        "max_iter", max_iter, "a whole number from 0", lambda x: x >= 0 and x.is_integer()
    )
    if limit is not None:
        limit = number("time_limit", limit, "seconds from 0, or None", lambda x: x >= 0)
    return Options(
        tol=fraction("tol", tol, allow_zero=False),
        max_iter=min(int(max_iter), _LARGEST_INT),
        time_limit=math.inf if limit is None else limit,
        method=method,
        start=start,
        verbose=flag("verbose", verbose),
        callback=callback,
    )


def allowed_workers(executor: Any) -> list[Any] | None:
    """Return what `Client.get_executor(workers=…)` was given, if anything."""
    workers = getattr(executor, "_kwargs", {}).get("workers")
    return [workers] if isinstance(workers, str | int) else workers and list(workers)


def dask_client(executor: Any) -> Any:
    """Return the Dask client that this is, or whose executor it is, or else None."""
    client = getattr(executor, "_client", executor)
    return client if hasattr(client, "scatter") else None
