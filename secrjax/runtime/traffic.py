"""Count what passes between the host and a device. On a card, each wait and each byte has a price."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np


@dataclass
class Traffic:
    """What the whole process did while it was metered.

    Attributes:
        calls: programs started.
        waits: times that the host stopped for results.
        sent, received: bytes to the device and from it.
        host_seconds: processor time of the metering thread outside programs, which no core can share.
    """

    calls: int = 0
    waits: int = 0
    sent: int = 0
    received: int = 0
    host_seconds: float = 0.0


_meters: list[tuple[Traffic, int]] = []
_lock = threading.Lock()


@contextmanager
def metered() -> Iterator[Traffic]:
    traffic, began = Traffic(), time.thread_time()
    with _lock:
        _meters.append((traffic, threading.get_ident()))
    try:
        yield traffic
    finally:
        with _lock:
            _meters[:] = [meter for meter in _meters if meter[0] is not traffic]
        traffic.host_seconds += time.thread_time() - began


@contextmanager
def counted(calls: int = 0, sent: Any = None, received: Any = None) -> Iterator[None]:
    """Around whatever starts a program, sends arrays or waits for them."""
    if not _meters:
        yield
        return
    began = time.thread_time()
    yield
    out = sum(one.nbytes for one in jax.tree.leaves(sent) if isinstance(one, np.ndarray | np.generic))
    back = sum(one.nbytes for one in jax.tree.leaves(received) if isinstance(one, jax.Array))
    with _lock:
        for traffic, thread in _meters:
            traffic.calls += calls
            traffic.waits += received is not None
            traffic.sent += out
            traffic.received += back
            if thread == threading.get_ident():
                traffic.host_seconds -= time.thread_time() - began
