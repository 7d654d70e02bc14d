import numpy as np
import pytest

import secrjax as sj
from secrjax.errors import DataError, DataWarning
from secrjax.io.histories.mark import read_inp

SEXES = {"group_columns": {"sex": ["male", "female"]}}


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8", **options):
        (tmp_path / "study.inp").write_bytes(text.encode(encoding))
        return read_inp(tmp_path / "study.inp", **options)

    return read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_groups_losses_comments_and_covariates_are_read(read, encoding):
    text = "/* Lozère;\r\n two groups */\r\n/* 7 */ 101 2 -1 10.5;\r\n011 0 3\r\n . ; // weight not taken\r\n"
    table = read(text, encoding, covariates=["mass"], **SEXES).to_frame()
    assert table[["history", "frequency", "lost", "sex"]].to_numpy().tolist() == [
        ["101", 2, False, "male"],
        ["101", 1, True, "female"],
        ["011", 3, False, "female"],
    ]
    np.testing.assert_array_equal(table.mass, [10.5, 10.5, np.nan])


def test_several_group_keys_are_crossed_with_the_last_varying_fastest(read):
    histories = read("11 1 2 3 4;", group_columns={"sex": ["f", "m"], "site": ["a", "b"]})
    assert list(histories.covariates["sex"] + histories.covariates["site"]) == ["fa", "fb", "ma", "mb"]
    assert list(histories.frequency) == [1, 2, 3, 4]


def test_letters_are_states_and_lines_can_stand_in_for_semicolons(read):
    histories = read("B0A 1\n0AA 2\n")
    assert (histories.states, histories.captures.tolist()) == (("A", "B"), [[2, 0, 1], [0, 1, 1]])


def test_pairs_of_columns_give_captures_and_the_interval_of_recovery(read):
    histories = read("101100 1;\n001001 2;\n100010 3;", layout="live-dead")
    assert histories.captures.tolist() == [[1, 1, 0], [0, 1, 0], [1, 0, 1]]
    assert list(histories.recovered) == [2, 3, 0]


@pytest.mark.parametrize("second_year", ["03 1", "0 3 1"])
def test_a_recovery_matrix_becomes_the_same_animals_as_its_histories(read, second_year):
    matrix = read(f"recovery matrix group=1;\n5 0 2;\n{second_year};\n20 10;", layout="recovery-matrix")
    pairs = read("110000 5; 100001 2; 100000 13; 001100 3; 001001 1; 001000 6;", layout="recovery")
    assert matrix.to_frame().equals(pairs.to_frame())


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("101 1 0;", {}, "line 1.*`group_columns`.*`covariates`"),
        ("101 1;\n110 1;\n11 1;", {}, 'line 3: history "11" has 2 characters'),
        ("101 1;\n110 1\n111 1;\n011 1;", {}, "line 2.*; missing"),
        ("/* a\nb */\n101 1.5;", {}, 'line 3.*"1.5"; give a whole number'),
        ("101 1.000;", {}, "whole number"),
        ("000 4;", {}, "no capture"),
        ("1O1 1;", {}, 'holds "O"'),
        ("1.1 1;\n111 1;", {}, "occasion 2 as not sampled"),
        ("10.0 1;", {"layout": "live-dead"}, "without sampling"),
        ("101 1;\n/* 110 1;", {}, "line 2.*no partner"),
        ("/* nothing */", {}, "no histories"),
        ("101 0;", {}, "no animals"),
        ("101 1 2.5;\n110 1 3,5;\n111 1 4;", {"covariates": ["mass"]}, 'line 2: mass = "3,5"'),
        ("101 1;", {"layout": "live-dead"}, "odd length"),
        ("1110 1;", {"layout": "live-dead"}, "alive after"),
        ("1100 -1;", {"layout": "live-dead"}, "not released"),
        ("1010 1;", {"layout": "recovery"}, '"live-dead"'),
        ("101 1;", {"layout": "livedead"}, 'Did you mean "live-dead"'),
        ("101 1;", {"group_columns": ["a"]}, "must give a name"),
        ("recovery matrix group=1;\n5;\n9;", {}, '"recovery-matrix"'),
        ("recovery matrix group=1;\n5 6;\n9;", {"layout": "recovery-matrix"}, 'line 2.*"9" released'),
        ("recovery matrix group=1;\n5;\n9;", {"layout": "recovery-matrix", **SEXES}, "2 are expected"),
    ],
)
def test_a_fault_is_named_with_its_line_and_remedy(read, text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


def test_every_faulty_line_is_reported_at_once(read):
    with pytest.raises(DataError) as caught:
        read("101 x;\n110 1;\n000 1;")
    assert len(caught.value.problems) == 2


def test_commands_of_program_release_are_not_passed_over_in_silence(read):
    with pytest.warns(DataWarning, match="proc title"):
        assert read("proc title Dippers;\n101 2;").n_animals == 2


def test_the_encoding_of_a_mark_file_can_be_given(tmp_path):
    (tmp_path / "study.inp").write_bytes("101 2 Łeba;\n011 1 Puck;\n".encode("cp1250"))
    histories = sj.read_histories(tmp_path / "study.inp", covariates=["site"], encoding="cp1250")
    assert histories.covariates["site"].tolist() == ["Łeba", "Puck"]


def test_a_second_group_read_as_a_covariate_is_a_doubt(write):
    file = write("birds.inp", "101 1 0;\n011 0 1;\n110 0 1;\n")
    with pytest.warns(sj.DataWarning, match="line 2: left out 2 records.*`group_columns`"):
        sj.read_histories(file, covariates=["sex"])
    with pytest.raises(sj.DataError, match=r"birds.inp is a MARK file"):
        sj.read_capthist(file, "traps.txt")
