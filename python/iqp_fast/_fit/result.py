"""What `fit` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, cast, overload

import numpy as np
import scipy.sparse

from iqp_fast._common import memory
from iqp_fast._common.errors import IqpError, collected_warnings
from iqp_fast._common.hints import Labelled, Loss, MatrixLike, PathLike
from iqp_fast._common.lazy import dense_on_read, sparse_copy, without_forming
from iqp_fast._common.linalg import Array, Indices, Sparse, rms
from iqp_fast._common.records import STATUS_MEANINGS, Certificate
from iqp_fast._estimator.cross_validation import SHOWN_ROWS, shortened
from iqp_fast._estimator.draws import EstimateAt, stacked_draws
from iqp_fast._estimator.parameter_table import ParameterTable
from iqp_fast._estimator.result import LearnedResult, no_covariance, share_explained
from iqp_fast._estimator.run import Run
from iqp_fast._fit.decision_loss import LossAtEstimate
from iqp_fast._fit.feasible_sets import FeasibleSets
from iqp_fast._fit.fitting import fitted_fields
from iqp_fast._fit.free_scale import free_shifts, has_free_scale
from iqp_fast._fit.gap_loss.certificate import certify_fit
from iqp_fast._fit.gap_loss.sample import sample_without
from iqp_fast._fit.prediction import (
    UNBOUNDED_ADVICE,
    ForwardProblems,
    ForwardSolutions,
    solve_forward,
)
from iqp_fast._fit.records import (
    FitRecord,
    FittedObjective,
    ShadowPrices,
    StandardErrors,
    labelled_model,
)
from iqp_fast._fit.state import fit_fields, fit_state
from iqp_fast._input import options
from iqp_fast._input.fit_data import ROW_PARTS, Situations
from iqp_fast._input.situations import SituationReader
from iqp_fast._storage import npz
from iqp_fast._storage.migrate import upgraded
from iqp_fast._storage.state import State

_MOST_PARAMETERS_SHOWN = 1000


@dense_on_read("G", "normalization")
@dataclass(eq=False, repr=False, kw_only=True)
class FitResult(LearnedResult):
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
        With ``smooth=True``, the weight of the logarithmic barrier on each inequality, in the units
        of the objective. Otherwise zero.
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
    iterations, history, timings, internal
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

    G: Labelled
    c: Labelled
    F: Labelled
    coefficients: Array | None
    noise: Labelled
    certificate: Certificate | None
    normalization: Labelled | None
    internal: FitRecord

    @property
    def G_sparse(self) -> Sparse:
        return sparse_copy(vars(self)["G"])

    def _objective(self) -> FittedObjective:
        G = without_forming(vars(self)["G"])
        return FittedObjective(G, np.asarray(self.c), np.asarray(self.F), self.smoothing)

    def _solve_forward(self, situations: Situations, near: Array | None = None) -> ForwardSolutions:
        return solve_forward(self.internal, self._objective(), situations, near)

    @property
    def message(self) -> str:
        if self.status == "infeasible":
            return (
                "no allowed model makes every decision exactly optimal; state the noise, or pass "
                "noise=None"
            )
        return STATUS_MEANINGS[self.status] if self.internal.data.is_convex else super().message

    @property
    def loss(self) -> Loss:
        return self.internal.data.loss

    @property
    def unidentified(self) -> Any:
        return self.internal.data.labels.members("x", np.flatnonzero(self.internal.unidentified))

    def _fitted_values(self) -> Array:
        record = self.internal
        if record.fitted is None:
            record.fitted = self._solve_forward(record.data.situations, record.data.X).points
        return record.fitted

    @cached_property
    def _loss(self) -> LossAtEstimate:
        return LossAtEstimate(self.internal, self._objective())

    @cached_property
    def standard_errors(self) -> StandardErrors | None:
        data = self.internal.data
        if data.is_exact:
            return None
        found = LossAtEstimate(self.internal, self._objective()).standard_errors()
        return None if found is None else StandardErrors(**labelled_model(data, *found))

    def _estimate(self) -> EstimateAt:
        if self.internal.data.is_exact:
            raise no_covariance(
                "noise=0 takes the decisions as exact; state their noise, or leave it out"
            )
        if self._loss.is_too_large:
            raise no_covariance(
                "its G has too many entries; fit with structure='diagonal' or groups"
            )
        return self._loss.estimate

    def _values_of(self, other: "FitResult") -> Array:
        return _values_at(_table_entries(self), other)

    def _parameter_table(self) -> ParameterTable:
        return parameter_table(self)

    def _refitted(self, kept: Indices, held_out: Indices, run: Run) -> tuple["FitResult", Array]:
        problem = self.internal.data
        other = run.conclude(FitResult(**fitted_fields(problem.of(kept), run)))
        return other, np.asarray(other.predict(situations=problem.situations.of(held_out)))

    def _situations(self, given: dict[str, Any]) -> Situations:
        """Check new situations. The library's own callers pass checked ones, as `situations`."""
        if isinstance(given.get("situations"), Situations):
            return cast(Situations, given["situations"])
        return SituationReader(self.internal.data.situations).read_keywords(given, len(self.c))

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
        """Return the model's decisions in new situations, each checked to be optimal.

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
            A row for each situation. With `multipliers`, also an object with `Result`'s
            attributes `u`, `u_eq`, `u_constraints`, `u_lb` and `u_ub`, in rows too.

        Raises
        ------
        IqpError
            Where a decision's problem is unbounded. Empty constraints are an `InfeasibleError`.
        """
        multipliers = options.flag("multipliers", multipliers)
        checked, near = self.internal.data.situations, self.internal.data.X
        if A is None and b is None and not situations:
            if not multipliers:
                return checked.labels.table(self._fitted_values().copy())
            found = self._solve_forward(checked, near)
        else:
            checked = self._situations(situations | {"A": A, "b": b})
            found = self._solve_forward(checked)
        points = checked.labels.table(found.points)
        return (points, _shadow_prices(checked, found.multipliers)) if multipliers else points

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
        checked = self._situations(situations) if situations else self.internal.data.situations
        problems, steps = ForwardProblems(self.internal, checked), self._drawn_steps(draws, seed)
        memory.require(
            3 * len(steps) * checked.count * len(self.c), "the sample", "use fewer draws"
        )
        solved = (problems.solve(self._loss.drawn(*step)) for step in steps)
        optima = [(found.points, found.outcomes) for found in solved]
        return stacked_draws(optima, checked.labels, UNBOUNDED_ADVICE)

    def score(
        self,
        X: MatrixLike,
        A: MatrixLike | None = None,
        b: MatrixLike | None = None,
        **situations: Any,
    ) -> float:
        """Return the root mean square of X less `predict` for the rest, without missing cells."""
        reader = SituationReader(self.internal.data.situations)
        observed = reader.table("X", X, len(self.c))
        if np.isnan(observed).all():
            raise IqpError("X has no value to score; give at least one")
        found = self._solve_forward(
            reader.read_keywords(situations | {"A": A, "b": b}, len(self.c))
        )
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
            return certify_fit(
                self.internal,
                self._objective(),
                without_forming(vars(self)["normalization"]),
                sample_without(self.internal.data, self.internal.outliers)[0],
                tol,
                is_infeasible=self.status == "infeasible",
            )

    def save(self, path: PathLike) -> None:
        """Write the fit and its data as a .npz for `load_result`. Fits also pickle."""
        npz.save(fit_state(vars(self)), path)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_fit, (fit_state(vars(self)),)

    def _table(self, unexplained: Array, whole: Array) -> list[str]:
        problem, n, rows = self.internal.data, len(self.c), []
        is_quick = problem.structure is not None or n * n <= 2 * _MOST_PARAMETERS_SHOWN
        errors = self.standard_errors if is_quick else None
        values = self.G_sparse.diagonal(), np.asarray(self.c)
        shown_errors = errors and (errors.G_sparse.diagonal(), np.asarray(errors.c))
        for j in range(min(n, SHOWN_ROWS)):
            row = f"  {problem.labels.name('x', j)[:15]:<16}"
            for k in 0, 1:
                error = f"{shown_errors[k][j]:.2g}" if shown_errors else ""
                row += f"{values[k][j]:>12.4g}{error:>10}"
            rows.append(f"{row}{share_explained(unexplained[j], whole[j]):>11}".rstrip())
        head = f"  {'variable':<16}{'curvature':>12}{'±':>10}{'cost':>12}{'±':>10}{'explained':>11}"
        return [head, *shortened(rows, n)]


