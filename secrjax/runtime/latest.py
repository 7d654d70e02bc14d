"""A cache of one result."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")


class Latest(Generic[Result]):
    """Threads may share it, and it is left behind when its owner is pickled."""

    def __init__(self) -> None:
        self._kept: tuple[Hashable, Result] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Latest, ()

    def get(
        self, key: Hashable, make: Callable[[], Result], serves: Callable[[Result], bool] = lambda _: True
    ) -> Result:
        """The result that was made last, if it has this key and `serves`; else a new one."""
        if (kept := self._kept) is None or kept[0] != key or not serves(kept[1]):
            self._kept = kept = None  # so that the two are never in memory together
            self._kept = kept = key, make()
        return kept[1]
