import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

# Compiled programs are shared between the workers of one run, and never go to the user's cache.
os.environ.setdefault("SECRJAX_CACHE_DIR", tempfile.mkdtemp(prefix="secrjax-tests-"))
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"

SMOKE = (
    "api/test_runs.py::dask",
    "cli/test_command.py::test_out_writes",
    "design",
    "inference/bayes/test_netcdf.py::netcdf",
    "inference/bayes/test_posterior.py::arviz_summarises",
    "inference/resampling/test_sizing.py::test_the_real_search",
    "io/gis",
    "io/surveys/test_round_trips.py",
    "io/tables",
    "report",
    "results/test_saving.py::every_format",
    "runtime/test_devices.py",
    "runtime/test_disk.py",
    "runtime/test_programs.py",
    "runtime/test_sharing.py::three_host_devices",
    "spatial/results/test_prediction.py",
)
"""Folders, files, and tests by part of their name, that between them call every library.

They get the mark `smoke`; a slow test only if it is named.
"""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for entry in SMOKE:
        name, _, part = entry.partition("::")
        path = Path(__file__).parent / name
        assert path.is_dir() or part in path.read_text(encoding="utf-8"), f"SMOKE: {entry} has moved."
        for item in items:
            chosen = part in item.name if part else not item.get_closest_marker("slow")
            if chosen and item.path.is_relative_to(path):
                item.add_marker("smoke")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data and cases beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared are absent")
    return SHARED
