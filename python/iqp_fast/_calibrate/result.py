"""What `calibrate` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._calibrate.compiler import split_by_shapes
from iqp_fast._calibrate.data import CalibrationRecord, DecisionReader, Decisions
from iqp_fast._calibrate.decision_loss import ProgramLoss
from iqp_fast._calibrate.expressions import ByExpression, dense, key_of, name_of, pattern_of
from iqp_fast._calibrate.fitting import calibrated_fields
from iqp_fast._calibrate.free_scale import FreeScale
from iqp_fast._calibrate.prediction import Predictions, Programs
from iqp_fast._calibrate.prepared import Draws
from iqp_fast._calibrate.state import calibration_fields, calibration_state
from iqp_fast._calibrate.unknowns import Unknowns
from iqp_fast._common.errors import IqpError, warn
from iqp_fast._common.hints import Loss
from iqp_fast._common.linalg import Array, Indices, rms
from iqp_fast._common.on_demand import cached_property
from iqp_fast._common.threads import blas_limited_to
from iqp_fast._estimator.cross_validation import SHOWN_ROWS, shortened
from iqp_fast._estimator.draws import EstimateAt
from iqp_fast._estimator.parameter_table import ParameterTable, legend, shown_error
from iqp_fast._estimator.result import LearnedResult, no_covariance, share_explained
from iqp_fast._estimator.run import Run
from iqp_fast._forward.outcomes import OnErrors, raises
from iqp_fast._storage.migrate import upgraded
from iqp_fast._storage.state import State

_MOST_PROGRAMS = 8  # each holds a compiled copy of the problem


@dataclass(eq=False, repr=False, kw_only=True)
class CalibrationResult(LearnedResult):
    """What `calibrate` returns. It prints as a table, and pickles with its problem.

    Attributes
    ----------
    values : mapping
        By parameter.
    standard_errors : mapping or None
        By parameter. None if the run was cut short, and for the gap loss.
    unidentified : mapping
        A mask for each parameter with entries that the decisions do not determine.
    problem : cvxpy.Problem
        The problem that was calibrated.
    noise : float or mapping
        Its root mean square, for each expression if several were observed.
    outliers : list
        The cells that were set aside: (decision, entry). The entry of one observed vector is
        its label or position, and any other is named, as in "x[0, 2]".
    success, status, message, loss, notes, smoothing, residuals
        As in `FitResult`.
    iterations, history, timings, internal
        As in `FitResult`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x, price, wear = cp.Variable(nonneg=True), cp.Parameter(), cp.Parameter(nonneg=True)
    >>> problem = cp.Problem(cp.Maximize(price * x - wear * cp.square(x)))
    >>> result = iqp_fast.calibrate(problem, {x: [1, 2]}, given={price: [4, 8]}, learn=[wear])
    >>> result.predict(given={price: [20, 2]})[x].round(3)
    array([5. , 0.5])
    """

    problem: Any
    values: Mapping[Any, Any]
    standard_errors: Mapping[Any, Any] | None
    unidentified: Mapping[Any, Any]
    internal: CalibrationRecord
    _kind = "calibration"

    @property
    def loss(self) -> Loss:
        return "decision" if self.internal.data.regularization is None else "gap"

    @property
    def message(self) -> str:
        if self.status == "infeasible":
            return "no model was found that reproduces the exact decisions; state their noise"
        is_convex = self.success and self.loss == "gap"
        return "the gap loss is at its minimum" if is_convex else super().message

    @property
    def noise(self) -> Any:
        observed = list(self.internal.data.decisions.observed)
        noises = [rms(part.ravel()) for part in split_by_shapes(self.internal.noise, observed)]
        return noises[0] if len(noises) == 1 else ByExpression(zip(observed, noises, strict=True))

    def _predictions(
        self, decisions: Decisions, draws: Draws | None = None, errors: OnErrors = "raise"
    ) -> Predictions:
        data, fitted = self.internal.data, self.internal.data.decisions
        for parameter in fitted.given:
            if parameter not in decisions.given:
                raise IqpError(
                    f"{name_of(parameter)} differed between the fitted decisions; pass it in "
                    "given for the new ones"
                )
        values = []
        if draws is None:
            values = [(node, np.array(dense(value))) for node, value in self.values.items()]
            draws = Draws(Unknowns([]), np.empty((1, 0)), [self.smoothing], is_sample=False)
        # The user may have written to `values`.
        key = (*map(key_of, decisions.given), draws.is_sample, *(it.tobytes() for _, it in values))
        kept: dict[Any, Programs] = vars(self).setdefault("_programs", {})
        if (programs := kept.get(key)) is None:
            fixed = [pair for pair in data.fixed.pairs() + values if pair[0] not in decisions.given]
            model = data.parametric(draws.unknowns.parameters)
            if len(kept) >= _MOST_PROGRAMS:
                kept.clear()
            model = replace(model, fixed=fixed, given=list(decisions.given))
            programs = kept[key] = Programs(model, data)
        threads = self.internal.threads
        return Predictions(programs, decisions, threads, draws, must_solve=raises(errors))

    @cached_property
    def _fitted_predictions(self) -> Predictions:
        return self._predictions(self.internal.data.decisions)

    def _fitted_values(self) -> Array:
        return self._fitted_predictions.side_by_side(self.internal.data.decisions.observed)

    def _read(self, observed: Any, given: Any) -> Decisions:
        return DecisionReader(self.problem, self.internal.data.decisions.columns).read(
            observed, given
        )

    def predict(
        self, *, given: Mapping[Any, Any] | None = None, errors: OnErrors = "raise"
    ) -> Mapping[Any, Any]:
        """Return the calibrated model's decisions; by default the fitted ones.

        Parameters
        ----------
        given : dict, optional
            As in `calibrate`, and one value may serve for all. It may also replace a fixed or a
            learned parameter.
        errors : {"raise", "nan"}
            With "nan", a decision that has no optimum gets NaN.

        Returns
        -------
        mapping
            To be indexed by a variable or any expression; or by a constraint, for its dual values
            as CVXPY would give them.

        Raises
        ------
        IqpError
            Where a decision's problem is unbounded, or turns on a scale of the objective that
            nothing has set. An infeasible one is an `InfeasibleError`.
        """
        if given is None and raises(errors):
            return self._fitted_predictions
        decisions = self.internal.data.decisions if given is None else self._determined(given)
        return self._predictions(decisions, errors=errors)

    def _drawn(self, decisions: Decisions, values: Array, smoothings: Array) -> Predictions:
        """Predict with each row of values, for the parameters that `decisions` does not give."""
        unknowns = self.internal.unknowns
        drawn = Unknowns([it for it in unknowns.members if it.parameter not in decisions.given])
        values = values[:, ~unknowns.among(decisions.given)]
        return self._predictions(decisions, Draws(drawn, values, [*smoothings], is_sample=True))

    @cached_property
    def _free_scale(self) -> FreeScale:
        is_open = self.internal.unknowns.entries(self.unidentified) != 0
        return FreeScale(self.internal, self._values_of(self), self.smoothing, is_open, self._drawn)

    def _determined(self, given: Any) -> Decisions:
        self._free_scale.require_determined(decisions := self._read(None, given))
        return decisions

    def sample(
        self, draws: int, *, seed: int = 0, given: Mapping[Any, Any] | None = None
    ) -> Mapping[Any, Any]:
        """Predict under random draws of the learned parameters, which keep their signs and bounds.

        Parameters
        ----------
        draws, seed : int
            As in `FitResult.sample`.
        given : dict, optional
            As in `predict`.

        Returns
        -------
        mapping
            To be indexed like that of `predict`. Its arrays have a further, leading axis of draws.
        """
        decisions = self.internal.data.decisions if given is None else self._determined(given)
        size = decisions.count * sum(it.size for it in self.problem.variables())
        batches = self._draws(draws, seed, size + len(self.internal.unknowns))
        steps, smoothings, scales = map(np.concatenate, zip(*batches, strict=True))
        values = np.array([*map(self._loss.map.values, self._at_values.theta + steps)])
        if (is_weight := self._free_scale.weights_in(decisions)).any():
            values[:, is_weight] *= scales[:, None]
            smoothings *= scales
        return self._drawn(decisions, values, smoothings)

    @cached_property
    def _loss(self) -> ProgramLoss:
        unknowns = self.internal.unknowns.having("stated", self._values_of(self))
        with blas_limited_to(1):
            data = self.internal.data.without(self.internal.outliers)
            return ProgramLoss(data, unknowns, Run.repeating(self.internal, "sample"))

    @cached_property
    def _at_values(self) -> EstimateAt:
        return self._loss.estimate_at(self.internal, self.smoothing, self._values_of(self))

    def _estimate(self) -> EstimateAt:
        if self.loss == "gap":
            raise no_covariance("noise biases loss='gap' by an unknown amount; leave that out")
        return self._at_values

    def _values_of(self, other: "CalibrationResult") -> Array:
        return np.asarray(self.internal.unknowns.entries(other.values), np.float64)

    def _parameter_table(self) -> ParameterTable:
        unknowns, values = self.internal.unknowns, self._values_of(self)
        signs, errors = unknowns.joined("signs"), self.standard_errors
        return ParameterTable(
            unknowns.labels(),
            values,
            np.full(len(values), np.nan) if errors is None else unknowns.entries(errors),
            unknowns.entries(self.unidentified) == 0,
            np.maximum(unknowns.joined("lower"), np.where(signs > 0, 0, -np.inf)),
            np.minimum(unknowns.joined("upper"), np.where(signs < 0, 0, np.inf)),
            errors is not None and unknowns.entries(errors) == 0,
        )

    def _refitted(
        self, kept: Indices, held_out: Indices, run: Run
    ) -> tuple["CalibrationResult", Array]:
        fields = calibrated_fields(self.internal.data.of(kept), self.internal.unknowns, run)
        other = CalibrationResult(problem=self.problem, **fields)
        run.conclude(other)
        unseen = self.internal.data.decisions.of(held_out)
        return other, other._predictions(unseen).side_by_side(unseen.observed)

    def score(
        self, observed: Mapping[Any, Any], *, given: Mapping[Any, Any] | None = None
    ) -> float:
        """Return the root mean square of observed less predicted, without missing cells."""
        decisions = self._read({} if observed is None else observed, given)
        found = self._predictions(decisions).side_by_side(decisions.observed)
        misses = decisions.side_by_side(decisions.observed) - found
        return rms(misses[~np.isnan(misses)])

    def apply(self) -> None:
        """Set the learned parameters of `problem` to `values`."""
        if self.smoothing:
            warn(
                "the problem is the sharp model, so its optima differ from the smoothed predictions"
            )
        for parameter, value in self.values.items():
            if pattern_of(parameter) is None:
                parameter.project_and_assign(np.array(value))
            else:
                places = tuple(parameter.sparse_idx)
                entries = (np.asarray(value)[places], places)
                parameter.value_sparse = scipy.sparse.coo_array(entries, parameter.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_calibration, (calibration_state(vars(self)),)

    def _table(self, unexplained: Array, whole: Array) -> list[str]:
        table, nodes = self._parameter_table(), list(self.internal.data.decisions.observed)
        entries = [
            f"  {label[:23]:<24}{table.values[j]:>12.4g}"
            f"{shown_error(table.errors[j], table.is_identified[j]):>10}"
            for j, label in enumerate(table.labels[:SHOWN_ROWS])
        ]
        shares = [
            f"  {name_of(node)[:23]:<24}{share_explained(*map(np.sum, sums)):>12}".rstrip()
            for node, sums in zip(
                nodes, split_by_shapes(np.array([unexplained, whole]), nodes), strict=True
            )
        ]
        return [
            f"  {'parameter':<24}{'value':>12}{'±':>10}",
            *shortened(entries, len(table.labels)),
            *legend(table.is_identified[:SHOWN_ROWS]),
            f"  {'observed':<24}{'explained':>12}",
            *shortened(shares, len(shares)),
        ]


def restore_calibration(stored: State) -> CalibrationResult:
    return CalibrationResult(**calibration_fields(upgraded(stored)))
