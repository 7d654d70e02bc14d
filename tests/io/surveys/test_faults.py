"""Bad input gets its file, line, value and remedy; doubtful input gets a warning."""

import inspect
import warnings

import numpy as np
import pytest

import secrjax as sj

USED = "A1 0 0 10\nA2 30 0 01\n"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"captures": "s a 1 A1\ns a 2 A12\n"},
            r'captures.txt, line 2: detector "A12" is not in traps.txt. Did you mean',
        ),
        ({"captures": "s a 1 7\n", "traps": "007 0 0\n"}, 'Did you mean "007"\\? IDs are text'),
        (
            {"captures": "s a 3 A1\n", "traps": USED},
            "line 1: occasion 3 is out of range: by the usage in traps.txt",
        ),
        ({"occasions": 2}, "line 4: occasion 3 is out of range: by `occasions`"),
        ({"captures": "s a 0 A1\ns a 1 A1\n"}, 'line 1: occasion "0" is not a whole number from 1'),
        ({"captures": "s a one A1\ns a 1 A1\n"}, 'line 1: occasion "one"'),
        ({"captures": "s a 20240506 A1\n"}, "occasion 20240506 is past the limit.*start_date"),
        (
            {"captures": "s a 2 A1\n", "traps": USED},
            'line 1: animal "a" is at detector "A1" on occasion 2, when its effort is zero',
        ),
        (
            {"captures": "s a 1 A1\ns a 1 A2\n", "detector": "multi"},
            r'line 2: animal "a" is in "A2".*line 1\).*proximity',
        ),
        ({"captures": "s a -1 A1\ns a 2 A2\n"}, "line 2: .*after its death on occasion 1"),
        ({"captures": "s,a,1,A1\ns,,2,A2\n"}, "line 2: the animal has no ID"),
        ({"captures": "s a 1 15 0\n", "format": "XY"}, r"line 1: traps.txt has no detector at \(15, 0\)"),
        ({"captures": "s a 01/02/2024 A1\n", "start_date": "2024-01-01"}, "line 1: .*day_first"),
        ({"captures": "s a 2024-02-30 A1\n", "start_date": "2024-01-01"}, '"2024-02-30" is not a date'),
        ({"captures": "s a 2023-12-31 A1\n", "start_date": "2024-01-01"}, "2023-12-31 is before the start"),
        (
            {"captures": "s a 1 A1 F\ns a 2 A1 M\n", "covariates": ["sex"], "conflicts": "error"},
            "line 2: .*has sex M, but F",
        ),
        ({"captures": "Session,ID,Occasion,Detector\n"}, "has a header but no data"),
        ({"captures": "ID,Occasion,sex\na,1,F\n"}, "no column was found for detector"),
        ({"captures": ""}, "captures.txt holds no data"),
        ({"captures": bytes(range(256))}, "not plain text"),
        ({"captures": b"PK\x03\x04junk"}, "not an Excel workbook"),
        ({"traps": "A1 0 0\nA2 3O 0\nB1 0 30\n"}, 'traps.txt, line 2: x "3O" is not a number'),
        ({"traps": "A1 0 0\nA2 30 0\nB1 0 30\nA1 9 9\n"}, 'line 4: detector "A1" is also at line 1'),
        ({"traps": "A1 0 0 111\nA2 30 0 011\nB1 0 30 01\n"}, 'line 3: usage "01" is not 3 digits'),
        ({"traps": "A1 0 0 1 1 1\nA2 30 0 1 1 -1\nB1 0 30 1 1 1\n"}, 'line 2: usage "-1" on occasion 3'),
        ({"traps": "A1 0 0 1 1 1\nA2 30 0 1 1\nB1 0 30 1 1 1\n"}, 'line 2: usage "" on occasion 3'),
        ({"traps": 'A1,"1,500",0\nA2,30,0\nB1,0,30\n'}, '"1,500" may mark decimals or thousands'),
        ({"traps": "A1 15.01 50\nA2 15.02 50\nB1 15.01 50.01\n"}, "longitude and latitude.*lonlat = true"),
        ({"covariates": ["sx", "age"]}, 'no column for "age"'),
        ({"detector": "proxy"}, 'Did you mean "proximity"'),
        ({"crs": "EPSG:2263"}, "not a projection in metres"),
        ({"occasion_covariates": {"rain": [1, 2]}}, r"one for each occasion \(3\)"),
    ],
)
def test_a_fault_is_named_with_its_place(read, keywords, message):
    with pytest.raises(sj.DataError, match=message):
        read(**keywords)


