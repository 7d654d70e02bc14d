"""Processes for `--workers`."""

import multiprocessing
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext


def executor_for(workers: int) -> AbstractContextManager[Executor | None]:
    """JAX runs threads, so its processes must be spawned and not forked."""
    return (
        ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) if workers > 1 else nullcontext()
    )
