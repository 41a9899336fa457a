"""What a fitted model decides, and how well its parameters are known."""

import numpy as np
import scipy.linalg

from iqp_fast._base.errors import IqpError, warn
from iqp_fast._base.linalg import Array
from iqp_fast._base.observations import FitAnswer, Situations
from iqp_fast._solver.fit.decisions import linearize, point_at, prior_width
from iqp_fast._solver.fit.forward import solve_forward
from iqp_fast._solver.fit.frame import Frame, known_costs
from iqp_fast._solver.fit.gap import native_fit
from iqp_fast._solver.fit.geometry import Geometry

MOST_PARAMETERS_FOR_ERRORS = 3000
_UNBOUNDED = 1e6


def model_of(answer: FitAnswer) -> tuple[Array, Array, Array]:
    return np.asarray(answer.G), np.asarray(answer.c), np.asarray(answer.F)


def decide(answer: FitAnswer, situations: Situations, near: Array | None = None) -> Array:
    """Of several optima, the one towards `near`, or else towards the mean fitted decision."""
    frame, (G, c, F) = Frame(answer._problem), model_of(answer)
    geometry = Geometry(situations, frame.unit)
    G, costs = frame.forward_problem(
        G, known_costs(situations, c, F), None if near is None else near / frame.unit
    )
    if (lowest := float(scipy.linalg.eigvalsh(G, subset_by_index=(0, 0))[0])) <= 0:
        G = G - 2 * lowest * np.eye(frame.n)  # the cone holds only to tol
    decisions = solve_forward(geometry, G, costs, frame.size)
    if decisions.failed.any():
        geometry.nearest(np.zeros_like(costs))
        raise IqpError(
            f"the forward solver fails on {geometry.named(decisions.failed)}; fit with a "
            "min_eigenvalue"
        )
    if (unbounded := np.abs(decisions.points).max(axis=1) > _UNBOUNDED * frame.size).any():
        warn(
            f"the fitted problem is all but unbounded for {geometry.named(unbounded)}; fit with a "
            "min_eigenvalue"
        )
    return decisions.points * frame.unit


def standard_errors(answer: FitAnswer) -> tuple[Array, Array, Array] | None:
    """From the Gauss–Newton matrix of the decision loss, with the prior and the held scale."""
    frame = Frame(answer._problem)
    parameters = frame.parameters
    if not answer._sigma or len(frame.theta0) > MOST_PARAMETERS_FOR_ERRORS:
        return None
    theta = frame.theta_of(*model_of(answer))[0]
    if (point := point_at(frame, theta)) is None:
        return None
    native, width = native_fit(frame, point.decisions.points, None), prior_width(frame, theta)
    linearize(native, frame, point, answer._sigma / width)
    hessian = native.decision_hessian()
    lengths = np.sqrt(hessian.diagonal())
    values, vectors = scipy.linalg.eigh(hessian / lengths / lengths[:, None])
    root = width * vectors / np.sqrt(np.maximum(values, 1e-15)) / lengths[:, None]
    if answer.normalization is not None:
        held = frame.along(np.asarray(answer.normalization)) @ root
        root -= np.outer(root @ held, held / (held @ held))
    variances = np.zeros(parameters.packing.size)
    for column in root[: len(parameters.theta0)].T:
        variances += parameters.change(column) ** 2
    G = parameters.packing.unpack(np.sqrt(variances)).toarray() / frame.root / frame.root[:, None]
    return G, *frame.cost_changes(frame.split(np.linalg.norm(root, axis=1))[1])
