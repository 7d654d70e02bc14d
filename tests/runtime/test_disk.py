"""The cache of compiled programs can only ever cost time."""

import os
from concurrent.futures import Future
from dataclasses import dataclass, replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

from secrjax.design.links import IDENTITY, LOG
from secrjax.runtime import disk, programs
from secrjax.runtime.identity import describe
from secrjax.spatial.engine.device.arrays import Tiles
from secrjax.spatial.model.detection_functions import HalfNormal, detection_function
from secrjax.spatial.model.detectors import MultiCatch, Poisson
from secrjax.spatial.model.hazard import Kernel, log_hazards

KERNEL = Kernel(HalfNormal("lambda0"), (LOG, LOG), Poisson())


def use_jaxs_own_cache(folder):
    jax.config.update("jax_compilation_cache_dir", folder)
    compilation_cache.reset_cache()


class AtOnce:
    """In place of the background threads, so that a test need not wait for a write."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, with JAX's own turned off whatever the environment says."""
    monkeypatch.setenv("SECRJAX_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(programs, "_workers", lambda *_: AtOnce())
    monkeypatch.setattr(disk, "_STAMPS", disk._stamps())
    before = jax.config.jax_compilation_cache_dir
    use_jaxs_own_cache(None)
    yield tmp_path / "cache"
    use_jaxs_own_cache(before)


@pytest.fixture
def traced(folder, monkeypatch):
    """Runs a program as a new process would, checks its result, and says whether it had to be traced."""
    lower = programs._lower

    def afresh(kernel=KERNEL, expected=-0.5, function=log_hazards):
        lowered = []
        monkeypatch.setattr(programs, "_programs", type(programs._programs)())
        # A function of its own keeps JAX's caches in memory out of it.
        monkeypatch.setattr(
            programs, "_lower", lambda one, given: lowered.append(1) or lower(lambda *rest: one(*rest), given)
        )
        arguments = (kernel, np.ones(1), np.zeros((1, 2)))
        program = programs.Program(function, *arguments, device=jax.devices()[0], kind="slight")
        assert program(*arguments) == pytest.approx(expected, abs=1e-14)
        assert program.memory >= 32
        return bool(lowered)

    return afresh


def test_a_second_run_does_not_trace_and_a_damaged_entry_is_replaced(folder, traced):
    assert traced()
    assert not traced()
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes() + b"and more")  # which would still load
    assert traced()
    assert not traced()
    assert os.name == "nt" or not folder.stat().st_mode & 0o077


def test_a_cache_folder_that_cannot_be_written_only_costs_time(folder, traced):
    folder.write_text("a file where the folder should be")
    assert traced()
    assert traced()


def test_nothing_is_written_while_jaxs_own_cache_is_on(folder, traced, tmp_path):
    """What JAX takes from its own cache would be written without its machine code."""
    use_jaxs_own_cache(str(tmp_path / "jax"))
    assert traced()
    assert not folder.exists()


def test_nothing_is_written_once_the_sources_have_changed_under_the_process(folder, traced, monkeypatch):
    monkeypatch.setattr(disk, "_STAMPS", disk._STAMPS[1:])
    assert traced()
    assert not folder.exists()


def test_the_oldest_entries_make_room(folder, traced, monkeypatch):
    traced()
    (first,) = folder.iterdir()
    os.utime(first, (0, 0))
    monkeypatch.setattr(disk, "MOST_BYTES_ON_DISK", 1.5 * first.stat().st_size)
    assert traced(replace(KERNEL, detector=MultiCatch()))
    (kept,) = folder.iterdir()
    assert kept != first


def edited(scale):
    """A user's class, before and after an edit. Both print alike."""

    @dataclass(frozen=True)
    class Mine(HalfNormal):
        def value(self, squared_distance, *real):
            return super().value(scale * squared_distance, *real)

    Mine.__qualname__ = "Mine"
    return replace(KERNEL, detectfn=Mine("lambda0"))


