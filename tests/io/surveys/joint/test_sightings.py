"""Sightings from secr's files and objects, and from tables of photographs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import secrjax as sj
from secrjax.runtime.digest import digest

OBJECTS = Path(__file__).with_name("files") / "joint.RData"
TRAPS = pd.DataFrame({"detector": ["A", "B", "C"], "x": [0, 50, 0], "y": [0, 0, 50]})
UNMARKED = [[0, 2, 1], [0, 0, 0], [0, 5, 0]]


def captures(*rows):
    return pd.DataFrame([row.split() for row in rows], columns=["animal", "occasion", "detector"])


def read(rows=("a 1 A", "a 2 B", "b 1 C"), detector="count", marking_occasions=(1, 0, 0), **keywords):
    return sj.read_capthist(
        captures(*rows), TRAPS, detector, marking_occasions=marking_occasions, **keywords
    ).sessions[0]


@pytest.mark.parametrize(
    "text",
    [
        "# secr's\n1 0 2 1\n1 0 0 0\n1 0 5 0\n",
        "0 2 1\n0 0 0\n0 5 0\n",
        "detector,o1,o2,o3\nC,0,5,0\nA,0,2,1\nB,0,0,0\n",
        "Session;Station;1;2;3\n1;B;0;0;0\n1;A;0;2;1\n1;C;0;5;0\n",
        '"","V1","V2","V3"\n"A",0,2,1\n"B",0,0,0\n"C",0,5,0\n',
        "C 0 5 0\nB 0 0 0\nA 0 2 1\n",
    ],
)
def test_every_layout_of_counts_gives_the_same_table(text, tmp_path):
    (tmp_path / "Tu.txt").write_text(text)
    assert read(unmarked=tmp_path / "Tu.txt").sightings.unmarked.tolist() == UNMARKED


@pytest.mark.parametrize(
    ("given", "kept"),
    [(8, 8), ([3, 0, 5], [3, 0, 5]), (pd.DataFrame({"station": list("CAB"), "n": [5, 3, 0]}), [3, 0, 5])],
)
def test_counts_may_be_pooled(given, kept):
    assert read(unmarked=given).sightings.unmarked.tolist() == kept


def test_a_table_of_photographs_becomes_histories_and_counts():
    photographs = pd.DataFrame(
        [
            ("10", "2024-05-01 03:00", "A", "F"),
            ("Unmarked", "2024-05-01 04:00", "A", ""),
            ("unmarked", "2024-05-02 04:00", "A", "M"),
            ("unmarked", "2024-05-08 04:00", "C", "F"),
            ("unknown", "2024-05-09 22:00", "B", ""),
            ("9", "2024-05-09 23:00", "B", "M"),
            ("11", "0", "A", ""),
        ],
        columns=["individual", "datetime", "station", "sex"],
    )
    data = sj.read_capthist(
        photographs, TRAPS, "count", marking_occasions=0, occasion_days=7, start_date="2024-05-01"
    )
    (session,) = data.sessions
    assert (session.animals, session.covariates["sex"].tolist()) == (("9", "10", "11"), ["M", "F", None])
    assert session.detections.tolist() == [[0, 1, 1, 1], [1, 0, 0, 1]]
    assert session.sightings.unmarked.tolist() == [[2, 0], [0, 0], [0, 1]]
    assert session.sightings.unidentified.tolist() == [[0, 0], [0, 1], [0, 0]]
    assert data.summary().iloc[0][["animals", "recaptures", "unmarked", "unidentified"]].tolist() == [
        3,
        0,
        3,
        1,
    ]


def test_sightings_without_marking_occasions_are_refused_with_the_remedy():
    with pytest.raises(sj.DataError, match="give `marking_occasions`"):
        read(("a 1 A", "unmarked 2 B"), marking_occasions=None)


def test_a_proximity_detector_keeps_only_whether_there_was_a_sighting():
    with pytest.warns(sj.DataWarning, match="took 2 counts of unmarked sightings as 1"):
        assert read(detector="proximity", unmarked=UNMARKED).sightings.unmarked.sum() == 3


def test_marks_that_were_all_seen_raise_a_doubt_until_the_user_says_which():
    with pytest.warns(sj.DataWarning, match="taken to be all that have marks"):
        assert read(marking_occasions=0, unmarked=3).sightings.known_marks
    assert not read(marking_occasions=0, unmarked=3, known_marks=False).sightings.known_marks


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"unmarked": [[1, 0, 0]] * 3}, 'at detector "A" on occasion 1, but it needs effort on an occasion'),
        ({"unmarked": [[0, 1]] * 3}, "is 3 by 2"),
        ({"unmarked": [[0, 1.5, 0]] * 3}, "whole numbers"),
        ({"unmarked": pd.DataFrame([[1, 0, "x", 0]] * 3)}, 'row 1: the count "x"'),
        ({"unmarked": pd.DataFrame([[1, 0, 1, 0]] * 2)}, "has 2 rows"),
        ({"unmarked": pd.DataFrame({"detector": list("ABD"), "n": 1})}, 'detector "D" is not in the traps'),
        ({"unmarked": 3, "marking_occasions": None}, "needs `marking_occasions`"),
        ({"marking_occasions": [1, 2, 0]}, "must be a list with 1 where"),
        ({"marking_occasions": [0, 1, 0]}, '"a" is sighted on occasion 1, before it was marked'),
        ({"marking_occasions": [1, -1, 0]}, "marks cannot be seen"),
        ({"detector": "multi"}, "occasion 2 is for sighting"),
        ({"known_marks": False}, "only where no occasion is for marking"),
        ({"rows": ["a 1 A", "b 0 A"]}, "animal b is listed with no detection"),
        ({"rows": ["a 1 A", "unmarked 2 A"], "unmarked": 3}, "hold unmarked sightings already"),
        ({"rows": ["a 2 A", "unknown 1 A"], "marking_occasions": [0, 1]}, "no animal had yet been marked"),
    ],
)
def test_a_fault_is_named(keywords, message):
    with pytest.raises(sj.DataError, match=message):
        read(**keywords)


def test_secrs_objects_bring_their_sightings():
    marked, listed = (
        sj.read_capthist(OBJECTS, captures_sheet=name).sessions[0] for name in ("marked", "listed")
    )
    assert marked.sightings.marking_occasions.tolist() == [1, 0, -1]
    assert marked.sightings.unmarked[:, 1].tolist() == [2, 0, 5]
    assert marked.sightings.unidentified[:, 1].tolist() == [0, 1, 0]
    assert marked.sightings.unresolved[:, 2].tolist() == [3, 0, 4]
    assert (listed.animals, listed.sightings.known_marks, listed.sightings.unmarked) == (("a", "b"), True, 11)


def test_traps_and_cameras_are_combined_with_their_counts():
    trapped = sj.read_capthist(captures("a 1 A", "b 1 C"), TRAPS)
    pictured = sj.read_capthist(
        captures("a 1 B", "unmarked 2 C"), TRAPS, "count", marking_occasions=0, known_marks=False
    )
    kinds = {"trap": trapped, "camera": pictured}
    sightings = sj.combine_detectors(kinds, consecutive=True).sessions[0].sightings
    assert (sightings.marking_occasions.tolist(), np.argwhere(sightings.unmarked).tolist()) == (
        [1, 0, 0],
        [[5, 2]],
    )
    with pytest.raises(sj.DataError, match="consecutive"):
        sj.combine_detectors(kinds)


@pytest.mark.parametrize(
    ("settings", "axis"),
    [
        ({"marking_occasions": [1, 0, -1], "pID": 0.5, "collars": 40, "fixes": 2}, ()),
        ({"marking_occasions": [0, 0, 0], "marked": 12}, 1),
        ({"marking_occasions": [0, 0, 0], "marked": 12, "known_marks": False}, None),
    ],
)
def test_what_is_written_is_read_back(settings, axis, tmp_path):
    data = sj.simulate(
        sj.make_grid(3, 3, 30, "count"),
        D=9,
        lambda0=0.4,
        sigma=25,
        detectfn="HHN",
        sessions=2,
        seed=1,
        **settings,
    )
    sums = [replace(one.sightings, unmarked=one.sightings.unmarked.sum(axis=axis)) for one in data.sessions]
    data = replace(
        data, sessions=[replace(one, sightings=own) for one, own in zip(data.sessions, sums, strict=True)]
    )
    again = sj.read_capthist(**sj.write_capthist(data, tmp_path / "captures.txt", tmp_path / "traps.txt"))
    assert again.summary().equals(data.summary())
    for ours, theirs in zip(data.sessions, again.sessions, strict=True):
        assert digest([ours.sightings, ours.detections]) == digest([theirs.sightings, theirs.detections])
        assert ours.telemetry is None or np.array_equal(ours.telemetry.xy, theirs.telemetry.xy)
