"""The decision loss of a CVXPY model, as the core takes it. docs/method.md has the outline."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from iqp_fast._base import memory
from iqp_fast._base.errors import IqpError, warn
from iqp_fast._base.hints import Status
from iqp_fast._base.linalg import Array, Indices, Mask
from iqp_fast._base.native import core
from iqp_fast._base.observations import cell_weights
from iqp_fast._base.threads import blas_limited_to, core_count
from iqp_fast._cvxpy.compiler import Compiler
from iqp_fast._cvxpy.data import CalibrationProblem
from iqp_fast._cvxpy.frame import Frame, SeenSizes
from iqp_fast._cvxpy.prediction import exact_decisions, optima
from iqp_fast._cvxpy.tabulation import DIFFERENCE_STEP, Tabulator
from iqp_fast._cvxpy.terms import Terms
from iqp_fast._cvxpy.unknowns import Unknowns
from iqp_fast._solver.fit.decisions import block_count
from iqp_fast._solver.fit.progress import Progress

_STATED_WIDTH, _UNSTATED_WIDTH = 1.0, 3.0
# In spreads: what a learned limit leaves the mean decision, in each start. The first is the tight.
_SLACKS = np.array([1.0, 4.0, 30.0])
# Starts are ranked on so many decisions, or on fewer that have so many variables and rows.
_SAMPLE, _SAMPLE_SIZE = 16, 20_000
_MOST_PROBE_RATIO, _VANISHED = 1e3, 0.01
_CLEAR_GAIN = 10.0  # in χ²
_MOST_SHARPENINGS, _SHARPENING, _VISIBLE_SMOOTHING = 2, 100.0, 0.1


class OutOfTime(Exception):
    pass


@dataclass(eq=False)
class Estimate:
    entries: Array
    status: Status
    noise: Array
    outliers: Mask
    errors: Array | None = None

    def __post_init__(self) -> None:
        self.is_at_bound = np.zeros(len(self.entries), bool)
        self.is_idle = self.is_at_bound.copy()  # no decision depends on the entry
        self.is_confounded = self.is_at_bound.copy()  # they tell only a combination with others


class ProgramLoss:
    def __init__(self, problem: CalibrationProblem, unknowns: Unknowns, progress: Progress) -> None:
        self._problem, self._unknowns, self._progress = problem, unknowns, progress
        memory.require(30 * len(unknowns) ** 2, f"learning {len(unknowns)} entries", "learn fewer")
        compiler = Compiler(problem.model([member.parameter for member in unknowns.members]))
        given = problem.decisions.side_by_side(problem.decisions.given)
        self._tabulator = Tabulator(compiler, given, unknowns, self._keep_time)
        self._sizes = problem.observed_sizes(problem.X.shape[1])
        self._tabulate()
        if self._tabulator.is_slow:
            warn(
                "this will be slow: CVXPY must compile the problem for each decision at each "
                "step; make it DPP in the given parameters, or affine in the learned ones"
            )
        sizes, count = self._terms.sizes, len(problem.X)
        memory.require(
            count * (8 * sizes.system + 12 * sizes.seen) + 6 * sizes.one * len(unknowns),
            f"a calibration on {count} decisions",
            "use fewer",
        )
        self._sample: Indices = np.arange(count)[
            :: -(-count // np.clip(_SAMPLE_SIZE // sizes.system, 2, _SAMPLE))
        ]
        self._weights = cell_weights(problem.X, problem.sample_weight)
        self._bounds = unknowns.theta_bounds(self._scales)
        is_logarithm = (unknowns.signs != 0) | unknowns.in_matrix
        self.map = core.ProgramMap(self._expand, is_logarithm, *self._bounds)
        self._plain_starts = self._plain()
        stated = unknowns.guess(self._scales)
        self.center = self.theta(
            np.where(np.isnan(unknowns.stated), self._plain_starts[0][1], stated)
        )

    def _keep_time(self) -> None:
        if self._progress.seconds_left() <= 0:
            raise OutOfTime

    def _tabulate(self) -> None:
        """A probe that is far from an entry's natural size loses digits, and is repeated."""
        problem, stated = self._problem, self._unknowns.stated_sizes()
        seen, sizes = (
            SeenSizes.of(problem.decisions, problem.sample_weight),
            np.nan_to_num(stated, nan=1),
        )
        for _ in range(2):
            self._terms = self._tabulator.probe(sizes)
            self._frame = Frame(self._terms, seen, stated)
            self._scales = self._frame.learned_scales
            ratio = np.maximum(self._scales / sizes, sizes / self._scales).max()
            if ratio < _MOST_PROBE_RATIO or not self._tabulator.is_affine:
                break
            sizes = self._scales
        self._frame.center(self._terms, self._bases()[0])
        self._programs = self._frame.programs(self._terms)

    def _bases(self) -> list[Array]:
        """Values of the entries that multiply variables: of natural size, and as stated."""
        if not self._tabulator.is_affine:
            return [self._terms.base]
        unknowns, is_additive = self._unknowns, self._frame.additive(self._terms)[0]
        stated = unknowns.guess(self._scales)
        keeps = is_additive | ((unknowns.signs == 0) & ~unknowns.in_matrix)
        return [np.where(keeps, stated, unknowns.plain(self._scales)), stated]

    def _plain(self) -> list[Array]:
        """The weight of a kink, such as abs, is not needed for the mean decision, and is kept."""
        signs, natural = self._unknowns.signs, self._unknowns.plain(self._scales)
        starts = []
        for base in self._bases():
            found = self._frame.mean_optimal(self._terms, base, _SLACKS)
            has_vanished = (found != base) & (signs * found < _VANISHED * np.abs(natural))
            starts.append(np.where(has_vanished & (signs != 0), natural, found))
        return starts

    def theta(self, entries: Array) -> Array:
        return self._unknowns.theta(entries, self._scales)

    def entries(self, theta: Array) -> Array:
        return self._unknowns.entries(theta, self._scales)[0]

    def _terms_at(self, entries: Array) -> Terms:
        if self._tabulator.is_affine:
            return self._terms
        return self._tabulator.about(entries, np.empty((0, len(entries))), np.empty(0))

    def _expand(self, theta: Array, needs_slopes: bool) -> core.Expansion | None:
        entries, slopes = self._unknowns.entries(theta, self._scales)
        terms, programs = self._terms, self._programs
        if not self._tabulator.is_affine:
            slopes = np.eye(len(theta))
            moves = DIFFERENCE_STEP * slopes[: len(theta) * needs_slopes]
            moved = np.reshape([self.entries(theta + move) for move in moves], moves.shape)
            try:
                terms = self._tabulator.about(entries, moved, moves.sum(axis=1))
            except (IqpError, OutOfTime):
                return None
            programs = self._frame.programs(terms)
        return core.Expansion(programs, entries, slopes)

    def _sampled(self, theta: Array) -> core.Optima:
        entries = self.entries(theta)
        return optima(self._terms_at(entries).of(self._sample), entries, self._sizes)

    def _starts(self) -> list[Array]:
        """The best first. One that cannot be compiled is none."""
        ranked: list[tuple[float, Array]] = []
        for theta in [self.center, *map(self.theta, np.vstack(self._plain_starts))]:
            if any(np.allclose(theta, other, rtol=0, atol=0.01) for _, other in ranked):
                continue
            try:
                found = self._sampled(theta)
            except IqpError:
                continue
            misses = np.nan_to_num(
                (found.points.T - self._problem.X[self._sample]) / self._frame.spread
            )
            misfit = np.sum(self._weights[self._sample] * np.log1p(np.abs(misses)))
            ranked.append((misfit if {*found.outcomes} == {"optimal"} else np.inf, theta))
        return [theta for _, theta in sorted(ranked, key=lambda pair: pair[0])]

    def _observations(self, weights: Array, noise: Array | None) -> core.Observations:
        spread = self._frame.spread
        points = np.nan_to_num(self._problem.X) / spread
        return core.Observations(
            points.T, weights.T, np.empty(0) if noise is None else noise / spread
        )

    def _prior(self, found: core.Learned | None = None) -> core.Prior:
        """A group for each parameter, and a last one for entries that their bounds hold."""
        is_stated = [not np.isnan(member.stated).any() for member in self._unknowns.members]
        usual = np.append(np.where(is_stated, _STATED_WIDTH, _UNSTATED_WIDTH), 0)
        is_held = self._bounds[0] == self._bounds[1] if found is None else self._is_at_bound(found)
        center = self.center if found is None else np.where(is_held, found.theta, self.center)
        groups = np.where(is_held, len(is_stated), self._unknowns.groups)
        return core.Prior(
            center, groups, usual, usual if found is None else found.widths, usual < 0
        )

    def _is_at_bound(self, found: core.Learned) -> Mask:
        return np.asarray((found.theta <= self._bounds[0]) | (found.theta >= self._bounds[1]))

    def _descend(self, start: Array) -> core.Learned:
        progress, observed = self._progress, self._observations(self._weights, self._problem.noise)
        settings = progress.settings(progress.options.tol)
        return core.least_squares(
            self.map, observed, self._prior(), [start], settings, core_count()
        )

    def _first_descent(self) -> core.Learned:
        starts = self._starts()
        for start in starts:
            if (found := self._descend(start)).info.status != "numerical_error":
                return found
        entries = self.entries(starts[0] if starts else self.center)
        exact_decisions(
            self._terms_at(entries), entries, self._sizes, self._problem.decisions.labels
        )
        return found

    def _revived(self, found: core.Learned) -> core.Learned:
        """An entry without effect, such as a limit that is never reached, gets a second start."""
        is_idle = (np.diagonal(self.map.normal_matrix(True)) < 1) & ~self._is_at_bound(found)
        start = np.where(is_idle, self.theta(self._plain_starts[0][0]), found.theta)
        if np.abs(start - found.theta).max() < 0.1:
            return found
        other = self._descend(start)
        return other if self._is_better(other, found) else found

    def _is_better(self, other: core.Learned, found: core.Learned) -> bool:
        if other.info.status != "solved":
            return False
        points, weights = np.nan_to_num(self._problem.X / self._frame.spread).T, self._weights.T
        before, after = (
            np.sum(weights * 5 * np.log1p(((_seen(own) - points) / other.noise[:, None]) ** 2 / 4))
            for own in (found, other)
        )
        return bool(after < before - _CLEAR_GAIN)

    def _is_blurred(self, found: core.Learned) -> bool:
        """Whether the smoothing shows, as it does if the frame's money is far too large a unit."""
        exact = self._sampled(found.theta)
        blur = (
            exact.points.T / self._frame.spread - _seen(found).T[self._sample]
        ) / found.noise.clip(1e-3)
        return bool({*exact.outcomes} == {"optimal"} and np.mean(blur**2) > _VISIBLE_SMOOTHING**2)

    def _best(self) -> core.Learned:
        found = self._first_descent()
        if found.info.status != "solved":
            return found
        found = self._revived(found)
        for _ in range(_MOST_SHARPENINGS):
            if not self._is_blurred(found):
                break
            self._rescale_money(_SHARPENING)
            if (other := self._descend(found.theta)).info.status != "solved":
                self._rescale_money(1 / _SHARPENING)
                break
            found = other
        return found

    def _rescale_money(self, factor: float) -> None:
        self._frame.per_money *= factor
        self._programs = self._frame.programs(self._terms)

    def run(self) -> Estimate:
        self._progress.stage = "decision loss"
        with blas_limited_to(1):
            found = self._best()
            unknowns = self._unknowns
            estimate = Estimate(
                np.clip(self.entries(found.theta), unknowns.lower, unknowns.upper),
                found.info.status,
                found.noise * self._frame.spread,
                (found.weights.T == 0) & (self._weights > 0),
            )
            if estimate.status in ("solved", "max_iter", "stalled"):
                self._add_errors(found, estimate)
        return estimate

    def _add_errors(self, found: core.Learned, estimate: Estimate) -> None:
        problem = self._problem
        noise = estimate.noise if problem.noise is None else problem.noise
        blocks = block_count(len(problem.X), is_noise_stated=problem.noise is not None)
        observed = self._observations(found.weights.T, noise)
        root = core.covariance_root(
            self.map,
            observed,
            self._prior(found),
            found.theta,
            found.prediction,
            blocks,
            core_count(),
        )
        if not root.size:
            return
        is_held = self._is_at_bound(found)
        slopes = self._unknowns.entries(found.theta, self._scales)[1]
        estimate.errors = np.linalg.norm(slopes @ root, axis=1) * ~is_held
        estimate.is_at_bound = is_held & (self._bounds[0] < self._bounds[1])
        # Below one, a whole usual width of the prior changes χ² less than chance does.
        normal = self.map.normal_matrix(True)
        estimate.is_idle = (np.diagonal(normal) < 1) & ~is_held
        active = np.flatnonzero(~estimate.is_idle & ~is_held)
        if len(active):
            values, vectors = scipy.linalg.eigh(normal[np.ix_(active, active)])
            shares = np.sum(vectors[:, values < 1 + 1e-12 * values[-1]] ** 2, axis=1)
            estimate.is_confounded[active] = shares > 0.1 / len(active)

    def fitted(self, entries: Array, chosen: slice) -> Array:
        positions = np.arange(len(self._problem.X))[chosen]
        return exact_decisions(
            self._terms_at(entries).of(positions),
            entries,
            self._sizes,
            self._problem.decisions.labels,
        )


def _seen(found: core.Learned) -> Array:
    assert found.prediction is not None
    return found.prediction.seen
