"""Layouts of shapes, and several kinds of detector as one study."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from click.testing import CliRunner

import secrjax as sj
from secrjax.cli.main import main

PLOT = sj.Traps([shapely.box(0, 0, 50, 50)], "polygon", covariates={"cover": ["open"]})
SNAGS = sj.make_grid(2, 1, 30, "proximity")


def study(traps, occasions, animals, detections, name="1", **keywords):
    return sj.Capthist([sj.Session(name, traps, occasions, animals, detections, **keywords)])


def snags(traps=SNAGS, **keywords):
    return study(traps, 3, ("a", "c"), [[0, 0, 1, 1], [1, 2, 0, 1]], **keywords)


def scats(**keywords):
    return study(
        PLOT, 2, ("c", "b"), [[1, 0, 0, 1], [0, 1, 0, 2]], positions=[(5, 6), (1, 2), (3, 4)], **keywords
    )


def rows(data):
    return data.to_frame().fillna(0).drop(columns="session").to_numpy().tolist()


def test_side_by_side_animals_are_matched_and_each_find_keeps_its_position():
    data = sj.combine_detectors(
        {"snag": snags(covariates={"sex": ["F", None]}), "scat": scats(covariates={"sex": ["M", "F"]})}
    )
    assert rows(data) == [
        ["a", 1, "snag-2", 0, 0, "F"],
        ["b", 1, "scat-1", 5, 6, "F"],
        ["c", 2, "scat-1", 1, 2, "M"],
        ["c", 2, "scat-1", 3, 4, "M"],
        ["c", 3, "snag-1", 0, 0, "M"],
    ]
    assert data.traps.usage.tolist() == [[1, 1, 1], [1, 1, 1], [1, 1, 0]]
    assert data.traps.to_frame()["detector_type"].tolist() == ["proximity", "proximity", "polygon"]
    assert {name: one.tolist() for name, one in data.traps.covariates.items()} == {
        "kind": ["snag", "snag", "scat"],
        "cover": [None, None, "open"],
    }


def test_consecutive_kinds_follow_each_other_with_their_occasions_covariates():
    first, second = (
        replace(snags(), occasion_covariates={"rain": [1, 2, 3]}),
        replace(scats(), occasion_covariates={"rain": [4, 5]}),
    )
    data = sj.combine_detectors({"snag": first, "scat": second}, consecutive=True)
    assert [row[:2] for row in rows(data)] == [["a", 1], ["b", 4], ["c", 3], ["c", 5], ["c", 5]]
    assert data.traps.usage.tolist() == [[1, 1, 1, 0, 0], [1, 1, 1, 0, 0], [0, 0, 0, 1, 1]]
    assert data.occasion_covariates["rain"].tolist() == [1, 2, 3, 4, 5]


def test_the_intervals_between_sessions_are_kept():
    years = sj.Capthist([*snags().sessions, *snags(name="2").sessions], intervals=[2.5])
    assert sj.combine_detectors({"snag": years, "scat": scats()}).intervals.tolist() == [2.5]
    with pytest.raises(sj.DataError, match="span all 3 sessions"):
        sj.combine_detectors({"snag": years, "scat": scats(name="3")})


def test_kinds_in_different_sessions_stay_apart():
    data = sj.combine_detectors({"snag": snags(name="2021"), "scat": scats(name="2020")})
    assert [(one.name, one.traps.detector, one.occasions) for one in data.sessions] == [
        ("2020", "polygon", 2),
        ("2021", "proximity", 3),
    ]


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (
            snags(covariates={"sex": ["F", "F"]}),
            scats(covariates={"sex": ["M", "F"]}),
            'sex of animal "c" .* "M" in two',
        ),
        (snags(), scats(died=[True, False]), 'animal "c" is seen on occasion 3, after its death'),
        (
            snags(replace(SNAGS, detector="multi")),
            snags(replace(SNAGS, detector="single")),
            "consecutive = true",
        ),
        (replace(SNAGS, crs="EPSG:32633"), replace(PLOT, crs="EPSG:32634"), "different coordinate systems"),
        (SNAGS, replace(SNAGS, detector="signal", threshold=5), "density of sounds"),
        (snags(), PLOT, "each kind a name and a Capthist"),
    ],
)
def test_kinds_that_contradict_each_other_are_refused(first, second, words):
    with pytest.raises(sj.DataError, match=words):
        sj.combine_detectors({"one": first, "two": second})


def test_kinds_that_share_no_animal_draw_a_warning():
    other = study(SNAGS, 1, ("A",), [[0, 0, 0, 1]])
    with pytest.warns(sj.DataWarning, match="one ID in all the files"):
        sj.combine_detectors({"snag": snags(), "rub": other})


def test_an_analysis_file_gives_each_kind_a_table(tmp_path):
    lines = ["[data]", "consecutive = true"]
    for name, data in {"snag": snags(), "scat": scats()}.items():
        sj.write_capthist(data, tmp_path / f"{name}.txt", tmp_path / f"{name}-traps.txt")
        keys = {"captures": f"{name}.txt", "traps": f"{name}-traps.txt", "detector": data.detector}
        lines += [f"[data.kinds.{name}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
    (tmp_path / "analysis.toml").write_text("\n".join([*lines, '[[model]]\nformulas = ["lambda0 ~ kind"]']))
    result = CliRunner().invoke(main, ["check", str(tmp_path / "analysis.toml")])
    assert result.exit_code == 0, result.output
    assert "3 animals, 5 detections, 1 session, proximity and polygon detectors" in result.output
    assert "kind, a covariate of the detector: scat, snag" in result.output


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sj.Traps([(0, 0)], "polygon"), "needs a polygon, not a point"),
        (lambda: sj.Traps([shapely.box(0, 0, 1, 1)], "count"), "has a shape"),
        (lambda: replace(PLOT, detector=["polygon", "count"]), "by turns"),
        (lambda: study(PLOT, 1, ("a",), [[0, 0, 0, 2]], positions=[(1, 1)]), "a row for each of the 2"),
        (lambda: study(PLOT, 1, ("a",), [[0, 0, 0, 1]], positions=[(60, 1)]), "is not on its detector"),
        (lambda: snags(positions=[(0, 0), (0, 0)]), "belong to polygons"),
        (lambda: snags(replace(SNAGS, detector=["multi", "count"])), "for 2 occasions, not 3"),
        (
            lambda: study(replace(SNAGS, detector="capped"), 1, "ab", [[0, 0, 0, 1], [1, 0, 0, 1]]),
            "more than one animal",
        ),
    ],
)
def test_data_that_their_detectors_cannot_give_are_refused(make, words):
    with pytest.raises(sj.DataError, match=words):
        make()


def test_a_buffer_is_measured_from_every_part_of_a_shape():
    hook = shapely.Polygon([(0, 0), (0, 300), (300, 300), (300, 250), (50, 250), (50, 0)])
    line = shapely.LineString([(2000, 0), (2900, 100)])
    traps = sj.Traps([hook, line, (1000, 50)], [["polygon"], ["transect"], ["count"]])
    mask = sj.make_mask(traps, 42, 8)
    lattice = np.indices((374, 48)).reshape(2, -1).T * 8 - 38
    whole = shapely.GeometryCollection([hook, line, shapely.Point(1000, 50)])
    near = lattice[shapely.distance(whole, shapely.points(lattice)) <= 42]
    assert sorted(mask.xy.tolist()) == sorted(near.tolist())
