"""The sparse path: what it would cost, and its G, which is the projection of G0 − Bz."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from iqp_fast._common import memory
from iqp_fast._common.errors import TooLargeError
from iqp_fast._common.linalg import Array, compressed, norm
from iqp_fast._common.matrices import sparse_form
from iqp_fast._common.native import core
from iqp_fast._common.on_demand import cached_property
from iqp_fast._common.threads import core_count
from iqp_fast._input.problem import Problem
from iqp_fast._solve.reduction import Reduction

# LAPACK counts an eigendecomposition's workspace, of n² + 4n + 1 doubles or more, in 32 bits.
LARGEST_GENERAL_ORDER = 46339
_COARSE_FACTORS = 12  # beside those of the fine rule

# As flops of a dense product: those of one factor's flop, and of a whole solve for each entry.
_PER_FACTOR_FLOP, _PER_ENTRY, _ENTRIES_PER_VARIABLE = 50, 1e6, 8


def allowed_error(reduction: Reduction, tol: float) -> float:
    """Return how far each eigenvalue of G may be from the projection's.

    All of them together must meet the certificate, and so must what they do to G·x0.
    """
    s, size = reduction.x0_norm, reduction.G0_norm
    of_gradient = norm(reduction.c0) / (s or math.ulp(0)) + core.ROUNDING_SHARE * size
    return tol * min(size / math.sqrt(len(reduction.x0)) / 3, of_gradient / 5)


class SparsePlan:
    """An order of elimination for the reduced G0, and the accuracy of the rule."""

    def __init__(self, reduction: Reduction, tol: float) -> None:
        self._order, self.error = len(reduction.x0), allowed_error(reduction, tol)
        G0 = compressed(sparse_form(reduction.G0))
        self.native = core.OrderedEstimate(G0, core.MOST_FACTOR_ENTRIES, core_count())
        self._factors = self.native.factor_count(self.error) + _COARSE_FACTORS

    @property
    def setup_flops(self) -> float:
        """The work before the first step, which cannot be interrupted."""
        return self._factors * _PER_FACTOR_FLOP * self.native.flops

    @property
    def flops(self) -> float:
        entries = self.native.entries + _ENTRIES_PER_VARIABLE * self._order
        return self.setup_flops + _PER_ENTRY * entries

    def require_memory(self, cause: str = "") -> None:
        """Raise a TooLargeError unless the factors fit. `cause` begins its message."""
        entries, n = self.native.entries, self._order
        doubles = (2 * self._factors + 3) * entries + (5 * self._factors + 120) * n
        is_counted = entries <= core.MOST_FACTOR_ENTRIES
        what = f"{cause}the sparse path, with {self._factors} factors of "
        what += f"{'' if is_counted else 'over '}{entries:,.0f} entries,"
        advice = (
            "a G0 that links fewer variables fills in less, and structure='diagonal' not at all"
        )
        if not is_counted:
            raise TooLargeError(f"{what} needs over {memory.readable(8 * doubles)}; {advice}")
        memory.require(doubles, what, advice)


@dataclass(eq=False)
class ProjectedMatrix:
    """The G of the sparse path. It is factored again for its first product."""

    problem: Problem
    dual: Array  # z, with the multipliers of fixed costs
    tol: float

    @cached_property
    def _reduction(self) -> Reduction:
        return Reduction(self.problem)

    @cached_property
    def _operator(self) -> core.SparseOperator:
        reduction = self._reduction
        (plan := SparsePlan(reduction, self.tol)).require_memory()
        z = reduction.reduced_gradient(self.dual)
        return core.SparseOperator(plan.native, plan.error, reduction.x0, z)

    def multiply(self, vector: Array) -> Array:
        root = self._reduction.root
        return self._operator.times(vector / root) / root + self.problem.min_eigenvalue * vector

    def dense(self) -> Array:
        reduction, n = self._reduction, len(self.dual)
        advice = "use result.G_operator instead"
        memory.require(4 * n * n, f"a dense G of order {n}", advice)
        if n > LARGEST_GENERAL_ORDER:
            raise TooLargeError(f"a dense G of order {n} is beyond LAPACK's workspace; {advice}")
        z, none = reduction.reduced_gradient(self.dual)[:, None], np.empty((n, 0))
        M = core.assemble(reduction.G0.dense(), none, z / -2, reduction.x0[:, None])
        values, vectors = scipy.linalg.eigh(M.T, overwrite_a=True, driver="evd")
        half = reduction.user_factors(vectors[:, values > 0] * np.sqrt(values[values > 0]))
        G = core.assemble(None, half, none, none)
        G.flat[:: n + 1] += self.problem.min_eigenvalue
        return G
