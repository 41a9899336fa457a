"""Timing, peak memory, and a fresh process for each measurement."""

import math
import multiprocessing
import re
import statistics
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import scipy.linalg

T = TypeVar("T")

# NumPy's and SciPy's BLAS threads spin for a while after a call, and would slow each other.
_SETTLE_SECONDS = 0.25


def timed(work: Callable[[], T]) -> tuple[float, T]:
    started = time.perf_counter()
    outcome = work()
    return time.perf_counter() - started, outcome


def settled(work: Callable[[], object]) -> float:
    time.sleep(_SETTLE_SECONDS)
    return timed(work)[0]


def median_seconds(work: Callable[[], object], budget: float = 1.0) -> float:
    """Repeats the work for about `budget` seconds."""
    first = settled(work)
    if first > budget:
        return first
    return statistics.median(timed(work)[0] for _ in range(min(int(budget / first) + 1, 2000)))


def eigh(matrix: Any) -> object:
    return scipy.linalg.eigh(matrix, driver="evd")


def side_by_side(
    work: Callable[[], object], baseline: Callable[[], object], rounds: int = 5, repeats: int = 1
) -> tuple[float, float]:
    """The median seconds of `work`, and its median ratio to `baseline` run right after it."""

    def each(call: Callable[[], object]) -> float:
        return settled(lambda: deque((call() for _ in range(repeats)), maxlen=0)) / repeats

    pairs = [(each(work), each(baseline)) for _ in range(rounds)]
    return statistics.median(a for a, _ in pairs), statistics.median(a / b for a, b in pairs)


def resident_bytes(field: str = "VmRSS") -> float:
    """NaN off Linux."""
    status = Path("/proc/self/status")
    match = re.search(rf"{field}:\s+(\d+)", status.read_text()) if status.exists() else None
    return 1024 * int(match[1]) if match else math.nan


def with_peak(work: Callable[[], T]) -> tuple[float, float, T]:
    """Seconds, and the peak of resident memory above what the process held before."""
    before = resident_bytes()
    if not math.isnan(before):
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    seconds, outcome = timed(work)
    return seconds, resident_bytes("VmHWM") - before, outcome


def isolated(function: Callable[..., T], *arguments: Any, cap: float | None = None) -> T | None:
    """Runs in a new process. None when that takes more than `cap` seconds."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, arguments).get(cap)
        except multiprocessing.TimeoutError:
            return None
