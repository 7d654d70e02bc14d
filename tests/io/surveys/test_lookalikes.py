"""A column that may matter is never a covariate in silence."""

import numpy as np
import pandas as pd
import pytest

import secrjax as sj


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("Effort", "5 60", r'usage = \["Effort"\]'),
        ("trapNights", "5 60", "may hold effort"),
        ("days_deployed", "5 60", "may hold effort"),
        ("code", "0110 1111", "may hold effort"),
        ("days_down", "0 3", "may hold failure"),
        ("status", "ok stolen", "may hold failure"),
        ("checked", "2024-05-01 2024-05-02", "start = "),
        ("unmarked", "0 3", "may hold sightings"),
        ("Season", "wet dry", 'session = "Season"'),
    ],
)
def test_a_column_of_the_traps_is_a_doubt_until_it_is_named(read, name, values, message):
    traps = "Detector,x,y,/,{}\nA,0,0,/,{}\nB,30,0,/,{}\n".format(name, *values.split())
    with pytest.warns(sj.DataWarning, match=message):
        read("s a 1 A", traps)
    assert list(read("s a 1 A", traps, trap_covariates=[name]).sessions[0].traps.covariates) == [name]


def test_ordinary_covariates_draw_no_doubt(read):
    traps = (
        "Detector,x,y,/,elevation,dist_road,canopy_gap,trail,bait\n"
        "A,0,0,/,5,1,yes,0,fish\n"
        "B,30,0,/,6,2,no,1,none\n"
    )
    survey = read("ID,Occasion,Detector,mass,age,birth_date\na,1,A,3,1,2020-01-01\n", traps)
    assert (len(survey.covariates), len(survey.sessions[0].traps.covariates)) == (3, 5)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("n_events", "1 3", 'count = "n_events"'),
        ("detected", "1 0", 'count = "detected"'),
        ("removed", "0 1", 'died = "removed"'),
        ("when", "2024-05-01 2024-05-02", 'date = "when"'),
        ("type", "capture resighting", "may hold sightings"),
        ("effort", "3 4", "`usage`"),
    ],
)
def test_a_column_of_the_captures_is_a_doubt_until_it_is_named(read, name, values, message):
    captures = "ID,Occasion,Detector,{}\na,1,A1,{}\nb,2,A1,{}\n".format(name, *values.split())
    with pytest.warns(sj.DataWarning, match=message):
        read(captures, detector="count")
    assert list(read(captures, detector="count", covariates=[name]).covariates) == [name]


def test_a_column_may_say_which_rows_are_detections(read):
    captures = "ID,Occasion,Detector,seen\na,1,A1,3\na,2,A1,no\nb,2,A1,0\n"
    assert read(captures, capture_columns={"count": "seen"}).sessions[0].detections.tolist() == [[0, 0, 0, 1]]


def test_dates_that_contradict_the_occasions_are_a_doubt(read):
    captures = "ID,Occasion,Detector,Date\na,1,A1,2024-05-08\na,2,A1,2024-05-{}\n"
    assert read(captures.format("15")).n_detections == 2
    with pytest.warns(sj.DataWarning, match="line 3: the date 2024-05-01 is before"):
        read(captures.format("01"))


def test_a_tag_that_a_spreadsheet_rounded_is_a_doubt(read):
    with pytest.warns(sj.DataWarning, match="rounded"):
        read("s 9.85E+14 1 A1\n")


def test_one_trap_file_for_sessions_on_separate_grids_is_a_doubt():
    grid = sj.make_grid(4, 4, 10).xy
    traps = sj.Traps(np.concatenate([grid, grid + 5000]))
    rows = pd.DataFrame(
        {"session": [1] * 16 + [2] * 16, "animal": range(32), "occasion": 1, "detector": range(1, 33)}
    )
    with pytest.warns(sj.DataWarning, match="separate grids of 16"):
        sj.read_capthist(rows, traps)
    assert sj.read_capthist(rows.assign(session=[1, 2] * 16), traps).n_animals == 32
