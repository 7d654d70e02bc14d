import warnings
from pathlib import Path

import pytest

import secrjax as sj

CAPTURES = "Session,ID,Occasion,Detector,sex\ns,007,1,A1,F\ns,007,2,A2,F\ns,7,3,B1,M\n"
TRAPS = "Detector,x,y\nA1,0,0\nA2,30,0\nB1,0,30.5\n"


@pytest.fixture(autouse=True)
def no_unexpected_doubts():
    with warnings.catch_warnings():
        warnings.simplefilter("error", sj.DataWarning)
        warnings.filterwarnings("ignore", '.*animals "007" and "7" were kept apart')
        yield


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file, and gives its path."""

    def write(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    """Reads a survey from the text of its two files."""

    def read(captures=CAPTURES, traps=TRAPS, detector="proximity", **keywords):
        return sj.read_capthist(
            write("captures.txt", captures), write("traps.txt", traps), detector, **keywords
        )

    return read


@pytest.fixture
def files():
    """The folder of R's files, which the scripts beside them wrote."""
    return Path(__file__).parent / "files"
