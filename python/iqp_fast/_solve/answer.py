"""The answer as plain data. Verification, plots, files and conversions read it."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from iqp_fast._common import memory
from iqp_fast._common.errors import listing
from iqp_fast._common.hints import Labelled, SolutionPath, Status
from iqp_fast._common.linalg import Array, Sparse, product
from iqp_fast._common.matrices import DenseMatrix, Matrix, SparseMatrix
from iqp_fast._common.native import core
from iqp_fast._common.records import Certificate, Iteration, LowRankUpdate
from iqp_fast._input.problem import ACTIVE_KEYS, SIDE_NAMES, Problem
from iqp_fast._solve.deferred import DeferredMatrix

Form: TypeAlias = "Array | Sparse | LowRankUpdate"

STATUS_MEANINGS = {
    "infeasible": "no allowed model makes x0 optimal",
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
    z: Labelled
    u: Labelled
    u_eq: Labelled
    u_lb: Labelled
    u_ub: Labelled
    u_constraints: Labelled
    G_update: LowRankUpdate | None
    status: Status
    path: SolutionPath
    objective: float
    residuals: Certificate
    history: list[Iteration]
    timings: dict[str, float]
    _problem: Problem
    _matrix: "Form | DeferredMatrix"
    _G_error: float  # the solver's bound on G's distance from the projection, relative
    coefficients: Array | None = None
    move: Labelled | None = None
    _dual: Array | None = None  # z, with the multipliers of fixed costs where z has zeros
    _cone_multiplier: Array | None = None  # on the parameters path; packed and reduced
    _dense: Array | None = None  # G, once formed

    @property
    def _form(self) -> Form:
        if isinstance(matrix := self._matrix, DeferredMatrix):
            n = len(self._problem.x0)
            memory.require(2 * n * n, f"a dense G of order {n}", "free some memory")
            self._matrix = matrix = matrix.formed(self._problem)
        return matrix

    @property
    def success(self) -> bool:
        return self.status == "solved"

    @property
    def message(self) -> str:
        if self.move is None:
            return STATUS_MEANINGS[self.status]
        move, name = np.asarray(self.move), self._problem.labels.name
        largest = np.argsort(-np.abs(move), kind="stable")[: np.count_nonzero(np.abs(move) > 1e-9)]
        if not len(largest):
            return (
                "no matrix of this structure, with the fixed entries, is positive semidefinite "
                "with min_eigenvalue as its floor; widen the structure, or fix less"
            )
        changes = listing((f"x[{name('x', j)}] by {move[j]:+.3g}" for j in largest), len(largest))
        return (
            f"{STATUS_MEANINGS[self.status]}: each prefers a small multiple of the feasible move "
            f"that changes {changes}; free the cost of one of these variables"
        )

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration

    @property
    def G(self) -> Labelled:
        if self._dense is None:
            self._dense = form_dense(self._problem, self._form)
        return self._problem.labels.matrix(self._dense, square=True)

    @property
    def G_sparse(self) -> "scipy.sparse.csr_array[np.float64]":
        G = self._sparse_form()
        return scipy.sparse.csr_array(np.asarray(self.G)) if G is None else G.copy()

    @property
    def G_operator(self) -> "LinearOperator[np.float64]":
        G0, G, n = self._problem.G0, self._form, len(self._problem.x0)

        def apply(vector: Any) -> Any:
            flat = np.asarray(vector).ravel()
            if np.iscomplexobj(flat):
                return apply(flat.real) + 1j * apply(flat.imag)
            return multiply(G0, G, flat.astype(np.float64))

        return LinearOperator((n, n), matvec=apply, rmatvec=apply, dtype=np.float64)

    @property
    def active(self) -> dict[str, Any]:
        problem = self._problem
        sets = {key: np.empty(0, dtype=np.intp) for key in ACTIVE_KEYS}
        for block, masks in zip(problem.blocks, problem.active, strict=True):
            for key, mask in zip(SIDE_NAMES[block.name], masks, strict=True):
                if key in sets:
                    sets[key] = problem.labels.members(block.name, np.flatnonzero(mask))
        return sets

    def _sparse_form(self) -> "Sparse | None":
        """G, if it is sparse by construction. It is the stored matrix."""
        G0, form = self._problem.G0, self._form
        if isinstance(form, LowRankUpdate):
            return G0.values if isinstance(G0, SparseMatrix) and not form.weights.size else None
        return None if isinstance(form, np.ndarray) else form

    def _whole_dual(self) -> Array:
        z, fixed = np.asarray(self.z), self._problem.fixed_costs
        return z if self._dual is None or fixed is None else np.where(fixed, self._dual, z)


def multiply(G0: Matrix, G: Form, vector: Array) -> Array:
    if isinstance(G, LowRankUpdate):
        return G0.multiply(vector) + G._multiply(vector)
    return product(G, vector)


def form_dense(problem: Problem, G: Form) -> Array:
    if isinstance(G, np.ndarray):
        return G
    G0, n = problem.G0, len(problem.x0)
    copies = 2 if isinstance(G, LowRankUpdate) and not isinstance(G0, DenseMatrix) else 1
    others = "result.G_update" if isinstance(G, LowRankUpdate) else "result.G_sparse"
    memory.require(
        copies * n * n, f"a dense G of order {n}", f"use result.G_operator or {others} instead"
    )
    if not isinstance(G, LowRankUpdate):
        return np.asarray(G.toarray())
    vectors = np.asarray(G.vectors)
    return core.assemble(G0.dense(), np.empty((n, 0)), vectors * (G.weights / 2), vectors)
