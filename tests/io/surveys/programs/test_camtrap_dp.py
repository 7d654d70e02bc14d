"""A made-up Camtrap DP package, ten hours east of Greenwich, whose observations are in UTC."""

import json
import shutil

import pandas as pd
import pytest

import secrjax as sj
from secrjax.io.account import keeping

DEPLOYMENTS = """\
deploymentID,locationID,latitude,longitude,deploymentStart,deploymentEnd,cameraID,baitUse,deploymentGroups
d1,L1,-30.001,150.001,2024-05-01T12:00:00+10:00,2024-05-02T12:00:00+10:00,7,true,block:one
d2,L2,-30.005,150.001,2024-05-01T12:00:00+10:00,2024-05-03T06:00:00+10:00,8,false,block:one
d3,L1,-30.001,150.001,2024-05-02T12:00:00+10:00,2024-05-04T00:00:00+10:00,9,true,block:two
"""
HEADER = (
    "observationID,deploymentID,mediaID,eventID,eventStart,eventEnd,observationLevel,observationType,"
    "scientificName,count,sex,individualID\n"
)


def row(deployment, event, start, level="event", animal="a", species="Felis catus"):
    kind = "animal" if species else "blank"
    times = f"2024-05-{start}:00Z,2024-05-{start}:30Z"
    return f"o,{deployment},,{event},{times},{level},{kind},{species},1,,{animal}\n"


EVENTS = row("d1", "e1", "01T15:00") + row("d2", "e2", "01T03:00") + row("d3", "e3", "02T20:00", animal="b")
PICTURES = EVENTS.replace("event", "media") * 3
OTHERS = row("d1", "e4", "01T16:00", animal="", species="") + row(
    "d1", "e5", "01T17:00", animal="", species="Sus"
)
DETECTIONS = [["a", 1, "L2"], ["a", 2, "L1"], ["b", 3, "L1"]]


@pytest.fixture
def package(tmp_path):
    def package(rows=EVENTS + PICTURES + OTHERS, deployments=DEPLOYMENTS, path="observations.csv"):
        folder = tmp_path / "study"
        folder.mkdir(exist_ok=True)
        (folder / "observations.csv").write_text(HEADER + rows)
        (folder / "deployments.csv").write_text(deployments)
        resources = [
            {"name": "deployments", "path": "deployments.csv"},
            {"name": "observations", "path": path},
        ]
        (folder / "datapackage.json").write_text(json.dumps({"resources": resources}))
        return folder

    return package


def detections(*sources, **keywords):
    return (
        sj.read_capthist(*sources, **keywords)
        .to_frame()[["animal", "occasion", "detector"]]
        .to_numpy()
        .tolist()
    )


def test_every_form_of_a_package_gives_its_events_on_the_local_clock(package, tmp_path):
    folder = package()
    tables = folder / "observations.csv", folder / "deployments.csv"
    zipped = shutil.make_archive(tmp_path / "export", "zip", tmp_path, "study")
    for sources in (
        [folder],
        [folder / "datapackage.json"],
        [zipped],
        tables,
        tables[:1],
        map(pd.read_csv, tables),
    ):
        assert detections(*sources) == DETECTIONS


def test_a_location_is_one_detector_with_the_effort_of_its_deployments(package):
    traps = sj.read_capthist(package()).traps
    assert (traps.ids, traps.detector, traps.crs) == (("L1", "L2"), "count", "EPSG:32756")
    assert (traps.usage.tolist(), list(traps.covariates)) == ([[0.5, 1, 1], [0.5, 1, 0.25]], ["baitUse"])


def test_the_user_may_choose_the_clock(package):
    assert [occasion for _, occasion, _ in detections(package(), timezone="UTC")] == [1, 1, 2]


def test_pictures_alone_are_joined_into_their_events(package):
    assert detections(package(PICTURES)) == DETECTIONS
    loose = "".join(row("d1", "", f"01T15:{minute}", "media") for minute in ("00", "01", "30"))
    with pytest.warns(sj.DataWarning, match="without an eventID"):
        assert len(detections(package(loose))) == 2


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (row("d1", "e9", "01T18:00", animal=""), "1 observation without an individualID"),
        (row("d1", "e9", "01T18:00", "media"), "1 picture of an individual that no event has"),
    ],
)
def test_what_is_left_out_of_the_species_is_a_warning(package, extra, message):
    with pytest.warns(sj.DataWarning, match=f"line 5: left out {message}"):
        assert detections(package(EVENTS + extra)) == DETECTIONS


def test_a_species_is_chosen(package):
    assert (
        detections(
            package(EVENTS + row("d1", "e9", "01T18:00", animal="z", species="Sus")), species="felis catus"
        )
        == DETECTIONS
    )


def test_a_key_of_the_deployment_groups_may_name_the_sessions(package):
    survey = sj.read_capthist(package(), trap_columns={"session": "block"})
    assert [(s.name, s.animals, s.effort.sum()) for s in survey.sessions] == [
        ("one", ("a",), 2.75),
        ("two", ("b",), 1.5),
    ]


def test_observations_with_other_traps_still_count_events(package, write):
    traps = write("cameras.csv", "Camera,x,y\nd1,0,0\nd2,400,0\nd3,800,0\n")
    assert len(detections(package() / "observations.csv", traps, "count", start_date="2024-05-01")) == 3


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rows": OTHERS}, "no observation has an individualID"),
        ({"rows": row("d9", "e", "01T15:00")}, 'line 2: deployment "d9" is not in deployments.csv'),
        ({"path": "../observations.csv"}, "not a file of the package"),
        ({"path": "https://example.invalid/observations.csv"}, "not a file of the package"),
        ({"deployments": DEPLOYMENTS.replace("d3", "d1")}, '"d1" has a second row'),
    ],
)
def test_a_faulty_package_is_refused(package, keywords, message):
    with pytest.raises(sj.DataError, match=message):
        sj.read_capthist(package(**keywords))


def test_the_account_has_the_packages_own_columns(package):
    with keeping() as account:
        survey = sj.read_capthist(package())
    roles = {c["name"]: c["role"] for one in account.to_dict(survey)["sources"] for c in one["columns"]}
    assert set(roles) == {*HEADER.strip().split(","), *DEPLOYMENTS.split()[0].split(",")}
    assert [roles[name] for name in ("locationID", "eventID", "cameraID")] == [
        "detector",
        "choice of events",
        "not used",
    ]
