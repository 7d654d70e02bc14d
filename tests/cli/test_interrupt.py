"""Ctrl-C ends the command, whatever its other threads are doing."""

import subprocess
import sys

import pytest

PROGRAM = """
import signal, threading, time
from secrjax.cli.interrupt import interruptible

threading.Thread(target=time.sleep, args=(600,)).start()  # as one that compiles: Python would wait for it
with interruptible():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        {then}
"""


@pytest.mark.parametrize("then", ["raise", "time.sleep(600)"], ids=["unwound", "swallowed"])
def test_an_interrupt_exits_with_130_and_no_traceback(then):
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + PROGRAM.format(
        then=then
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert (ended.returncode, ended.stderr.strip()) == (130, "Interrupted.")