def test_a_users_class_stays_off_the_disk(folder, traced):
    assert repr(edited(1).detectfn) == repr(edited(4).detectfn)
    assert traced(edited(1), -0.5)
    assert traced(edited(4), -2)
    assert not folder.exists()


def test_only_the_packages_own_types_have_a_description():
    def mine(distance, g0):
        return g0

    mine.__module__, mine.__qualname__ = log_hazards.__module__, log_hazards.__qualname__
    assert describe(mine, [KERNEL]) is None
    assert describe(log_hazards, [replace(KERNEL, detectfn=detection_function(mine))]) is None
    assert describe(log_hazards, [replace(KERNEL, links=(replace(LOG, traced_inverse=abs),))]) is None
    assert describe(log_hazards, [{"nested": (1, [SimpleNamespace()])}]) is None


def test_whatever_differs_between_two_programs_is_in_their_descriptions():
    arguments = [
        KERNEL,
        replace(KERNEL, links=(LOG, IDENTITY)),
        replace(KERNEL, detectfn=HalfNormal("g0")),
        *(jax.ShapeDtypeStruct(shape, dtype) for shape in [(2,), (2, 1)] for dtype in ["float32", "float64"]),
        *(1, 1.0, True, "1", None, (1,), [1], {"a": 1}, {"b": 1}),
    ]
    descriptions = {describe(function, one) for one in arguments for function in (log_hazards, describe)}
    assert None not in descriptions
    assert len(descriptions) == 2 * len(arguments)


@pytest.mark.parametrize("library", ["jax", "jaxlib", "numpy", "equinox", "optax", "blackjax"])
def test_a_new_version_of_a_library_changes_the_key(library, tmp_path, monkeypatch):
    (tmp_path / f"{library}-99.dist-info").mkdir()
    (tmp_path / f"{library}-99.dist-info/METADATA").write_text(f"Name: {library}\nVersion: 99\n")
    before = disk.environment()
    monkeypatch.syspath_prepend(tmp_path)
    assert disk.environment() != before


def test_an_edit_to_a_source_in_any_folder_changes_the_key(tmp_path, monkeypatch):
    assert (disk._PACKAGE / "spatial/model/hazard.py") in disk._sources()
    monkeypatch.setattr(disk, "_PACKAGE", tmp_path)
    (source := tmp_path / "a/b/c.py").parent.mkdir(parents=True)
    source.write_text("x = 1")
    before = disk.environment()
    source.write_text("x = 2")
    assert disk.environment() != before


def test_the_environment_the_device_its_runtime_and_xlas_flags_all_name_the_entry(monkeypatch):
    def entry(kind="T4", number=0, runtime="cuda 12"):
        client = SimpleNamespace(platform_version=runtime)
        return disk.entry("a program", SimpleNamespace(device_kind=kind, id=number, client=client))

    entries = [entry(), entry(kind="A100"), entry(number=1), entry(runtime="cuda 13")]
    monkeypatch.setenv("XLA_FLAGS", "--xla_gpu_deterministic_ops=true --another")
    entries.append(entry())
    monkeypatch.setattr(disk, "_ENVIRONMENT", "another")
    assert len({*entries, entry()}) == 6


def test_another_random_generator_is_another_program(traced):
    assert traced()
    before = jax.config.jax_default_prng_impl
    jax.config.update("jax_default_prng_impl", "rbg")
    try:
        assert traced()
    finally:
        jax.config.update("jax_default_prng_impl", before)


def test_a_program_that_returns_a_module_comes_back_from_the_disk(folder):
    def tiles(x):
        return {"tiles": Tiles(x, 2 * x, x, x, nodes=True), "nothing": None}

    x, device, path = np.arange(3, dtype=np.float32), jax.devices()[0], folder / "one.program"
    disk.write(path, jax.jit(tiles).lower(x).compile())
    result = disk.read(path, jax.tree.structure(((x,), {})), device)(x)
    assert (result["tiles"].nodes, result["nothing"]) == (True, None)
    np.testing.assert_array_equal(result["tiles"].log_area, 2 * x)
