"""Where a positive factor on G, c and F changes no decision, and how that factor is then set."""

from collections.abc import Iterator

import numpy as np

from iqp_fast._base.linalg import Array, gram, rms
from iqp_fast._base.observations import FitProblem
from iqp_fast._input.spreads import spreads_of
from iqp_fast._solver.fit.geometry import Geometry
from iqp_fast._solver.fit.sample import Sample


def _is_beyond(values: Array, basis: Array, size: float) -> bool:
    """Whether the columns of `values` reach outside the span of those of `basis`."""
    return rms(values - basis @ np.linalg.lstsq(basis, values, rcond=1e-12)[0]) > 1e-9 * size


def _along_equalities(geometry: Geometry, rows: Array) -> Array:
    """Each row's part along the moves that keep every shared equality."""
    normals = geometry.shared_equalities()
    return np.asarray(rows - rows @ np.linalg.pinv(normals) @ normals)


def has_free_scale(problem: FitProblem) -> bool:
    if problem.fixed_variables is not None and problem.G0.diagonal()[problem.fixed_variables].any():
        return False
    spreads, parts = spreads_of(problem), problem.situations.parts
    geometry = Geometry(problem.situations, spreads.spread)
    if (fixed := problem.fixed_costs) is not None:
        costs = (problem.c0 * spreads.spread)[fixed]
        if _is_beyond(costs, geometry.shared_equalities().T[fixed], rms(costs)):
            return False
    if "offsets" not in parts:
        return True
    offsets = np.broadcast_to(parts["offsets"] * spreads.spread, problem.X.shape)
    across = _along_equalities(geometry, offsets)
    return not (
        _is_beyond(across, spreads.regressors(problem.situations), rms(offsets))
        or (fixed is not None and across[:, fixed].any())
    )


def free_directions(problem: FitProblem, held: str | None) -> Iterator[str]:
    """Describe the changes of the objective that change no decision."""
    if has_free_scale(problem):
        source = (
            f"{held} is held at the prior's value" if held else "it is the nearest to the prior's"
        )
        yield f"the decisions fix G, c and F only up to a positive factor; {source}"
    n = len(problem.c0)
    equalities = Geometry(problem.situations, np.ones(n)).shared_equalities()
    fixed = np.zeros(n) if problem.fixed_costs is None else problem.fixed_costs
    if not (equalities * fixed).any(axis=1).all():
        yield "adding a multiple of an equality's row to c changes no decision; the prior sets it"


def rescaling(problem: FitProblem, G: Array) -> tuple[Array | None, float]:
    """W, and the factor that gives ⟨G, W⟩ the prior's value, unless a factor would move more."""
    spread = spreads_of(problem).spread
    wanted, found = (diagonal @ spread**2 for diagonal in (problem.G0.diagonal(), G.diagonal()))
    has_fixed_costs = problem.fixed_costs is not None and problem.c0[problem.fixed_costs].any()
    is_tied = has_fixed_costs or problem.min_eigenvalue or "offsets" in problem.situations.parts
    if is_tied or min(wanted, found) <= 0:
        return None, 1.0
    return np.diag(spread**2), float(wanted / found)


class HeldScale:
    """Noise would pull the gap loss's free scale to zero, so normalᵀθ keeps its first value."""

    def __init__(self, sample: Sample) -> None:
        self._sample, frame = sample, sample.frame
        self.is_free = has_free_scale(frame.problem)
        self.weights: Array | None = None  # W, where that is ⟨G, W⟩
        self.normal: Array = np.empty(0)
        if frame.problem.is_exact or not self.is_free:
            return
        projector = _along_equalities(frame.geometry, np.eye(frame.n))
        weights = projector @ self._shape() @ projector * frame.unit * frame.unit[:, None]
        if (normal := frame.along(weights)) @ frame.theta0 > 1e-9 * rms(weights) * rms(
            frame.problem.G0.diagonal()
        ):
            self.weights, self.normal = weights, normal
        elif not len(frame.parameters.theta0):
            costs = frame.constants.mean(axis=0)
            if rms(visible := projector @ costs * frame.is_cost_free) > 1e-9 * rms(costs):
                self.normal = frame.along_costs(visible)

    def _shape(self) -> Array:
        """The identity, unless G could hide its trace where the decisions hardly vary."""
        frame, points = self._sample.frame, self._sample.points
        covariance = gram((points - points.mean(axis=0)).T) / frame.count
        is_spread = (
            frame.count > frame.n
            and np.linalg.eigvalsh(covariance)[0] > 0.02 * covariance.diagonal().mean()
        )
        return np.eye(frame.n) if is_spread or not covariance.any() else covariance
