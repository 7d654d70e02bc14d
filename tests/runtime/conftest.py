from types import SimpleNamespace

import pytest

from secrjax.runtime import cards


@pytest.fixture
def fake_cards(monkeypatch):
    """Give this machine some cards of 16 GB, on which nothing can be run."""

    def install(count):
        stats = {"bytes_limit": 16 * 2**30}
        fakes = [
            SimpleNamespace(
                platform="gpu", device_kind="T4", id=n, process_index=0, memory_stats=lambda: stats
            )
            for n in range(count)
        ]
        monkeypatch.setattr(cards, "found", lambda: fakes)
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
        return fakes

    monkeypatch.setattr(cards, "_seat", None)
    return install
