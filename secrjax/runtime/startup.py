"""Imports with the garbage collector at rest.

The libraries make half a million objects as they load. None is garbage, yet the collector would search
them all, again and again.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def importing() -> Iterator[None]:
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
