"""What `calibrate` returns."""

from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._base.errors import IqpError
from iqp_fast._base.labels import Labels, place
from iqp_fast._base.linalg import Array, rms
from iqp_fast._base.records import Iteration
from iqp_fast._cvxpy.compiler import split_by_shapes
from iqp_fast._cvxpy.data import CalibrationProblem, DecisionReader, Decisions
from iqp_fast._cvxpy.expressions import ByExpression, cvxpy, dense, free_places, name_of, pattern_of
from iqp_fast._cvxpy.prediction import Predictions
from iqp_fast._export.objective_state import State
from iqp_fast._export.state import FORMAT_VERSION, check_version
from iqp_fast._learn.result import LearnedResult, share_explained, shortened


@dataclass(eq=False, repr=False, kw_only=True)
class CalibrationResult(LearnedResult):
    """What `calibrate` returns. It prints as a table, and pickles with its problem.

    Attributes
    ----------
    values : mapping
        By parameter.
    standard_errors : mapping or None
        By parameter. None if the run was cut short.
    unidentified : mapping
        A mask for each parameter with entries that the decisions do not determine.
    problem : cvxpy.Problem
        The problem that was calibrated.
    noise : float or mapping
        Its root mean square, for each expression if several were observed.
    outliers : list
        The cells that were set aside: (decision, entry). The entry of one observed vector is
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
    _data: CalibrationProblem
    _fitted: Predictions | None = None
    _kind = "calibration"

    @property
    def _observed(self) -> CalibrationProblem:
        return self._data

    @property
    def noise(self) -> Any:
        observed = list(self._data.decisions.observed)
        noises = [rms(part.ravel()) for part in split_by_shapes(self._noises, observed)]
        return noises[0] if len(noises) == 1 else ByExpression(zip(observed, noises, strict=True))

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
        model = replace(data.parametric([]), fixed=fixed, given=list(decisions.given))
        return Predictions(model, decisions, data, self._threads)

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
            To be indexed by a variable or any expression; or by a constraint, for its dual values
            as CVXPY would give them.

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
            if pattern_of(parameter) is None:
                parameter.project_and_assign(np.array(value))
            else:
                places = tuple(parameter.sparse_idx)
                entries = (np.asarray(value)[places], places)
                parameter.value_sparse = scipy.sparse.coo_array(entries, parameter.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_calibration, (_state(self),)

    def _entry_rows(self) -> Iterator[str]:
        for parameter, value in self.values.items():
            errors: Any = self.standard_errors and self.standard_errors[parameter]
            for at in zip(
                *np.unravel_index(free_places(parameter)[0], parameter.shape or 1), strict=True
            ):
                at = tuple(map(int, at))[: parameter.ndim]
                error = "" if errors is None else f"{np.asarray(errors)[at]:.2g}"
                name = place(name_of(parameter)[:15], at)
                yield f"  {name:<24}{np.asarray(value)[at]:>12.4g}{error:>10}"

    def _table(self, unexplained: Array, whole: Array) -> list[str]:
        entries, nodes = list(self._entry_rows()), list(self._data.decisions.observed)
        shares = [
            f"  {name_of(node)[:23]:<24}{share_explained(*map(np.sum, sums)):>12}".rstrip()
            for node, sums in zip(
                nodes, split_by_shapes(np.array([unexplained, whole]), nodes), strict=True
            )
        ]
        return [
            f"  {'parameter':<24}{'value':>12}{'±':>10}",
            *shortened(entries, len(entries)),
            f"  {'observed':<24}{'explained':>12}",
            *shortened(shares, len(shares)),
        ]


_MAPPINGS = ("values", "standard_errors", "unidentified")
_TABLES = ("observed", "given", "columns")


def _state(result: CalibrationResult) -> State:
    """Plain values and CVXPY's objects. Its Problem would bring a solver's cache along."""
    data = result._data
    mappings = {name: getattr(result, name) for name in _MAPPINGS} | {"fixed": data.fixed}
    mappings |= {name: getattr(data.decisions, name) for name in _TABLES}
    return {
        "format_version": FORMAT_VERSION,
        **{name: None if it is None else it.pairs() for name, it in mappings.items()},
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
