"""The history of a fit's stages, its clock, and showing both."""

import math
import sys
import time
from dataclasses import dataclass, field

import numpy as np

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
    stage: str = ""
    history: list[Iteration] = field(default_factory=list)
    _shown: float = -math.inf

    @property
    def deadline(self) -> float:
        return self.started + self.options.time_limit

    def record(
        self,
        merit: float,
        epsilon: float,
        step: float,
        products: int,
        evaluations: int,
        residual: float,
    ) -> bool:
        """True when the callback asks to stop."""
        seconds = time.perf_counter() - self.started
        row = Iteration(
            len(self.history), merit, epsilon, step, products, evaluations, residual, seconds
        )
        self.history.append(row)
        line = (
            f"{self.stage}, iteration {row.iteration}: residual {residual:.2e} after "
            f"{seconds:.1f} s"
        )
        if self.options.verbose:
            print(line, flush=True)
        elif (
            seconds > _LONG if self.wanted is None else self.wanted
        ) and seconds > self._shown + _INTERVAL:
            self._shown = seconds
            print(f"iqp_fast.fit: {line}", file=sys.stderr, flush=True)
        answer = self.options.callback and self.options.callback(row)
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _listen(self, step: core.Step) -> bool:
        return self.record(
            step.merit,
            step.smoothing,
            step.length,
            step.cgs_iterations,
            step.evaluations,
            step.residual,
        )

    def settings(self, tol: float, *, inner_steps: int | None = None) -> core.Settings:
        """Inner steps are not recorded."""
        left = self.deadline - time.perf_counter()
        if inner_steps is not None:
            return core.Settings(tol, inner_steps, left, math.inf, False, 0.0, None)
        return core.Settings(tol, self.options.max_iter, left, math.inf, False, 0.0, self._listen)
