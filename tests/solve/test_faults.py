"""Whatever interrupts a solve, it ends cleanly and the next one works."""

import ctypes
import gc
import signal
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import iqp_fast
from bench import instances
from iqp_fast import IqpWarning
from iqp_fast._common.native import core, scipy_capsules
from tests.cases import awkward, mixed
from tests.checks import certified

both_paths = pytest.mark.parametrize("case", [mixed(), mixed(matrix="definite")])


@pytest.fixture(autouse=True)
def next_solve_works():
    yield
    core.bind_lapack(scipy_capsules())
    certified(mixed())


@both_paths
@pytest.mark.parametrize(
    ("options", "status", "iterations"),
    [
        ({"max_iter": 2}, "max_iter", 2),
        ({"time_limit": 0}, "time_limit", 0),
        ({"callback": lambda row: row.iteration == 3}, "stopped", 3),
    ],
)
def test_early_stop_is_honest(case, options, status, iterations):
    with pytest.warns(IqpWarning, match=status):
        result = iqp_fast.solve(**case, **options)
    assert (result.success, result.status, result.iterations) == (False, status, iterations)
    assert not result.verify()
    assert np.linalg.eigvalsh(result.G).min() > -1e-10


@both_paths
def test_unreachable_tolerance_returns_the_best_iterate(case):
    with pytest.warns(IqpWarning, match="not solved"):
        result = iqp_fast.solve(**case, tol=1e-18)
    assert result.verify(tol=1e-11)


@both_paths
def test_exception_in_a_callback_passes_through(case):
    with pytest.raises(ZeroDivisionError):
        iqp_fast.solve(**case, callback=lambda row: 1 / (row.iteration - 2))


def capsule(address, like):
    api = ctypes.PyDLL(None)
    api.PyCapsule_GetName.restype, api.PyCapsule_New.restype = ctypes.c_void_p, ctypes.py_object
    name = ctypes.c_void_p(api.PyCapsule_GetName(ctypes.py_object(like)))
    return api.PyCapsule_New(address, name, None)


def replace_routine(name, argument_count, body):
    """The caller must keep the returned function alive."""
    function = ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int)] * argument_count)(body)
    capsules = scipy_capsules()
    core.bind_lapack(capsules | {name: capsule(function, capsules[name])})
    return function


def report_failure(*arguments):
    arguments[-1][0] = 1


def test_lapack_failure_raises():
    _alive = replace_routine("dstedc", 11, report_failure)
    with pytest.raises(RuntimeError, match="dstedc failed"):
        iqp_fast.solve(**mixed())


def test_preconditioner_that_cannot_be_factored_gives_a_status():
    _alive = replace_routine("dpotrf", 5, report_failure)
    with pytest.warns(IqpWarning, match="numerical_error"):
        assert not iqp_fast.solve(**mixed()).success


def test_cgs_breakdown_gives_a_status():
    def poison(*arguments):
        ctypes.cast(arguments[6], ctypes.POINTER(ctypes.c_double))[0] = np.nan

    _alive = replace_routine("dtrsv", 8, poison)
    with pytest.warns(IqpWarning, match="numerical_error"):
        assert np.isfinite(iqp_fast.solve(**mixed()).G).all()


def test_lapack_with_another_signature_is_refused():
    capsules = scipy_capsules()
    with pytest.raises(ImportError, match="dgemv has the signature"):
        core.bind_lapack(capsules | {"dgemv": capsules["dgemm"]})


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_ctrl_c_stops_the_core_between_steps():
    """A handler can run twice during one call into the core only if the core checks for signals."""
    places = []

    def interrupt(_, frame):
        if frame.f_code.co_name == "call_core":
            places.append(frame.f_lasti)
            if places.count(frame.f_lasti) == 2:
                raise KeyboardInterrupt

    case = instances.dense_rows(600, 540)
    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 0.005, 0.005)
    try:
        with pytest.raises(KeyboardInterrupt):
            iqp_fast.solve(**case, tol=1e-18)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def test_threads_give_the_answers_they_give_alone():
    cases = [awkward(seed, 60, ("indefinite", "singular")[seed % 2]) for seed in range(32)]
    alone = [iqp_fast.solve(**case) for case in cases]
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda case: iqp_fast.solve(**case), cases))
    for one, other in zip(alone, together, strict=True):
        assert np.array_equal(one.c, other.c)
        assert np.array_equal(one.G, other.G)


@both_paths
def test_a_solve_keeps_no_references(case):
    def callback(row):
        pass

    gc.disable()
    try:
        result = iqp_fast.solve(**case, callback=callback)
        watched = [weakref.ref(item) for item in (callback, result, result.internal.problem)]
        del callback, result
        assert [item() for item in watched] == [None] * 3
    finally:
        gc.enable()


@pytest.mark.parametrize("G0", [[[2, 1], [1, 3]], [[1, 2], [2, -1]]])
@pytest.mark.parametrize("weight_c", [1e14, 1e16])
def test_answer_lost_in_rounding_is_not_called_solved(G0, weight_c):
    # No semidefinite G explains a c with c·x0 > 0, so c must move however much it is trusted.
    with pytest.warns(IqpWarning, match="rounding swamps .* lower weight_c"):
        result = iqp_fast.solve(G0, [1, 0.3], [0.7, 0.4], weight_c=weight_c)
    assert not result.success
    assert not result.verify()
