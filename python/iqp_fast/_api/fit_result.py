"""What `fit` returns."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from iqp_fast._api.fit_notes import table_of
from iqp_fast._api.reports import LOCAL_OPTIMUM, decision_residuals, printed_head
from iqp_fast._base.answer import STATUS_MEANINGS
from iqp_fast._base.errors import IqpError, collected_warnings
from iqp_fast._base.hints import Labelled, MatrixLike, PathLike
from iqp_fast._base.linalg import Array
from iqp_fast._base.observations import (
    ROW_PARTS,
    FitAnswer,
    ShadowPrices,
    Situations,
    StandardErrors,
)
from iqp_fast._base.records import Certificate
from iqp_fast._export import archive
from iqp_fast._export.fit_plot import plot_fit
from iqp_fast._export.fit_state import fit_state, labelled_model, rebuild_fit
from iqp_fast._export.objective_state import State
from iqp_fast._export.state import check_version
from iqp_fast._input import options
from iqp_fast._input.situations import SituationArguments, SituationReader
from iqp_fast._solver.fit import decisions, prediction
from iqp_fast._solver.fit.frame import rms
from iqp_fast._solver.fit.free_scale import has_free_scale
from iqp_fast._solver.fit.sample import sample_without
from iqp_fast._verify.fit_certificate import certify_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SITUATION = [field.name for field in fields(SituationArguments)]


@dataclass(eq=False, repr=False, kw_only=True)
class FitResult(FitAnswer):
    """What `fit` returns: one objective for all decisions.

    Printing it gives each variable's curvature, cost, standard errors and share explained.

    Attributes
    ----------
    G, c, F : array
        The fitted model. F is n×0 without features.
    coefficients : array or None
        Of the matrices in `structure`, where that is a list.
    success, status, message
        As in `Result`. For the decision loss, "solved" means that no step gains noticeably.
    loss : str
        "decision" or "gap".
    noise : float or array
        As stated, or the root mean square of the estimates for each variable.
    outliers : list
        The gross cells that were set aside: (decision, variable), by label or position.
    residuals : array
        For each decision, the root mean square of observed less predicted.
    notes : list of str
        What the data cannot tell.
    unidentified : array
        The variables that bounds or rows hold in every decision, to within the noise.
    normalization : array or None
        Where the scale is free, the W for which ⟨G, W⟩ is held at the prior's value.
    standard_errors : StandardErrors or None
        Computed on first use. None for ``noise=0``, and beyond 3,000 parameters.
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

    @property
    def message(self) -> str:
        if self.status == "infeasible":
            return (
                "no allowed model makes every decision exactly optimal; state the noise, or pass "
                "noise=None"
            )
        if self.success and not self._problem.is_convex:
            return LOCAL_OPTIMUM
        return STATUS_MEANINGS[self.status]

    def _fitted_values(self) -> Array:
        if self._fitted is None:
            self._fitted = prediction.decide(self, self._problem.situations, self._problem.X).points
        return self._fitted

    @property
    def residuals(self) -> Labelled:
        found = decision_residuals(self._problem.X, self._fitted_values())
        return self._problem.labels.vector("decisions", found)

    @cached_property
    def standard_errors(self) -> StandardErrors | None:
        problem, model = self._problem, prediction.model_of(self)
        if problem.is_exact:
            return None
        found = decisions.standard_errors(
            problem,
            model,
            self._noises,
            self._outliers,
            self._widths,
            holds_level=has_free_scale(problem),
        )
        return None if found is None else StandardErrors(**labelled_model(problem, *found))

    def _situations(self, reader: SituationReader, given: dict[str, Any]) -> Situations:
        if unknown := given.keys() - _SITUATION:
            raise TypeError(
                f"unexpected keyword argument {min(unknown)!r}; there are {', '.join(_SITUATION)}"
            )
        situations = reader.read(SituationArguments(**given), len(self.c))
        reader.check_plain()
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

        With no arguments, it predicts the fitted decisions.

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

    def plot(self) -> "Figure":
        """A matplotlib figure: observed against predicted, and each decision's residual."""
        X, noise, labels = self._problem.X, rms(np.atleast_1d(self.noise)), self._problem.labels
        return plot_fit(X, self._fitted_values(), np.asarray(self.residuals), noise, labels)

    def save(self, path: PathLike) -> None:
        """Write the fit and its data as a .npz for `load_result`. Fits also pickle."""
        archive.save(fit_state(self), path)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_fit, (fit_state(self),)

    def __repr__(self) -> str:
        problem = self._problem
        return printed_head("fit", self, problem.X, self.noise, is_stated=problem.noise is not None)

    def __str__(self) -> str:
        return "\n".join([repr(self), *(table_of(self) if self.success else [])])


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
    check_version(stored["format_version"])
    return rebuild_fit(FitResult, stored)


restore_fit.__module__ = "iqp_fast._state"  # the path that pickles record
