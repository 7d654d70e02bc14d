"""A progress bar on standard error, shown only once work has proved long; and work spread over an
executor.
"""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from typing import Any, TypeVar

SECONDS_BEFORE_A_BAR = 2.0

Item = TypeVar("Item")


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    total = len(items) if total is None and isinstance(items, Collection) else total
    began, bar = time.perf_counter(), None
    try:
        for done, item in enumerate(items, start=1):
            yield item
            if bar is None and done != total and time.perf_counter() - began > SECONDS_BEFORE_A_BAR:
                bar = _bar()
                task = bar.add_task(description, total=total)
            if bar is not None:
                bar.update(task, completed=done)
    finally:
        if bar is not None:
            bar.stop()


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
    futures = {executor.submit(function, *task): number for number, task in enumerate(tasks)}
    try:
        for future in progress(as_completed(futures), description, len(tasks)):
            yield futures[future], outcome(future.result)
    finally:
        for future in futures:
            future.cancel()


def _bar() -> Any:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(
        console=Console(stderr=True, force_jupyter=False), redirect_stdout=False, redirect_stderr=False
    )
    bar.start()
    return bar
