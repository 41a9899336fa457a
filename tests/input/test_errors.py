"""Bad input names the argument, the place and the way out."""

import sys

import numpy as np
import pytest
import scipy.sparse

import iqp_fast
from iqp_fast import InfeasibleError, IqpError, IqpWarning, TooLargeError
from tests.cases import mixed
from tests.checks import assert_same_answer, run_python

CASE = mixed()


def poked(name, index, value):
    array = CASE[name].astype(type(value))
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"G0": poked("G0", (1, 2), np.nan)}, r"G0\[1, 2\] is NaN"),
        ({"G0": poked("G0", (3, 3), np.inf)}, r"G0\[3, 3\] is infinite"),
        ({"G0": scipy.sparse.coo_array(poked("G0", (1, 2), np.nan))}, r"G0\[1, 2\] is NaN"),
        ({"c0": poked("c0", 4, np.inf)}, r"c0\[4\] is infinite"),
        ({"x0": poked("x0", 0, np.nan)}, r"x0\[0\] is NaN"),
        ({"A": poked("A", (1, 0), np.nan)}, r"A\[1, 0\] is NaN"),
        ({"b": poked("b", 1, np.inf)}, r"b\[1\] is inf"),
        ({"b_eq": [np.inf]}, r"b_eq\[0\] is infinite"),
        ({"lb": poked("lb", 5, np.nan)}, r"lb\[5\] is NaN"),
        ({"c0": poked("c0", 0, 1j)}, "c0 is complex"),
        ({"A": scipy.sparse.csr_array(CASE["A"] * 1j)}, "A is complex"),
        ({"c0": np.ma.masked_array(CASE["c0"], np.arange(8) == 6)}, r"c0\[6\] is masked"),
        ({"c0": ["1"] * 8}, "c0 must hold real numbers"),
        ({"c0": None}, "c0 is None"),
        ({"c0": np.ones(7)}, "c0 has length 7, but x0 has length 8"),
        ({"c0": np.ones((2, 4))}, r"c0 has shape \(2, 4\)"),
        ({"x0": []}, "x0 is empty"),
        ({"G0": np.ones(8)}, r"np.diag\(G0\)"),
        ({"G0": [[1, 2], [3]]}, "G0 is not a rectangular"),
        ({"A": CASE["A"].T}, r"A has shape \(8, 4\).*transpose"),
        ({"b": [0, 0]}, "b has length 2, but A has 4 rows"),
        ({"b": None}, "A is given without b"),
        ({"A_eq": None}, "b_eq is given without A_eq"),
        ({"lb": poked("lb", 5, 99.0)}, r"lb\[5\] = 99.0 is above ub\[5\]"),
        ({"G0": np.full((8, 8), 1e308)}, "overflows"),
        ({"tol": 0}, "tol is 0"),
        ({"tol": "small"}, "tol is 'small'"),
        ({"active_tol": -1}, "active_tol is -1"),
        ({"max_iter": 2.5}, "max_iter is 2.5"),
        ({"max_iter": True}, "max_iter is True"),
        ({"time_limit": np.nan}, "time_limit is nan"),
        ({"method": "fast"}, "method is 'fast'; pass one of 'auto'"),
        ({"method": "low_rank"}, "G0 is not positive semidefinite"),
        ({"start": 1}, "start applies to method='paper'"),
        ({"callback": 3}, "callback is 3"),
        ({"verbose": "yes"}, "verbose is 'yes'"),
        ({"weight_G": 0}, "weight_G is 0"),
        ({"weight_c": np.inf}, "weight_c is inf"),
        ({"scale": -np.arange(8)}, r"scale\[7\] is -7"),
        ({"min_eigenvalue": -1}, "min_eigenvalue is -1"),
        ({"fix_G": True}, "fix_G=True, but G0 is not positive semidefinite"),
        ({"G0": None, "min_eigenvalue": 1}, "G0=None fixes G at zero"),
        ({"active": {"rows": [0]}}, "active has the key 'rows'"),
        ({"active": [9]}, "lists row 9, but there are 4 rows"),
        ({"active": {"lb": [3]}}, r"lb\[3\], whose bound is infinite"),
        ({"constraints": {"type": "eq"}}, "constraints is a dict"),
        ({"bounds": [(0, 1, 2)] * 8, "lb": None, "ub": None}, r"bounds has shape \(8, 3\)"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(IqpError, match=message) as caught:
        iqp_fast.solve(**CASE | change)
    assert isinstance(caught.value, ValueError)


def test_infeasible_point_names_the_worst_rows_first():
    with pytest.raises(InfeasibleError, match=r"A row 2 by 5, A row 0 by 0\.5"):
        iqp_fast.solve(**CASE | {"b": CASE["b"] + [0.5, 0, 5, 0]})


def test_infeasible_point_with_the_other_sign_convention():
    with pytest.raises(InfeasibleError, match="pass -A and -b"):
        iqp_fast.solve(**CASE | {"A": -CASE["A"], "b": -CASE["b"]})


def test_rounded_point_is_offered_a_tolerance_that_works():
    arguments = (np.eye(2), [-1, -5], [0.6667, 1.3334], [[-0.5, -0.5], [1, -2]], [-1, -2])
    with pytest.raises(InfeasibleError, match="active_tol=1e-04 accepts it"):
        iqp_fast.solve(*arguments)
    assert list(iqp_fast.solve(*arguments, active_tol=1e-4).active["A"]) == [0, 1]


@pytest.mark.parametrize("convert", [np.array, np.asfortranarray, scipy.sparse.csc_array])
@pytest.mark.parametrize(("keep", "side"), [(np.triu, "upper"), (np.tril, "lower")])
def test_one_triangle_is_refused_with_both_repairs(convert, keep, side):
    with pytest.raises(IqpError, match=rf"only its {side}.*G0 \+ G0.T - .*\(G0 \+ G0.T\) / 2"):
        iqp_fast.solve(**CASE | {"G0": convert(keep(CASE["G0"]))})


@pytest.mark.parametrize("convert", [np.array, scipy.sparse.csr_array])
def test_asymmetry_is_averaged_and_reported_above_rounding(convert):
    skew = np.triu(np.ones((8, 8)), 1) - np.tril(np.ones((8, 8)), -1)
    expected, slightly = iqp_fast.solve(**CASE), CASE["G0"] + 2e-7 * skew
    with pytest.warns(IqpWarning, match="G0 is not symmetric") as caught:
        assert_same_answer(iqp_fast.solve(**CASE | {"G0": convert(slightly)}), expected)
    assert caught[0].filename == __file__
    single = iqp_fast.solve(**CASE | {"G0": convert(slightly.astype(np.float32))})
    assert_same_answer(single, expected, 1e-6)


def test_order_beyond_lapack_is_refused_with_cause_and_size():
    n = 50_000
    with pytest.raises(TooLargeError, match=r"the general path.* GB .*32-bit"):
        iqp_fast.solve(-scipy.sparse.eye_array(n), np.ones(n), np.ones(n), method="general")


CAPPED = """
import resource, numpy as np, iqp_fast
n = 4000
G0, ones = np.diag(np.arange(n) - 1.0), np.ones(n)
iqp_fast.solve(G0[:300, :300], ones[:300], ones[:300])
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 4 * G0.nbytes, -1))
try:
    iqp_fast.solve(G0, ones, ones, method="general")
except iqp_fast.TooLargeError as error:
    print(error)
print(iqp_fast.solve(G0[:50, :50], ones[:50], ones[:50]).status)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_refusal_under_a_memory_cap():
    refusal, status = run_python("-c", CAPPED).stdout.splitlines()
    assert "n = 4000 with 0 active rows needs 397 MB" in refusal
    assert status == "solved"
