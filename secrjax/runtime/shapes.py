"""Arrays rounded up to a few shapes, so that unlike data share a compiled program."""

import math
from typing import Any

import numpy as np

_CACHE_LINE = 64


def bucket(size: int, least: int = 1, steps: int = 1) -> int:
    """`size` rounded up to one of `steps` lengths in each doubling, so that like shapes share a program."""
    size = max(int(size), least, 1)
    unit = max(2 ** (size - 1).bit_length() // (2 * steps), 1)
    return -(-size // unit) * unit


def padded(array: Any, *lengths: int) -> Any:
    """`array` with zeros added so that its leading axes have these lengths."""
    if array.shape[: len(lengths)] == lengths:
        return array
    larger = np.zeros((*lengths, *array.shape[len(lengths) :]), array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger


def aligned_zeros(shape: tuple[int, ...], dtype: Any = float) -> Any:
    """Zeros that start on a line of the cache, so that a CPU device takes them without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    first = -room.ctypes.data % _CACHE_LINE
    return room[first : first + size].view(dtype).reshape(shape)
