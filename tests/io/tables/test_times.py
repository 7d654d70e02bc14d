"""A time of day, in any form and zone, puts a capture on the right occasion."""

import time

import pandas as pd
import pytest

import secrjax as sj

GRID = sj.make_grid(2, 2, 30)


def occasions(start="2024-05-06 12:00", keywords=None, **columns):
    rows = pd.DataFrame({"animal": ["a", "b"], "date": "2024-05-07", "detector": 1} | columns)
    return sj.read_capthist(rows, GRID, start_date=start, **keywords or {}).to_frame()["occasion"].tolist()


@pytest.mark.parametrize(
    "times",
    [
        ["18:00", "3:00:00"],
        ["6 PM", "3.15 a.m."],
        ["18h30", "03h"],
        ["1800", "0300"],
        [1800, 5],
        ["180000", "030000"],
        [18, 3],
        [0.75, 0.125],
        [64861, 10799],
        pd.to_timedelta(["18:00:00", "03:00:00"]),
        pd.to_datetime(["1899-12-31 18:00", "1899-12-31 00:00"]),
    ],
)
def test_a_time_in_any_form_decides_the_night(times):
    assert occasions(time=times) == [2, 1]
    assert occasions(time=times, date="2024-05-07 00:00:00") == [2, 1]


@pytest.mark.parametrize("times", [["dusk", "3:00"], ["25:00", "3:00"], [64800, 10800]])
def test_a_time_that_is_not_understood_is_an_error_where_it_matters(times):
    with pytest.warns(sj.DataWarning, match="not understood"):
        assert occasions("2024-05-06", time=times) == [2, 2]
    with pytest.warns(sj.DataWarning), pytest.raises(sj.DataError, match="row 1: the time of day decides"):
        occasions(time=times)


def test_a_blank_time_or_an_unknown_column_of_times_is_a_doubt():
    with pytest.warns(sj.DataWarning, match="row 2: a date without a time"):
        occasions(time=["18:00", ""])
    with pytest.warns(sj.DataWarning, match='time = "clock"'):
        occasions(clock=["18:00", "03:00"])


def test_times_with_a_zone_are_read_in_the_users():
    stamps = ["2024-05-06T22:00:00Z", "2024-05-07T00:30:00+10:00"]
    for dates in (stamps, pd.to_datetime(stamps, utc=True)):
        assert occasions("2024-05-06", {"timezone": "Africa/Nairobi"}, date=dates) == [2, 1]
    with pytest.warns(sj.DataWarning, match="several zones"):
        assert occasions("2024-05-06", date=stamps) == [1, 2]
    with pytest.raises(sj.DataError, match="timezone"):
        occasions(keywords={"timezone": "Nairobi"})


def in_r(files, name, start="2024-05-06", **keywords):
    survey = sj.read_capthist(
        files / "classes.RData", GRID, captures_sheet=name, start_date=start, **keywords
    )
    return survey.sessions[0].occasions


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the computer's zone cannot be set")
def test_rs_times_without_a_zone_are_local(files):
    assert (in_r(files, "zoneless", timezone="+03:00"), in_r(files, "zoneless", timezone="UTC")) == (2, 1)
    try:
        with pytest.MonkeyPatch.context() as patch, pytest.warns(sj.DataWarning, match="without a zone"):
            patch.setenv("TZ", "EAT-3")
            time.tzset()
            assert in_r(files, "zoneless") == 2
    finally:
        time.tzset()


def test_rs_other_classes_of_time_are_read(files):
    assert [in_r(files, "posix"), in_r(files, "fields"), in_r(files, "timed", "2024-05-06 12:00")] == [
        2,
        2,
        2,
    ]
    with pytest.raises(sj.DataError, match=r'"Mars/Olympus" is not known\. Give `timezone`'):
        in_r(files, "odd")


def test_rs_long_integers_keep_every_digit(files):
    survey = sj.read_capthist(files / "classes.RData", GRID, captures_sheet="tags")
    assert survey.sessions[0].animals == (str(2**53), str(2**53 + 1))
