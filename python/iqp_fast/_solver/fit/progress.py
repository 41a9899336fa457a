"""The history of a fit's stages, its clock, and showing both."""

import math
import sys
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from iqp_fast._base.errors import warn
from iqp_fast._base.native import core
from iqp_fast._base.records import Iteration
from iqp_fast._input.options import Options

# In seconds: when a fit counts as long, and how often it then reports.
_LONG, _INTERVAL = 5.0, 2.0


@dataclass(eq=False)
class Progress:
    options: Options
    started: float
    wanted: bool | None  # None reports once the fit is long
    caller: str = "fit"
    stage: str = ""
    history: list[Iteration] = field(default_factory=list)
    _shown: float = -math.inf

    def _listen(self, step: "core.Step") -> bool:
        """True when the callback asks to stop."""
        seconds = time.perf_counter() - self.started
        row = replace(Iteration(*step), iteration=len(self.history), seconds=seconds)
        self.history.append(row)
        line = (
            f"{self.stage}, iteration {row.iteration}: residual {row.residual:.2e} after "
            f"{seconds:.1f} s"
        )
        if self.options.verbose:
            print(line, flush=True)
        elif (
            seconds > _LONG if self.wanted is None else self.wanted
        ) and seconds > self._shown + _INTERVAL:
            self._shown = seconds
            print(f"iqp_fast.{self.caller}: {line}", file=sys.stderr, flush=True)
        answer = self.options.callback and self.options.callback(row)
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def conclude(self, result: Any) -> None:
        if self.options.verbose:
            print(result, flush=True)
        if not result.success:
            warn(f"not solved ({result.status}): {result.message}")

    def seconds_left(self) -> float:
        return self.started + self.options.time_limit - time.perf_counter()

    def settings(self, tol: float) -> core.Settings:
        left = self.seconds_left()
        return core.Settings(tol, self.options.max_iter, left, math.inf, False, 0.0, self._listen)
