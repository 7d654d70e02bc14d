"""A progress bar on standard error, shown only once work has proved long."""

import time
from collections.abc import Collection, Iterable, Iterator
from typing import Any, TypeVar

SECONDS_BEFORE_A_BAR = 2.0

Item = TypeVar("Item")
_shown: list[tuple[Any, Any]] = []
"""Each bar that is on show, with its task."""


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    total = len(items) if total is None and isinstance(items, Collection) else total
    began, bar = time.perf_counter(), None
    try:
        for done, item in enumerate(items, start=1):
            yield item
            if bar is None and done != total and time.perf_counter() - began > SECONDS_BEFORE_A_BAR:
                bar = _bar()
                task = bar.add_task(description, total=total, remark="")
                _shown.append((bar, task))
            if bar is not None:
                bar.update(task, completed=done)
    finally:
        if bar is not None:
            _shown[:] = [one for one in _shown if one[0] is not bar]
            bar.stop()


def remark(text: str) -> bool:
    """Put `text` beside the bar, if a terminal is showing one."""
    for bar, task in _shown[-1:]:
        bar.update(task, remark=text)
        return bool(bar.console.is_terminal)
    return False


def _bar() -> Any:
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    bar = Progress(
        *Progress.get_default_columns(),
        TextColumn("{task.fields[remark]}", markup=False),
        console=Console(stderr=True, force_jupyter=False),
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.start()
    return bar
