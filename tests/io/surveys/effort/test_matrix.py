"""A matrix of usage in a source of its own."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import secrjax as sj

CAPTURES, TRAPS = "s a 1 A\n", "A 0 0\nB 30 0\n"
USAGE = [[1, 1, 0], [0, 0.5, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "1\t1\t0\n0\t0.5\t1\n",
        "1,2,3\n1,1,0\n0,0.5,1\n",
        "V1;V2;V3\n1;1;0\n0;0,5;1\n",
        "B 0 0.5 1\nA 1 1 0\n",
        "Station,1,2,3\nB,0,0.5,1\nA,1,1,0\n",
        "# Operation\nStation,x,y,1,2,3\nB,30,0,0,0.5,1\nA,0,0,1,1,0\n",
        '"V1" "V2" "V3"\n"1" 1 1 0\n"2" 0 0.5 1\n',
        ",0,1,2\n0,1,1,0\n1,0,0.5,1\n",
        '"","2024-05-01","2024-05-02","2024-05-03"\n"B",NA,0.5,1\n"A",1,1,NA\n',
        "Station,Occasion,Effort\nA,1,1\nB,3,1\nA,2,1\nB,2,0.5\n",
        ",1,2,3\nA__CAM_1,1,0,0\nA__CAM_2,1,1,0\nB__CAM_1,0,0.5,1\n",
    ],
)
def test_a_matrix_in_any_layout_is_the_same_effort(read, write, text):
    assert read(CAPTURES, TRAPS, usage=write("usage.txt", text)).sessions[0].traps.usage.tolist() == USAGE


@pytest.mark.parametrize("usage", [USAGE, np.array(USAGE), pd.DataFrame(USAGE[::-1], index=["B", "A"])])
def test_a_matrix_may_be_in_memory(read, usage):
    assert read(CAPTURES, TRAPS, usage=usage).sessions[0].traps.usage.tolist() == USAGE


def test_a_matrix_may_be_a_sheet_or_an_r_object(read, files, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    page = book.create_sheet("Effort")
    for row in USAGE:
        page.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read(CAPTURES, TRAPS, usage=tmp_path / "book.xlsx").sessions[0].traps.usage.tolist() == USAGE
    survey = read("s a 2 A\n", TRAPS, usage={"file": files / "oscr.RData", "sheet": "operation"})
    assert survey.sessions[0].traps.usage.tolist() == [[0, 1, 1], [1, 1, 0.5]]


def test_each_session_may_have_its_own(read):
    survey = read("s a 1 A\nt a 1 B\n", TRAPS, usage={"t": [[0], [7]], "s": USAGE})
    assert [session.traps.usage.tolist() for session in survey.sessions] == [USAGE, [[0], [7]]]


def test_camtraprs_matrix_gives_seasons_whose_days_start_at_noon(read, write):
    matrix = (
        ",2023-05-01+12h,2023-05-02+12h,2024-05-01+12h,2024-05-02+12h\n"
        "A__SESS_2023,1,0.5,NA,NA\nA__SESS_2024,NA,NA,1,1\n"
    )
    survey = read(
        "Station,Individual,DateTimeOriginal\nA,a,2023-05-02 03:00:00\nA,b,2024-05-02 13:00:00\n",
        "Station,x,y,session\nA,0,0,2023\nA,0,0,2024\n",
        usage=write("operation.csv", matrix),
    )
    assert [(s.name, s.traps.usage.tolist(), s.detections[0, 1]) for s in survey.sessions] == [
        ("2023", [[1, 0.5]], 0),
        ("2024", [[1, 1]], 1),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 0\n1 1\n0 1\n", "3 rows for 2 detectors.*transpose"),
        ("A 1 1\nC 1 1\n", "no row for detector B"),
        ("A 1 1\nB 1 1\nA 0 1\n", 'line 3: detector "A" has a second row'),
        ("1 1\n1 -1\n", 'line 2: usage "-1"'),
    ],
)
def test_a_matrix_that_does_not_fit_is_refused(read, write, text, message):
    with pytest.raises(sj.DataError, match=message):
        read(CAPTURES, TRAPS, usage=write("usage.txt", text))


def test_a_title_above_a_matrix_is_skipped_with_a_warning(read, write):
    with pytest.warns(sj.DataWarning, match="line 1: skipped as a title"):
        survey = read(CAPTURES, TRAPS, usage=write("usage.csv", "Nights of effort,,\n1,1,0\n0,0.5,1\n"))
    assert survey.sessions[0].traps.usage.tolist() == USAGE
