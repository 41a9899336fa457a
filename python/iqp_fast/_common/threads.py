"""Sharing the cores between our own threads and those of BLAS."""

import contextlib
import ctypes
import math
import os
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from iqp_fast._common.cgroups import cgroup_folders
from iqp_fast._common.native import core

# By controller, the files that hold a quota of time and its period.
_QUOTA_FILES = {"": ["cpu.max"], "cpu": ["cpu.cfs_quota_us", "cpu.cfs_period_us"]}


@cache
def _quotas() -> list[int]:
    """Return the cores that each control group allows, if it sets a limit."""
    found = []
    for controller, names in _QUOTA_FILES.items():
        for folder in cgroup_folders(controller):
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(
                    int, " ".join((folder / it).read_text() for it in names).split()
                )
                found += [math.ceil(quota / period)] * (quota > 0)
    return found


def core_count() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    return min([len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1, *_quotas()])


@cache
def _blas() -> Any:
    """Find the libraries, and let the core's threads limit those whose limit is by thread."""
    found, setters = ThreadpoolController().select(user_api="blas"), []
    for library in found.lib_controllers:
        for name in "MKL_Set_Num_Threads_Local", "omp_set_num_threads":
            if function := getattr(library.dynlib, name, None):
                setters.append(ctypes.cast(function, ctypes.c_void_p).value or 0)
    core.limit_new_threads(setters)
    return found


def limit_this_thread(threads: int) -> list[tuple[Any, int]]:
    """Limit each library that has more threads as seen from here, and return what those had."""
    counts = ((it, it.get_num_threads() or 1) for it in _blas().lib_controllers)
    above = [(library, count) for library, count in counts if count > threads]
    for library, _ in above:
        library.set_num_threads(threads)
    return above


def _restore(counts: list[tuple[Any, int]]) -> None:
    for library, count in counts:
        library.set_num_threads(count)


class _BlasLimit:
    """A limit on BLAS threads, which holds while any of its users is active.

    For a process-wide limit, threadpoolctl lets only the thread that set it lift it, so one thread
    is kept for both. Each user sets what that did not reach: a limit by thread, or its own.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.RLock(), set[object]()
        self._keeper: threading.Thread | None = None
        self._may_lift, self._before = threading.Event(), list[tuple[Any, int]]()

    def _keep(self, threads: int, is_set: threading.Event, may_lift: threading.Event) -> None:
        try:
            self._before = limit_this_thread(threads)
        finally:
            is_set.set()
        may_lift.wait()
        _restore(self._before)

    def _start(self, threads: int) -> None:
        if any((it.get_num_threads() or 1) > threads for it in _blas().lib_controllers):
            is_set, self._may_lift = threading.Event(), threading.Event()
            arguments = threads, is_set, self._may_lift
            self._keeper = threading.Thread(target=self._keep, args=arguments, daemon=True)
            self._keeper.start()
            is_set.wait()

    @contextlib.contextmanager
    def at_most(self, threads: int) -> Iterator[None]:
        user, own = object(), []
        try:
            with self._lock:
                self._users.add(user)
                if self._keeper is None:
                    self._start(threads)
                own = limit_this_thread(threads)
            yield
        finally:
            with self._lock:
                _restore(own)
                self._users.discard(user)
                if self._keeper and not self._users:
                    self._may_lift.set()
                    keeper, self._keeper = self._keeper, None
                    keeper.join()

    def survive_forks(self) -> None:
        """Let a fork wait for the lock. The child has none of the users, and so no limit."""

        def reset() -> None:
            if self._keeper:
                _restore(self._before)
            self._users, self._keeper = set(), None
            self._lock.release()

        os.register_at_fork(
            before=self._lock.acquire, after_in_parent=self._lock.release, after_in_child=reset
        )


_limit = _BlasLimit()
blas_limited_to = _limit.at_most
if hasattr(os, "register_at_fork"):
    _limit.survive_forks()
