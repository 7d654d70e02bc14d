"""Slips, and the habits of secr's users, get the words to write instead."""

import warnings

import numpy as np
import pytest

import secrjax as sj
from tests.surveys import grid_survey


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        ((), {"buffer": 100}, "make_mask"),
        ((), {"CL": True}, 'likelihood="conditional"'),
        ((), {"detectfn": 14}, '"HHN"'),
        ((), {"detectfn": "hazard rate"}, '"HR"'),
        ((["g0 ~ b"],), {}, "each formula by itself"),
        (("g0 ~ .",), {}, "1 for a constant"),
        ((), {"mask": "mask.csv"}, "read_mask, not be a str"),
    ],
)
def test_a_fit_says_what_to_write(formulas, options, message):
    survey, mask = grid_survey()
    with pytest.raises(sj.ModelError, match=message):
        sj.fit(survey, *formulas, **{"mask": mask} | options)


def test_arguments_out_of_place_are_named():
    survey, mask = grid_survey()
    with pytest.raises(sj.ModelError, match="mask=mask"):
        sj.fit(survey, mask)
    with pytest.raises(sj.ModelError, match="not be a DataFrame"):
        sj.fit_many(survey.to_frame(), {"null": sj.Model()})
    with pytest.raises(sj.ModelError, match="Write `occasions`"):
        sj.simulate(survey.traps, D=5, g0=0.1, sigma=25, noccasions=5)


@pytest.mark.parametrize(
    ("sessions", "doubted"),
    [
        (["2021", "2022", "2023"], False),
        (["2024-05", "2024-06", "2024-07"], False),
        (["2021", "2022", "2024"], True),
        (["S10", "S8", "S9"], True),
        (["August", "June", "May"], True),
    ],
)
def test_a_trend_is_doubted_unless_the_sessions_are_in_even_steps(sessions, doubted):
    captures = np.tile([[1, 0, 0], [0, 1, 1], [1, 1, 0], [0, 0, 1], [0, 1, 0]], (3, 1))
    histories = sj.Histories(captures, frequency=[9] * 15, session=np.repeat(range(3), 5), sessions=sessions)
    with warnings.catch_warnings(action="ignore"):
        trend, steps = (sj.fit(histories, f"p ~ {term}", family="closed") for term in ("Session", "session"))
    assert [", ".join(sessions) in one for one in trend.warnings] == [True] * doubted
    assert not steps.warnings
