"""A long fit says what it is doing, and a short one says nothing."""

import io
import re
import sys
import threading

import secrjax as sj
from secrjax.estimation import search
from secrjax.runtime import progress
from secrjax.runtime.status import doing, status


class Stream(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty, self.written = lambda: terminal, threading.Event()

    def flush(self):
        self.written.set()

    def wait(self):
        """For a line that was made after this call."""
        for _ in range(2):
            self.written.clear()
            assert self.written.wait(60)


def watched(monkeypatch, terminal, after):
    monkeypatch.setattr(sys, "stderr", Stream(terminal))
    monkeypatch.setattr(progress, "SECONDS_BEFORE_A_BAR", after)
    return sys.stderr


def test_a_long_fit_shows_its_evaluations_and_then_clears_its_line(monkeypatch):
    stream, ending = watched(monkeypatch, True, 0.0), search.diagnose
    monkeypatch.setattr(search, "diagnose", lambda *given: stream.wait() or ending(*given))
    fit = sj.fit(sj.simulate(family="closed", N=150, p=0.3, occasions=5, seed=1), family="closed")
    assert re.search(rf"evaluation \d+, log likelihood {fit.loglik:.2f} *\r +\r$", stream.getvalue())


def test_a_log_gets_whole_lines_while_the_fit_waits(monkeypatch):
    stream = watched(monkeypatch, False, 0.0)
    with status("Fitting"), doing("compiling"):
        stream.wait()
    assert re.search(r"Fitting: \d+ s, compiling\n", stream.getvalue())
    assert "\r" not in stream.getvalue()


def test_a_short_fit_is_silent(monkeypatch):
    stream = watched(monkeypatch, True, 600.0)
    with status("Fitting"):
        pass
    assert not stream.getvalue()
