"""Ctrl-C ends the command at once.

Left to itself, Python would wait at exit for the threads that are compiling, and for the workers' fits;
and it drops an interrupt that arrives in one of the callbacks that JAX gives the garbage collector.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from secrjax.cli.status import INTERRUPTED

GRACE = 0.5
"""Seconds in which a file that is half written can be removed."""


@contextmanager
def interruptible() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread() or (
        signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    deadline = threading.Timer(GRACE, _leave)

    def interrupt(*_: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        deadline.start()
        for worker in multiprocessing.active_children():
            worker.terminate()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        if deadline.is_alive():
            deadline.cancel()
            _leave()
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _leave() -> NoReturn:
    with suppress(OSError, ValueError, RuntimeError):
        sys.stdout.flush()
        cursor = "\x1b[?25h" * (sys.stderr.isatty() and sys.platform != "win32")  # which a bar hides
        print(f"{cursor}\nInterrupted.", file=sys.stderr, flush=True)
    os._exit(INTERRUPTED)
