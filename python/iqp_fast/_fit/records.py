"""The records that a `FitResult` holds or returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from iqp_fast._common.hints import Labelled
from iqp_fast._common.lazy import LazyMatrix, dense_on_read, sparse_copy
from iqp_fast._common.linalg import Array, Mask, Sparse
from iqp_fast._estimator.record import RunRecord
from iqp_fast._input.fit_data import FitProblem


@dataclass(eq=False)
class Multipliers:
    """What certifies a convex fit, in the solver's coordinates."""

    z: Array  # a row for each decision
    rows: Array
    cone: Array
    cost_normal: Array  # in θ, where a linear fit holds the size of c; or empty


class FittedObjective(NamedTuple):
    """A model in the user's units, without labels."""

    G: Any  # dense or sparse, or under the decision loss a FactorMatrix
    c: Array
    F: Array
    smoothing: float = 0.0


@dataclass(eq=False, kw_only=True)
class FitRecord(RunRecord):
    """What a `FitResult` keeps beside its public attributes."""

    data: FitProblem
    sigma: float  # the noise in the solver's coordinates
    unidentified: Mask
    widths: Array | None = None  # of the decision loss's prior, as learned
    multipliers: Multipliers | None = None
    fitted: Array | None = None  # the predictions of X, once known
    rounds_slacks: bool = True  # whether the gap loss took slacks within active_tol as zero
    maximize: bool = False  # the model file's sense, which is that of its tables of offsets


def labelled_model(problem: FitProblem, G: Any, c: Array, F: Array) -> dict[str, Any]:
    """Return the fields G, c and F of a result, or of its standard errors."""
    labels = problem.labels
    effects = labels.matrix(F, square=False)
    if hasattr(effects, "columns") and "features" in labels.axes:
        effects.columns = labels.axes["features"]
    return {"G": LazyMatrix(G, labels), "c": labels.vector("x", c), "F": effects}


@dense_on_read("G")
@dataclass(frozen=True, eq=False)
class StandardErrors:
    """The standard errors of a fit. They allow for autocorrelated errors.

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
        return sparse_copy(vars(self)["G"])
