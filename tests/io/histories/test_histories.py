import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import secrjax as sj

CAPTURES = [[0, 1, 1], [1, 0, 0], [1, 0, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "011\n100\n101\n",
        "0 1 1\n1 0 0\n1 0 1\n",
        "a,0,1,1\nb,1,0,0\nc,1,0,1\n",
        "1,2,3\n0,1,1\n1,0,0\n1,0,1\n",
        "Voles\ntag;2001;2002;2003\na;;1;1\nb;1;;\nc;1;;1\n",
        '"","y1","y2","y3","male"\n"1",0,1,1,0\n"2",1,0,0,1\n"3",1,0,1,1\n',
        "sex,ch\nF,011\nM,100\nF,101\n",
        "011 1\n100 1\n101 1\n",
        "/* voles */\n011 1;\n100 1;\n101 1;\n",
        "tag,occasion\na,2\na,3\nb,1\nc,1\nc,3\n",
        "ring,year\na,2002\na,2003\nb,2001\nc,2001\nc,2003\n",
        "a,20/05/2024\na,27/05/2024\nb,13/05/2024\nc,13/05/2024\nc,27/05/2024\n",
    ],
)
def test_histories_in_any_layout_are_the_same_histories(write, text):
    histories = sj.read_histories(write("histories.txt", text))
    assert (histories.captures.tolist(), histories.n_animals, histories.states) == (CAPTURES, 3, ())


@pytest.mark.parametrize(
    "source",
    [
        CAPTURES,
        np.array(CAPTURES, bool),
        np.array(CAPTURES, float),
        ["011", "100", "101"],
        pd.DataFrame(CAPTURES),
    ],
)
def test_histories_need_no_file(source):
    assert sj.read_histories(source).captures.tolist() == CAPTURES


def test_frequencies_states_losses_and_covariates_are_read(write):
    file = write("histories.csv", "ch,freq,mass\nA0B,4,1.5\n0BB,-2,NA\n")
    histories = sj.read_histories(file, intervals=[1, 2], occasion_covariates={"rain": [0, 3, 1]})
    assert (histories.captures.tolist(), histories.states) == ([[1, 0, 2], [0, 2, 2]], ("A", "B"))
    assert (histories.frequency.tolist(), histories.lost.tolist()) == ([4, 2], [False, True])
    np.testing.assert_array_equal(histories.covariates["mass"], [1.5, np.nan])
    assert (histories.intervals.tolist(), histories.occasion_covariates["rain"].tolist()) == (
        [1, 2],
        [0, 3, 1],
    )


def test_dates_are_grouped_into_occasions(write):
    file = write("tags.csv", "tag,date,sex\n007,2024-05-06,F\n007,2024-05-20,\n7x,2024-05-19,M\n")
    histories = sj.read_histories(file, start_date="2024-05-06", occasion_days=7, occasions=4)
    assert histories.captures.tolist() == [[1, 0, 1, 0], [0, 1, 0, 0]]
    assert histories.covariates["sex"].tolist() == ["F", "M"]


def test_histories_without_a_capture_are_left_out_with_a_warning():
    with pytest.warns(sj.DataWarning, match="row 2: left out 1 row"):
        assert sj.read_histories(["011", "000"]).n_animals == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ch\n011\n11\n101\n", 'line 3: history "11" has 2 occasions'),
        ("ch\n011\n1O1\n", 'line 3: occasion 2 holds "O"'),
        ("y1,y2\n0,1\nNA,1\n", 'line 3: occasion 1 holds "NA"'),
        ("ch,freq\n011,1.5\n", 'line 2: frequency "1.5"'),
        ("tag,occasion\na,-1\na,2\n", "line 3: .*after it was lost"),
        ("name,colour\nfox,red\n", "no histories were found"),
    ],
)
def test_a_faulty_history_is_named_with_its_line(write, text, message):
    with pytest.raises(sj.DataError, match=message):
        sj.read_histories(write("histories.csv", text))


@given(st.integers(0, 10**6), st.sampled_from([",", ";", "\t", " "]))
def test_a_written_table_of_histories_reads_back(tmp_path_factory, seed, separator):
    rng = np.random.default_rng(seed)
    captures = rng.integers(0, 2, (rng.integers(1, 9), rng.integers(2, 7)))
    captures[~captures.any(axis=1), -1] = 1
    rows = len(captures)
    histories = sj.Histories(
        captures,
        frequency=rng.integers(1, 9, rows),
        lost=rng.random(rows) < 0.3,
        covariates={"mass": rng.normal(size=rows)},
    )
    file = tmp_path_factory.mktemp("histories") / "table.csv"
    histories.to_frame().to_csv(file, sep=separator, index=False)
    pd.testing.assert_frame_equal(sj.read_histories(file).to_frame(), histories.to_frame())


def test_a_species_is_chosen_from_histories():
    table = pd.DataFrame({"id": ["a", "c", "b"], "ch": ["101", "011", "110"], "sp": ["tit", "wren", "tit"]})
    assert list(sj.read_histories(table, species="tit").to_frame()["history"]) == ["101", "110"]
    tags = pd.DataFrame({"tag": ["a", "b", "a"], "occasion": [1, 3, 2], "species": ["tit", "wren", "tit"]})
    assert list(sj.read_histories(tags, species="tit").to_frame()["history"]) == ["110"]


def test_a_missing_year_is_a_doubt_until_intervals_are_given():
    table = pd.DataFrame([[1, 0, 1, 1], [0, 1, 1, 0]], columns=["2018", "2019", "2021", "2022"])
    with pytest.warns(sj.DataWarning, match=r"intervals = \[1, 2, 1\]"):
        sj.read_histories(table)
    sj.read_histories(table, intervals=[1, 2, 1])


def test_years_without_a_capture_are_longer_intervals_unless_counted():
    tags = pd.DataFrame({"id": ["a", "a", "b", "b"], "year": [2001, 2002, 2002, 2005]})
    with pytest.warns(sj.DataWarning, match="nothing was caught in 2003, 2004.*occasions = 5"):
        sampled = sj.read_histories(tags)
    assert (list(sampled.to_frame()["history"]), list(sampled.intervals)) == (["110", "011"], [1, 3])
    assert list(sj.read_histories(tags, occasions=5).to_frame()["history"]) == ["11000", "01001"]
