"""Tasks spread over an executor."""

import contextlib
import multiprocessing
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from typing import Any

from secrjax.runtime.cards import Seat, take_seat
from secrjax.runtime.progress import Item, progress

_THIS_PROCESS = uuid.uuid4()


def spread(
    function: Callable[..., Item],
    tasks: Sequence[tuple[Any, ...]],
    executor: Executor | None,
    description: str,
) -> Iterator[tuple[int, Item | Exception]]:
    """Each task's number with its result, or with the exception that ended it, as they finish."""

    def outcome(call: Callable[..., Item], *arguments: Any) -> Item | Exception:
        try:
            return call(*arguments)
        except Exception as error:  # one failure must lose no other task
            return error

    if executor is None:
        yield from progress(
            ((n, outcome(function, *task)) for n, task in enumerate(tasks)), description, len(tasks)
        )
        return
    futures = {
        executor.submit(_as_worker, _THIS_PROCESS, function, *task): number
        for number, task in enumerate(tasks)
    }
    try:
        for future in progress(as_completed(futures), description, len(tasks)):
            yield futures[future], outcome(future.result)
    finally:
        for future in futures:
            future.cancel()


def _as_worker(sender: uuid.UUID, function: Callable[..., Item], *arguments: Any) -> Item:
    """A process that does another's task takes one of its machine's cards, by its own number."""
    if sender != _THIS_PROCESS:
        take_seat(Seat(_worker_number()))
    return function(*arguments)


def _worker_number() -> int | None:
    """From its name, as a process pool and Dask's local clusters both number theirs."""
    name = multiprocessing.current_process().name.rpartition("-")[2]
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):  # Dask is loaded, but this is not one of its workers
            name = str(distributed.get_worker().name)
    return int(name) if name.isdecimal() else None
