"""Fingerprints of content."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def digest(content: Any, skip: Callable[[str], bool] = lambda _: False) -> str:
    """Of arrays, tables, lists and data classes, less the fields that `skip` names or `==` ignores."""
    seen: dict[int, str] = {}

    def hashed(value: Any) -> str:
        return hashlib.sha256(repr(plain(value)).encode()).hexdigest()

    def plain(value: Any) -> Any:
        if is_dataclass(value):
            if id(value) not in seen:
                kept = [one.name for one in fields(value) if one.compare and not skip(one.name)]
                seen[id(value)] = hashed({name: getattr(value, name) for name in kept})
            return type(value).__name__, seen[id(value)]
        if isinstance(value, np.ndarray) and value.dtype != object:
            return value.shape, hashlib.sha256(np.ascontiguousarray(value, float).tobytes()).hexdigest()
        if isinstance(value, Mapping):
            return sorted((str(name), plain(one)) for name, one in value.items())
        if isinstance(value, list | tuple | np.ndarray):
            return [plain(one) for one in value]
        return value.item() if isinstance(value, np.generic) else value

    return hashed(content)
