"""Deployments, less their failures, are the effort."""

import pytest

import secrjax as sj

CAPTURES = "ID,Date,Station\na,2024-05-01,A\n"
FAILED = (
    "Station,x,y,start,end,{}\n"
    "A,0,0,2024-05-01,2024-05-04,2024-05-02,2024-05-03\n"
    "B,30,0,2024-05-01,2024-05-04,,\n"
)


@pytest.mark.parametrize(
    "names",
    [
        "Malfunction_start,Malfunction_end",
        "failure from 1,failure to 1",
        "DownFrom,DownUntil",
        "start_of_outage,end_of_outage",
        "Problem.1.Start.Date,Problem.1.End.Date",
    ],
)
def test_a_failure_under_any_usual_name_is_subtracted(read, names):
    traps = read(CAPTURES, FAILED.format(names)).sessions[0].traps
    assert (traps.usage.tolist(), traps.covariates) == ([[1, 0, 0, 1], [1, 1, 1, 1]], {})


def test_a_failure_under_another_name_is_a_doubt_until_it_is_named(read, write):
    text = FAILED.format("flooded,dried")
    with pytest.warns(sj.DataWarning, match="flooded, dried.*failures"):
        read(CAPTURES, text)
    assert read(CAPTURES, text, trap_columns={"failures": ["flooded", "dried"]}).sessions[0].effort.sum() == 6
    with pytest.warns(sj.DataWarning, match="deployment_columns = {failures"):
        read(CAPTURES, "A 0 0\nB 30 0", deployments=write("set.csv", text))


def test_failures_without_deployments_are_a_doubt(read):
    with pytest.warns(sj.DataWarning, match="Problem1_from, Problem1_to may hold failure"):
        read("s a 1 A", "Station,x,y,Problem1_from,Problem1_to\nA,0,0,2024-05-02,2024-05-03\n")


def test_the_hours_of_setting_and_retrieval_count(read):
    traps = (
        "Station,x,y,Setup_date,Setup_time,Retrieval_date,Retrieval_time\n"
        "A,0,0,2024-05-01,18:00,2024-05-02,1200\n"
    )
    assert read(CAPTURES, traps).sessions[0].traps.usage.tolist() == [[0.25, 0.5]]


def test_days_beside_the_dates_are_a_doubt_only_if_they_disagree(read):
    traps = "Station,x,y,start,end,TrapNights\nA,0,0,2024-05-01,2024-05-10,{}\n"
    assert read(CAPTURES, traps.format(9)).sessions[0].effort.sum() == 10
    with pytest.warns(sj.DataWarning, match="TrapNights as covariates.*trap_columns.usage"):
        read(CAPTURES, traps.format(4))
    assert read(CAPTURES, traps.format(4), trap_columns={"usage": "TrapNights"}).sessions[0].effort.sum() == 4
