"""The count of cores, and the limit on BLAS's threads."""

import ctypes
import sys
import threading

import numpy as np
import pytest
import threadpoolctl

import iqp_fast
from iqp_fast._common import cgroups, threads
from tests.checks import run_python


def blas_threads():
    return {it.get_num_threads() for it in threads._blas().lib_controllers}


@pytest.mark.parametrize(
    ("line", "files", "quotas"),
    [
        ("0::/pod/job", {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "max 100000"}, [1]),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "2500", "cpu/cpu.cfs_period_us": "1000"}, [3]),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1000"}, []),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, line, files, quotas):
    for name, text in (files | {"own": line}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroups, "_PROCESS_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(cgroups, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(threads, "_quotas", threads._quotas.__wrapped__)
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.core_count() == min([64, *quotas])


def test_a_limit_by_thread_is_set_and_lifted_in_the_caller(monkeypatch):
    local = threading.local()
    for library in threads._blas().lib_controllers:
        monkeypatch.setattr(library, "get_num_threads", lambda: getattr(local, "count", 4))
        monkeypatch.setattr(library, "set_num_threads", lambda it: setattr(local, "count", it))
    with threads.blas_limited_to(1):
        assert blas_threads() == {1}
    assert blas_threads() == {4}


def test_the_cores_own_threads_set_such_a_limit_too(rng):
    seen = []
    setter = ctypes.CFUNCTYPE(None, ctypes.c_int)(
        lambda it: seen.append((it, threading.get_ident()))
    )
    result = iqp_fast.fit(X=rng.normal(size=(9, 3)), threads=2)
    iqp_fast._core.limit_new_threads([ctypes.cast(setter, ctypes.c_void_p).value])
    try:
        result.predict(ub=np.ones((5000, 3)))
    finally:
        threads._blas.cache_clear()
        threads._blas()
    assert seen and all(count == 1 and it != threading.get_ident() for count, it in seen)


def test_the_limit_holds_inside_the_callers_own():
    with threadpoolctl.threadpool_limits(2):
        before = blas_threads()
        with threads.blas_limited_to(1):
            assert blas_threads() == {1}
        assert blas_threads() == before


FORKING = """
import os, signal, threading, iqp_fast
from iqp_fast._common.threads import _blas

def counts():
    return [it.get_num_threads() for it in _blas().lib_controllers]

def fit():
    iqp_fast.fit(X=[[4.6], [3.4], [2.5]], offsets=[[1], [3], [5]])

def loop():
    while True:
        fit()

before = counts()
threading.Thread(target=loop, daemon=True).start()
for _ in range(60):
    if not (child := os.fork()):
        signal.alarm(60)
        fit()
        os._exit(counts() != before)
    assert os.waitpid(child, 0)[1] == 0
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks with threads")
def test_a_forked_child_has_no_held_lock_and_no_limit():
    process = run_python("-c", FORKING)
    assert process.returncode == 0, process.stderr
