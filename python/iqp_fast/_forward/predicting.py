"""`predict` and `vjp`, which the results of `solve` and of `fit` share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, overload

import numpy as np

from iqp_fast._common.hints import Labelled, MatrixLike
from iqp_fast._common.linalg import Array
from iqp_fast._forward.gradients import gradients_by_argument
from iqp_fast._forward.outcomes import OnErrors, raises, require_optima
from iqp_fast._forward.prepared import PreparedModel, Solutions, known_costs
from iqp_fast._input import options
from iqp_fast._input.fit_data import ROW_PARTS, Situations
from iqp_fast._input.situations import SituationReader


@dataclass(frozen=True, eq=False)
class ShadowPrices:
    """The multipliers of `Result`, with a row for each decision."""

    u: Labelled
    u_eq: Labelled
    u_constraints: Labelled
    u_lb: Labelled
    u_ub: Labelled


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


class Predicting(ABC):
    _unbounded_advice: ClassVar[str]

    c: Labelled

    @abstractmethod
    def _prepared(self) -> PreparedModel: ...

    @abstractmethod
    def _linear_part(self) -> tuple[Array, Array, float]:
        """Return c, F and the smoothing."""

    def _observed(self) -> Array | None:
        """Return the decisions towards which ties go in the usual situations."""
        return None

    def _require_determined(self, situations: Situations) -> None:  # noqa: B027
        """Refuse situations in which another objective that fits as well decides otherwise."""

    def _solved(self, situations: Situations, errors: OnErrors = "raise") -> Solutions:
        must_solve, model, (c, F, smoothing) = raises(errors), self._prepared(), self._linear_part()
        near = self._observed() if situations is model.usual else None
        found = model.solve(situations, known_costs(situations, c, F), smoothing, near)
        if must_solve:
            require_optima(found.outcomes, situations.labels, self._unbounded_advice)
        return found

    def _fitted_values(self) -> Array:
        return self._solved(self._prepared().usual).points

    def _asked(self, given: dict[str, Any]) -> tuple[Situations, SituationReader]:
        """Check new situations. The library's own callers pass checked ones, as `situations`."""
        reader = SituationReader(usual := self._prepared().usual)
        if given.keys() <= {"A", "b"} and all(it is None for it in given.values()):
            return usual, reader
        checked = given.get("situations")
        if not isinstance(checked, Situations):
            checked = reader.read_keywords(given, len(self.c))
        self._require_determined(checked)
        return checked, reader

    @overload
    def predict(
        self,
        A: MatrixLike | None = None,
        b: MatrixLike | None = None,
        *,
        multipliers: Literal[False] = False,
        errors: OnErrors = "raise",
        **situations: Any,
    ) -> Labelled: ...
    @overload
    def predict(
        self,
        A: MatrixLike | None = None,
        b: MatrixLike | None = None,
        *,
        multipliers: Literal[True],
        errors: OnErrors = "raise",
        **situations: Any,
    ) -> tuple[Labelled, ShadowPrices]: ...
    def predict(
        self,
        A: MatrixLike | None = None,
        b: MatrixLike | None = None,
        *,
        multipliers: bool = False,
        errors: OnErrors = "raise",
        **situations: Any,
    ) -> Labelled | tuple[Labelled, ShadowPrices]:
        """Return the model's decisions in new situations, each checked to be optimal.

        With no arguments, it predicts the decisions that it was given. After ``smooth=True`` they
        are the expected decisions, and are checked to be feasible. Of several optima it takes the
        one nearest to x0, or to the mean decision.

        Parameters
        ----------
        A, b, **situations
            The constraints, `offsets` and `features`, as in `fit`. What all given decisions shared
            may be left out.
        multipliers : bool
            Return the shadow prices too.
        errors : {"raise", "nan"}
            With "nan", a situation that has no optimum gets a row of NaN.

        Returns
        -------
        array or tuple
            A row for each situation. With `multipliers`, also an object with `Result`'s
            attributes `u`, `u_eq`, `u_constraints`, `u_lb` and `u_ub`, in rows too.

        Raises
        ------
        IqpError
            Where a decision's problem is unbounded, or turns on what the fitted decisions cannot
            tell. Empty constraints are an `InfeasibleError`.
        """
        multipliers = options.flag("multipliers", multipliers)
        checked = self._asked(situations | {"A": A, "b": b})[0]
        if not (situations or multipliers) and A is None and b is None and raises(errors):
            return checked.labels.table(self._fitted_values().copy())
        found = self._solved(checked, errors)
        points = checked.labels.table(found.points)
        return (points, _shadow_prices(checked, found.multipliers)) if multipliers else points

    def vjp(
        self,
        A: MatrixLike | None = None,
        b: MatrixLike | None = None,
        *,
        errors: OnErrors = "raise",
        **situations: Any,
    ) -> tuple[Labelled, Callable[[MatrixLike], dict[str, Any]]]:
        """Return what `predict` does, and the function for its vector-Jacobian products.

        At a kink, where a constraint is about to bind, the gradient is that of one side or between.

        Returns
        -------
        X : array
            A row for each situation.
        pullback : callable
            It takes dX in the shape of X, and returns the gradient of ``(dX * X).sum()`` in each of
            `offsets`, `features`, `b`, `b_eq`, `lb` and `ub` that was passed, by name and in its
            shape. It may be called often, and reuses its factors. Rows of NaN in X add nothing.

        Examples
        --------
        >>> result = iqp_fast.solve([[2.0]], [-10], [5], lb=0)
        >>> X, pullback = result.vjp(offsets=[[2.0]])
        >>> X.round(6), pullback([[1]])["offsets"].round(6)
        (array([[4.]]), array([[-0.5]]))
        """
        checked, reader = self._asked(given := situations | {"A": A, "b": b})
        found = self._solved(checked, errors)
        F = self._linear_part()[1].copy()
        pullback = gradients_by_argument(found.pullback(), F, checked, reader, given)
        return checked.labels.table(found.points), pullback


def situation_count(result: Predicting, arguments: dict[str, Any]) -> int:
    """Return the number of rows that `predict` gives for arguments of these shapes."""
    usual = result._prepared().usual  # noqa: SLF001
    if not (given := {name: it for name, it in arguments.items() if name != "errors"}):
        return usual.count
    return SituationReader(usual).read_keywords(given, len(result.c)).count
