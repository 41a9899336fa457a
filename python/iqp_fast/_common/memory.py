"""Refusing work that would not fit, before any of it is allocated."""

import contextlib
import math
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from iqp_fast._common.cgroups import cgroup_folders
from iqp_fast._common.errors import TooLargeError

# Smaller requests are not worth the look-up.
_ALWAYS_GRANTED = 2**25
# OpenBLAS maps its buffers on first use, and aborts the process if it cannot.
_BLAS_RESERVE = 2**27
# The cap, the usage and the reclaimable cache, by the controller that /proc/self/cgroup names.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def _field(path: Path, name: str) -> int:
    match = re.search(rf"^{name}:?\s+(\d+)", path.read_text(), re.MULTILINE)
    if match is None:
        raise ValueError(name)
    return int(match[1])


def _cgroup_allowances() -> Iterator[int]:
    """Yield the bytes left in the process's own control group, and in each one above it."""
    for controller, (cap, used, cache) in _CGROUP_FILES.items():
        for folder in cgroup_folders(controller):
            with contextlib.suppress(OSError, ValueError):
                left = int((folder / cap).read_text()) - int((folder / used).read_text())
                with contextlib.suppress(OSError, ValueError):
                    left += _field(folder / "memory.stat", cache)
                yield left


def available_bytes() -> float:
    """Return the least of free memory, a container's limit and the process's own limits."""
    limits = [math.inf]
    unknown = contextlib.suppress(OSError, ValueError, AttributeError)
    with unknown:
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with unknown:
        limits.append(1024 * _field(Path("/proc/meminfo"), "MemAvailable"))
    limits += _cgroup_allowances()
    if sys.platform == "linux":
        import resource

        for limit, usage in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            soft = resource.getrlimit(limit)[0]
            if soft != resource.RLIM_INFINITY:
                with unknown:
                    taken = 1024 * _field(Path("/proc/self/status"), usage)
                    limits.append(soft - taken - _BLAS_RESERVE)
    return max(min(limits), 0)


def readable(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


class Budget:
    """Makes the threads of a batch take turns where their problems do not fit side by side."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._changed = threading.Condition()
        self._reserved: dict[int, float] = {}

    @contextlib.contextmanager
    def for_one_problem(self) -> Iterator[None]:
        token = _budget.set(self)
        try:
            yield
        finally:
            _budget.reset(token)
            self._release()

    def _release(self) -> None:
        if threading.get_ident() in self._reserved:
            with self._changed:
                del self._reserved[threading.get_ident()]
                self._changed.notify_all()

    def reserve(self, needed: float) -> None:
        # What a thread reserved before is allocated by now, and so counts as unavailable.
        self._release()
        with self._changed:
            self._changed.wait_for(
                lambda: (
                    not self._reserved or needed + sum(self._reserved.values()) <= available_bytes()
                )
            )
            self._reserved[threading.get_ident()] = needed


_budget: ContextVar[Budget | None] = ContextVar("budget", default=None)


def require(doubles: float, what: str, advice: str) -> None:
    needed, budget = 8 * doubles, _budget.get()
    if needed * (budget.workers if budget else 1) <= _ALWAYS_GRANTED:
        return
    if budget:
        budget.reserve(needed)
    if needed > (free := available_bytes()):
        raise TooLargeError(
            f"{what} needs {readable(needed)} of memory, and {readable(free)} is available; "
            f"{advice}"
        )
