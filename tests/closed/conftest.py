import warnings

import numpy as np
import pytest

import secrjax as sj

STUDY = (
    "10110 10000 01001 11101 00100 00011 01000 10010 00001 01110 00100 11111 00010 10100 01011 00001 "
    "10000 01100 00110 11010 00010 01000 10111 00101 00001 10001 01000 11110 00100 00010"
)


@pytest.fixture(scope="session")
def parse():
    """Histories from words of 0 and 1."""
    return lambda words, **rest: sj.Histories([list(map(int, word)) for word in words.split()], **rest)


@pytest.fixture(scope="session")
def study(parse):
    """A small made-up study of 30 animals on 5 occasions."""
    return parse(
        STUDY,
        covariates={"sex": list("fmm") * 10, "weight": 10 + np.arange(30) * 7 % 11},
        occasion_covariates={"effort": [1.0, 2.0, 1.5, 3.0, 0.5]},
    )


@pytest.fixture(scope="session")
def fit():
    """A closed-population fit whose doubts stay in `warnings`."""

    def quietly(data, *formulas, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sj.FitWarning)
            return sj.fit(data, *formulas, family="closed", **options)

    return quietly


@pytest.fixture(scope="session")
def hares(shared):
    return sj.read_capthist(
        shared / "data/hare/captures.txt", shared / "data/hare/traps.txt", detector="multi"
    )
