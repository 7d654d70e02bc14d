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
    "cli/test_command.py",
    "design",
    "inference/bayes/test_posterior.py",
    "inference/resampling/test_sizing.py",
    "io/gis",
    "io/surveys/test_round_trips.py",
    "io/tables",
    "openpop/test_simulate.py",
    "report",
    "results/test_saving.py",
    "runtime",
    "spatial/results/test_prediction.py",
)
"""Files and folders that between them call every library, and so get the mark `smoke`."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    paths = [Path(__file__).resolve().parent / name for name in SMOKE]
    assert all(path.exists() for path in paths), "SMOKE names a test that has moved."
    for item in items:
        if any(item.path.resolve().is_relative_to(path) for path in paths):
            item.add_marker("smoke")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data and cases beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared are absent")
    return SHARED
