"""Gathering the faults of all files, so that one error lists them."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

import numpy as np
from numpy.typing import NDArray

from secrjax.errors import DataError, DataWarning
from secrjax.io import account

MOST_OF_A_KIND = 1000


class Problems:
    """The faults found so far, each a sentence with its place and remedy."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def __len__(self) -> int:
        return len(self.found)

    def add(self, problem: str) -> None:
        """Note one fault."""
        self.found.append(problem)

    def rows(
        self, faulty: NDArray[np.bool_], where: Callable[[int], str], fault: Callable[[int], str]
    ) -> None:
        """Note a fault at each faulty row; `where` and `fault` give the words for a row."""
        rows = np.flatnonzero(faulty).tolist()
        self.found += [f"{where(row)}: {fault(row)}" for row in rows[:MOST_OF_A_KIND]]
        if rest := rows[MOST_OF_A_KIND:]:
            self.add(f"{where(rest[0])} and {len(rest) - 1:,} more rows have the same kind of fault.")

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Note the faults of a step that cannot go on, and continue after it."""
        try:
            yield
        except DataError as error:
            self.found += error.problems

    def settle(self) -> None:
        """Raise one error for all the faults, if there are any."""
        if self.found:
            raise DataError(*dict.fromkeys(self.found))


def doubt(message: str) -> None:
    """Warn of something that was assumed."""
    account.assume(message)
    _warn(message)


def omit(message: str) -> None:
    """Warn of something that was left out."""
    account.leave_out(message)
    _warn(message)


def _warn(message: str) -> None:
    """Give a `DataWarning` that points at the user's call."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("secrjax."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def counted(count: int, noun: str) -> str:
    """A number with its noun: "1 row", "2 rows"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
