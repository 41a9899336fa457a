"""The checked data of a fit, and its answer as plain data."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from iqp_fast._common.hints import Labelled, Loss, Status
from iqp_fast._common.labels import Labels
from iqp_fast._common.lazy import dense_on_read, sparse_attribute
from iqp_fast._common.linalg import Array, Mask, Rows, Sparse
from iqp_fast._common.records import Certificate, Iteration
from iqp_fast._input.problem import Objective

# Each matrix, with the arguments that hold its lower and its upper limits.
ROW_PARTS = {
    "A": ("b", None),
    "A_eq": ("b_eq", "b_eq"),
    "constraints": ("constraints.lb", "constraints.ub"),
}


def cell_weights(X: Array, sample_weight: Array | None, outliers: Mask | bool = False) -> Array:
    return np.where(
        np.isnan(X) | outliers, 0, 1.0 if sample_weight is None else sample_weight[:, None]
    )


@dataclass(frozen=True, eq=False)
class SparseRows:
    """Stands for an array of `count` matrices, which are held one below another."""

    matrix: Sparse
    count: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.count, self.matrix.shape[0] // self.count, self.matrix.shape[1]

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, chosen: Any) -> "SparseRows":
        rows = np.arange(self.matrix.shape[0]).reshape(self.count, -1)[chosen]
        return SparseRows(self.matrix[rows.ravel()], len(rows))


def stacked(part: Array | SparseRows) -> Rows:
    """Return the matrices of a part one below another."""
    return part.matrix if isinstance(part, SparseRows) else part.reshape(-1, part.shape[2])


@dataclass(eq=False)
class Situations:
    """What each decision faced. A part's first dimension is `count`, or 1 where all share it."""

    parts: dict[str, Any]  # arrays, and for a matrix perhaps SparseRows
    count: int
    labels: Labels  # "decisions", "features", "x" and the matrices' rows

    def of(self, chosen: Any) -> "Situations":
        """Those of the decisions at these positions, which messages still name as before."""
        parts = {name: part[chosen] if len(part) > 1 else part for name, part in self.parts.items()}
        return Situations(parts, len(chosen), self.labels.of_decisions(self.count, chosen))


@dataclass(eq=False, kw_only=True)
class FitProblem(Objective):
    X: Array
    situations: Situations
    F0: Array
    loss: Loss
    noise: Array | None  # None is to be estimated
    active_tol: float
    x0_tol: Array | None
    stated_weights: tuple[bool, bool]  # weight_G and weight_c
    sample_weight: Array | None

    def of(self, chosen: Any) -> "FitProblem":
        """Return the same problem for the decisions at these positions."""
        situations = self.situations.of(chosen)
        weights = None if self.sample_weight is None else self.sample_weight[chosen]
        return replace(
            self,
            X=self.X[chosen],
            situations=situations,
            sample_weight=weights,
            labels=situations.labels,
        )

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
    cost_normal: Array  # in θ, where a linear fit holds the size of c; or empty


@dense_on_read("G")
@dataclass(frozen=True, eq=False)
class StandardErrors:
    """Those of a fit. They allow for autocorrelated errors.

    Attributes
    ----------
    G, c, F : array
        For each entry. Fixed entries have none, and unidentified ones their prior's.
    G_sparse : scipy.sparse.csr_array
        The same as G, which is formed only when it is read.

    Examples
    --------
    >>> prices = np.linspace(0, 8, 100)[:, None]
    >>> errors = iqp_fast.fit(X=(10 - prices) / 2, offsets=prices, noise=0.1).standard_errors
    >>> errors.c.round(2)
    array([0.06])
    """

    G: Labelled
    c: Labelled
    F: Labelled

    @property
    def G_sparse(self) -> Sparse:
        return sparse_attribute(self, "G").copy()


@dataclass(frozen=True, eq=False)
class ShadowPrices:
    """The multipliers of `Result`, with a row for each decision."""

    u: Labelled
    u_eq: Labelled
    u_constraints: Labelled
    u_lb: Labelled
    u_ub: Labelled


@dataclass(eq=False, repr=False, kw_only=True)
class Report:
    """What a fit and a calibration both hold."""

    status: Status
    notes: list[str]
    history: list[Iteration]
    timings: dict[str, float]
    smoothing: float = 0.0
    _options: dict[str, Any] = field(default_factory=dict)  # those that a refit repeats
    _noises: Array  # of each column of X
    _outliers: Mask
    _threads: int | None = None  # for predictions; it is not stored

    @property
    def success(self) -> bool:
        return self.status == "solved"

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration if self.history else 0


@dense_on_read("G", "normalization")
@dataclass(eq=False, repr=False, kw_only=True)
class FitAnswer(Report):
    G: Labelled
    c: Labelled
    F: Labelled
    coefficients: Array | None
    noise: Labelled
    certificate: Certificate | None
    normalization: Labelled | None
    _problem: FitProblem
    _sigma: float  # the noise in the solver's coordinates
    _widths: Array | None  # of the decision loss's prior, as learned
    _unidentified: Mask
    _multipliers: Multipliers | None
    _fitted: Array | None  # the forward problems' solutions, once known
    _rounds_slacks: bool = True  # whether the gap loss took slacks within active_tol as zero
    _maximize: bool = False  # the model file's sense, which is that of its tables of offsets

    @property
    def G_sparse(self) -> Sparse:
        return sparse_attribute(self, "G").copy()