def test_one_error_lists_the_faults_of_all_files(read):
    with pytest.raises(sj.DataError) as error:
        read("s a 1 A1\ns a x A1\ns b 1 Z9\ns c -1 A1\ns c 2 A2\n", "A1 0 0\nA2 30 ?\nA3 60 0\n")
    places = sorted(problem.partition(":")[0] for problem in error.value.problems)
    assert places == [*(f"captures.txt, line {line}" for line in (2, 3, 5)), "traps.txt, line 2"]


def test_missing_files_and_folders_are_both_reported(tmp_path, write):
    write("captures.txt", "")
    with pytest.raises(sj.DataError, match=r'(?s)no such file. Did you mean "captures.txt".*is a folder'):
        sj.read_capthist(tmp_path / "capture.txt", tmp_path)


def test_repeated_rows_at_a_binary_detector_are_merged_and_counted(read):
    with pytest.warns(sj.DataWarning, match="line 2: merged 2 repeated rows"):
        assert read("s a 1 A1\n" * 3).n_detections == 1


@pytest.mark.parametrize(
    ("values", "option", "guessed", "settled"),
    [
        ("F F f", {"ignore_case": False}, ["F", "F", "F"], ["F", "F", "f"]),
        ("F M U", {"missing": []}, ["F", "M", None], ["F", "M", "U"]),
    ],
)
def test_a_doubtful_level_names_the_option_that_settles_it(read, values, option, guessed, settled):
    text = "".join(f"s a{i} 1 A1 {value}\n" for i, value in enumerate(values.split()))
    with pytest.warns(sj.DataWarning, match=f"line 3: .*{next(iter(option))}"):
        assert read(text, covariates=["sex"]).covariates["sex"].tolist() == guessed
    assert read(text, covariates=["sex"], **option).covariates["sex"].tolist() == settled


def test_an_animal_with_two_sexes_keeps_the_first_unless_told(read):
    text = "s a 1 A1 F\ns a 2 A1 M\n"
    with pytest.warns(sj.DataWarning, match="line 2: .*conflicts"):
        assert read(text, covariates=["sex"]).covariates["sex"].tolist() == ["F"]
    assert read(text, covariates=["sex"], conflicts="last").covariates["sex"].tolist() == ["M"]


def test_the_users_codes_are_missing_among_numbers(read):
    values = read("s a 1 A1 -999\ns b 1 A1 12.5\n", covariates=["mass"], missing=[-999]).covariates["mass"]
    np.testing.assert_array_equal(values, [np.nan, 12.5])


def test_endless_deployments_are_refused_before_allocating(read):
    with pytest.raises(sj.LimitError, match="Check the dates"):
        read("s a 2024-05-06 A\n", "Trap,x,y,start,end\nA,0,0,2024-05-06,2124-05-06\n")


@pytest.mark.parametrize(
    "value", [1.5, -1, True, "junk", "", [], [[1]], [1, "a"], {}, {"a": {"b": 1}}, {"s": []}]
)
def test_no_value_of_any_keyword_gives_a_traceback(write, value):
    warnings.simplefilter("ignore", sj.DataWarning)
    table = write("survey.csv", "ID,Occasion,Detector\na,1,A\n")
    traps = write("traps.csv", "Detector,x,y\nA,0,0\nB,30,0\n")
    calls = {
        sj.read_capthist: {"captures": table, "traps": traps},
        sj.read_histories: {"histories": table},
        sj.read_mask: {"file": traps},
        sj.make_mask: {"survey": sj.make_grid(2, 2, 30), "buffer": 30, "spacing": 10},
    }
    for reader, keywords in calls.items():
        refused = 0
        for name in inspect.signature(reader).parameters:
            try:
                reader(**keywords | {name: value})
            except sj.SecrjaxError:
                refused += 1
        assert refused >= 3


def test_ids_that_differ_by_leading_zeros_are_two_animals_and_a_doubt(read):
    with pytest.warns(sj.DataWarning, match='"07" and "7" were kept apart'):
        assert read("s 07 1 A1\ns 7 1 A1\n").n_animals == 2
