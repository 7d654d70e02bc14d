"""What a program is made of: enough to tell that it is the same one, or that nobody could tell."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from enum import Enum
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

_PLAIN = (type(None), bool, int, float, complex, str, bytes)


class _ForeignError(Exception):
    """Something whose code the package's sources do not fix."""


def describe(function: Callable[..., Any], arguments: Any) -> str | None:
    """A program in words that are the same in every process, if it is wholly of the package's own types.

    A user's object may print the same after its code has changed, so no `repr` is trusted. The arrays
    among the arguments are `jax.ShapeDtypeStruct`.
    """
    try:
        return _words((function, arguments))
    except _ForeignError:
        return None


def _words(value: Any) -> str:
    kind = type(value)
    if kind in _PLAIN or isinstance(value, np.generic | np.dtype):
        return repr(value)
    if kind is jax.ShapeDtypeStruct:
        return f"{value.dtype}{value.shape}"
    if kind in (tuple, list):
        return f"{kind.__name__}({','.join(map(_words, value))})"
    if kind in (dict, frozenset):
        return f"{kind.__name__}({','.join(sorted(map(_words, value.items() if kind is dict else value)))})"
    if isinstance(value, FunctionType | type):
        return _name(value)
    name = _name(kind)
    if isinstance(value, tuple):
        return name + _words(tuple(value))
    if isinstance(value, Enum):
        return f"{name}.{value.name}"
    if not is_dataclass(value):
        raise _ForeignError
    if (reduce := vars(kind).get("__reduce__")) and isinstance(constant := reduce(value), str):
        if getattr(sys.modules[kind.__module__], constant, None) is not value:
            raise _ForeignError
        return f"{name}.{constant}"  # a constant of its module, as a link is
    return name + _words([getattr(value, one.name) for one in fields(value)])


def _name(thing: Any) -> str:
    """Of a class or function that the package defines at the top of a module."""
    name = f"{thing.__module__}.{thing.__qualname__}"
    module = sys.modules.get(thing.__module__) if name.startswith("secrjax.") else None
    if module is None or getattr(module, thing.__qualname__, None) is not thing:
        raise _ForeignError
    return name


class Pinned:
    """A user's function, equal to another only if both now compute the same on arguments like these.

    A function may read a variable, or an object a field, that changes between two fits. JAX would take
    it for the same function, and run the program that holds the old value.
    """

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        self.__wrapped__ = function  # where `inspect.signature` looks

        def afresh(*arguments: Any) -> Any:
            return function(*arguments)

        with jax.enable_x64(True):
            traced = jax.jit(afresh).trace(*examples)
            content = hashlib.sha256(traced.lower(lowering_platforms=("cpu",)).as_text().encode())
            for constant in _constants(traced.jaxpr):
                is_key = jax.dtypes.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
                content.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
        self.digest = content.hexdigest()

    def __call__(self, *arguments: Any) -> Any:
        return self.__wrapped__(*arguments)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Pinned):
            return NotImplemented
        return self.__wrapped__ is other.__wrapped__ and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


def _constants(jaxpr: Any) -> Iterator[Any]:
    """The arrays that a traced function closed over, at any depth. JAX 0.12 leaves them out of its text."""
    yield from getattr(jaxpr, "consts", ())
    jaxpr = getattr(jaxpr, "jaxpr", jaxpr)
    operands = [*jaxpr.outvars, *(one for step in jaxpr.eqns for one in step.invars)]
    yield from (one.val for one in operands if isinstance(one, Literal))
    for inner in jax.tree.leaves([step.params for step in jaxpr.eqns]):
        if hasattr(inner, "eqns"):
            yield from _constants(inner)
