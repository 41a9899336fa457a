"""The paper's examples, and method="paper" against the NumPy reference."""

import numpy as np
import pytest

import iqp_fast
from bench import reference, sdp
from bench.paper_examples import EXAMPLES, TABLE_1, example_4_1, example_4_5
from tests.cases import mixed
from tests.checks import as_data, assert_close, certified


@pytest.mark.parametrize(("G0", "c0", "z", "G", "c"), TABLE_1)
def test_table_1(G0, c0, z, G, c):
    result = certified(example_4_1(G0, c0))
    for actual, printed in ((result.z, z), (result.G, G), (result.c, c), (result.u_lb, c)):
        np.testing.assert_allclose(actual, printed, atol=0.005)


@pytest.mark.parametrize(
    ("case", "start"), [*((case, 0) for case in EXAMPLES.values()), (example_4_5(30), 1)]
)
def test_paper_method_takes_the_reference_steps(case, start):
    expected = reference.solve(as_data(case), start=start)
    with pytest.warns(iqp_fast.IqpWarning, match="paper_stop"):
        result = iqp_fast.solve(**case, method="paper", start=start, tol=1e-13)
    np.testing.assert_allclose([row.merit for row in result.history], expected.merits, rtol=1e-3)
    assert result.history[-1].merit < 1e-5 <= result.history[-2].merit
    assert_close(result.c, expected.c, 1e-7)
    assert_close(result.G, expected.G, 1e-7)


def test_paper_method_succeeds_at_a_tolerance_that_it_reaches():
    result = iqp_fast.solve(**EXAMPLES["4.2"], method="paper", tol=1e-2)
    assert result.success
    assert result.verify()


@pytest.mark.parametrize("case", [*EXAMPLES.values(), example_4_5(30)])
def test_tuned_method_reaches_the_reference_optimum(case):
    expected, result = reference.solve(as_data(case), goal=1e-18), certified(case)
    assert_close(result.c, expected.c)
    assert_close(result.G, expected.G)


@pytest.mark.parametrize("case", [EXAMPLES["4.2"], EXAMPLES["4.3"], *map(mixed, range(3))])
def test_agrees_with_cvxpy(case):
    expected, result = (
        sdp.solve(as_data(case), "SCS", eps_abs=1e-10, eps_rel=1e-10),
        certified(case),
    )
    assert_close(result.G, expected.G, 1e-6)
    assert_close(result.c, expected.c, 1e-6)
