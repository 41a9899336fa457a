"""`executor=`, on real local clusters."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster

import iqp_fast
from iqp_fast import IqpError, IqpWarning
from tests.checks import ROOT, assert_close
from tests.cvxpy_models import Case, reservoir
from tests.fit.test_large_fits import chain, rms


def local_cluster(workers, **options):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, **options
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def buyer(rng, count=60):
    prices = rng.normal(0, 1, (count, 3))
    return {
        "X": (-prices).clip(-1, 1) + rng.normal(0, 0.05, (count, 3)),
        "offsets": prices,
        "lb": -1,
        "ub": 1,
    }


def actor_count(client):
    return sum(client.run(lambda dask_worker: len(dask_worker.state.actors)).values())


@pytest.mark.parametrize("order", [1, 4])
def test_a_large_fit_is_that_of_one_machine(client, order, rng):
    case = chain(rng, order=order)[0]
    case["A_eq"] = [case["A_eq"] * (1 + k % 2) for k in range(40)]
    case["b_eq"] = case["b_eq"] * (1 + np.arange(40) % 2)[:, None]
    case["X"][rng.random(case["X"].shape) < 0.05] = np.nan
    case["X"][33, 5] = 40
    alone, shared = iqp_fast.fit(**case), iqp_fast.fit(**case, executor=client)
    assert shared.success and shared.outliers == alone.outliers == [(33, 5)]
    assert rms(shared.predict() - alone.predict()) < 1e-6


@pytest.mark.parametrize("count", [1, 3, 400])
def test_a_full_G_is_that_of_one_machine_for_any_number_of_decisions(client, count, rng):
    case = buyer(rng, count) | {"G0": 1, "c0": 0, "noise": 0.05}
    assert_close(
        iqp_fast.fit(**case, executor=client.get_executor()).G, iqp_fast.fit(**case).G, 1e-5
    )


def reciprocal(rng):
    """Its data are not affine in what is learned, so the workers compile."""
    x, price, size = cp.Variable(2), cp.Parameter(2), cp.Parameter(pos=True, value=1.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / size - price @ x), [x <= 1])
    return Case(problem, x, {size: 1.6}, {price: rng.normal(0.5, 1, (20, 2))}, 0.02)


def _conic(rng, penalty):
    x, price, weight = cp.Variable(2), cp.Parameter(2), cp.Parameter(nonneg=True, value=1.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + weight * penalty(x) - price @ x))
    return Case(problem, x, {weight: 2.0}, {price: rng.normal(0, 4, (30, 2))}, 0.02)


def second_order_cone(rng):
    return _conic(rng, cp.norm2)


def exponential_cone(rng):
    return _conic(rng, lambda x: cp.sum(cp.exp(x)))


@pytest.mark.parametrize("model", [reservoir, reciprocal, second_order_cone, exponential_cone])
def test_a_calibration_is_that_of_one_machine(client, model, rng):
    case = model(rng)
    alone, shared = case.calibrate(), case.calibrate(executor=client)
    for parameter, value in case.truth.items():
        assert shared.values[parameter] == pytest.approx(value, rel=0.05)
        assert shared.values[parameter] == pytest.approx(alone.values[parameter], rel=1e-5)
        assert shared.standard_errors[parameter] == pytest.approx(
            alone.standard_errors[parameter], rel=1e-3
        )


def test_a_model_file_is_fitted_on_the_cluster(client):
    model, table = (
        iqp_fast.read_model(ROOT / "examples/dispatch.lp"),
        ROOT / "examples/dispatches.csv",
    )
    shared = model.fit(table, structure="diagonal", executor=client)
    assert_close(shared.predict(), model.fit(table, structure="diagonal").predict(), 1e-5)


def test_the_workers_hold_the_decisions_until_the_end_of_a_stopped_fit(client, rng):
    counts = []

    def stop(_):
        counts.append(actor_count(client))
        return len(counts) > 2

    with pytest.warns(IqpWarning, match="stopped"):
        iqp_fast.fit(**buyer(rng), executor=client, callback=stop)
    assert min(counts) >= 2
    while actor_count(client):
        time.sleep(0.05)


def test_the_time_limit_holds_on_the_workers(client, rng):
    with pytest.warns(IqpWarning, match="time_limit"):
        result = iqp_fast.fit(
            **buyer(rng), executor=client, time_limit=2, callback=lambda _: time.sleep(2)
        )
    assert result.iterations <= 1


def test_a_worker_that_dies_is_an_error_and_the_next_call_works(rng):
    case = buyer(rng)
    with local_cluster(2, silence_logs=60) as cluster, Client(cluster) as client:
        address, process = next(iter(client.run(os.getpid).items()))

        def kill(step):
            if step.iteration == 1:
                os.kill(process, signal.SIGKILL)

        with pytest.raises(IqpError, match=f"worker {address} of executor failed or was lost"):
            iqp_fast.fit(**case, executor=client, callback=kill)
        client.wait_for_workers(2)
        assert_close(iqp_fast.fit(**case, executor=client).G, iqp_fast.fit(**case).G, 1e-5)


def test_other_executors_are_refused_and_a_convex_loss_stays_here(client, rng):
    with ThreadPoolExecutor() as pool, pytest.raises(IqpError, match=r"executor is .*Client"):
        iqp_fast.fit(**buyer(rng), executor=pool)
    with pytest.warns(IqpWarning, match="executor is not used"):
        assert iqp_fast.fit(**buyer(rng), loss="gap", executor=client).success
    with (
        local_cluster(0) as cluster,
        Client(cluster) as empty,
        pytest.raises(IqpError, match="executor has no workers"),
    ):
        iqp_fast.fit(**buyer(rng), executor=empty)
    with pytest.raises(IqpError, match="executor is closed"):
        iqp_fast.fit(**buyer(rng), executor=empty)
