"""The account of how the files were read."""

import secrjax as sj
from secrjax.io.account import keeping


def roles(reading):
    return {
        one["source"]: {c["name"] or c["column"]: c["role"] for c in one["columns"]}
        for one in reading["sources"]
    }


def test_every_column_has_a_role_and_every_occasion_its_dates_and_effort(read):
    captures = (
        "Lynx of the valley\nID,Date,Station,x,y,species,body mass\n"
        "a,2024-05-03,A,0,0,lynx,20\nb,2024-05-01,B,30,0,fox,5\n"
    )
    traps = (
        "Station,x,y,start,end,Problem1_from,Problem1_to,bait\n"
        "A,0,0,2024-05-01,2024-05-04,,,1\n"
        "B,30,0,2024-05-01,2024-05-01,,,0\n"
    )
    with keeping() as account:
        survey = read(captures, traps, species="lynx", occasion_days=2)
    reading = account.to_dict(survey)
    unused = "not used: the detector has a column"
    assert list(roles(reading)["captures.txt"].values()) == [
        *("animal", "date", "detector", unused, unused),
        *("covariate of the animal", "covariate of the animal, as body_mass"),
    ]
    assert list(roles(reading)["traps.txt"].values())[3:] == [
        "start",
        "end",
        "start of a failure",
        "end of a failure",
        "covariate of the detector",
    ]
    assert [list(one.values()) for one in reading["occasions"]] == [
        ["1", 1, "2024-05-01", "2024-05-02", 2, 1.5, 0],
        ["1", 2, "2024-05-03", "2024-05-04", 1, 1.0, 1],
    ]
    assert reading["left_out"] == [
        "captures.txt, line 1: skipped as a title.",
        "captures.txt: 1 row of other species than `species` asks for.",
    ]


def test_columns_without_names_and_those_of_mark_have_roles(read, write):
    with keeping() as account:
        read("s a 1 A", "A 0 0 1 0 / 5")
        histories = sj.read_histories(write("a.inp", "101 2 0;\n011 0 1;"), group_columns={"sex": ["m", "f"]})
    reading = account.to_dict(histories)
    assert list(roles(reading)["traps.txt"].values())[3:] == [
        "usage",
        "usage",
        "start of the covariates",
        "covariate of the detector, as V1",
    ]
    assert roles(reading)["a.inp"] == {1: "history", 2: "frequency sex = m", 3: "frequency sex = f"}
    assert [one["detections"] for one in reading["occasions"]] == [2, 1, 3]


def test_the_attributes_and_unread_objects_of_an_r_file_are_listed(files):
    with keeping() as account:
        survey = sj.read_capthist(files / "survey.RData")
    reading = account.to_dict(survey)
    (detectors,) = (one for one in reading["sources"] if one["holds"] == "detectors")
    assert {("usage", "usage"), ("spacex", "not used")} <= {
        (c["name"], c["role"]) for c in detectors["columns"]
    }
    assert reading["left_out"] == ["survey.RData: nothing was read from habitat, helper."]
