"""What `calibrate` returns."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from iqp_fast._api.calibration_notes import table_of
from iqp_fast._api.reports import LOCAL_OPTIMUM, decision_residuals, printed_head
from iqp_fast._base.answer import STATUS_MEANINGS
from iqp_fast._base.errors import IqpError
from iqp_fast._base.hints import Labelled, Status
from iqp_fast._base.labels import Labels, place
from iqp_fast._base.linalg import Array, Mask
from iqp_fast._base.records import Iteration
from iqp_fast._cvxpy.compiler import Model, split_by_shapes
from iqp_fast._cvxpy.data import CalibrationProblem, DecisionReader, Decisions
from iqp_fast._cvxpy.expressions import ByExpression, cvxpy, dense, name_of
from iqp_fast._cvxpy.prediction import Predictions
from iqp_fast._export.fit_plot import plot_fit
from iqp_fast._export.objective_state import State
from iqp_fast._export.state import FORMAT_VERSION, check_version
from iqp_fast._solver.fit.frame import rms

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False, kw_only=True)
class CalibrationResult:
    """What `calibrate` returns. It prints as a table, and pickles with its problem.

    Attributes
    ----------
    values : mapping
        By parameter.
    standard_errors : mapping or None
        By parameter. None if the run was cut short.
    unidentified : mapping
        A mask for each parameter with entries that the decisions leave open.
    problem : cvxpy.Problem
        The problem that was calibrated.
    noise : float or mapping
        Its root mean square, for each expression if several were observed.
    outliers : list
        The gross cells that were set aside: (decision, entry). The entry of one observed vector is
        its label or position, and any other is named, as in "x[0, 2]".
    success, status, message, notes, residuals, iterations, history, timings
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
    status: Status
    notes: list[str]
    history: list[Iteration]
    timings: dict[str, float]
    _data: CalibrationProblem
    _noises: Array  # of each observed entry
    _outliers: Mask
    _fitted: Predictions | None = None

    @property
    def success(self) -> bool:
        return self.status == "solved"

    @property
    def message(self) -> str:
        return LOCAL_OPTIMUM if self.success else STATUS_MEANINGS[self.status]

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration if self.history else 0

    @property
    def noise(self) -> Any:
        observed = list(self._data.decisions.observed)
        noises = [rms(own.ravel()) for own in split_by_shapes(self._noises, observed)]
        return noises[0] if len(noises) == 1 else ByExpression(zip(observed, noises, strict=True))

    @property
    def outliers(self) -> list[tuple[Any, Any]]:
        decisions = self._data.decisions
        first, *others = decisions.observed
        entries = decisions.columns.get(first)
        if others or first.ndim > 1:
            entries = np.array(
                [
                    place(name_of(node), index)
                    for node in decisions.observed
                    for index in np.ndindex(node.shape)
                ],
                object,
            )
        return Labels(decisions.labels.axes | {"x": entries}).cells(self._outliers)

    @property
    def residuals(self) -> Labelled:
        found = decision_residuals(self._data.X, self._fitted_values())
        return self._data.decisions.labels.vector("decisions", found)

    def _predictions(self, decisions: Decisions) -> Predictions:
        data, fitted = self._data, self._data.decisions
        for parameter in fitted.given:
            if parameter not in decisions.given:
                raise IqpError(
                    f"{name_of(parameter)} differed between the fitted decisions; pass it in "
                    "given for the new ones"
                )
        constants = [
            *data.fixed.pairs(),
            *((node, dense(value)) for node, value in self.values.items()),
        ]
        fixed = [pair for pair in constants if pair[0] not in decisions.given]
        model = Model(
            data.objective,
            data.constraints,
            list(fitted.observed),
            fixed,
            list(decisions.given),
            [],
        )
        return Predictions(model, decisions, data)

    def _fitted_predictions(self) -> Predictions:
        if self._fitted is None:
            self._fitted = self._predictions(self._data.decisions)
        return self._fitted

    def _fitted_values(self) -> Array:
        return self._fitted_predictions().side_by_side(self._data.decisions.observed)

    def _read(self, observed: Any, given: Any) -> Decisions:
        return DecisionReader(self.problem, self._data.decisions.columns).read(observed, given)

    def predict(self, *, given: Mapping[Any, Any] | None = None) -> Mapping[Any, Any]:
        """The calibrated model's decisions; by default the fitted ones.

        Parameters
        ----------
        given : dict, optional
            As in `calibrate`, and one value may serve for all. It may also replace a fixed or a
            learned parameter.

        Returns
        -------
        mapping
            To be indexed by a variable, or by any expression.

        Raises
        ------
        IqpError
            Where a decision's problem is unbounded. An infeasible one is an `InfeasibleError`.
        """
        if given is None:
            return self._fitted_predictions()
        return self._predictions(self._read(None, given))

    def score(
        self, observed: Mapping[Any, Any], *, given: Mapping[Any, Any] | None = None
    ) -> float:
        """The root mean square of observed less predicted, without missing cells."""
        decisions = self._read({} if observed is None else observed, given)
        found = self._predictions(decisions).side_by_side(decisions.observed)
        misses = decisions.side_by_side(decisions.observed) - found
        return rms(misses[~np.isnan(misses)])

    def apply(self) -> None:
        """Set the learned parameters of `problem` to `values`."""
        for parameter, value in self.values.items():
            parameter.project_and_assign(np.array(value))

    def plot(self) -> "Figure":
        """A matplotlib figure: observed against predicted, and each decision's residual."""
        data = self._data
        return plot_fit(
            data.X,
            self._fitted_values(),
            np.asarray(self.residuals),
            rms(self._noises),
            data.decisions.labels,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_calibration, (_state(self),)

    def __repr__(self) -> str:
        return printed_head(
            "calibration", self, self._data.X, self._noises, is_stated=self._data.noise is not None
        )

    def __str__(self) -> str:
        return "\n".join([repr(self), *(table_of(self) if self.success else [])])


_MAPPINGS = ("values", "standard_errors", "unidentified")
_TABLES = ("observed", "given", "columns")


def _state(result: CalibrationResult) -> State:
    """Plain values and CVXPY's objects. Its Problem would bring a solver's cache along."""
    data = result._data
    mappings = {name: getattr(result, name) for name in _MAPPINGS} | {"fixed": data.fixed}
    mappings |= {name: getattr(data.decisions, name) for name in _TABLES}
    return {
        "format_version": FORMAT_VERSION,
        **{name: None if own is None else own.pairs() for name, own in mappings.items()},
        **{name: getattr(result, name) for name in ("status", "notes", "timings")},
        **{
            name: getattr(data, name)
            for name in ("objective", "constraints", "noise", "sample_weight")
        },
        "labels": data.decisions.labels.axes,
        "history": [astuple(row) for row in result.history],
        "noises": result._noises,
        "outliers": result._outliers,
    }


def restore_calibration(stored: State) -> CalibrationResult:
    check_version(stored["format_version"])
    mappings: dict[str, Any] = {
        name: None if stored[name] is None else ByExpression(stored[name])
        for name in (*_MAPPINGS, *_TABLES, "fixed")
    }
    decisions = Decisions(
        count=len(stored["outliers"]),
        labels=Labels(stored["labels"]),
        **{name: mappings[name] for name in _TABLES},
    )
    parts = stored["objective"], stored["constraints"]
    return CalibrationResult(
        problem=cvxpy().Problem(*parts),
        history=[Iteration(*row) for row in stored["history"]],
        _data=CalibrationProblem(
            *parts, mappings["fixed"], decisions, stored["noise"], stored["sample_weight"]
        ),
        _noises=stored["noises"],
        _outliers=stored["outliers"],
        **{name: mappings[name] for name in _MAPPINGS},
        **{name: stored[name] for name in ("status", "notes", "timings")},
    )


restore_calibration.__module__ = "iqp_fast._state"  # the path that pickles record
