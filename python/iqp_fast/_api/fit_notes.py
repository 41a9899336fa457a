"""What a fit says about itself: its notes, and its printed table."""

from typing import TYPE_CHECKING

import numpy as np

from iqp_fast._api.reports import (
    ROUGH_NOISE,
    SHOWN_ROWS,
    cell_notes,
    explains_nothing,
    share_explained,
    squares,
)
from iqp_fast._base.errors import IqpError, listing
from iqp_fast._base.linalg import Array
from iqp_fast._base.observations import FitAnswer
from iqp_fast._solver.fit.geometry import Geometry
from iqp_fast._solver.fit.prediction import decide

if TYPE_CHECKING:
    from iqp_fast._api.fit_result import FitResult

_MOST_PARAMETERS_SHOWN = 1000


def _explains_nothing(answer: FitAnswer) -> bool:
    problem = answer._problem

    def predict(chosen: slice) -> Array:
        faced = problem.situations.of(np.arange(len(problem.X))[chosen])
        return decide(answer, faced, problem.X[chosen]).points

    is_judged = answer.success and not problem.is_exact
    return is_judged and explains_nothing(problem.X, answer._cell_weights(), predict)


def notes_of(answer: FitAnswer, *, has_free_scale: bool, is_held: bool) -> list[str]:
    problem, notes = answer._problem, []
    n, features = answer._problem.F0.shape
    if has_free_scale:
        source = "it is the nearest to the prior's"
        if is_held:
            held = "the size of c" if answer.normalization is None else "⟨G, normalization⟩"
            source = f"{held} is held at the prior's value"
        notes.append(f"the decisions fix G, c and F only up to a positive factor; {source}")
    equalities = Geometry(problem.situations, np.ones(n)).shared_equalities()
    fixed = np.zeros(n) if problem.fixed_costs is None else problem.fixed_costs
    if not (equalities * fixed).any(axis=1).all():
        notes.append(
            "adding a multiple of an equality's row to c changes no decision; the prior sets it"
        )
    notes += cell_notes("X", problem.X, answer._outliers, is_convex=problem.is_convex)
    if _explains_nothing(answer):
        notes.append(
            "the model explains these decisions no better than their mean; what moves them is not "
            "among the limits, offsets and features"
        )
    if problem.noise is None and len(problem.X) < 2 * (2 + features):
        notes.append(ROUGH_NOISE)
    if (held_fast := np.flatnonzero(answer._never_free)).size:
        names = listing((problem.labels.name("x", int(j)) for j in held_fast), len(held_fast))
        notes.append(
            "these variables never leave a bound, or what the constraints make of them, so the "
            f"decisions only limit their costs: {names}"
        )
    return notes


def table_of(result: "FitResult") -> list[str]:
    problem, n = result._problem, len(result.c)
    try:
        unexplained, whole = squares(
            problem.X, result._cell_weights(), slice(None), result._fitted_values()
        )
    except IqpError:
        unexplained = whole = np.zeros(n)
    is_quick = problem.structure is not None or n * n <= 2 * _MOST_PARAMETERS_SHOWN
    errors = result.standard_errors if is_quick else None
    lines = [f"  {'variable':<16}{'curvature':>12}{'±':>10}{'cost':>12}{'±':>10}{'explained':>11}"]
    for j in range(min(n, SHOWN_ROWS)):
        line = f"  {problem.labels.name('x', j)[:15]:<16}"
        for name, place in ("G", (j, j)), ("c", j):
            error = "" if errors is None else f"{np.asarray(getattr(errors, name))[place]:.2g}"
            line += f"{np.asarray(getattr(result, name))[place]:>12.4g}{error:>10}"
        share = share_explained(unexplained[j], whole[j])
        lines.append(f"{line}{share:>11}".rstrip())
    return lines + [f"  and {n - SHOWN_ROWS} more"] * (n > SHOWN_ROWS)
