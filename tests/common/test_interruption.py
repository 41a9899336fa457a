"""Ctrl-C, and the end of the interpreter, during a long call."""

import signal
import sys

import numpy as np
import pytest

import iqp_fast
from tests.checks import run_python

AT_EXIT = """
import sys, threading, time
import numpy as np, iqp_fast

prices = np.random.default_rng(0).uniform(0, 4, (400, 40))
data, running = {"X": ((3.5 - prices) / 3).clip(0), "offsets": prices, "lb": 0}, threading.Event()
few = iqp_fast.fit(X=data["X"][:50], offsets=prices[:50], lb=0, loss="gap")

def work():
    while True:
        %s
        running.set()

class SlowToClose:
    def __del__(self, sleep=time.sleep):
        sleep(0.2)

threading.Thread(target=work, daemon=True).start()
running.wait()
sys.modules["slow_to_close"] = SlowToClose()
"""


@pytest.mark.parametrize(
    "call",
    [
        "iqp_fast.fit(**data, callback=lambda row: running.set())",
        "few.predict(offsets=prices)",
        "iqp_fast.solve(prices.T @ prices - 900, 1, prices[0])",
    ],
)
def test_python_may_exit_while_a_daemon_thread_works(call):
    process = run_python("-c", AT_EXIT % call)
    assert (process.returncode, process.stderr) == (0, "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs an interval timer")
def test_a_signal_is_handled_inside_a_prediction(rng, monkeypatch):
    """The handler runs at most once after a call that does not look for signals."""
    prices, handled = rng.uniform(0, 4, (100_000, 30)), []
    result = iqp_fast.fit(
        X=(3.5 - prices[:50]) / 3, offsets=prices[:50], lb=-1, loss="gap", noise=0.1
    )
    solve = iqp_fast._core.ForwardModel.solve

    def interrupt(*_):
        handled.append(True)
        if len(handled) == 3:
            raise KeyboardInterrupt

    def solve_under_signals(*arguments):
        signal.setitimer(signal.ITIMER_PROF, 0.01, 0.01)
        try:
            return solve(*arguments)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    monkeypatch.setattr(iqp_fast._core.ForwardModel, "solve", solve_under_signals)
    before = signal.signal(signal.SIGPROF, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            result.predict(offsets=prices)
    finally:
        signal.signal(signal.SIGPROF, before)
    assert np.isfinite(result.predict(offsets=prices[0])).all()
