"""The prior's G as parameters of the decision loss, for standardised variables."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, Indices, Sparse, norm, rms, scaled_on_both_sides
from iqp_fast._common.matrices import FactorMatrix, Matrix, SparseMatrix, sparse_form
from iqp_fast._common.native import core
from iqp_fast._input.fit_data import FitProblem
from iqp_fast._input.problem import Basis, Groups, Pattern
from iqp_fast._input.statistics import ColumnStatistics
from iqp_fast._structure.packing import EntryPacking, Packing
from iqp_fast._structure.parameters import Parameters
from iqp_fast._structure.split import Split, block_codes, nonzero_pattern

_DEFINITE = 1e-8  # the least eigenvalue that counts, as a share of the norm
# Logs need a definite centre, so no curvature starts below this share of the typical one.
_LEAST_SHARE, _LEAST_KEPT_SHARE = 1e-2, 1e-9
_PAIR_WIDTH = 0.5
_IDENTITY_SHARES = 0, 0.01, 0.1, 1, 10, 1000  # added to a start, the least change first
_ROUNDING = 1e-13
_LEAST_FOR_PATTERN, _PATTERN_MARGIN = 100, 20


class Curvature:
    """G = objective_scale·(learned + fixed), for standardised variables."""

    objective_scale: float
    fixed: Sparse
    factors: Array | None = None  # whose product with their transpose is fixed too
    is_multiple = False  # whether G is a learned multiple of what is fixed
    packing: Packing  # of what is learned
    native: core.ParameterMap
    first_R: Array
    squares: Array  # S² at the centre
    has_level: bool
    # The sizes at the prior's centre, those moved inside the cone, and those without a prior.
    sizes: Array
    definite_sizes: Array
    neutral_sizes: Array
    neutral_pairs: Array
    pair_count: int
    size_width: float
    pair_width: float

    def in_user_units(self, learned: Array) -> tuple[Any, Array | None]:
        """Return G from its packed part, and its coefficients if the structure is a basis."""
        raise NotImplementedError


class _Logarithmic(Curvature):
    """G − E is S·C·S, with the logs of S² as sizes. A derived class gives C its parameters."""

    def __init__(
        self,
        statistics: ColumnStatistics,
        packing: Packing,
        movable: Matrix,
        E: Sparse,
        least: float,
    ) -> None:
        self.packing, self._E = packing, E
        rows, columns = packing.coordinates()
        self._per_entry = statistics.std[rows] * statistics.std[columns]
        G0 = movable.entries(rows, columns) * self._per_entry
        diagonal, n = G0[rows == columns], len(statistics.std)
        typical = (
            np.median(diagonal[diagonal > 0])
            if diagonal.max() > 0
            else statistics.offset_scale or 1
        )
        logs = np.log(
            np.where(diagonal > _LEAST_KEPT_SHARE**2 * typical, diagonal, least * typical)
        )
        self.objective_scale, self.has_level = math.exp(logs.mean()), True
        self.fixed = scaled_on_both_sides(self._E, statistics.std / math.sqrt(self.objective_scale))
        self.sizes = self.definite_sizes = logs - logs.mean()
        self.neutral_sizes, self.squares = 0 * logs, np.ones(n)
        self.squares[packing.members] = np.exp(self.sizes)

        roots = np.sqrt(self.objective_scale * self.squares)
        correlations = np.where(rows == columns, 1, G0 / roots[rows] / roots[columns])
        self._parametrize(correlations, least)
        self.size_width, self.pair_count = 1.0, len(self.neutral_pairs)

    def _parametrize(self, correlations: Array, least: float) -> None:
        raise NotImplementedError

    def in_user_units(self, learned: Array) -> tuple[Sparse, None]:
        return self.packing.unpack(learned * self.objective_scale / self._per_entry) + self._E, None


class _FullBlocks(_Logarithmic):
    def _parametrize(self, correlations: Array, least: float) -> None:
        packing = self.packing
        self.first_R = np.empty(packing.size)
        for members, blocks in packing.stacks(correlations):
            values, vectors = np.linalg.eigh(blocks)
            logarithms = vectors * np.log(values.clip(least))[:, None] @ vectors.swapaxes(1, 2)
            self.first_R[packing.index(members[:, :, None], members[:, None])] = logarithms
        self.neutral_pairs = -self.first_R[np.greater(*packing.coordinates())]
        self.pair_width = _PAIR_WIDTH / math.sqrt(packing.orders.max())
        self.native = core.ParameterMap.of_full_blocks(
            packing.members, packing.starts, np.zeros(len(packing.codes))
        )


class _SparsePattern(_Logarithmic):
    def _parametrize(self, correlations: Array, least: float) -> None:
        rows, columns = self.packing.coordinates()
        # The factor of a nearly singular matrix is a poor start.
        self.first_R = np.where(rows == columns, 1, correlations / (1 + _PATTERN_MARGIN * least))
        self.neutral_pairs = np.zeros(np.count_nonzero(rows > columns))
        self.pair_width = _PAIR_WIDTH / math.sqrt(len(rows) / len(self.packing.members))
        self.native = core.ParameterMap.of_entries(rows, columns)


class _Linear(Curvature):
    def __init__(
        self, problem: FitProblem, statistics: ColumnStatistics, *, keeps_G0: bool
    ) -> None:
        diagonal = np.abs(problem.G0.diagonal()) * statistics.std**2
        self.objective_scale = (
            float(diagonal.mean())
            or statistics.offset_scale
            or rms(problem.c0 * statistics.std)
            or 1.0
        )
        self._is_basis = isinstance(problem.structure, Basis)
        self._parameters = parameters = Parameters(
            problem, statistics.std / math.sqrt(self.objective_scale), is_limited=False
        )
        self.native, self.packing = parameters.native(), parameters.packing
        self.fixed = self.packing.unpack(parameters.offset)
        self.has_level = bool(len(parameters.theta0)) and not (
            self.fixed.nnz or problem.min_eigenvalue
        )
        self.sizes = parameters.theta0
        identity = parameters.coordinates(np.equal(*self.packing.coordinates()) * 1.0)
        if self._is_basis and self._lowest(identity) < -_ROUNDING:
            # The span's nearest matrix to the identity may be indefinite, though no member is.
            identity = max(identity, parameters.mean_member(), key=self._lowest)
        self.definite_sizes = self.sizes if keeps_G0 else self._inside_cone(self.sizes, identity)
        self.neutral_sizes = self.definite_sizes
        if self.has_level and self._lowest(identity) > -_ROUNDING:
            self.neutral_sizes = identity
        self.first_R = self.neutral_pairs = np.empty(0)
        self.squares, self.pair_count, self.pair_width = np.ones(len(diagonal)), 0, 1.0
        self.size_width = max(norm(self.definite_sizes), 1) / math.sqrt(max(len(identity), 1))

    def _lowest(self, theta: Array) -> float:
        """Return the least eigenvalue above the floor, relative to the norm."""
        parameters = self._parameters
        excess = parameters.above_floor(parameters.offset + parameters.change(theta))
        return parameters.packing.least_eigenvalue(excess) / (norm(excess) or 1)

    def _inside_cone(self, sizes: Array, identity: Array) -> Array:
        """Move the sizes towards the identity until G is definite, or else semidefinite."""
        tried = [sizes + share * identity for share in _IDENTITY_SHARES]
        for margin in _DEFINITE, -_ROUNDING:
            # Any share of the identity gives a semidefinite start the rank that the basis allows.
            for theta in tried if margin > 0 else [*tried[1:], sizes]:
                if self._lowest(theta) > margin:
                    return theta
        raise IqpError(
            "the decision loss starts from a semidefinite G, and finds none near G0 that has the "
            "structure and the fixed entries; pass such a G0, or loss='gap'"
        )

    def in_user_units(self, learned: Array) -> tuple[Any, Array | None]:
        parameters = self._parameters
        theta = parameters.coordinates(learned)
        G = parameters.combination(coefficients := parameters.coefficients(theta))
        return scipy.sparse.csr_array(0.5 * (G + G.T)), coefficients if self._is_basis else None


class _Fixed(_Linear):
    """A sparse G of which nothing is learned. Only its diagonal is packed."""

    def __init__(self, problem: FitProblem, statistics: ColumnStatistics, G: Sparse) -> None:
        diagonal = SparseMatrix(scipy.sparse.diags_array(G.diagonal(), format="csr"))
        structure = Groups(np.arange(G.shape[0]))
        super().__init__(
            replace(problem, G0=diagonal, structure=structure), statistics, keeps_G0=True
        )
        self._G = G
        self.fixed = scaled_on_both_sides(G, statistics.std / math.sqrt(self.objective_scale))

    def in_user_units(self, learned: Array) -> tuple[Any, Array | None]:
        return self._G.copy(), None


class _Factors(_Fixed):
    """A factor model that is fixed, or else of which G is a multiple."""

    def __init__(
        self, problem: FitProblem, statistics: ColumnStatistics, model: FactorMatrix
    ) -> None:
        self.is_multiple, self._model = problem.structure is not None, model
        squares = statistics.std**2
        # The prior's multiple has the trace of G0.
        trace = float(problem.G0.diagonal() @ squares)
        trace = trace if trace > 0 else len(squares) * (statistics.offset_scale or 1)
        self._multiple = float(trace / (model.diagonal() @ squares))
        G = self._multiple * model
        held = replace(problem, fixed_variables=np.ones(len(squares), bool))
        super().__init__(held, statistics, scipy.sparse.diags_array(G.diagonal(), format="csr"))
        G = G.transformed(0, statistics.std, 1 / self.objective_scale)
        self.fixed, self.factors = scipy.sparse.diags_array(G.specific, format="csr"), G.exposures
        self.has_level, self._trace = self.is_multiple, G.diagonal().sum()

    def in_user_units(self, learned: Array) -> tuple[FactorMatrix, Array | None]:
        if not self.is_multiple:
            return self._model, None
        multiple = float(self._multiple * learned.sum() / self._trace)
        return multiple * self._model, np.array([multiple])


def _separate_always_bounded(problem: FitProblem, codes: Indices) -> Indices:
    """Give each variable that is always on a bound its own block, unless the prior links it."""
    X, parts = problem.X, problem.situations.parts
    is_held = np.isnan(X) | (parts.get("lb", -np.inf) >= X) | (parts.get("ub", np.inf) <= X)
    is_apart = is_held.all(axis=0) & (codes >= 0)
    is_apart &= np.bincount(codes + 1)[codes + 1] > 1
    if is_apart.any():
        entries = np.bincount(sparse_form(problem.G0).nonzero()[0], minlength=len(codes))
        is_apart &= entries <= (problem.G0.diagonal() != 0)
    return np.where(is_apart, codes.max() + np.cumsum(is_apart), codes)


def sparse_pattern(problem: FitProblem) -> "Sparse | None":
    """Return G0, if G keeps its pattern and that is large enough to avoid a dense matrix."""
    fixed, keeps_pattern = problem.fixed_variables, isinstance(problem.structure, Pattern)
    if fixed is not None:
        is_sparse = problem.structure is None and isinstance(problem.G0, SparseMatrix)
        keeps_pattern = (keeps_pattern or is_sparse) and bool(fixed.all())
    if not keeps_pattern or len(problem.c0) < _LEAST_FOR_PATTERN:
        return None
    pattern = nonzero_pattern(problem)[0] if fixed is None else sparse_form(problem.G0)
    return pattern if pattern.nnz <= core.SPARSE_SHARE * len(problem.c0) ** 2 else None


def curvature_of(problem: FitProblem, statistics: ColumnStatistics, *, keeps_G0: bool) -> Curvature:
    least = _LEAST_KEPT_SHARE if keeps_G0 else _LEAST_SHARE
    if (model := problem.factor_model) is not None:
        return _Factors(problem, statistics, model)
    if problem.fixed_variables is not None and (pattern := sparse_pattern(problem)) is not None:
        return _Fixed(problem, statistics, pattern)
    if (codes := block_codes(problem)) is not None:
        split = Split(problem, _separate_always_bounded(problem, codes))
        if len(split.packing.members):
            return _FullBlocks(statistics, split.packing, split.movable, split.E, least)
    elif (pattern := sparse_pattern(problem)) is not None:
        E = scipy.sparse.csr_array(problem.min_eigenvalue * scipy.sparse.eye_array(len(problem.c0)))
        E.eliminate_zeros()
        return _SparsePattern(
            statistics, EntryPacking(pattern), SparseMatrix(pattern - E), E, least
        )
    return _Linear(problem, statistics, keeps_G0=keeps_G0)
