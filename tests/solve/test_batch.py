import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import iqp_fast
from bench import instances
from tests.cases import mixed
from tests.checks import assert_same_answer

GOOD = [mixed(0), instances.factor_portfolio(40, 3), instances.banded(50, 9, 2), mixed(1)]
INFEASIBLE = mixed() | {"lb": 100, "ub": None}


def blas_threads():
    """Of NumPy and SciPy; other packages bring a BLAS of their own, built for one thread."""
    return {
        info["num_threads"]
        for info in threadpool_info()
        if "numpy" in info["filepath"] or "scipy" in info["filepath"]
    }


def check_batch(**options):
    *results, failure, last = iqp_fast.solve_many([*GOOD[:-1], INFEASIBLE, GOOD[-1]], **options)
    assert isinstance(failure, iqp_fast.InfeasibleError)
    for result, case in zip([*results, last], GOOD, strict=True):
        assert result.verify()
        assert_same_answer(result, iqp_fast.solve(**case))


def test_default_threads():
    check_batch()


def test_progress_bar(capsys):
    check_batch(progress=True)
    assert "5/5" in capsys.readouterr().err


def test_process_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        check_batch(executor=pool)
        unpicklable, fine = iqp_fast.solve_many(
            [mixed() | {"callback": lambda _: 0}, mixed()], pool
        )
    assert isinstance(unpicklable, Exception)
    assert fine.success


def test_dask_cluster():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        check_batch(executor=client.get_executor(), progress=True)
        check_batch(executor=client)


def test_tuples_generators_and_malformed_problems():
    problems = iter([([[1]], [1], [0]), {"G0": 1}, 7])
    solved, incomplete, wrong = iqp_fast.solve_many(problems)
    assert solved.success
    assert isinstance(incomplete, TypeError)
    assert "a problem is a int" in str(wrong)
    assert iqp_fast.solve_many([]) == []


def test_one_problem_is_not_a_batch():
    with pytest.raises(iqp_fast.IqpError, match="pass a list of problems"):
        iqp_fast.solve_many(mixed())


def test_blas_threads_are_limited_and_restored():
    before, during = blas_threads(), set()
    watched = mixed() | {"callback": lambda row: row.iteration or during.update(blas_threads())}
    iqp_fast.solve_many([watched] * multiprocessing.cpu_count())
    assert during == {1}
    assert blas_threads() == before


def test_dask_tells_equal_bytes_apart_and_passes_warnings_on(tmp_path):
    A = np.array([[1.0, 2], [0, 1]])
    base = {"G0": np.eye(2), "c0": [1, -1], "x0": [0, 0], "b": [0, 0]}
    problems = [base | {"A": A}, base | {"A": A.T}, mixed() | {"max_iter": 1}]
    cluster = LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address=None, local_directory=tmp_path
    )
    with cluster, Client(cluster) as client:
        for executor in (client, client.get_executor()):
            with pytest.warns(iqp_fast.IqpWarning, match="problem 2: not solved") as caught:
                results = iqp_fast.solve_many(problems, executor)
            assert [result.objective for result in results[:2]] == pytest.approx([1, 0.5])
            assert caught.pop(iqp_fast.IqpWarning).filename == __file__


def test_overlapping_batches_restore_blas_whichever_ends_last():
    before = blas_threads()
    first_runs, second_runs, first_ended = (threading.Event() for _ in range(3))

    def batch(started, awaited):
        def wait(_):
            started.set()
            awaited.wait(60)

        return iqp_fast.solve_many([mixed() | {"callback": wait}] * multiprocessing.cpu_count())

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(batch, first_runs, second_runs)
        first_runs.wait(60)
        second = pool.submit(batch, second_runs, first_ended)
        first.result()
        assert blas_threads() == {1}
        first_ended.set()
        second.result()
        assert blas_threads() == before
