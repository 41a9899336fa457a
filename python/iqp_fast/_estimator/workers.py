"""The decisions of one estimate, shared among the workers of a Dask cluster."""

import contextlib
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, import_extra
from iqp_fast._common.native import core
from iqp_fast._common.threads import blas_limited_to
from iqp_fast._common.version import VERSION
from iqp_fast._estimator.run import Run

_POLL_INTERVAL = 0.25  # in seconds, after which a silent worker is looked for


class _Share:
    """A Dask actor, which keeps its decisions' points and factors between calls."""

    def load(self, version: str, data: bytes, tabulator: Any, threads: int) -> None:
        if version != VERSION:
            raise IqpError(f"it has iqp_fast {VERSION}, and the client has {version}")
        self._native = core.Worker(bytes(data), tabulator, threads)

    def answer(self, request: bytes) -> bytes:
        with blas_limited_to(1):
            return self._native.answer(bytes(request))


def _stay_busy(key: bytes) -> None:
    """Run beside an actor. Adaptive scaling retires a worker that has no long-running task.

    The actor's key comes as bytes, or Dask would put the actor in its place.
    """
    distributed = import_extra("distributed", "dask")
    worker = distributed.get_worker()
    distributed.secede()
    while key.decode() in worker.state.actors and worker.status.name in ("running", "paused"):
        time.sleep(_POLL_INTERVAL)


def _running_workers(run: Run) -> dict[str, int]:
    """Return the threads of each worker that may be used. A paused one would take no task."""
    allowed = run.allowed_workers

    def find(dask_scheduler: Any) -> dict[str, int]:  # a local function needs no import there
        addresses = set(dask_scheduler.workers_list(allowed))
        running = (it for it in dask_scheduler.running if it.address in addresses)
        return dict(sorted((it.address, it.nthreads) for it in running))

    return run.client.run_on_scheduler(find)  # type: ignore[no-any-return, union-attr]


@contextlib.contextmanager
def _freeing_own_thread() -> Iterator[None]:
    """Inside a task, give back its thread, which the worker's actor may need."""
    distributed = import_extra("distributed", "dask")
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ValueError):  # this is no task
            stack.enter_context(distributed.worker_client())
        yield


@contextlib.contextmanager
def workers_holding(
    problem_map: core.ProblemMap, count: int, tabulator_of: Callable[[slice], Any], run: Run
) -> Iterator["Workers | None"]:
    """Send each worker its share of so many decisions, and free it afterwards.

    It yields None without an executor, and if the time is up before the workers are ready.
    """
    if run.client is None:
        yield None
        return
    with _freeing_own_thread(), run.client.as_current():
        while run.seconds_left() > 0:
            with contextlib.closing(Workers(run, count)) as workers:
                if workers.start():
                    workers.load(problem_map, tabulator_of)
                    yield workers
                    return
        yield None


class Workers:
    """The core calls `exchange`, as cpp/iqp/distributed/distributed_predictor.hpp describes."""

    def __init__(self, run: Run, decision_count: int) -> None:
        """Give each worker a run of decisions, in proportion to its threads."""
        self._run, self._threads = run, _running_workers(run)
        self._client: Any = run.client
        if not self._threads:
            raise IqpError(
                "executor has no workers that are running; call its wait_for_workers(1) first, "
                "or free the memory of those that have paused"
            )
        sizes = np.array([*self._threads.values()])
        ends = np.cumsum(sizes) * decision_count // sizes.sum()
        has_share = np.diff(ends, prepend=0) > 0
        self._addresses = [it for it, used in zip(self._threads, has_share, strict=True) if used]
        self.starts = [0, *ends[has_share].tolist()]
        self._actors: list[Any] = []
        self._futures: list[Any] = []

    def start(self) -> bool:
        """Start the actors. Return False if a worker stops running first, or the time is up."""
        submit = partial(self._client.submit, pure=False)
        actors = [submit(_Share, workers=[it], actor=True) for it in self._addresses]
        self._futures += actors
        for future, address in zip(actors, self._addresses, strict=True):
            while not future.done():
                with contextlib.suppress(TimeoutError):
                    future.exception(_POLL_INTERVAL)
                    break
                if self._run.seconds_left() <= 0 or address not in _running_workers(self._run):
                    return False
            self._futures.append(submit(_stay_busy, future.key.encode(), workers=[address]))
        self._actors = self._gather(actors.__getitem__)
        return True

    def load(self, problem_map: core.ProblemMap, tabulator_of: Callable[[slice], Any]) -> None:
        def load(k: int) -> Any:
            first, end = self.starts[k : k + 2]
            share = problem_map.share(first, end - first), tabulator_of(slice(first, end))
            count = self._run.stated_threads or self._threads[self._addresses[k]]
            return self._actors[k].load(VERSION, *share, count)

        self._gather(load)

    def close(self) -> None:
        self._actors = []
        with contextlib.suppress(Exception):  # the cluster itself may be gone
            self._client.cancel(self._futures)

    def exchange(self, requests: list[bytes]) -> list[bytes]:
        replies = self._gather(lambda k: requests[k] and self._actors[k].answer(requests[k]))
        return [bytes(reply) for reply in replies]

    def _gather(self, call: Callable[[int], Any]) -> list[Any]:
        """Make each worker's call, and then wait for the futures that those return."""
        futures, results, k = [], [], 0
        try:
            for k in range(len(self._addresses)):
                futures.append(call(k))
            for k, future in enumerate(futures):
                results.append(future and self._result(future, self._addresses[k]))
        except (Exception, CancelledError) as error:
            raise IqpError(
                f"the worker {self._addresses[k]} of executor failed or was lost ({error!r}), so "
                "there is no result; check its log and its memory limit, and call again"
            ) from error
        return results

    def _result(self, future: Any, address: str) -> Any:
        while True:
            with contextlib.suppress(TimeoutError):
                return future.result(_POLL_INTERVAL)
            if address not in self._client.nthreads():
                raise ConnectionError("it has left the cluster")
