"""The general path's G, before it is formed."""

from dataclasses import dataclass

from iqp_fast._common.linalg import Array
from iqp_fast._common.native import core
from iqp_fast._input.problem import Problem


@dataclass(eq=False)
class DeferredMatrix:
    solution: core.GeneralSolution
    root: Array | None  # the core's matrix is diag(root)·(G − floor)·diag(root)

    def formed(self, problem: Problem) -> Array:
        columns, half, adds_to_G0 = self.solution.factors()
        if self.root is not None:
            columns /= self.root[:, None]
        middle = (half + columns.shape[1]) // 2
        base = problem.G0.dense() if adds_to_G0 else None
        G = core.assemble(base, columns[:, :half], columns[:, half:middle], columns[:, middle:])
        if base is None and problem.min_eigenvalue:
            G.flat[:: len(G) + 1] += problem.min_eigenvalue
        return G
