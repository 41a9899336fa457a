"""Many problems at once."""

import contextlib
import os
import threading
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, as_completed
from typing import Any

from threadpoolctl import ThreadpoolController

from iqp_fast._api.result import Result
from iqp_fast._api.solve import solve
from iqp_fast._base.errors import IqpError, import_extra
from iqp_fast._input import options


class _BlasLimit:
    """The limit is process-wide: of overlapping batches the first sets it, the last lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limiter: Any = None

    @contextlib.contextmanager
    def at_most(self, threads: int) -> Iterator[None]:
        with self._lock:
            if not self._users:
                blas = ThreadpoolController().select(user_api="blas")
                threads = min([threads, *(library["num_threads"] for library in blas.info())])
                self._limiter = blas.limit(limits=threads)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limiter.restore_original_limits()


_BLAS_LIMIT = _BlasLimit()


def _core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _solve_one(problem: Any) -> Result:
    if isinstance(problem, Mapping):
        return solve(**problem)
    if isinstance(problem, tuple):
        return solve(*problem)
    raise IqpError(
        f"a problem is a {type(problem).__name__}; pass a dict or a tuple of solve's arguments"
    )


def _submit(executor: Executor, problem: Any) -> Future[Result]:
    try:
        return executor.submit(_solve_one, problem)
    except Exception as error:  # some executors pickle the problem at once
        failed: Future[Result] = Future()
        failed.set_exception(error)
        return failed


def _outcome(future: Future[Result]) -> Result | Exception:
    try:
        return future.result()
    except (Exception, CancelledError) as error:
        return error


def _run(executor: Executor, problems: list[Any], tqdm: Any) -> list[Result | Exception]:
    futures: list[Future[Result]] = []
    try:
        futures.extend(_submit(executor, problem) for problem in problems)
        if tqdm is not None:
            for _ in tqdm(as_completed(futures), total=len(futures), unit="problem"):
                pass
        # Waiting for the last one first spares this thread a turn at the GIL for every problem.
        return [_outcome(future) for future in reversed(futures)][::-1]
    finally:
        for future in futures:
            future.cancel()


def solve_many(
    problems: Iterable[Mapping[str, Any] | tuple[Any, ...]],
    executor: Executor | None = None,
    progress: bool = False,
) -> list[Result | Exception]:
    """Solve each problem, in parallel. A problem that fails yields its exception in its place.

    Args:
        problems: Each a dict of `solve`'s arguments, or a tuple of its positional ones.
        executor: Any `concurrent.futures` executor, such as Dask's `client.get_executor()`. It is
            left running. By default there is one thread for each core, and BLAS is held to its
            share of the cores meanwhile.
        progress: Show a tqdm bar.

    Returns:
        A Result or an exception for each problem, in order.
    """
    if isinstance(problems, Mapping) or not isinstance(problems, Iterable):
        raise IqpError(f"problems is a {type(problems).__name__}; pass a list of problems")
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()  # type: ignore[union-attr]
    if not (executor is None or hasattr(executor, "submit")):
        raise IqpError(f"executor is {executor!r:.60}; pass a concurrent.futures executor, or None")
    wants_bar = options.flag("progress", progress)
    tqdm = import_extra("tqdm.auto", "progress").tqdm if wants_bar else None
    problems = list(problems)
    if executor is not None:
        return _run(executor, problems, tqdm)
    cores = _core_count()
    workers = max(min(cores, len(problems)), 1)
    with _BLAS_LIMIT.at_most(cores // workers), ThreadPoolExecutor(workers) as pool:
        return _run(pool, problems, tqdm)
