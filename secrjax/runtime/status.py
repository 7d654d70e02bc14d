"""A line on standard error that says what a long fit is doing, even while it waits for the compiler."""

import contextlib
import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar
from typing import TextIO

from secrjax.runtime import progress

_REDRAW = 0.2
_current: ContextVar["Status | None"] = ContextVar("status", default=None)


class Status:
    """A terminal or a notebook has one line rewritten. A log gets a new one each time the wait doubles."""

    def __init__(self, title: str, stream: TextIO) -> None:
        self.doing, self.evaluations, self.highest = "preparing", 0, -float("inf")
        self.over = threading.Event()
        self._title, self._stream, self._began = title, stream, time.perf_counter()

    def __str__(self) -> str:
        parts = [f"{time.perf_counter() - self._began:.0f} s", self.doing]
        if self.highest > -float("inf"):
            parts += [f"evaluation {self.evaluations}", f"log likelihood {self.highest:.2f}"]
        return f"{self._title}: {', '.join(parts)}"

    def show(self) -> None:
        """Until it is `over`."""
        wait, width = progress.SECONDS_BEFORE_A_BAR, 0
        with contextlib.suppress(OSError, ValueError):  # a closed stream must not disturb the fit
            live = self._stream.isatty() or type(self._stream).__module__.startswith("ipykernel")
            while not self.over.wait(wait):
                line = str(self)
                wait = _REDRAW if live else max(time.perf_counter() - self._began, _REDRAW)
                if progress.remark(line):
                    continue
                width = max(width, len(line)) * live
                self._write(f"\r{line:{width}}" if live else f"{line}\n")
            progress.remark("")
            if width:
                self._write(f"\r{'':{width}}\r")

    def _write(self, text: str) -> None:
        self._stream.write(text)
        self._stream.flush()


@contextlib.contextmanager
def status(title: str) -> Iterator[None]:
    """Workers, whose lines would run together, show nothing; whoever gave them the work has a bar."""
    worker = threading.current_thread() is not threading.main_thread() or multiprocessing.parent_process()
    if worker or _current.get() or sys.stderr is None:
        yield
        return
    own = Status(title, sys.stderr)
    token, thread = _current.set(own), threading.Thread(target=own.show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        own.over.set()
        _current.reset(token)
        thread.join()


@contextlib.contextmanager
def doing(activity: str) -> Iterator[None]:
    if (own := _current.get()) is None:
        yield
        return
    before, own.doing = own.doing, activity
    try:
        yield
    finally:
        own.doing = before


def evaluated(log_likelihood: float) -> None:
    if own := _current.get():
        own.evaluations, own.doing = own.evaluations + 1, "searching"
        own.highest = max(own.highest, log_likelihood)
