"""`fit` as a scikit-learn regressor. See docs/learning.md."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from iqp_fast._common.errors import IqpError, import_extra
from iqp_fast._common.linalg import Array
from iqp_fast._fit.call import fit
from iqp_fast._forward.gradients import DIFFERENTIABLE

_base = import_extra("sklearn.base", "sklearn")
_validation = import_extra("sklearn.utils.validation", "sklearn")

__all__ = ["DecisionRegressor"]


class DecisionRegressor(_base.MultiOutputMixin, _base.RegressorMixin, _base.BaseEstimator):  # type: ignore[misc, name-defined]
    """Predicts decisions y from a table X of their situations.

    Parameters
    ----------
    columns : dict, optional
        For any of "offsets", "b", "b_eq", "lb" and "ub", the names or positions of its columns in
        X, in the order of y's columns or of the rows. All other columns are features.
    A, b, A_eq, b_eq, constraints, lb, ub, structure, smooth, noise
        As in `iqp_fast.fit`.
    options : dict, optional
        Any other arguments of `iqp_fast.fit`.

    Attributes
    ----------
    result_ : FitResult
    """

    def __init__(
        self,
        columns: Mapping[str, Any] | None = None,
        *,
        A: Any = None,
        b: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        constraints: Any = None,
        lb: Any = None,
        ub: Any = None,
        structure: Any = None,
        smooth: bool = False,
        noise: Any = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.columns, self.constraints, self.lb, self.ub = columns, constraints, lb, ub
        self.A, self.b, self.A_eq, self.b_eq = A, b, A_eq, b_eq
        self.structure, self.smooth, self.noise, self.options = structure, smooth, noise, options

    def _places(self, count: int) -> dict[str, list[int]]:
        known = {it: j for j, it in enumerate(getattr(self, "feature_names_in_", ()))}
        known |= {j: j % count for j in range(-count, count)}
        places = {}
        for name, chosen in (self.columns or {}).items():
            if name not in DIFFERENTIABLE or getattr(self, name, None) is not None:
                raise IqpError(
                    f"columns has {name!r}; name one of {DIFFERENTIABLE} that is not set"
                )
            chosen = [chosen] if np.isscalar(chosen) else list(chosen)
            if absent := [it for it in chosen if it not in known]:
                raise IqpError(f"columns[{name!r}] has {absent}, which X lacks; correct them")
            places[name] = [known[it] for it in chosen]
        rest = sorted(set(range(count)).difference(*places.values()))
        return {"features": rest} | places if rest else places

    def _situations(self, X: Array) -> dict[str, Any]:
        return {name: self._labelled(name, X[:, places]) for name, places in self.places_.items()}

    def _labelled(self, name: str, table: Array) -> Any:
        """Give a table of the variables y's columns, to which labelled constraints are matched."""
        if name not in ("y", "offsets", "lb", "ub") or len(self._names) != table.shape[1]:
            return table
        return import_extra("pandas", "pandas").DataFrame(table, columns=self._names)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the objective. y may have missing cells, and a limit in X may be infinite."""
        checks = {"dtype": np.float64, "ensure_all_finite": False}
        y_checks = checks | {"ensure_2d": False, "ensure_all_finite": "allow-nan"}
        self._names = list(getattr(y, "columns", ()))
        X, y = _validation.validate_data(self, X, y, validate_separately=(checks, y_checks))
        _validation.check_consistent_length(X, y)
        self.places_, self._is_vector = self._places(X.shape[1]), y.ndim == 1
        y = self._labelled("y", y.reshape(len(y), -1))
        arguments = self.get_params(deep=False) | self._situations(X)
        del arguments["columns"], arguments["options"]
        if sample_weight is not None:
            arguments["sample_weight"] = np.asarray(sample_weight)
        self.result_ = fit(X=y, **arguments | dict(self.options or {}))
        return self

    def predict(self, X: Any) -> Array:
        _validation.check_is_fitted(self)
        X = _validation.validate_data(self, X, reset=False, ensure_all_finite=False)
        found = np.asarray(self.result_.predict(**self._situations(X)))
        return found[:, 0] if self._is_vector else found
