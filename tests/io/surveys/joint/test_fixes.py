"""Fixes from secr's files and objects, from Movebank, and in degrees; and their thinning."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest

import secrjax as sj

OBJECTS = Path(__file__).with_name("files") / "joint.RData"
TRAPS = pd.DataFrame({"detector": ["A", "B"], "x": [500_000, 500_400], "y": 5_000_000})
CAPTURES = pd.DataFrame(
    {"animal": ["a", "a", "b"], "occasion": [1, 2, 1], "detector": list("ABA"), "sex": list("FFM")}
)
XY = np.array([[500_010.0, 5_000_020], [500_150, 4_999_900], [501_000, 5_000_300]])


def read(telemetry, **keywords):
    return (
        sj.read_capthist(CAPTURES, TRAPS, "proximity", telemetry=telemetry, **keywords).sessions[0].telemetry
    )


def fixes(**columns):
    return pd.DataFrame({"animal": list("aaz"), "x": XY[:, 0], "y": XY[:, 1]} | columns)


@pytest.mark.parametrize(
    "row",
    [
        "1 {0} 1 {1} {2}",
        "{0} 1 {1} {2}",
        "northing,easting,collar,satellites\n{2},{1},{0},7",
        "ID\tX\tY\n{0}\t{1}\t{2}",
    ],
)
def test_every_layout_of_fixes_gives_the_same_places(row, tmp_path):
    *header, row = row.split("\n")
    rows = [row.format(name, *xy) for name, xy in zip("aaz", XY, strict=True)]
    (tmp_path / "fixes.txt").write_text("\n".join(header + rows))
    found = read(tmp_path / "fixes.txt")
    assert (found.animals, found.animal.tolist(), found.xy.tolist()) == (("a", "z"), [0, 0, 1], XY.tolist())


def test_a_movebank_export_is_projected_and_loses_its_outliers_and_failures(tmp_path):
    east, north = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform(*XY.T)
    pd.DataFrame(
        {
            "event-id": range(901, 906),
            "visible": ["true"] * 4 + ["false"],
            "timestamp": [f"2024-05-0{day} 12:00:00.000" for day in range(1, 6)],
            "location-long": [*east, None, 0],
            "location-lat": [*north, None, 0],
            "sensor-type": "gps",
            "tag-local-identifier": 77,
            "individual-local-identifier": list("aazzz"),
            "utm-easting": 1.0,
            "utm-northing": 2.0,
            "study-local-timestamp": "2024-05-01 14:00:00.000",
        }
    ).to_csv(tmp_path / "movebank.csv", index=False)
    with pytest.warns(sj.DataWarning) as caught:
        found = read(tmp_path / "movebank.csv", crs="EPSG:32633")
    assert [str(one.message).split(": ")[1] for one in caught] == [
        "left out 1 row marked as outliers.",
        "left out 1 row with no position.",
    ]
    assert found.animals == ("a", "z")
    np.testing.assert_allclose(found.xy, XY, rtol=0, atol=0.01)


def walk(memory):
    rng, xy = np.random.default_rng(0), np.zeros((600, 2))
    for step in range(1, len(xy)):
        xy[step] = memory * xy[step - 1] + rng.normal(0, 50, 2)
    times = pd.date_range("2024-05-01", periods=len(xy), freq="h")
    return pd.DataFrame({"animal": "a", "timestamp": times, "x": xy[:, 0] + 5e5, "y": xy[:, 1] + 5e6}).sample(
        frac=1, random_state=0
    )


@pytest.mark.filterwarnings("error")
def test_dependent_fixes_draw_a_warning_whose_thinning_silences_it():
    assert len(read(walk(0)).xy) == 600
    with pytest.warns(sj.DataWarning, match=r"correlation of 0\.[78]") as caught:
        read(walk(0.8))
    hours = int(re.search(r"thin_hours = (\d+)", str(caught[0].message))[1])
    assert 6 <= hours <= 24
    assert len(read(walk(0.8), thin_hours=hours).xy) == 600 // hours


def test_a_covariate_of_the_captures_is_read_for_the_collars():
    assert read(fixes(Sex=list("FFM"))).covariates["sex"].tolist() == ["F", "M"]


@pytest.mark.parametrize(
    ("columns", "keywords", "message"),
    [
        ({}, {"telemetry_type": "dependent"}, "z was never detected"),
        ({}, {"telemetry_type": "joint"}, "telemetry_type"),
        ({}, {"thin_hours": 2}, "no dates and times"),
        ({"x": [15.0, 15.01, 15.0], "y": 45.15}, {}, "give `crs`"),
        ({"y": [5e6, 5e6, 5e5]}, {}, "row 3: the fix is 4,500 km"),
        ({"y": [5e6, None, 5e6]}, {}, "row 2"),
        ({"animal": ["a", "", "z"]}, {}, "row 2: the fix has no animal"),
        ({"session": ["1", "1", "2"]}, {}, 'session "2" is not in the captures'),
    ],
)
def test_a_fault_is_named(columns, keywords, message):
    with pytest.raises(sj.DataError, match=message):
        read(fixes(**columns), **keywords)


@pytest.mark.parametrize(
    ("ids", "message"), [("AAz", '"A" and "a" were kept apart'), ("yyz", "no collared animal has")]
)
def test_names_that_fail_to_match_raise_a_doubt(ids, message):
    with pytest.warns(sj.DataWarning, match=message):
        read(fixes(animal=list(ids)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("kind", "names"), [("concurrent", ("a", "Tz")), ("independent", ("Ta", "Tz"))])
def test_secrs_objects_lose_their_notional_detector_and_keep_their_fixes(kind, names):
    (session,) = sj.read_capthist(OBJECTS, captures_sheet=kind).sessions
    assert (session.animals, session.occasions, len(session.traps)) == (("a", "b"), 2, 3)
    assert session.detections.tolist() == [[0, 0, 0, 1], [0, 1, 1, 1], [1, 0, 2, 1]]
    assert (session.telemetry.type, session.telemetry.animals) == (kind, names)
    assert session.telemetry.xy[:, 0].tolist() == [1, 2, 30, 40, 50]
