"""The checked data of a fit, and its answer as plain data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from iqp_fast._base.errors import import_extra
from iqp_fast._base.hints import Labelled, Loss, Status
from iqp_fast._base.labels import Labels
from iqp_fast._base.linalg import Array, Mask
from iqp_fast._base.problem import Objective
from iqp_fast._base.records import Certificate, Iteration

# Each matrix, with the arguments that hold its lower and its upper limits.
ROW_PARTS = {
    "A": ("b", None),
    "A_eq": ("b_eq", "b_eq"),
    "constraints": ("constraints.lb", "constraints.ub"),
}


@dataclass(eq=False)
class Situations:
    """What each decision faced. A part's first dimension is `count`, or 1 where all share it."""

    parts: dict[str, Array]
    count: int
    labels: Labels  # "decisions", "features", "x" and the matrices' rows

    def table(self, values: Array) -> Any:
        """A row for each decision and a column for each variable, labelled if either has labels."""
        index, columns = self.labels.index("decisions"), self.labels.index("x")
        if index is None and columns is None:
            return values
        return import_extra("pandas", "pandas").DataFrame(values, index, columns)


@dataclass(eq=False, kw_only=True)
class FitProblem(Objective):
    X: Array
    situations: Situations
    F0: Array
    loss: Loss
    noise: Array | None  # None is to be estimated
    active_tol: float
    x0_tol: Array | None
    has_own_weights: bool

    @property
    def is_exact(self) -> bool:
        return self.noise is not None and not self.noise.any()

    @property
    def is_convex(self) -> bool:
        return self.loss == "gap" or self.is_exact


@dataclass(eq=False)
class Multipliers:
    """What certifies a convex fit, in the solver's coordinates."""

    z: Array  # a row for each decision
    rows: Array
    cone: Array


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """Of each entry of G, c and F. Fixed entries have none, and unidentified ones their prior's."""

    G: Labelled
    c: Labelled
    F: Labelled


@dataclass(eq=False, repr=False, kw_only=True)
class FitAnswer:
    G: Labelled
    c: Labelled
    F: Labelled  # n×0 without features
    coefficients: Array | None  # of the matrices in `structure`
    noise: Labelled  # a number, or one for each variable
    status: Status
    certificate: Certificate | None  # None for the decision loss
    normalization: Labelled | None  # W, where the scale is free and ⟨G, W⟩ is held at the prior's
    notes: list[str]  # what the data cannot tell
    history: list[Iteration]
    timings: dict[str, float]
    _problem: FitProblem
    _sigma: float  # the noise in the solver's coordinates
    _never_free: Mask
    _multipliers: Multipliers | None
    _fitted: Array | None  # the forward problems' solutions, once known

    @property
    def success(self) -> bool:
        return self.status == "solved"

    @property
    def loss(self) -> Loss:
        return self._problem.loss

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration

    @property
    def unidentified(self) -> Any:
        """The variables that never leave a bound, as positions or labels."""
        return self._problem.labels.members("x", np.flatnonzero(self._never_free))
