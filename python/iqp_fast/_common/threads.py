"""Sharing the cores between our own threads and those of BLAS."""

import contextlib
import os
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _BlasLimit:
    """A process-wide limit on BLAS threads, which holds while any of its users is active.

    threadpoolctl lets only the thread that set a limit lift it, so one thread is kept for both.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._is_set, self._may_lift = threading.Event(), threading.Event()
        self._keeper = threading.Thread()
        self._blas: ThreadpoolController | None = None

    def _keep(self, threads: int) -> None:
        try:
            self._blas = self._blas or ThreadpoolController().select(user_api="blas")
            threads = min([threads, *(library["num_threads"] for library in self._blas.info())])
            with self._blas.limit(limits=threads):
                self._is_set.set()
                self._may_lift.wait()
        finally:
            self._is_set.set()

    @contextlib.contextmanager
    def at_most(self, threads: int) -> Iterator[None]:
        try:
            with self._lock:
                self._users += 1
                if self._users == 1:
                    self._is_set.clear()
                    self._may_lift.clear()
                    self._keeper = threading.Thread(target=self._keep, args=[threads], daemon=True)
                    self._keeper.start()
                    self._is_set.wait()
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._may_lift.set()
                    self._keeper.join()


blas_limited_to = _BlasLimit().at_most
