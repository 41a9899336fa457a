"""What a fit says about itself: its notes, and its printed form."""

from typing import TYPE_CHECKING

import numpy as np

from iqp_fast._base.errors import IqpError, listing
from iqp_fast._base.linalg import Array
from iqp_fast._base.observations import FitAnswer
from iqp_fast._solver.fit.frame import rms
from iqp_fast._solver.fit.geometry import Geometry
from iqp_fast._solver.fit.prediction import decide

if TYPE_CHECKING:
    from iqp_fast._api.fit_result import FitResult

# So many decisions, and the mean share that they must leave unexplained. A few clear most fits.
_JUDGEMENTS, _LEAST_JUDGED = ((6, 0.4), (100, 0.93)), 5
_SHOWN_VARIABLES = 12
_MOST_PARAMETERS_SHOWN = 1000


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _squares(answer: FitAnswer, chosen: slice, predicted: Array) -> tuple[Array, Array]:
    """For each variable: about the predictions, and about its mean."""
    weights = answer._cell_weights()
    X = np.nan_to_num(answer._problem.X)
    mean = (weights * X).sum(axis=0) / weights.sum(axis=0).clip(1e-300)
    unexplained, whole = (
        ((X[chosen] - guess) ** 2 * weights[chosen]).sum(axis=0) for guess in (predicted, mean)
    )
    return unexplained, whole


def _explains_nothing(answer: FitAnswer) -> bool:
    problem, count = answer._problem, len(answer._problem.X)
    if problem.is_exact or count < _LEAST_JUDGED or not answer.success:
        return False
    for judged, least_share in _JUDGEMENTS:
        chosen = slice(None, None, -(-count // judged))
        try:
            found = decide(
                answer, problem.situations.of(np.arange(count)[chosen]), problem.X[chosen]
            )
        except IqpError:
            return True
        unexplained, whole = _squares(answer, chosen, found.points)
        moves = whole > 1e-20 * np.nansum(problem.X[chosen] ** 2, axis=0)
        if not moves.any() or np.mean(unexplained[moves] / whole[moves]) < least_share:
            return False
    return True


def _data_notes(answer: FitAnswer) -> list[str]:
    problem, notes = answer._problem, []
    for cells, what in (np.isnan(problem.X), "missing cell"), (answer._outliers, "gross cell"):
        if count := int(cells.sum()):
            fate = "; the fit leaves those out"
            if problem.is_convex:
                decisions = _counted(int(cells.any(axis=1).sum()), "decision")
                fate = f"; a convex loss leaves out the {decisions} with any"
            notes.append(
                f"X has {_counted(count, what)}{fate}" + " (see outliers)" * ("gross" in what)
            )
    return notes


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
    notes += _data_notes(answer)
    if _explains_nothing(answer):
        notes.append(
            "the model explains these decisions no better than their mean; what moves them is not "
            "among the limits, offsets and features"
        )
    if problem.noise is None and len(problem.X) < 2 * (2 + features):
        notes.append(
            "there are too few decisions to tell noise from the model, so the noise is a rough "
            "guess; state it"
        )
    if (held_fast := np.flatnonzero(answer._never_free)).size:
        names = listing((problem.labels.name("x", int(j)) for j in held_fast), len(held_fast))
        notes.append(
            "these variables never leave a bound, or what the constraints make of them, so the "
            f"decisions only limit their costs: {names}"
        )
    return notes


def _table(result: "FitResult") -> list[str]:
    problem, n = result._problem, len(result.c)
    try:
        unexplained, whole = _squares(result, slice(None), result._fitted_values())
    except IqpError:
        unexplained = whole = np.zeros(n)
    is_quick = problem.structure is not None or n * n <= 2 * _MOST_PARAMETERS_SHOWN
    errors = result.standard_errors if is_quick else None
    lines = [f"  {'variable':<16}{'curvature':>12}{'±':>10}{'cost':>12}{'±':>10}{'explained':>11}"]
    for j in range(min(n, _SHOWN_VARIABLES)):
        line = f"  {problem.labels.name('x', j)[:15]:<16}"
        for name, place in ("G", (j, j)), ("c", j):
            error = "" if errors is None else f"{np.asarray(getattr(errors, name))[place]:.2g}"
            line += f"{np.asarray(getattr(result, name))[place]:>12.4g}{error:>10}"
        share = f"{max(1 - unexplained[j] / whole[j], -9.99):.0%}" if whole[j] > 0 else ""
        lines.append(f"{line}{share:>11}".rstrip())
    return lines + [f"  and {n - _SHOWN_VARIABLES} more"] * (n > _SHOWN_VARIABLES)


def printed(result: "FitResult", *, has_table: bool) -> str:
    count, n = result._problem.X.shape
    origin = "estimated" if result._problem.noise is None else "stated"
    return "\n".join(
        [
            f"iqp_fast fit: {result.status} ({result.message})",
            f"  data         {count} decisions of {n} variables",
            f"  noise        {rms(np.atleast_1d(result.noise)):.3g} ({origin})",
            f"  iterations   {result.iterations}, in {result.timings['total']:.3g} s",
            *(f"  note         {note}" for note in result.notes),
            *(_table(result) if has_table and result.success else []),
        ]
    )
