"""The answer as plain data. Verification, plots, files and conversions read it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from iqp_fast._base import memory
from iqp_fast._base.hints import Labelled, SolutionPath, Status
from iqp_fast._base.linalg import Array
from iqp_fast._base.matrices import DenseMatrix, Matrix
from iqp_fast._base.native import core
from iqp_fast._base.problem import ACTIVE_KEYS, SIDE_NAMES, Problem
from iqp_fast._base.records import Certificate, Iteration, LowRankUpdate

STATUS_MEANINGS = {
    "solved": "the optimality conditions hold to tol",
    "max_iter": "max_iter was reached; raise it",
    "time_limit": "time_limit was reached; raise it",
    "stopped": "the callback asked to stop",
    "stalled": "the iteration makes no more progress; loosen tol, or rescale the variables",
    "numerical_error": "a Newton step was not finite; rescale the data",
    "paper_stop": "the paper's test, merit < 1e-5, was met before tol; method='auto' goes on",
}


@dataclass(eq=False, repr=False, kw_only=True)
class Answer:
    c: Labelled
    z: Labelled  # c0 − c
    u: Labelled
    u_eq: Labelled
    u_lb: Labelled
    u_ub: Labelled
    u_constraints: Labelled
    G_update: LowRankUpdate | None  # G − G0, except on the general path
    status: Status
    path: SolutionPath
    objective: float  # half the squared weighted distance from (G0, c0)
    residuals: Certificate
    history: list[Iteration]
    timings: dict[str, float]
    _problem: Problem
    _dense: Array | None
    _G_error: float  # the solver's bound on G's distance from the projection, relative

    @property
    def success(self) -> bool:
        """Whether the unsmoothed optimality conditions hold to `tol`."""
        return self.status == "solved"

    @property
    def message(self) -> str:
        return STATUS_MEANINGS[self.status]

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration

    @property
    def G(self) -> Labelled:
        """The adjusted matrix, dense and exactly symmetric. Off the general path it is formed on
        first use, and raises TooLargeError if it cannot fit."""
        if self._dense is None and self.G_update is not None:
            self._dense = form_dense(self._problem.G0, self.G_update)
        return self._problem.labels.matrix(self._dense, square=True)

    @property
    def G_operator(self) -> "LinearOperator[np.float64]":
        """G as a SciPy operator, which needs no dense matrix off the general path."""
        G0, G, n = self._problem.G0, self._matrix(), len(self._problem.x0)

        def apply(vector: Any) -> Any:
            flat = np.asarray(vector).ravel()
            if np.iscomplexobj(flat):
                return apply(flat.real) + 1j * apply(flat.imag)
            return multiply(G0, G, flat.astype(np.float64))

        return LinearOperator((n, n), matvec=apply, rmatvec=apply, dtype=np.float64)

    @property
    def active(self) -> dict[str, Any]:
        """The active rows of "A", "lb", "ub", "constraints_lb" and "constraints_ub", as positions
        or labels. `solve` takes this back as `active=`."""
        problem = self._problem
        sets = {key: np.empty(0, dtype=np.intp) for key in ACTIVE_KEYS}
        for block, masks in zip(problem.blocks, problem.active, strict=True):
            for key, mask in zip(SIDE_NAMES[block.name], masks, strict=True):
                if key in sets:
                    sets[key] = problem.labels.members(block.name, np.flatnonzero(mask))
        return sets

    def _matrix(self) -> "Array | LowRankUpdate":
        return np.asarray(self.G) if self.G_update is None else self.G_update


def multiply(G0: Matrix, G: "Array | LowRankUpdate", vector: Array) -> Array:
    """G*·vector"""
    if isinstance(G, LowRankUpdate):
        return G0.multiply(vector) + G._multiply(vector)
    return DenseMatrix(G).multiply(vector)


def form_dense(G0: Matrix, update: LowRankUpdate) -> Array:
    vectors = np.asarray(update.vectors)
    n = len(vectors)
    memory.require(
        (1 if isinstance(G0, DenseMatrix) else 2) * n * n,
        f"a dense G of order {n}",
        "use result.G_operator or result.G_update instead",
    )
    return core.assemble(G0.dense(), np.empty((n, 0)), vectors * (update.weights / 2), vectors)
