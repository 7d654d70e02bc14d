"""Going on when a device runs out of memory."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from secrjax.errors import LimitError
from secrjax.runtime.devices import BYTES_PER_GB, Compute
from secrjax.runtime.programs import OutOfMemoryError

Result = TypeVar("Result")

MOST_SHRINKINGS = 4


def shrinking(attempt: Callable[[Compute], Result], compute: Compute) -> Result:
    """`attempt(compute)`; or, if the device has less free than the budget, with a quarter of it, and so on.

    A card's batches are sized from the budget, so they shrink with it.
    """
    try:
        return attempt(compute)
    except OutOfMemoryError as error:
        said = str(error)  # and not the error, whose traceback would keep the arrays on the device
    for _ in range(MOST_SHRINKINGS):
        compute = replace(compute, memory_gb=compute.budget / BYTES_PER_GB / 4)
        try:
            return attempt(compute)
        except OutOfMemoryError:
            continue
        except LimitError:  # even a batch of one is beyond this budget
            break
    raise OutOfMemoryError(said)
