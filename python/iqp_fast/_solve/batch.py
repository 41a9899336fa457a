"""Many problems at once."""

import contextlib
import uuid
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any

from iqp_fast._common.errors import IqpError, IqpWarning, collected_warnings, import_extra, warn
from iqp_fast._common.memory import Budget
from iqp_fast._common.threads import blas_limited_to, core_count, limit_this_thread
from iqp_fast._input import options
from iqp_fast._input.shared_estimate import SharedEstimate
from iqp_fast._solve.batch_sharing import by_keyword, shared_estimates
from iqp_fast._solve.call import solve
from iqp_fast._solve.result import Result


@dataclass(eq=False)
class _Outcome:
    result: Result | Exception
    warnings: list[str]


@dataclass(eq=False)
class _Task:
    """One problem, wrapped so that an executor does not take its dict or tuple apart."""

    problem: Any
    budget: Budget | None = None
    shares_work: bool = True

    def __dask_tokenize__(self) -> str:
        # Dask reuses the result of a task with an equal hash, and its hash ignores strides.
        return self.__dict__.setdefault("token", uuid.uuid4().hex)  # type: ignore[no-any-return]

    def solve(self, shared: SharedEstimate | None) -> Result:
        if shared is not None:
            with shared.in_use() if self.shares_work else contextlib.nullcontext():
                return solve(**self.problem, **shared.arguments)
        if isinstance(self.problem, Mapping):
            return solve(**self.problem)
        if isinstance(self.problem, tuple):
            return solve(*self.problem)
        raise IqpError(
            f"a problem is a {type(self.problem).__name__}; pass a dict or a tuple of solve's "
            "arguments"
        )


def _perform(task: _Task, shared: SharedEstimate | None) -> _Outcome:
    share = task.budget.for_one_problem() if task.budget else contextlib.nullcontext()
    with share, collected_warnings() as messages:
        try:
            return _Outcome(task.solve(shared), messages)
        except Exception as error:
            return _Outcome(error, messages)


def _submit(executor: Executor, task: _Task, shared: Any) -> Future[_Outcome]:
    try:
        return executor.submit(_perform, task, shared)
    except Exception as error:  # some executors pickle the problem at once
        failed: Future[_Outcome] = Future()
        failed.set_exception(error)
        return failed


def _outcome(future: Future[_Outcome]) -> _Outcome:
    try:
        return future.result()
    except (Exception, CancelledError) as error:
        return _Outcome(error, [])


def _delivered(place: int, outcome: _Outcome) -> Result | Exception:
    try:
        for message in outcome.warnings:
            warn(f"problem {place}: {message}")
    except IqpWarning as error:  # the caller's filter makes it this problem's failure
        return error
    return outcome.result


def _run(
    executor: Executor, tasks: list[_Task], shared: list[Any], tqdm: Any, done: dict[int, _Outcome]
) -> list[Result | Exception]:
    futures: list[Future[_Outcome]] = []
    try:
        for place, task in enumerate(tasks):
            if place in done:
                futures.append(Future())
                futures[-1].set_result(done[place])
            else:
                futures.append(_submit(executor, task, shared[place]))
            shared[place] = None  # its eigenbasis is freed with its last task
        if tqdm is not None:
            for _ in tqdm(as_completed(futures), total=len(futures), unit="problem"):
                pass
        # Waiting for the last one first spares this thread a turn at the GIL for every problem.
        outcomes = [_outcome(future) for future in reversed(futures)][::-1]
    finally:
        for future in futures:
            future.cancel()
    return [_delivered(place, outcome) for place, outcome in enumerate(outcomes)]


def _same(estimate: SharedEstimate) -> SharedEstimate:
    return estimate


def _sent_once(client: Any, workers: Any, shared: list[SharedEstimate | None]) -> list[Any]:
    """Return futures that stand for the shared estimates.

    They are tasks, since Dask cannot restore scattered data that is lost with its worker.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = {
            estimate: client.submit(_same, estimate, pure=False, workers=workers)
            for estimate in dict.fromkeys(filter(None, shared))
        }
    return [estimate and futures[estimate] for estimate in shared]


def _on_executor(
    executor: Executor, problems: list[Any], shared: list[Any], tqdm: Any
) -> list[Result | Exception]:
    client = options.dask_client(executor)
    if is_dask := client is not None:
        shared = _sent_once(client, options.allowed_workers(executor), shared)
    # Any other executor may copy the estimate for each task, and then nothing is worth preparing.
    shares_work = is_dask or isinstance(executor, ThreadPoolExecutor)
    tasks = [_Task(problem, shares_work=shares_work) for problem in problems]
    return _run(executor, tasks, shared, tqdm, {})


def _on_threads(problems: list[Any], shared: list[Any], tqdm: Any) -> list[Result | Exception]:
    cores = core_count()
    workers = max(min(cores, len(problems)), 1)
    budget = Budget(workers)
    tasks, done = [_Task(problem, budget) for problem in problems], {}
    if shared and shared[0] is not None:
        # The others would wait for its eigendecomposition, so BLAS may have all the cores.
        done[0] = _perform(tasks[0], shared[0])
    with (
        blas_limited_to(cores // workers),
        ThreadPoolExecutor(
            workers, initializer=limit_this_thread, initargs=(cores // workers,)
        ) as pool,
    ):
        return _run(pool, tasks, shared, tqdm, done)


def solve_many(
    problems: Iterable[Mapping[str, Any] | tuple[Any, ...]],
    executor: Executor | None = None,
    progress: bool = False,
) -> list[Result | Exception]:
    """Solve many problems in parallel, each with a model of its own.

    Three or more with the same G0 (one object, or equal NumPy arrays) share its
    eigendecomposition. That G0, and rows that they all have, go to each Dask worker once.

    Parameters
    ----------
    problems : iterable
        Each a dict of `solve`'s arguments, or a tuple of its positional ones.
    executor : concurrent.futures.Executor or Dask client, optional
        It is left running. By default one thread runs on each core, and BLAS is held to its share
        of the cores, process-wide, until the batch ends. The threads take turns where their
        problems do not fit in memory side by side.
    progress : bool
        Show a tqdm bar.

    Returns
    -------
    list
        A `Result` or an exception for each problem, in order. Warnings are issued in the caller.

    Examples
    --------
    >>> results = iqp_fast.solve_many(([[2.0]], [-50], [x]) for x in (20, 25, 30))
    >>> [result.status for result in results]
    ['solved', 'solved', 'solved']
    """
    if isinstance(problems, Mapping) or not isinstance(problems, Iterable):
        raise IqpError(f"problems is a {type(problems).__name__}; pass a list of problems")
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()  # type: ignore[union-attr]
    if not (executor is None or hasattr(executor, "submit")):
        raise IqpError(f"executor is {executor!r:.60}; pass a concurrent.futures executor, or None")
    wants_bar = options.flag("progress", progress)
    tqdm = import_extra("tqdm.auto", "progress").tqdm if wants_bar else None
    problems = list(map(by_keyword, problems))
    shared = shared_estimates(problems)
    if executor is None:
        return _on_threads(problems, shared, tqdm)
    return _on_executor(executor, problems, shared, tqdm)
