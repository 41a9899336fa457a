"""A fitted objective as a prepared model."""

from iqp_fast._common.linalg import Array
from iqp_fast._fit.records import FitRecord, FittedObjective
from iqp_fast._forward.outcomes import require_optima
from iqp_fast._forward.prepared import PreparedModel, Solutions, known_costs
from iqp_fast._input.fit_data import Situations
from iqp_fast._input.statistics import statistics_of

UNBOUNDED_ADVICE = "fit with a min_eigenvalue"


def prepared_model(record: FitRecord, objective: FittedObjective) -> PreparedModel:
    statistics = statistics_of(record.data)
    cost = objective.c + objective.F @ statistics.feature_mean + statistics.offset_mean
    return PreparedModel(objective.G, cost, record.data.situations, statistics, record.threads)


def solved_once(
    record: FitRecord, objective: FittedObjective, situations: Situations, near: Array | None = None
) -> Solutions:
    """Solve an objective that no result holds."""
    costs = known_costs(situations, objective.c, objective.F)
    return prepared_model(record, objective).solve(situations, costs, objective.smoothing, near)


def optima(
    record: FitRecord, objective: FittedObjective, situations: Situations, near: Array | None = None
) -> Array:
    """Return the points of `solved_once`, and raise an error where there is none."""
    found = solved_once(record, objective, situations, near)
    require_optima(found.outcomes, situations.labels, UNBOUNDED_ADVICE)
    return found.points
