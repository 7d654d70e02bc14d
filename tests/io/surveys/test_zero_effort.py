"""Detections at zero effort are an error, unless the user says what to do."""

import pytest

import secrjax as sj

CAPTURES, TRAPS = "s a 1 A\ns a 2 A\ns b 1 B\n", "A 0 0 10\nB 30 0 01\n"


def test_the_error_offers_the_keyword(read):
    with pytest.raises(sj.DataError, match='zero_effort = "drop" or "keep"'):
        read(CAPTURES, TRAPS)


def test_dropping_leaves_out_the_rows_and_any_animal_with_no_other(read):
    with pytest.warns(sj.DataWarning, match="line 2: left out 2 rows"):
        session = read(CAPTURES, TRAPS, zero_effort="drop").sessions[0]
    assert (session.animals, session.detections.tolist()) == (("a",), [[0, 0, 0, 1]])
    assert session.traps.usage.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("traps", "lengths", "usage"),
    [
        (TRAPS, None, [[1, 1], [1, 1]]),
        (TRAPS, [2, 3], [[2, 3], [2, 3]]),
        ("A 0 0 7 0\nB 30 0 0 5\n", None, [[7, 5], [7, 5]]),
    ],
)
def test_keeping_counts_the_detector_as_set_in_that_session_alone(read, traps, lengths, usage):
    with pytest.warns(sj.DataWarning, match="kept 2 rows"):
        first, other = read(
            CAPTURES + "t c 1 A\n", traps, zero_effort="keep", occasion_lengths=lengths
        ).sessions
    assert (first.traps.usage.tolist(), len(first.detections), other.traps.usage[1, 0]) == (usage, 3, 0)


@pytest.mark.parametrize(
    ("policy", "usage", "detections"), [("drop", [1, 1], 1), ("keep", [1, 1, 1, 0, 1], 3)]
)
def test_captures_before_and_after_all_deployments_are_at_zero_effort_too(read, policy, usage, detections):
    captures = "ID,Date,Station\na,2024-05-01,A\na,2024-05-02,A\na,2024-05-05,A\n"
    with pytest.warns(sj.DataWarning, match="2 rows"):
        survey = read(captures, "Station,x,y,start,end\nA,0,0,2024-05-02,2024-05-03\n", zero_effort=policy)
    assert (survey.sessions[0].traps.usage.tolist(), survey.n_detections) == ([usage], detections)
