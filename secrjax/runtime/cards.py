"""The GPUs of this machine, and how worker processes share them and its cores."""

import os
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import jax

# JAX would take 75% of every card as it starts, which leaves a second process too little.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


@dataclass(frozen=True)
class Seat:
    """A worker's number, if it has one, among the `workers` that are known to share its machine."""

    number: int | None
    workers: int = 1


_seat: Seat | None = None


def take_seat(seat: Seat) -> None:
    """Make this process a worker, unless it is one already."""
    global _seat
    _seat = _seat or seat


def workers() -> int:
    """How many processes are known to share this machine."""
    return _seat.workers if _seat else 1


def found() -> list[Any]:
    """Every GPU that JAX has."""
    return jax.devices() if jax.default_backend() == "gpu" else []


def own() -> list[Any]:
    """The GPUs for this process: all of them, or a worker's one."""
    cards = found()
    if not (_seat and cards):
        return cards
    if _seat.number is None:
        return cards[:1]
    # A cluster may hand each worker the same cards in another order.
    names = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")
    if len(names) == len(cards):
        order = sorted(range(len(cards)), key=lambda place: (len(names[place]), names[place]))
        cards = [cards[place] for place in order]
    return [cards[_seat.number % len(cards)]]


def memory(card: Any) -> float | None:
    """The bytes of a card that fall to this process, if it tells."""
    limit = (card.memory_stats() or {}).get("bytes_limit")
    return limit / -(-workers() // max(len(found()), 1)) if limit else None


def remedy() -> str:
    """What to do when JAX finds no card. A second plugin over the first would break both."""
    for major in (12, 13):
        try:
            installed = version(f"jax-cuda{major}-plugin")
        except PackageNotFoundError:
            continue
        return (
            f"JAX's plugin for CUDA {major} is installed ({installed}, beside jaxlib {version('jaxlib')}): "
            f"see that nvidia-smi shows a card. If the versions differ: pip install 'secrjax[cuda{major}]'."
        )
    return "For an NVIDIA card on Linux: pip install 'secrjax[cuda12]', or 'secrjax[cuda13]'."
