"""Tasks spread over an executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from typing import Any

from secrjax.runtime.progress import Item, progress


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
