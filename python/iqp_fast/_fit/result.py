"""What `fit` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.errors import IqpError, collected_warnings
from iqp_fast._common.hints import Labelled, Loss, MatrixLike, PathLike
from iqp_fast._common.lazy import LazyMatrix, dense_on_read, sparse_copy, without_forming
from iqp_fast._common.linalg import Array, Indices, Sparse, rms
from iqp_fast._common.on_demand import cached_property
from iqp_fast._common.records import STATUS_MEANINGS, Certificate
from iqp_fast._estimator.draws import EstimateAt, solved_draws
from iqp_fast._estimator.parameter_table import ParameterTable
from iqp_fast._estimator.refusals import differing, refuse_undetermined
from iqp_fast._estimator.result import LearnedResult, no_covariance
from iqp_fast._estimator.run import Run
from iqp_fast._fit.decision_loss import EntryErrors, LossAtEstimate, Parts
from iqp_fast._fit.factor_errors import with_cross_terms
from iqp_fast._fit.fitting import fitted_fields
from iqp_fast._fit.gap_loss.certificate import certify_fit
from iqp_fast._fit.gap_loss.sample import sample_without
from iqp_fast._fit.null_directions import NullDirections
from iqp_fast._fit.prediction import UNBOUNDED_ADVICE, optima, prepared_model, solved_once
from iqp_fast._fit.records import (
    FitRecord,
    FittedObjective,
    StandardErrors,
    labelled_model,
)
from iqp_fast._fit.state import fit_fields, fit_state
from iqp_fast._fit.table import FitTable
from iqp_fast._forward.outcomes import OPTIMAL
from iqp_fast._forward.predicting import Predicting
from iqp_fast._forward.prepared import PreparedModel
from iqp_fast._input import options
from iqp_fast._input.fit_data import Situations
from iqp_fast._input.fit_problem import centered_on_data
from iqp_fast._input.situations import SituationReader
from iqp_fast._input.statistics import statistics_of
from iqp_fast._storage import npz
from iqp_fast._storage.migrate import upgraded
from iqp_fast._storage.state import State

_MOST_PARAMETERS_SHOWN = 1000


@dense_on_read("G", "normalization")
@dataclass(eq=False, repr=False, kw_only=True)
class FitResult(Predicting, LearnedResult):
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
        Computed on first use. None for a convex loss, and for a full G beyond 3,000 parameters.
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

    _kind, _unbounded_advice = "fit", UNBOUNDED_ADVICE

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

    def _prepared(self) -> PreparedModel:
        """Return the kept model, or a new one if G has since been replaced or written to."""
        G = without_forming(vars(self)["G"])
        model, seen = vars(self).get("_model", (None, None))
        if not (
            isinstance(seen, np.ndarray) and np.array_equal(G, seen)
            if isinstance(G, np.ndarray)
            else G is seen
        ):
            model = prepared_model(self.internal, objective_of(self))
            vars(self)["_model"] = model, G.copy() if isinstance(G, np.ndarray) else G
        return model  # type: ignore[no-any-return]

    def _linear_part(self) -> tuple[Array, Array, float]:
        return np.asarray(self.c), np.asarray(self.F), self.smoothing

    def _observed(self) -> Array:
        return self.internal.data.X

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
            record.fitted = super()._fitted_values()
        return record.fitted

    @cached_property
    def _loss(self) -> LossAtEstimate:
        return LossAtEstimate(self.internal, objective_of(self))

    @cached_property
    def _errors(self) -> EntryErrors | None:
        # Unlike `_loss`, this lets go of the map and its copy of the data.
        return LossAtEstimate(self.internal, objective_of(self)).errors()

    @cached_property
    def _null_directions(self) -> NullDirections:
        return NullDirections(self.internal.data)

    @cached_property
    def standard_errors(self) -> StandardErrors | None:
        data = self.internal.data
        if data.is_convex or self._errors is None:
            return None
        G, c, F = self._errors.standard
        return StandardErrors(**labelled_model(data, with_cross_terms(data, G), c, F))

    def _estimate(self) -> EstimateAt:
        if self.internal.data.is_exact:
            raise no_covariance(
                "noise=0 takes the decisions as exact; state their noise, or leave it out"
            )
        if self.internal.data.is_convex:
            raise no_covariance("noise biases loss='gap' by an unknown amount; leave that out")
        if self._loss.is_too_large:
            raise no_covariance(
                "its G has too many entries; fit with structure='diagonal' or groups"
            )
        return self._loss.estimate

    def _values_of(self, other: "FitResult") -> Array:
        return self._rows.values_of(_parts_of(other))

    @cached_property
    def _rows(self) -> FitTable:
        data = self.internal.data

        def whole(G: Sparse, c: Array, F: Array) -> Parts:
            return sparse_copy(LazyMatrix(with_cross_terms(data, G), data.labels)), c, F

        errors = self._errors and EntryErrors(*(whole(*part) for part in self._errors))
        return FitTable(self.internal, _parts_of(self), errors)

    def _parameter_table(self) -> ParameterTable:
        return self._rows.parameters(self._null_directions)

    def _refitted(self, kept: Indices, held_out: Indices, run: Run) -> tuple["FitResult", Array]:
        problem = self.internal.data
        other = run.conclude(FitResult(**fitted_fields(centered_on_data(problem.of(kept)), run)))
        unseen = problem.situations.of(held_out)
        return other, optima(other.internal, objective_of(other), unseen)

    def _require_determined(self, situations: Situations) -> None:
        record, objective = self.internal, objective_of(self)
        for rivals, cause in self._null_directions.rivals(objective, situations):
            own = self._solved(situations, "nan")
            others = np.array([solved_once(record, it, situations).points for it in rivals])
            is_open = differing(own.points, others, statistics_of(record.data).std)
            refuse_undetermined(is_open & (own.outcomes == OPTIMAL), situations.labels, cause)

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
            As `predict` does, and if the fit has no covariance.
        """
        checked = self._asked(situations)[0]
        batches = self._draws(draws, seed, checked.count * len(self.c))
        costs = self._null_directions.scaled_costs(checked)
        found = [self._loss.drawn_optima(batch, checked, costs) for batch in batches]
        points, outcomes = map(np.concatenate, zip(*found, strict=True))
        return solved_draws(points, outcomes, checked.labels, UNBOUNDED_ADVICE)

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
        found = self._solved(reader.read_keywords(situations | {"A": A, "b": b}, len(self.c)))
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
                objective_of(self),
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
        problem, n = self.internal.data, len(self.c)
        is_quick = (
            problem.structure is not None
            or problem.factor_model
            or n * n <= 2 * _MOST_PARAMETERS_SHOWN
        )
        errors, diagonal = self._errors if is_quick else None, (np.arange(n), np.arange(n))
        G, c, F, _ = objective_of(self)
        model = scipy.sparse.diags_array(G.diagonal(), format="csr"), c, F
        table = FitTable(self.internal, model, errors, diagonal)
        return table.lines(self._null_directions, unexplained, whole)


def objective_of(fit: FitResult) -> FittedObjective:
    G = without_forming(vars(fit)["G"])
    return FittedObjective(G, np.asarray(fit.c), np.asarray(fit.F), fit.smoothing)


def parameter_table(fit: FitResult) -> ParameterTable:
    return fit._parameter_table()  # noqa: SLF001


def _parts_of(fit: FitResult) -> Parts:
    return fit.G_sparse, np.asarray(fit.c), np.asarray(fit.F)


def restore_fit(stored: State) -> FitResult:
    return FitResult(**fit_fields(upgraded(stored)))
