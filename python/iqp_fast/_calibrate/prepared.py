"""A CVXPY model that is compiled once, and then solved for any values of its given parameters."""

import contextlib
import threading
from typing import NamedTuple

import numpy as np
import scipy.sparse

from iqp_fast._calibrate.compiler import Compiler, ParametricProblem
from iqp_fast._calibrate.data import CalibrationProblem
from iqp_fast._calibrate.tabulation import Tabulator, cancels
from iqp_fast._calibrate.unknowns import Unknowns
from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError
from iqp_fast._common.linalg import Array, Indices
from iqp_fast._common.native import core

_NONE, _NO_VALUES = np.empty(0, np.intp), np.empty(0)
_LONG_STEP = 2.0**40  # beside which the constants cost a difference no digits


class Draws(NamedTuple):
    """The values to predict with, of the parameters that a model has yet to be given."""

    unknowns: Unknowns
    values: Array  # a row for each draw
    smoothings: list[float]
    is_sample: bool  # or else there is one row, which results do not show


class _AffineData:
    """The data as constants plus a matrix times the given values. Raises IqpError otherwise."""

    def __init__(self, compiler: Compiler, usual: Array) -> None:
        def compiled(given: Array) -> Array:
            return next(compiler.evaluate(given[None], np.empty((1, 0))))[2]

        self._compiler, constants = compiler, compiled(0 * usual)
        sizes = np.where(usual, usual, 1)
        steps = _LONG_STEP * sizes
        places: list[Indices] = []
        slopes = []
        for j, step in enumerate(steps):
            change = compiled(step * (np.arange(len(steps)) == j)) - compiler.padded(constants)
            places.append(np.flatnonzero(change))
            slopes.append(change[places[-1]] / step)
        trial = sizes * np.random.default_rng(0).uniform(0.5, 1, len(usual))
        expected, constants = compiled(trial), compiler.padded(constants)
        starts = np.cumsum([0, *map(len, places)])
        matrix = scipy.sparse.csc_array(
            (np.concatenate(slopes), np.concatenate(places), starts), (len(constants), len(steps))
        ).tocsr()
        if not cancels(constants, matrix @ trial, -expected):
            raise IqpError("the data are not affine")
        varies = np.diff(matrix.indptr) > 0
        varying, shared = np.flatnonzero(varies), np.flatnonzero(~varies & (constants != 0))
        self._places = np.divmod(compiler.keys[np.r_[varying, shared]], compiler.sizes.one + 1)
        self._matrix, self._constants = matrix[varying], constants[varying, None]
        self._shared = constants[shared]

    def terms(self, given: Array) -> core.Terms:
        memory.require(3 * len(given) * len(self._constants), "the decisions' data", "use fewer")
        return core.Terms(
            self._compiler.sizes,
            *self._places,
            0 * self._places[0],
            self._constants + self._matrix @ given.T,
            self._shared,
            _NO_VALUES,
            self._compiler.layout.cones,
        )


class PreparedProgram:
    """It asks CVXPY for each decision's data, until that has cost as much as a table of them."""

    def __init__(self, model: ParametricProblem, fitted: CalibrationProblem) -> None:
        self._compiler, self._lock = Compiler(model), threading.Lock()
        self._count = sum(node.size for node in model.observed)
        self._sizes = fitted.observed_sizes(self._count)
        self._decisions_left: float = sum(node.size for node in model.given) or np.inf
        self._affine: _AffineData | None = None

    def _consider_table(self, given: Array) -> None:
        compiler = self._compiler
        if self._decisions_left < 0 and compiler.is_rational[0] and not compiler.is_constant[0]:
            self._decisions_left = np.inf
            with contextlib.suppress(IqpError):
                self._affine = _AffineData(compiler, given[0])
        self._decisions_left -= len(given)

    def optima(self, given: Array, draws: Draws, threads: int) -> list[core.Optima]:
        """Solve the decisions, which are the rows of `given`, for each draw."""
        size = 3 * len(draws.values) * len(given) * self._count
        memory.require(size, "the predictions", "ask for fewer")
        with self._lock:  # the compiler holds the parameters' values
            may_look_up = not len(draws.unknowns) and bool(np.isfinite(given).all())
            if may_look_up:
                self._consider_table(given)
            if not (may_look_up and self._affine):
                return self._by_compiler(given, draws, threads)
        terms, decisions = self._affine.terms(given), np.arange(len(given))
        return [
            core.solve_programs_checked(
                terms, _NO_VALUES, mu, self._sizes, decisions, _NONE, threads
            )
            for mu in draws.smoothings
        ]

    def _by_compiler(self, given: Array, draws: Draws, threads: int) -> list[core.Optima]:
        tabulator = Tabulator(self._compiler, given, draws.unknowns, lambda: np.inf)
        usual = np.abs(draws.values).mean(axis=0)
        tabulator.probe(np.where(usual > 0, usual, 1))
        return [
            tabulator.optima(values, self._sizes, threads, smoothing)
            for values, smoothing in zip(draws.values, draws.smoothings, strict=True)
        ]
