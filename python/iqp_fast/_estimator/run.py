"""The options of a fit or a calibration, its clock and its history, and showing those."""

import math
import sys
import time
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from iqp_fast._common.errors import IqpError, warn
from iqp_fast._common.native import core
from iqp_fast._common.records import Iteration
from iqp_fast._common.threads import core_count
from iqp_fast._estimator.record import RunRecord
from iqp_fast._input.options import allowed_workers, checked_options, count, dask_client, flag

# In seconds: when a fit counts as long, and how often it then reports.
_LONG, _INTERVAL = 5.0, 2.0


_Result = TypeVar("_Result")


def _checked_client(executor: Any) -> Any:
    if (client := dask_client(executor)) is None or client.asynchronous:
        raise IqpError(
            f"executor is {executor!r:.60}; its workers must keep data between steps, so pass a "
            "synchronous dask.distributed.Client, or None"
        )
    if client.status != "running":
        raise IqpError(f"executor is {client.status}; pass a client that is running")
    return client


class Run:
    def __init__(
        self,
        caller: str,
        *,
        progress: Any,
        threads: Any,
        outliers: Any,
        smooth: Any,
        executor: Any,
        **iteration: Any,
    ) -> None:
        """Check the options that `fit` and `calibrate` share, and start the clock."""
        self.started, self.caller = time.perf_counter(), caller
        self.options = checked_options(method="auto", start=0.0, **iteration)
        # None reports once the fit is long.
        self._is_wanted = None if progress is None else flag("progress", progress)
        self.stated_threads = None if threads is None else count("threads", threads)
        self.threads = self.stated_threads or core_count()
        self.finds_outliers = flag("outliers", outliers)
        self.keeps_smoothing = flag("smooth", smooth)
        self.client = None if executor is None else _checked_client(executor)
        self.allowed_workers = allowed_workers(executor)
        self.history: list[Iteration] = []
        self.is_repeat = False  # whether the estimate is made again, without its outliers
        self.stage, self._begun, self._shown = "", math.inf, -math.inf

    @classmethod
    def repeating(cls, record: RunRecord, caller: str) -> "Run":
        """Start a run with the options that shaped a result, or else the default ones."""
        defaults = {"tol": 1e-9, "max_iter": 500, "outliers": True, "smooth": False}
        unset = dict.fromkeys(("time_limit", "callback", "progress", "executor"))
        return cls(
            caller, threads=record.threads, verbose=False, **unset | defaults | record.options
        )

    def for_record(self) -> dict[str, Any]:
        """Return the fields of a `RunRecord` that come from the options."""
        repeated = {
            "tol": self.options.tol,
            "max_iter": self.options.max_iter,
            "outliers": self.finds_outliers,
            "smooth": self.keeps_smoothing,
        }
        return {"threads": self.stated_threads, "options": repeated}

    def begin(self, stage: str) -> None:
        self.stage, self._begun = stage, time.perf_counter() - self.started

    def timings(self, *stages: str) -> dict[str, float]:
        """Return the seconds before the steps, in each of these stages' steps, and in all."""
        total = time.perf_counter() - self.started
        begun, found = min(self._begun, total), dict.fromkeys(stages, 0.0)
        ended = max(self.history[-1].seconds if self.history else 0, begun)
        if self.stage:
            found[self.stage.removesuffix(" loss")] = ended - begun
        return {"input": begun, **found, "recovery": total - ended, "total": total}

    def listen(self, step: "core.Step") -> bool:
        """Record and show a step. Return True if the callback asks to stop."""
        seconds = time.perf_counter() - self.started
        row = replace(Iteration(*step), iteration=len(self.history), seconds=seconds)
        self.history.append(row)
        line = (
            f"{self.stage}, iteration {row.iteration}: residual {row.residual:.2e} after "
            f"{seconds:.1f} s"
        )
        is_wanted = seconds > _LONG if self._is_wanted is None else self._is_wanted
        if self.options.verbose:
            print(line, flush=True)
        elif is_wanted and seconds > self._shown + _INTERVAL:
            self._shown = seconds
            print(f"iqp_fast.{self.caller}: {line}", file=sys.stderr, flush=True)
        answer = self.options.callback and self.options.callback(row)
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def conclude(self, result: _Result) -> _Result:
        """Print the result if the run is verbose, and warn if it is not solved."""
        shown: Any = result
        if self.options.verbose:
            print(shown, flush=True)
        if not shown.success:
            warn(f"not solved ({shown.status}): {shown.message}")
        return result

    def seconds_left(self) -> float:
        return self.started + self.options.time_limit - time.perf_counter()

    def settings(self, tol: float) -> core.Settings:
        steps = self.options.max_iter - self.is_repeat * len(self.history)
        return core.Settings(tol, steps, self.seconds_left(), math.inf, False, 0.0, self.listen)
