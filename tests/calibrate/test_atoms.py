"""Each atom and constraint that `calibrate` takes, against CVXPY's own solve."""

import cvxpy as cp
import numpy as np
import pytest

import iqp_fast
from iqp_fast import IqpError

MIX = np.array([[2.0, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])
# Convex functions of a positive 2×3 matrix.
ATOMS = {
    "abs": lambda x: cp.abs(x - 1),
    "cummax": lambda x: cp.cummax(x, axis=1),
    "cumsum": lambda x: cp.cumsum(x, axis=1),
    "diff": lambda x: cp.abs(cp.diff(x, k=2, axis=1)),
    "dotsort": lambda x: cp.dotsort(x, np.array([3.0, 1])),
    "entr": lambda x: -cp.entr(x),
    "exp": cp.exp,
    "geo_mean": lambda x: -cp.geo_mean(x[0], [1, 2, 4]),
    "harmonic_mean": lambda x: -cp.harmonic_mean(x[1]),
    "huber": lambda x: cp.huber(x - 1, 0.3),
    "inv_pos": cp.inv_pos,
    "inv_prod": lambda x: cp.inv_prod(x[0]),
    "kl_div": lambda x: cp.kl_div(x[0], x[1]),
    "kron": lambda x: cp.kron(np.array([[1.0, 2]]), x),
    "log": lambda x: -cp.log(x),
    "log1p": lambda x: -cp.log1p(x),
    "logistic": cp.logistic,
    "maximum": lambda x: cp.maximum(x[0], x[1], 1),
    "minimum": lambda x: -cp.minimum(x[0], x[1]),
    "mixed_norm": lambda x: cp.mixed_norm(x, 2, 1),
    "norm squared": lambda x: cp.norm(x[0]) ** 2,
    "norm fro": lambda x: cp.norm(x - 1, "fro"),
    "norm 3": lambda x: cp.norm(x[0] - 1, 3),
    "norm half": lambda x: -cp.pnorm(x[0], 0.5),
    "pos": lambda x: cp.pos(x - 1) + 2 * cp.neg(x - 1),
    "power 1.5": lambda x: cp.abs(x - 1) ** 1.5,
    "power 4": lambda x: x**4,
    "power -0.7": lambda x: x**-0.7,
    "quad_form": lambda x: cp.quad_form(x[0], MIX),
    "quad_over_lin": lambda x: cp.quad_over_lin(x[0], x[1, 0]),
    "rel_entr": lambda x: cp.rel_entr(x[0], x[1]),
    "reshape": lambda x: cp.reshape(x, (3, 2), order="C") + cp.reshape(x, (3, 2), order="F"),
    "sqrt": lambda x: -cp.sqrt(x),
    "square": cp.square,
    "std": cp.std,
    "sum_largest": lambda x: cp.sum_largest(x, 2),
    "sum_smallest": lambda x: -cp.sum_smallest(x, 2),
    "tv": cp.tv,
    "var": cp.var,
    "xexp": lambda x: cp.xexp(cp.pos(x)),
}
REDUCTIONS = {
    "log_sum_exp": cp.log_sum_exp,
    "max": cp.max,
    "mean": cp.mean,
    "min": lambda x, **along: -cp.min(x, **along),
    "norm1": cp.norm1,
    "norm2": lambda x, **along: cp.pnorm(x, 2, **along),
    "norm_inf": cp.norm_inf,
    "ptp": cp.ptp,
    "sum": cp.sum,
}
for name, reduce in REDUCTIONS.items():
    for axis, keepdims in (0, False), (0, True), (1, False), (1, True):
        ATOMS[f"{name} {axis} {keepdims}"] = lambda x, f=reduce, a=axis, k=keepdims: f(
            x, axis=a, keepdims=k
        )
CONES = {
    "SOC": lambda x: cp.SOC(x[0], cp.vstack([x[1], x[1] - 1]), axis=0),
    "SOC by rows": lambda x: cp.SOC(x[:, 0], x[:, 1:], axis=1),
    "ExpCone": lambda x: cp.constraints.ExpCone(x[:, 0], x[:, 1], x[:, 2]),
    "PowCone3D": lambda x: cp.constraints.PowCone3D(x[:, 0], x[:, 1], 2 * x[:, 2], [0.3, 0.85]),
    "PowConeND": lambda x: cp.constraints.PowConeND(x[0], 2 * x[1, 0], np.array([0.2, 0.3, 0.5])),
    "NonNeg": lambda x: cp.NonNeg(1 - x),
    "Zero": lambda x: cp.Zero(x[0] - x[1]),
}


# CVXPY's own solve drops its keepdims, and then broadcasts.
EQUIVALENT = {"norm1 1 True": lambda x: cp.sum(cp.abs(x), axis=1, keepdims=True)}


def check_against_cvxpy(parts, equivalent_parts, rng):
    """The weight is learned from CVXPY's decisions, which are then predicted."""
    x, price, weight = cp.Variable((2, 3)), cp.Parameter((2, 3)), cp.Parameter(nonneg=True, value=1)
    cost = weight * cp.sum_squares(x) / 2 - cp.sum(cp.multiply(price, x))
    problem, equivalent = (
        cp.Problem(cp.Minimize(cost + extra), [x >= 0.05, *rules])
        for extra, rules in (parts(x), equivalent_parts(x))
    )
    prices, X = rng.uniform(0, 3, (5, 2, 3)), []
    for price.value in prices:
        equivalent.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        X.append(x.value)
    weight.value = None
    result = iqp_fast.calibrate(problem, {x: X}, given={price: prices}, learn=[weight], noise=1e-3)
    assert result.values[weight] == pytest.approx(1, abs=2e-3)
    assert np.allclose(result.predict(given={price: prices, weight: 1})[x], X, atol=3e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("place", ["objective", "constraint"])
@pytest.mark.parametrize("name", ATOMS)
def test_each_atom_gives_the_decisions_of_cvxpy(name, place, rng):
    inside = ATOMS[name](cp.Constant(np.array([[0.8, 1.1, 1.3], [1.2, 0.9, 1.0]])))
    steps = np.linspace(0.2, 0.8, inside.size).reshape(inside.shape)
    limit = np.reshape(inside.value, inside.shape) + steps

    def parts(atom):
        if place == "objective":
            return lambda x: (cp.sum(cp.multiply(steps, atom(x))), [])
        return lambda x: (0, [atom(x) <= limit])

    check_against_cvxpy(parts(ATOMS[name]), parts((ATOMS | EQUIVALENT)[name]), rng)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CONES)
def test_each_cone_gives_the_decisions_of_cvxpy(name, rng):
    check_against_cvxpy(*[lambda x: (0, [CONES[name](x)])] * 2, rng)


@pytest.mark.parametrize("shift", [-0.5, 0.5])
@pytest.mark.parametrize("place", ["objective", "constraint"])
def test_a_model_that_compiles_into_another_is_refused(place, shift, monkeypatch):
    x, price, weight = cp.Variable(), cp.Parameter(), cp.Parameter(nonneg=True)
    cost = weight * cp.square(x) - price * x + (cp.exp(x) if place == "objective" else 0)
    problem = cp.Problem(cp.Minimize(cost), [cp.exp(x) <= 3] * (place == "constraint"))
    copy = cp.exp.copy
    monkeypatch.setattr(cp.exp, "copy", lambda self, args: copy(self, [args[0] + shift]))
    with pytest.raises(IqpError, match=f"compiled the {place} .*another model"):
        iqp_fast.calibrate(
            problem, {x: [1.1, 0.25, 0.5]}, given={price: [9, 0.5, 1]}, learn=[weight]
        )
