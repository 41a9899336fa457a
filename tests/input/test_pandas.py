"""Labelled input is aligned by label, and results come back labelled."""

import numpy as np
import pandas as pd
import pytest

import iqp_fast
from iqp_fast import IqpError
from tests.cases import labelled, mixed
from tests.checks import assert_close, assert_same_answer, certified


def shuffled(case, rng):
    def shuffle(item):
        item = item.iloc[rng.permutation(len(item))]
        return item.iloc[:, rng.permutation(item.shape[1])] if item.ndim == 2 else item

    return {name: item if name == "x0" else shuffle(item) for name, item in case.items()}


@pytest.mark.parametrize("matrix", ["indefinite", "definite"])
def test_alignment_is_by_label(rng, matrix):
    plain, case = certified(mixed(matrix=matrix)), labelled(mixed(matrix=matrix))
    result = iqp_fast.solve(**shuffled(case, rng))
    assert result.verify()
    assert_same_answer(result, plain)
    for axis in (result.c.index, result.z.index, result.u_lb.index, *result.G.axes):
        assert axis.equals(case["x0"].index)
    assert_close(result.u[case["b"].index], plain.u, 1e-7)
    assert set(result.active["A"]) == {"row 0", "row 2"}
    assert_same_answer(iqp_fast.solve(**case, active=result.active), plain)


def test_integer_labels_are_labels_too():
    G0, c0 = pd.DataFrame(np.diag([1.0, 2])), pd.Series([5.0, 7], index=[1, 0])
    result = iqp_fast.solve(G0, c0, pd.Series([0.0, 0]), lb=0)
    assert result.c.to_dict() == pytest.approx({0: 7, 1: 5})


def test_factor_model_and_scale_are_aligned(rng):
    case = labelled(mixed())
    names = case["x0"].index
    parts = {
        "loadings": pd.DataFrame(rng.standard_normal((8, 2)), names, ["size", "value"]),
        "specific_variance": pd.Series(np.arange(1.0, 9), names),
        "factor_covariance": pd.DataFrame([[2, 1], [1, 9]], *[["size", "value"]] * 2),
    }
    scale = pd.Series(np.linspace(1, 3, 8), names)
    in_order = iqp_fast.FactorModel(*(part.to_numpy() for part in parts.values()))
    expected = iqp_fast.solve(**mixed() | {"G0": in_order}, scale=scale.to_numpy())
    model = iqp_fast.FactorModel(**{name: part.iloc[::-1] for name, part in parts.items()})
    result = iqp_fast.solve(**case | {"G0": model}, scale=scale.iloc[::-1])
    assert_same_answer(result, expected)
    assert result.G_update.vectors.index.equals(names)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("c0", lambda c: c.drop("v3"), "labels of c0 do not match.*lacks 'v3'"),
        ("c0", lambda c: c.rename({"v3": "w"}), "lacks 'v3' and has the extra 'w'"),
        ("c0", lambda c: c.rename({"v3": "v4"}), "c0 has the duplicate labels 'v4'"),
        ("x0", lambda x: x.rename({"v3": "v4"}), "x0 has the duplicate labels 'v4'"),
        ("G0", lambda G: G.drop(columns="v1"), r"G0\.columns.*lacks 'v1'"),
        ("b", lambda b: b.drop("row 1"), "labels of b.*lacks 'row 1'"),
        ("b", lambda b: b + 9, "violates A row 'row "),
        ("c0", lambda c: c.astype("Float64").mask(c.index == "v2"), r"c0\['v2'\] is NaN"),
    ],
)
def test_bad_labels(name, change, message):
    case = labelled(mixed())
    with pytest.raises(IqpError, match=message):
        iqp_fast.solve(**case | {name: change(case[name])})


def test_unlabelled_argument_among_disagreeing_orders_is_refused():
    case = labelled(mixed())
    with pytest.raises(IqpError, match="lb has no labels"):
        iqp_fast.solve(**case | {"c0": case["c0"].iloc[::-1], "lb": case["lb"].to_numpy()})