def _table_entries(fit: FitResult) -> tuple[Indices, Indices]:
    """Return the rows and columns of G's upper triangle that have a value or an error."""
    errors = fit.standard_errors
    shown = abs(fit.G_sparse) + (errors.G_sparse if errors else 0)
    rows, columns = scipy.sparse.triu(shown, format="csr").nonzero()
    return rows.astype(np.intp), columns.astype(np.intp)


def _values_at(entries: tuple[Indices, Indices], model: FitResult | StandardErrors) -> Array:
    G: Any = model.G_sparse[entries] if len(entries[0]) else []
    return np.concatenate([G, model.c, np.ravel(model.F)])


def parameter_table(fit: FitResult) -> ParameterTable:
    """Return a row for each entry of G's upper triangle, of c and of F."""
    problem, (n, count) = fit.internal.data, fit.F.shape
    rows, columns = entries = _table_entries(fit)
    names, features = problem.labels.texts("x", n), problem.labels.texts("features", count)
    labels = [f"G[{names[i]}, {names[j]}]" for i, j in zip(rows, columns, strict=True)]
    labels += [f"c[{it}]" for it in names] + [f"F[{it}, {by}]" for it in names for by in features]
    is_known = ~fit.internal.unidentified & (not has_free_scale(problem))
    shifts = free_shifts(problem, FeasibleSets(problem.situations, np.ones(n)))
    has_known_cost = is_known & (abs(shifts).sum(axis=0) == 0)
    values, errors = _values_at(entries, fit), fit.standard_errors
    return ParameterTable(
        labels,
        values,
        _values_at(entries, errors) if errors else np.full(len(values), np.nan),
        np.r_[is_known[rows] & is_known[columns], has_known_cost, has_known_cost.repeat(count)],
        np.r_[np.where(rows == columns, 0, -np.inf), np.full(n + n * count, -np.inf)],
    )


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
    return FitResult(**fit_fields(upgraded(stored)))
