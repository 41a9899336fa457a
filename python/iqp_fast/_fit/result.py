"""What `fit` returns."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, overload

import numpy as np
import scipy.sparse

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, collected_warnings
from iqp_fast._common.hints import Labelled, Loss, MatrixLike, PathLike
from iqp_fast._common.linalg import Array, Indices, rms
from iqp_fast._common.records import Certificate
from iqp_fast._estimator.cross_validation import SHOWN_ROWS, shortened
from iqp_fast._estimator.draws import EstimateAt, stacked_draws
from iqp_fast._estimator.parameter_table import ParameterTable
from iqp_fast._estimator.result import LearnedResult, no_covariance, share_explained
from iqp_fast._estimator.run import Progress
from iqp_fast._fit import prediction
from iqp_fast._fit.decision_loss import LossAtAnswer
from iqp_fast._fit.feasible_sets import Geometry
from iqp_fast._fit.free_scale import free_shifts, has_free_scale
from iqp_fast._fit.gap_loss.certificate import certify_fit
from iqp_fast._fit.gap_loss.sample import sample_without
from iqp_fast._fit.state import fit_state, labelled_model, rebuild_fit
from iqp_fast._input import options
from iqp_fast._input.fit_data import (
    ROW_PARTS,
    FitAnswer,
    FitProblem,
    ShadowPrices,
    Situations,
    StandardErrors,
)
from iqp_fast._input.situations import SituationArguments, SituationReader
from iqp_fast._solve.answer import STATUS_MEANINGS
from iqp_fast._storage import npz
from iqp_fast._storage.state import State

_SITUATION = [field.name for field in fields(SituationArguments)]
_MOST_PARAMETERS_SHOWN = 1000


@dataclass(eq=False, repr=False, kw_only=True)
class FitResult(FitAnswer, LearnedResult):
    """What `fit` returns: one objective for all decisions.

    Printing it gives each variable's curvature, cost, standard errors and share explained.

    Attributes
    ----------
    G, c, F : array
        The fitted model. F is n×0 without features. G is formed when it is first read.
    G_sparse : scipy.sparse.csr_array
        The same as G, without forming that.
    coefficients : array or None
        Of the matrices in `structure`, where that is a list.
    success, status, message
        As in `Result`. For the decision loss, "solved" means that no step gains noticeably.
    loss : str
        "decision" or "gap".
    noise : float or array
        As stated, or the root mean square of the estimates for each variable.
    smoothing : float
        With ``smooth=True``, the weight of the logarithmic barrier on each limit, in the units of
        the objective. Otherwise zero.
    outliers : list
        The cells that were set aside: (decision, variable), by label or position.
    residuals : array
        For each decision, the root mean square of observed less predicted.
    notes : list of str
        What was left out, signs of a poor fit, and what the data do not determine.
    unidentified : array
        The variables that bounds or rows hold in every decision, to within the noise, and those
        whose curvature has run away.
    normalization : array or None
        Where the scale is free, the W for which ⟨G, W⟩ is held at the prior's value.
    standard_errors : StandardErrors or None
        Computed on first use. None for ``noise=0``, and for a full G beyond 3,000 parameters.
    certificate : Certificate or None
        That of a convex fit.
    iterations, history, timings
        As in `Result`.

    Examples
    --------
    >>> prices = np.linspace(0, 8, 30)[:, None]
    >>> result = iqp_fast.fit(X=(10 - prices) / 2, offsets=prices)
    >>> bought, shadow = result.predict(offsets=[[2]], ub=3, multipliers=True)
    >>> bought.round(3), shadow.u_ub.round(3)
    (array([[3.]]), array([[2.]]))
    """

    _kind = "fit"

    @property
    def _observed(self) -> FitProblem:
        return self._problem

    @property
    def message(self) -> str:
        if self.status == "infeasible":
            return (
                "no allowed model makes every decision exactly optimal; state the noise, or pass "
                "noise=None"
            )
        return STATUS_MEANINGS[self.status] if self._problem.is_convex else super().message

    @property
    def loss(self) -> Loss:
        return self._problem.loss

    @property
    def unidentified(self) -> Any:
        return self._problem.labels.members("x", np.flatnonzero(self._unidentified))

    def _fitted_values(self) -> Array:
        if self._fitted is None:
            self._fitted = prediction.decide(self, self._problem.situations, self._problem.X).points
        return self._fitted

    @cached_property
    def _loss(self) -> LossAtAnswer:
        return LossAtAnswer(self)

    @cached_property
    def standard_errors(self) -> StandardErrors | None:
        found = None if self._problem.is_exact else LossAtAnswer(self).standard_errors()
        return None if found is None else StandardErrors(**labelled_model(self._problem, *found))

    def _estimate(self) -> EstimateAt:
        if self._problem.is_exact:
            raise no_covariance(
                "noise=0 takes the decisions as exact; state their noise, or leave it out"
            )
        if self._loss.is_too_large:
            raise no_covariance(
                "its G has too many entries; fit with structure='diagonal' or groups"
            )
        return self._loss.estimate

    @cached_property
    def _entries(self) -> tuple[Indices, Indices]:
        """The rows and columns of G's upper triangle that have a value or an error."""
        errors = self.standard_errors
        shown = abs(self.G_sparse) + (errors.G_sparse if errors else 0)
        rows, columns = scipy.sparse.triu(shown, format="csr").nonzero()
        return rows.astype(np.intp), columns.astype(np.intp)

    def _values_of(self, other: "FitResult | StandardErrors") -> Array:
        rows, columns = self._entries
        G: Any = other.G_sparse[rows, columns] if len(rows) else []
        return np.concatenate([G, other.c, np.ravel(other.F)])

    def _parameter_table(self) -> ParameterTable:
        problem, (rows, columns), (n, count) = self._problem, self._entries, self.F.shape
        names, features = problem.labels.texts("x", n), problem.labels.texts("features", count)
        labels = [f"G[{names[i]}, {names[j]}]" for i, j in zip(rows, columns, strict=True)]
        labels += [f"c[{it}]" for it in names] + [
            f"F[{it}, {by}]" for it in names for by in features
        ]
        is_known = ~self._unidentified & (not has_free_scale(problem))
        shifts = free_shifts(problem, Geometry(problem.situations, np.ones(n)))
        has_known_cost = is_known & (abs(shifts).sum(axis=0) == 0)
        values, errors = self._values_of(self), self.standard_errors
        return ParameterTable(
            labels,
            values,
            self._values_of(errors) if errors else np.full(len(values), np.nan),
            np.r_[is_known[rows] & is_known[columns], has_known_cost, has_known_cost.repeat(count)],
            np.r_[np.where(rows == columns, 0, -np.inf), np.full(n + n * count, -np.inf)],
        )

    def _refitted(
        self, kept: Indices, held: Indices, progress: Progress
    ) -> tuple["FitResult", Array]:
        from iqp_fast._fit.fitting import run_fit  # which imports this module

        other = run_fit(self._problem.of(kept), progress)
        return other, prediction.decide(other, self._problem.situations.of(held)).points

    def _situations(self, reader: SituationReader, given: dict[str, Any]) -> Situations:
        if unknown := given.keys() - _SITUATION:
            raise TypeError(
                f"unexpected keyword argument {min(unknown)!r}; there are {', '.join(_SITUATION)}"
            )
        situations = reader.read(SituationArguments(**given), len(self.c))
        reader.check_unlabelled()
        return situations

    @overload
    def predict(
        self,
        A: MatrixLike | None = None,
        b: MatrixLike | None = None,
        *,
        multipliers: Literal[False] = False,
        **situations: Any,
    ) -> Labelled: ...
    @overload
    def predict(
        self,
        A: MatrixLike | None = None,
        b: MatrixLike | None = None,
        *,
        multipliers: Literal[True],
        **situations: Any,
    ) -> tuple[Labelled, ShadowPrices]: ...
    def predict(
        self,
        A: MatrixLike | None = None,
        b: MatrixLike | None = None,
        *,
        multipliers: bool = False,
        **situations: Any,
    ) -> Labelled | tuple[Labelled, ShadowPrices]:
        """The model's decisions in new situations, each checked to be optimal.

        With no arguments, it predicts the fitted decisions. After ``smooth=True`` they are the
        expected decisions, and are checked to be feasible.

        Parameters
        ----------
        A, b, **situations
            The constraints, `offsets` and `features`, as in `fit`. What all fitted decisions shared
            may be left out.
        multipliers : bool
            Return the shadow prices too.

        Returns
        -------
        array or tuple
            A row for each situation. With `multipliers` a pair, whose second has `Result`'s
            attributes `u`, `u_eq`, `u_constraints`, `u_lb` and `u_ub`, likewise in rows.

        Raises
        ------
        IqpError
            Where a decision's problem is unbounded. Empty constraints are an `InfeasibleError`.
        """
        multipliers = options.flag("multipliers", multipliers)
        faced, near = self._problem.situations, self._problem.X
        if A is None and b is None and not situations:
            if not multipliers:
                return faced.labels.table(self._fitted_values().copy())
            found = prediction.decide(self, faced, near)
        else:
            faced = self._situations(SituationReader(faced), situations | {"A": A, "b": b})
            found = prediction.decide(self, faced)
        points = faced.labels.table(found.points)
        return (points, _shadow_prices(faced, found.multipliers)) if multipliers else points

    def sample(self, draws: int, *, seed: int = 0, **situations: Any) -> Array:
        """Predict under random draws of the fitted parameters.

        Quantiles over the draws are a band for the model's decision, without the noise around it.

        Parameters
        ----------
        draws : int
            A few hundred suit a 90% band.
        seed : int
            One seed gives the same parameters in any situation, so the difference of two calls is a
            sample of the change.
        **situations
            As in `predict`.

        Returns
        -------
        numpy.ndarray
            By draw, situation and variable. A draw that has no solution is NaN, with a warning.

        Raises
        ------
        IqpError
            If the fit has no covariance, or no draw has a solution in some situation.
        """
        faced = self._problem.situations
        if situations:
            faced = self._situations(SituationReader(faced), situations)
        return self._sample(draws, seed, faced)

    def _sample(self, draws: int, seed: int, faced: Situations) -> Array:
        problems, optima = prediction.ForwardProblems(self, faced), []
        steps = self._drawn_steps(draws, seed)
        memory.require(3 * len(steps) * faced.count * len(self.c), "the sample", "use fewer draws")
        for step in steps:
            objective, smoothing = self._loss.drawn(*step)
            found = problems.solve(*objective, smoothing)
            optima.append((found.points, found.outcomes))
        return stacked_draws(optima, faced.labels, prediction.WAY_TO_CURVE)

    def score(
        self,
        X: MatrixLike,
        A: MatrixLike | None = None,
        b: MatrixLike | None = None,
        **situations: Any,
    ) -> float:
        """The root mean square of X less `predict` for the rest, without missing cells."""
        reader = SituationReader(self._problem.situations)
        observed = reader.table("X", X, len(self.c))
        if np.isnan(observed).all():
            raise IqpError("X has no value to score; give at least one")
        found = prediction.decide(self, self._situations(reader, situations | {"A": A, "b": b}))
        return rms((observed - found.points)[~np.isnan(observed)])

    def verify(self, *, tol: float | None = None) -> Certificate:
        """Recompute the `certificate` of a convex fit. The decision loss has none, and raises."""
        if self.certificate is None:
            raise IqpError(
                "the decision loss has only a local optimum, and no certificate; judge it by "
                "score(), or fit with loss='gap'"
            )
        tol = self.certificate.tol if tol is None else options.positive("tol", tol)
        with np.errstate(all="ignore"), collected_warnings():  # the fit has issued them
            return certify_fit(self, sample_without(self._problem, self._outliers)[0], tol)

    def save(self, path: PathLike) -> None:
        """Write the fit and its data as a .npz for `load_result`. Fits also pickle."""
        npz.save(fit_state(self), path)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_fit, (fit_state(self),)

    def _table(self, unexplained: Array, whole: Array) -> list[str]:
        problem, n, rows = self._problem, len(self.c), []
        is_quick = problem.structure is not None or n * n <= 2 * _MOST_PARAMETERS_SHOWN
        errors = self.standard_errors if is_quick else None
        values = self.G_sparse.diagonal(), np.asarray(self.c)
        spreads = errors and (errors.G_sparse.diagonal(), np.asarray(errors.c))
        for j in range(min(n, SHOWN_ROWS)):
            row = f"  {problem.labels.name('x', j)[:15]:<16}"
            for k in 0, 1:
                row += f"{values[k][j]:>12.4g}{f'{spreads[k][j]:.2g}' if spreads else '':>10}"
            rows.append(f"{row}{share_explained(unexplained[j], whole[j]):>11}".rstrip())
        head = f"  {'variable':<16}{'curvature':>12}{'±':>10}{'cost':>12}{'±':>10}{'explained':>11}"
        return [head, *shortened(rows, n)]


def _shadow_prices(situations: Situations, multipliers: Array) -> ShadowPrices:
    widths = [
        situations.parts[name].shape[1] if name in situations.parts else 0 for name in ROW_PARTS
    ]
    on_bounds, *on_rows = np.split(
        multipliers + 0.0, multipliers.shape[1] - np.cumsum(widths[::-1])[::-1], axis=1
    )
    by_rows = (
        situations.labels.table(part, name) for part, name in zip(on_rows, ROW_PARTS, strict=True)
    )
    return ShadowPrices(
        *by_rows, *(situations.labels.table(side.clip(0) + 0.0) for side in (on_bounds, -on_bounds))
    )


def restore_fit(stored: State) -> FitResult:
    return rebuild_fit(FitResult, stored)
