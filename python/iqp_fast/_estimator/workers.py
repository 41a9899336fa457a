"""The decisions of one estimate, shared among the workers of a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError
from iqp_fast._common.native import core
from iqp_fast._common.threads import blas_limited_to
from iqp_fast._common.version import VERSION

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


class Workers:
    """The core calls `exchange`, as cpp/iqp/distributed/distributed_predictor.hpp describes."""

    def __init__(self, client: Any, decision_count: int) -> None:
        """Give each worker a run of decisions, in proportion to its threads."""
        self._client, self._threads = client, client.nthreads()
        if not self._threads:
            raise IqpError("executor has no workers; call its wait_for_workers(1) first")
        sizes = np.array([*self._threads.values()])
        ends = np.cumsum(sizes) * decision_count // sizes.sum()
        has_share = np.diff(ends, prepend=0) > 0
        self._addresses = [it for it, used in zip(self._threads, has_share, strict=True) if used]
        self.starts = [0, *ends[has_share].tolist()]
        self._actors: list[Any] = []

    @contextlib.contextmanager
    def holding(
        self,
        problem_map: core.ProblemMap,
        tabulator_of: Callable[[slice], Any],
        threads: int | None,
    ) -> Iterator["Workers"]:
        """Send each worker its share, and free it afterwards."""

        def load(k: int) -> Any:
            first, end = self.starts[k : k + 2]
            share = problem_map.share(first, end - first), tabulator_of(slice(first, end))
            count = threads or self._threads[self._addresses[k]]
            return self._actors[k].load(VERSION, *share, count)

        futures = []
        try:
            with self._client.as_current():
                for address in self._addresses:
                    futures.append(
                        self._client.submit(_Share, workers=[address], actor=True, pure=False)
                    )
                self._actors = self._gather(lambda k: futures[k])
                self._gather(load)
                yield self
        finally:
            self._actors = []
            with contextlib.suppress(Exception):  # the cluster itself may be gone
                self._client.cancel(futures)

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
