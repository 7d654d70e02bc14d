"""Each column of usage stays on its own occasion."""

import pytest

import secrjax as sj


@pytest.mark.parametrize(
    "traps",
    [
        "Detector,x,y,1,2,3,4\nA,0,0,1,NA,1,1\nB,30,0,1,NA,0,1",
        "Detector,x,y,occ1,occ2,occ3,occ4\nA,0,0,1,,1,1\nB,30,0,1,,0,1",
        "Detector,x,y,d1,d2,d3,d4,/,bait\nA,0,0,1,NA,1,1,/,a\nB,30,0,1,NA,0,1,/,b",
        "A,0,0,1,,1,1\nB,30,0,1,,0,1",
        "A 0 0 1 NA 1 1\nB 30 0 1 NA 0 1",
        "A 0 0 1 NA 1 1 / a\nB 30 0 1 NA 0 1 / b",
        "Detector,x,y,Effort,,,\nA,0,0,1,,1,1\nB,30,0,1,,0,1",
        "Detector,x,y,1,3,4\nA,0,0,1,1,1\nB,30,0,1,0,1",
    ],
)
def test_an_occasion_on_which_nothing_was_set_keeps_its_place(read, traps):
    with pytest.warns(sj.DataWarning, match="taken as 0|without effort"):
        session = read("s a 4 A\n", traps).sessions[0]
    assert session.traps.usage.tolist() == [[1, 0, 1, 1], [1, 0, 0, 1]]


def test_words_in_a_series_of_usage_are_a_fault_and_no_covariate(read):
    with pytest.raises(sj.DataError, match='usage "off" on occasion 2'):
        read("s a 1 A\n", "Detector,x,y,1,2,3\nA,0,0,1,off,1\nB,30,0,1,off,1")


@pytest.mark.parametrize(
    "traps", ["1,2,TrapNights\nA,0,0,1,1,2\nB,30,0,0,1,1", "Effort,X1,X2\nA,0,0,2,1,1\nB,30,0,1,0,1"]
)
def test_a_total_beside_the_occasions_is_not_one_more(read, traps):
    with pytest.warns(sj.DataWarning, match="may hold effort"):
        assert read("s a 1 A\n", "Detector,x,y," + traps).sessions[0].traps.usage.tolist() == [[1, 1], [0, 1]]


def test_letters_under_the_occasions_are_usage_or_a_doubt(read):
    traps = "Detector,x,y,occ1,occ2,occ3\nA,0,0,{0},{0},{1}\nB,30,0,{0},{1},{0}\n"
    assert read("s a 1 A", traps.format("Y", "N")).sessions[0].traps.usage.tolist() == [[1, 1, 0], [1, 0, 1]]
    with pytest.warns(sj.DataWarning, match="may hold effort"):
        read("s a 1 A", traps.format("x", ""))
