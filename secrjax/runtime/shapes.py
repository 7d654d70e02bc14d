"""Arrays rounded up to a few shapes, so that unlike data share a compiled program."""

from typing import Any

import numpy as np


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
