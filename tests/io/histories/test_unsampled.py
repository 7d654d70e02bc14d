"""MARK's full stop, and a line of names above its histories."""

import pytest

import secrjax as sj


@pytest.mark.parametrize(
    ("keywords", "intervals"),
    [({}, [2, 1]), ({"intervals": [0.5, 1, 3]}, [1.5, 3]), ({"intervals": [4, 5]}, [4, 5])],
)
def test_an_occasion_without_sampling_lengthens_the_interval(write, keywords, intervals):
    for source in (
        write("a.inp", "1.01 2;\n0.11 1;\n"),
        ["1.01", "0.11"],
        [[1, ".", 0, 1], [0, ".", 1, 1]],
        write("a.csv", "t1,t2,t3,t4\n1,NA,0,1\n0,NA,1,1\n"),
    ):
        with pytest.warns(sj.DataWarning, match="left out occasion 2"):
            histories = sj.read_histories(source, **keywords)
        assert (histories.captures.tolist(), histories.intervals.tolist()) == (
            [[1, 0, 1], [0, 1, 1]],
            intervals,
        )


def test_covariates_of_the_occasion_lose_it_too():
    with pytest.warns(sj.DataWarning):
        histories = sj.read_histories(["1.01"], occasion_covariates={"rain": [1, 2, 3, 4]})
    assert histories.occasion_covariates["rain"].tolist() == [1, 3, 4]


def test_full_stops_may_end_a_shorter_session(write):
    assert sj.read_histories(write("a.csv", "session,ch\na,1011\nb,01..\n")).occasions == (4, 2)


def test_an_occasion_that_only_some_missed_is_refused():
    with pytest.raises(sj.DataError, match="row 1: the history marks occasion 2"):
        sj.read_histories(["1.01", "0111"])


@pytest.mark.parametrize("header", ["ch freq mass", "ch freq mass;", "/* voles */\nHistory\tN\tmass"])
def test_a_header_names_the_covariates(write, header):
    histories = sj.read_histories(write("a.inp", f"{header}\n101 2 3.5;\n011 1 4;\n"))
    assert (histories.frequency.tolist(), histories.covariates["mass"].tolist()) == ([2, 1], [3.5, 4])


def test_a_title_is_skipped_with_a_warning(write):
    with pytest.warns(sj.DataWarning, match='line 1: "Voles of the meadow" was taken as a header'):
        assert sj.read_histories(write("a.inp", "Voles of the meadow\n101 2;\n")).n_animals == 2


def test_occasions_on_uneven_dates_are_a_doubt(write):
    with pytest.warns(sj.DataWarning, match=r"intervals = \[1, 7\]"):
        sj.read_histories(write("a.csv", "2024-05-01,2024-05-02,2024-05-09\n1,0,1\n0,1,1\n"))
