"""`executor=`, on real local clusters."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import dask
import numpy as np
import pytest
from dask.distributed import Client, Event, LocalCluster, get_client
from distributed.core import Status

import iqp_fast
from iqp_fast import IqpError, IqpWarning
from tests.checks import ROOT, assert_close
from tests.cvxpy_models import Case, reservoir
from tests.fit.test_large_fits import chain, rms
from tests.forward.test_prepared import holdings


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


def factors(rng):
    risk, _, case = holdings(rng, 40)
    return case | {"G0": risk, "structure": [risk]}


FITS = {
    "a multiple of factors": factors,
    "fixed factors": lambda rng: factors(rng) | {"structure": None, "fix_G": True},
    "a basis": lambda rng: buyer(rng) | {"structure": [np.eye(3), np.ones((3, 3))]},
    "a stated prior": lambda rng: buyer(rng) | {"G0": 1, "c0": 0, "weight_G": 9, "fix_c": [0]},
    "features, smoothed": lambda rng: buyer(rng) | {"features": np.arange(60.0), "smooth": True},
}


@pytest.mark.parametrize("kind", FITS)
def test_each_kind_of_fit_is_that_of_one_machine(client, kind, rng):
    case = FITS[kind](rng)
    assert_close(
        iqp_fast.fit(**case, executor=client).predict(), iqp_fast.fit(**case).predict(), 1e-5
    )


def test_fits_inside_tasks_do_not_wait_for_their_own_threads(client, rng):
    case = buyer(rng)
    tasks = client.map(
        lambda _: iqp_fast.fit(**case, executor=get_client()).G, range(2), pure=False
    )
    for task in tasks:
        assert_close(task.result(60), iqp_fast.fit(**case).G, 1e-5)


@pytest.fixture
def in_process():
    with (
        dask.config.set({"distributed.worker.memory.pause": False}),
        local_cluster(2, processes=False, protocol="tcp", silence_logs=60) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def workers_in_use(client, executor, case):
    used = set()

    def look(_):
        counts = client.run(lambda dask_worker: len(dask_worker.state.actors))
        used.update(address for address, count in counts.items() if count)

    assert iqp_fast.fit(**case, executor=executor, callback=look).success
    return used


def test_a_paused_worker_is_left_out(in_process, rng):
    paused, other = in_process.nthreads()
    in_process.run(
        lambda dask_worker: setattr(dask_worker, "status", Status.paused), workers=[paused]
    )
    while len(in_process.cluster.scheduler.running) > 1:
        time.sleep(0.01)
    assert workers_in_use(in_process, in_process, buyer(rng)) == {other}


def test_an_executors_workers_are_kept_to(in_process, rng):
    chosen = min(in_process.nthreads())
    assert workers_in_use(in_process, in_process.get_executor(workers=chosen), buyer(rng)) == {
        chosen
    }


def test_workers_in_use_are_not_offered_for_retirement(in_process, rng):
    scheduler, offered = in_process.cluster.scheduler, []

    def look(_):
        for _ in range(1000):
            if all(it.long_running for it in scheduler.workers.values()):
                break
            time.sleep(0.01)
        offered.append(scheduler.workers_to_close(target=0))
        return True

    with pytest.warns(IqpWarning, match="stopped"):
        iqp_fast.fit(**buyer(rng), executor=in_process, callback=look)
    assert offered == [[]]


def test_busy_workers_do_not_outlast_the_time_limit(in_process, rng):
    release = Event(client=in_process)
    busy = [
        in_process.submit(Event.wait, release, workers=[it], pure=False)
        for it in in_process.nthreads()
    ]
    while not all(in_process.processing().values()):
        time.sleep(0.01)
    with pytest.warns(IqpWarning, match="time_limit"):
        iqp_fast.fit(**buyer(rng), executor=in_process, time_limit=0.5)
    assert not any(it.done() for it in busy)
    release.set()


def test_a_batch_outlives_the_workers_that_hold_its_G0(rng):
    G0 = np.cov(rng.normal(size=(120, 150)))
    problems = [(G0, *rng.normal(size=(2, 120))) for _ in range(4)]
    with local_cluster(1, silence_logs=60) as cluster, Client(cluster) as client:
        # The nanny starts a worker again, without this.
        client.run(lambda: setattr(iqp_fast._solve.batch, "solve", lambda **_: os._exit(1)))
        assert [it.status for it in iqp_fast.solve_many(problems, client)] == ["solved"] * 4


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
