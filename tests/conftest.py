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


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data and cases beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared are absent")
    return SHARED
