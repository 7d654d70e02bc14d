"""Columns of usage that are headed by dates lie on those dates."""

import pytest

import secrjax as sj

CAPTURES = "ID,Date,Station\na,2024-05-03,A\n"


def traps(form, days=(1, 2, 3, 4)):
    return "Station,x,y," + ",".join(map(form.format, days)) + "\nA,0,0,0,1,1,1\nB,30,0,1,1,0,0\n"


@pytest.mark.parametrize(
    "form", ["2024-05-0{}", "X2024.05.0{}", "0{}/05/2024", "5/{}/2024", "2024050{}", "{}-May-24"]
)
def test_days_are_pooled_into_occasions(read, form):
    session = read(CAPTURES, traps(form), occasion_days=2).sessions[0]
    assert session.traps.usage.tolist() == [[0.5, 1], [1, 0]]
    assert session.detections.tolist() == [[0, 1, 0, 1]]


@pytest.mark.parametrize(
    ("start", "usage", "occasion"),
    [(None, [0, 1, 1, 1], 2), ("2024-04-30", [0, 0, 1, 1, 1], 3), ("2024-05-03", [1, 1], 0)],
)
def test_the_start_moves_the_occasions_and_not_the_effort(read, start, usage, occasion):
    session = read(CAPTURES, traps("2024-05-0{}"), start_date=start).sessions[0]
    assert (session.traps.usage[0].tolist(), session.detections[0, 1]) == (usage, occasion)


def test_days_without_a_column_have_no_effort_unless_occasions_are_numbered(read):
    layout = traps("2024-05-0{}", (1, 2, 3, 6))
    assert read(CAPTURES, layout).sessions[0].traps.usage[0].tolist() == [0, 1, 1, 0, 0, 1]
    assert read("s a 4 A", layout).sessions[0].traps.usage[0].tolist() == [0, 1, 1, 1]


def test_checks_at_uneven_intervals_are_the_occasions(read):
    session = read("ID,Date,Station\na,2024-05-15,A\n", traps("2024-05-{:02}", (1, 8, 16, 22))).sessions[0]
    assert (session.traps.usage[0].tolist(), session.detections[0, 1]) == ([0, 1, 1, 1], 1)


def test_columns_out_of_order_go_by_their_dates_with_a_doubt(read):
    with pytest.warns(sj.DataWarning, match="follows a later date"):
        assert read(CAPTURES, traps("2024-05-0{}", (4, 3, 2, 1))).sessions[0].traps.usage[0].tolist() == [
            1,
            1,
            1,
            0,
        ]


def test_numbered_days_taken_for_weeks_are_a_doubt(read):
    with pytest.warns(sj.DataWarning, match="head them with their dates"):
        read(CAPTURES, traps("{}"), start_date="2024-05-01", occasion_days=2)


def test_dates_without_a_year_are_occasions_in_order_with_a_doubt(read):
    with pytest.warns(sj.DataWarning, match="have no year"):
        assert read("s a 2 A", traps("0{}-May")).sessions[0].traps.usage[0].tolist() == [0, 1, 1, 1]


def test_a_session_has_only_its_own_dates(read):
    layout = "Station,x,y,session,2024-05-02,2024-05-03,2025-05-01,2025-05-02\nA,0,0,p,1,1,,\nA,0,0,q,,,0,1\n"
    survey = read(CAPTURES + "b,2025-05-02,A\n", layout)
    assert [(s.animals, s.traps.usage.tolist()) for s in survey.sessions] == [
        (("a",), [[1, 1]]),
        (("b",), [[0, 1]]),
    ]
