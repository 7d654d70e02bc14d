"""The cache of compiled programs can only ever cost time."""

import time

import jax
import numpy as np
import pytest

from secrjax.runtime import programs

traced = []


def double(values):
    traced.append(1)
    return 2 * values


def run_afresh():
    """As a new process would; returns whether the function had to be traced."""
    programs._programs.clear()
    jax.clear_caches()
    traced.clear()
    result = programs.run(double, np.array([1 + 1e-12]), device=jax.devices()[0])
    assert result[0] == 2 + 2e-12
    return bool(traced)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRJAX_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_second_run_does_not_trace_and_a_damaged_entry_is_replaced(folder):
    assert run_afresh()
    for _ in range(600):  # the entry is written in the background
        if entries := list(folder.glob("?" * 64 + ".program")):
            break
        time.sleep(0.05)
    assert not run_afresh()
    entries[0].write_bytes(entries[0].read_bytes()[:-20])
    assert run_afresh()


def test_a_cache_folder_that_cannot_be_written_only_costs_time(folder):
    folder.write_text("a file where the folder should be")
    assert run_afresh()
    assert run_afresh()
