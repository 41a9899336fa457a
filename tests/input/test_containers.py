"""Labels are honoured in every container that has them."""

import re

import cvxopt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import qpsolvers
import scipy.sparse
import xarray as xr
from numpy.testing import assert_allclose

import iqp_fast
from iqp_fast import IqpError
from tests.cases import labelled, mixed
from tests.checks import assert_same_answer, certified

PLAIN, LABELLED = mixed(), labelled(mixed())


def as_xarray(item):
    return xr.DataArray(item.to_numpy(), dict(zip("ij", item.axes, strict=False)))


def as_polars(item):
    frame = item.to_frame("value") if item.ndim == 1 else item
    return pl.DataFrame({"name": list(frame.index), **{k: frame[k].to_numpy() for k in frame}})


CONTAINERS = {
    "xarray": as_xarray,
    "polars": as_polars,
    "arrow": lambda item: pa.table(as_polars(item).to_dict(as_series=False)),
    "dict": lambda item: item.to_dict() if item.ndim == 1 else item.to_dict("index"),
}


def turned(item):
    return item.iloc[::-1] if item.ndim == 1 else item.iloc[::-1, ::-1]


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("name", ["G0", "c0", "A", "b", "A_eq", "lb", "ub"])
def test_each_argument_is_aligned(container, name):
    case = {
        key: CONTAINERS[container](turned(v) if key == name else v) for key, v in LABELLED.items()
    }
    result = iqp_fast.solve(**case)
    assert_same_answer(result, certified(PLAIN))
    assert isinstance(result.c, pd.Series if container == "dict" else np.ndarray)


def test_polars_columns_alone_label_a_matrix_and_a_row():
    G0, x0 = (
        pl.DataFrame({"b": [2.0, 0.0], "a": [0.0, 1.0]}),
        pl.DataFrame({"a": [0.2], "b": [0.8]}),
    )
    assert_allclose(iqp_fast.solve(G0, 0, x0, fix_G=True).c, [-0.2, -1.6])


def test_holdings_may_list_only_what_is_held():
    G0 = pd.DataFrame(np.diag([1.0, 2, 3]), list("abc"), list("abc"))
    with pytest.raises(IqpError, match="pass x0_fill=0"):
        iqp_fast.solve(G0, 0, {"c": 0.5, "a": 0.5}, fix_G=True)
    result = iqp_fast.solve(G0, 0, {"c": 0.5, "a": 0.5}, fix_G=True, x0_fill=0)
    assert result.c.to_dict() == pytest.approx({"a": -0.5, "b": 0, "c": -1.5})
    with pytest.raises(IqpError, match=r"x0 .*extra 'typo'"):
        iqp_fast.solve(G0, 0, {"typo": 1}, x0_fill=0)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, None), (None, 1)],
        np.array([[0, np.inf], [-np.inf, 1]]),
        {"b": (None, 1), "a": (0, None)},
        pd.DataFrame({"low": [None, 0], "high": [1, None]}, ["b", "a"]),
        (0, 1),
    ],
)
def test_bounds_as_pairs(bounds):
    result = iqp_fast.solve(np.eye(2), {"a": 1, "b": -4}, {"a": 0, "b": 1}, bounds=bounds)
    assert_allclose([result.u_lb, result.u_ub], [[1, 0], [0, 3]])


def test_options_of_a_model_are_matched_to_its_names():
    model = iqp_fast.Model(arguments=PLAIN, names=list(LABELLED["x0"].index))
    options = {name: turned(LABELLED[name]) for name in ("G0", "c0", "lb", "ub")}
    result = model.solve(turned(LABELLED["x0"]).to_dict(), **options, active={"lb": ["v0", "v2"]})
    assert_same_answer(result, certified(PLAIN))


def test_from_qpsolvers_keeps_labels():
    case = LABELLED
    G, h = turned(-case["A"]), -case["b"]
    problem = qpsolvers.Problem(
        case["G0"], case["c0"], G, h, case["A_eq"], case["b_eq"], case["lb"], case["ub"]
    )
    assert_same_answer(
        iqp_fast.solve(x0=case["x0"], **iqp_fast.from_qpsolvers(problem)), certified(PLAIN)
    )


def test_cvxopt_matrices():
    case = {name: cvxopt.matrix(value) for name, value in PLAIN.items()}
    assert_same_answer(iqp_fast.solve(**case), certified(PLAIN))
    sparse = {name: cvxopt.sparse(case[name]) for name in ("G0", "A", "A_eq", "c0")}
    assert_same_answer(iqp_fast.solve(**case | sparse), certified(PLAIN))


def test_last_block_of_a_rolling_covariance(rng):
    G0 = pd.DataFrame(rng.standard_normal((9, 2)), columns=["a", "b"]).ewm(span=4).cov()
    x0 = pd.Series({"b": 0.6, "a": 0.4})
    with pytest.raises(IqpError, match=r"pass the last, G0\.tail\(2\)"):
        iqp_fast.solve(G0, 0, x0)
    assert_allclose(
        iqp_fast.solve(G0.tail(2), 0, x0, fix_G=True).c[::-1], -G0.values[-2:] @ [0.4, 0.6]
    )


@pytest.mark.parametrize(
    ("name", "entry", "message"),
    [
        ("G0", ("v1", "v5"), r"G0\['v1', 'v5'\]"),
        ("A", ("row 2", "v0"), r"A\['row 2', 'v0'\]"),
        ("lb", "v6", r"lb\['v6'\]"),
    ],
)
def test_errors_name_labels(name, entry, message):
    damaged = turned(LABELLED[name]).copy()
    damaged.loc[entry] = np.nan
    with pytest.raises(IqpError, match=message + " is NaN"):
        iqp_fast.solve(**LABELLED | {name: damaged})


def test_a_containers_refusal_keeps_its_words():
    class OnDevice:
        def __array__(self, *_, **__):
            raise TypeError("copy it to the host first")

    with pytest.raises(IqpError, match=r"c0 cannot be read.*copy it to the host first"):
        iqp_fast.solve(np.eye(2), OnDevice(), [0, 0])


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        np.matrix,
        np.ndarray.tolist,
        scipy.sparse.csr_matrix,
        lambda G: pd.DataFrame(G, list("ba"), list("ba")),
        lambda G: as_xarray(pd.DataFrame(G, list("ba"), list("ba"))),
        lambda G: pl.DataFrame(G, list("ba"), orient="row"),
        lambda G: cvxopt.sparse(cvxopt.matrix(G)),
    ],
)
def test_code_in_a_message_works_on_the_type_passed(convert):
    G0 = convert(np.array([[4.0, 1], [0, 3]]))
    with pytest.raises(IqpError) as caught:
        iqp_fast.solve(G0, 0, [1, 1])
    repairs = re.search(r"mirror it: (.*)\. If .* halve it: (.*)", str(caught.value)).groups()
    for code, entry in zip(repairs, (1, 0.5), strict=True):
        repaired = eval(code, {"G0": G0, "np": np, "scipy": scipy, "cvxopt": cvxopt})
        assert_allclose(iqp_fast.solve(repaired, 0, [1, 1], fix_G=True).G, [[4, entry], [entry, 3]])
