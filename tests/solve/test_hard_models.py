"""Long chains of rows, dependent rows, large decisions, and the time that they may take."""

import numpy as np
import pytest
import scipy.sparse

import iqp_fast
from bench import instances
from iqp_fast import IqpWarning
from iqp_fast._common.errors import collected_warnings
from iqp_fast._solve import durations, paths
from tests.cases import mixed
from tests.checks import run_python


@pytest.mark.parametrize("n", [2000, 10_000])
@pytest.mark.parametrize("bend", [-1, 0, 1])
def test_chain_of_second_differences(n, bend):
    result = iqp_fast.solve(**instances.convex_chain(n, bend), method="low_rank")
    assert result.success and result.verify()


@pytest.mark.parametrize("n", [3, 20, 100])
@pytest.mark.parametrize("seed", range(6))
def test_decision_of_order_a_million(n, seed):
    result = iqp_fast.solve(**instances.large_decision(n, 1e6, seed))
    assert result.success and result.verify()


def test_rows_of_a_grid_are_factored_once_conjugate_gradients_fail():
    side = 150
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    A_eq = scipy.sparse.csr_array(scipy.sparse.kronsum(line, line))[side:]
    c0 = np.random.default_rng(0).standard_normal(side**2)
    result = iqp_fast.solve(None, c0, np.zeros(side**2), A_eq=A_eq, b_eq=0)
    assert result.success and result.verify()


def test_one_dense_column_does_not_hang_the_ordering():
    code = """
import numpy as np, scipy.sparse as sp, iqp_fast
n, k = 500_000, 5000
links = sp.csr_array((np.full(k, 1e-3), (np.zeros(k, int), np.arange(n - k, n))), shape=(n, n))
assert iqp_fast.solve(sp.eye_array(n) + links + links.T, 1, np.zeros(n)).success
"""
    assert run_python("-c", code, timeout=600).returncode == 0


@pytest.mark.parametrize("options", [{}, {"method": "low_rank"}, {"fix_G": True}])
def test_step_that_the_time_left_cannot_cover_does_not_start(monkeypatch, options, tmp_path):
    monkeypatch.setattr(durations, "seconds_for", lambda flops: 1000.0)
    with pytest.warns(IqpWarning, match="time_limit was reached"):
        result = iqp_fast.solve(
            **mixed(matrix="definite" if options else "indefinite"), **options, time_limit=500
        )
    assert (result.status, result.iterations, result.timings["setup"]) == ("time_limit", 0, 0)
    result.save(tmp_path / "result.npz")
    assert not iqp_fast.load_result(tmp_path / "result.npz").verify()


def test_long_fallback_announces_itself_and_yields_to_the_time_limit(monkeypatch):
    monkeypatch.setattr(paths, "_LOW_RANK_PATIENCE", 2)
    monkeypatch.setattr(durations, "general_path_seconds", lambda n, p: 1000.0)
    with pytest.warns(IqpWarning, match="general path has begun, with about 1000 s"):
        assert iqp_fast.solve(**mixed(matrix="definite")).success
    with pytest.warns(IqpWarning, match="not solved"):
        assert iqp_fast.solve(**mixed(matrix="definite"), time_limit=500).path == "low_rank"


@pytest.mark.parametrize("options", [{}, {"fix_G": True}, {"structure": "diagonal"}, {"lb": 1}])
def test_a_working_set_finds_the_few_rows_that_bind_among_thousands(rng, options):
    n, A = 150, rng.normal(size=(5000, 150))
    A[:, 0] = np.abs(A[:, 0]) + 1
    half, x0, steps = rng.normal(size=(n, n)), np.ones(n), []
    case = {"G0": half @ half.T / n, "c0": rng.normal(size=n) - 100 * np.eye(n)[0], "x0": x0}
    case |= options | {"A_eq": A[:2], "b_eq": A[:2] @ x0}
    result = iqp_fast.solve(**case, A=A[2:], b=A[2:] @ x0, callback=steps.append)
    assert result.success and result.verify()
    assert [step.iteration for step in steps] == list(range(len(result.history)))
    binding = A[2:][result.u > 0]
    alone = iqp_fast.solve(**case, A=binding, b=binding @ x0)
    assert result.objective == pytest.approx(alone.objective)
    with collected_warnings():
        assert len(iqp_fast.solve(**case, A=A, b=A @ x0, max_iter=4).history) <= 5
