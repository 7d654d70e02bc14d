"""Processes for `--workers`."""

import multiprocessing
import os
import signal
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import click

from secrjax.runtime.cards import Seat, take_seat

MOST_ON_WINDOWS = 61


def executor_for(workers: int) -> AbstractContextManager[Executor | None]:
    """Processes that share out the cores and the cards. JAX runs threads, so they are not forked."""
    if sys.platform == "win32" and workers > MOST_ON_WINDOWS:
        click.echo(f"Windows allows {MOST_ON_WINDOWS} workers, so that many are used.", err=True)
        workers = MOST_ON_WINDOWS
    if workers == 1:
        return nullcontext()
    # After Ctrl-C, Python's tracker removes the pool's semaphores, and need not warn that it did.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker:UserWarning"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(workers, context, _sit_down, (context.Value("i", 0), workers))


def _sit_down(seated: Any, workers: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command itself ends its workers
    with seated.get_lock():
        take_seat(Seat(seated.value, workers))
        seated.value += 1
