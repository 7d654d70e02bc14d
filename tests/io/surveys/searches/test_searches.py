"""Reading polygons, transects and their finds."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import secrjax as sj
from secrjax.io.account import keeping

OBJECTS = Path(__file__).with_name("files") / "searches.RData"
PLOTS = """# Polygon x y usage / cover
L 0 0 1 2 / open
L 0 100 1 2 / open
L 40 100 1 2 / open
L 40 40 1 2 / open
L 100 40 1 2 / open
L 100 0 1 2 / open
T 200 0 0 1 / wood
T 300 0 0 1 / wood
T 250 80 0 1 / wood
T 200 0 0 1 / wood
"""
TRAILS = "A 0 0\nA 100 0\nA 100 100\nB 0 50\nB 60 50\n"


@pytest.fixture
def read(tmp_path):
    def read(finds, shapes=PLOTS, detector="polygon", **keywords):
        (tmp_path / "finds.txt").write_text(finds)
        if isinstance(shapes, str):
            (tmp_path / "shapes.txt").write_text(shapes)
            shapes = tmp_path / "shapes.txt"
        return sj.read_capthist(tmp_path / "finds.txt", shapes, detector, **keywords)

    return read


def rows(data, *columns):
    return sorted(data.to_frame()[["animal", "occasion", "detector", *columns]].to_numpy().tolist())


def sizes(traps):
    return [one.area or one.length for one in shapely.from_wkt(list(traps.shapes))]


def test_each_find_goes_to_the_polygon_that_holds_it(read):
    data = read("1 b 2 250 10\n1 a 1 10 90\n1 a 2 90 10\n1 a 1 20 20\n")
    assert rows(data, "x", "y") == [
        ["a", 1, "L", 10, 90],
        ["a", 1, "L", 20, 20],
        ["a", 2, "L", 90, 10],
        ["b", 2, "T", 250, 10],
    ]
    assert data.sessions[0].detections.tolist() == [[0, 0, 0, 2], [0, 1, 0, 1], [1, 1, 1, 1]]
    assert sizes(data.traps) == [6400, 4000]
    assert data.traps.usage.tolist() == [[1, 2], [0, 1]]
    assert data.traps.covariates["cover"].tolist() == ["open", "wood"]


def test_a_find_in_the_notch_of_a_concave_polygon_is_an_error_with_its_line_and_distance(read):
    with pytest.raises(sj.DataError, match=r'finds.txt, line 2: the find at \(70, 52\) is 12.00 m from "L"'):
        read("1 a 1 10 90\n1 a 2 70 52\n")


def test_a_tolerance_moves_finds_on_to_their_line_and_no_farther(read):
    finds = "1 a 1 30 0.005\n1 a 1 103 40\n1 b 1 64 53\n"
    with pytest.raises(sj.DataError) as error:
        read(finds, TRAILS, "transect", tolerance=4)
    assert [problem[:60] for problem in error.value.problems] == [
        'finds.txt, line 3: the find at (64, 53) is 5.00 m from "B", '
    ]
    with keeping() as account:
        data = read(finds, TRAILS, "transect", tolerance=5)
    assert rows(data, "x", "y") == [["a", 1, "A", 30, 0.005], ["a", 1, "A", 100, 40], ["b", 1, "B", 60, 50]]
    assert "line 3: this find was moved 5 m" in " ".join(account.assumed)


def test_a_find_on_two_lines_goes_to_the_one_walked_or_named_and_else_draws_a_warning(read):
    twice = "A 0 0 1 0 1\nA 100 0 1 0 1\nB 0 0 0 1 1\nB 100 0 0 1 1\n"
    assert rows(read("1 a 1 5 0\n1 a 2 9 0\n", twice, "transect")) == [["a", 1, "A"], ["a", 2, "B"]]
    assert rows(read("animal occasion x y transect\na 3 5 0 B\n", twice, "transect")) == [["a", 3, "B"]]
    with pytest.warns(sj.DataWarning, match='on both "A" and "B"'):
        read("1 a 3 5 0\n", twice, "transect")


@pytest.mark.parametrize(
    ("finds", "shapes", "keywords", "words"),
    [
        ("1 a 1 5 5\n1 a 1 6 6\n", PLOTS, {"detector": "polygonX"}, "line 2: .* found already"),
        ("1 a 1 250 10\n", PLOTS, {}, "effort is zero"),
        ("1 a 1 L\n", PLOTS, {"format": "trapID"}, 'format is "XY"'),
        ("1 a 1 5 2\n", "P 0 0\nP 90 90\nP 90 0\nP 0 90\n", {}, "line 1: .*Self-intersection"),
        ("1 a 1 5 0\n", "P 0 0\nP 90 0\n", {}, "2 distinct vertices; a polygon needs 3"),
        ("1 a 1 5 0\n", TRAILS + "A 9 9\n", {"detector": "transect"}, "line 6: .*others came between"),
        ("1 a 1 5 5\n", PLOTS, {"tolerance": -1}, "tolerance"),
        ("1 a 1 A\n", "A 0 0\nB 30 0\n", {"detector": "count", "tolerance": 1}, "these detectors are points"),
        ("1 a 1 5 5\n", PLOTS, {"detector": ["polygon", "count"]}, "combine_detectors"),
        ("1 a 1 5 5\n", shapely.box(0, 0, 9, 9), {"detector": "transect"}, "is a Polygon, but"),
        ("1 a 1 A\n", shapely.box(0, 0, 9, 9), {"detector": None}, "holds shapes"),
    ],
)
def test_faults_name_their_cause(read, finds, shapes, keywords, words):
    with pytest.raises(sj.DataError, match=words):
        read(finds, shapes, **keywords)


def test_what_a_later_vertex_says_and_a_copied_find_draw_warnings(read):
    with pytest.warns(sj.DataWarning, match='line 3: detector "L" has "5"'):
        read("1 a 1 5 5\n", PLOTS.replace("L 0 100 1 2", "L 0 100 1 5"))
    with pytest.warns(sj.DataWarning, match="line 2: 1 row .* occasion and place of another"):
        assert read("1 a 1 5 5\n1 a 1 5 5\n").n_detections == 2


def test_shapely_geometries_are_detectors_and_a_hole_is_not_searched(read):
    ring = shapely.box(0, 0, 100, 100) - shapely.box(40, 40, 60, 60)
    shapes = [ring, shapely.box(200, 0, 210, 10) | shapely.box(220, 0, 230, 10)]
    data = read("1 a 1 5 5\n1 a 1 225 5\n", shapes)
    assert (rows(data), sizes(data.traps)) == ([["a", 1, "1"], ["a", 1, "2"]], [9600, 200])
    named = sj.Traps(shapes, "polygonX", ids=["ring", "pair"])
    assert rows(read("1 a 1 225 5\n", named, None)) == [["a", 1, "pair"]]
    with pytest.raises(sj.DataError, match=r'is 10\.00 m from "1"'):
        read("1 a 1 50 50\n", shapes)


def test_a_gis_file_gives_ids_effort_and_covariates_in_the_system_asked_for(read, tmp_path):
    pytest.importorskip("pyogrio")
    to_degrees = pytest.importorskip("pyproj").Transformer.from_crs(32633, 4326, always_xy=True).transform

    def feature(name, east, cover, effort):
        box = shapely.box(east, 5_000_000, east + 200, 5_000_100)
        shape = shapely.transform(box, lambda xy: np.column_stack(to_degrees(*xy.T)))
        properties = {"cover": cover, "plot": name, "usage1": effort, "usage2": 1}
        return {"type": "Feature", "properties": properties, "geometry": shape.__geo_interface__}

    features = [feature("P", 5e5, "open", 2), feature("Q", 501e3, "wood", 3), feature("P", 502e3, "open", 2)]
    path = tmp_path / "plots.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    in_metres = read("1 a 1 502010 5000050\n1 a 2 501100 5000020\n", path, crs=32633)
    in_degrees = read(
        "1 a 1 {} {}\n1 a 2 {} {}\n".format(*to_degrees(502010, 5000050), *to_degrees(501100, 5000020)), path
    )
    for data in (in_metres, in_degrees):
        assert (rows(data), data.traps.crs) == ([["a", 1, "P"], ["a", 2, "Q"]], "EPSG:32633")
        np.testing.assert_allclose(
            data.sessions[0].positions, [[502010, 5000050], [501100, 5000020]], atol=1e-3, rtol=0
        )
        assert sizes(data.traps) == pytest.approx([40_000, 20_000])
        assert data.traps.usage.tolist() == [[2, 1], [3, 1]]
        assert {name: list(one) for name, one in data.traps.covariates.items()} == {"cover": ["open", "wood"]}


def test_a_gpx_track_is_a_transect_with_gaps_where_the_receiver_was_off(read, tmp_path):
    pytest.importorskip("pyproj")

    def segment(*latitudes):
        return "<trkseg>" + "".join(f'<trkpt lat="{one}" lon="15"/>' for one in latitudes) + "</trkseg>"

    path = tmp_path / "walk.gpx"
    path.write_text(
        '<gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><name>ridge</name>'
        f"{segment(45, 45.001, 45.001, 45.002)}{segment(45.003)}{segment(45.004, 45.005)}</trk></gpx>"
    )
    data = read("1 a 1 15.00005 45.0045\n", path, "transect", tolerance=5)
    # A thousandth of a degree of latitude is 111.13 m there, and UTM shrinks it by 0.9996.
    assert (data.traps.ids, sizes(data.traps)) == (
        ("ridge",),
        pytest.approx([3 * 111.132 * 0.9996], abs=0.01),
    )
    assert data.sessions[0].positions[0, 0] == pytest.approx(500_000)
    with pytest.raises(sj.DataError, match=r'is 111.\d\d m from "ridge"'):
        read("1 a 1 15 45.003\n", path, "transect", tolerance=5)
    path.write_text("<gpx><trk>")
    with pytest.raises(sj.DataError, match=r"walk\.gpx cannot be read as GPX"):
        read("1 a 1 15 45\n", path, "transect")


def test_secrs_objects_keep_each_find_and_signal_with_its_detection():
    plots, trails, songs, resighted = (
        sj.read_capthist(OBJECTS, captures_sheet=name) for name in ("plots", "trails", "songs", "resighted")
    )
    assert rows(plots, "x", "y") == [
        ["a", 1, "east", 22, 3],
        ["a", 1, "west", 5, 6],
        ["a", 1, "west", 7, 8],
        ["a", 2, "west", 1, 2],
        ["b", 1, "west", 3, 4],
        ["b", 2, "east", 25, 5],
    ]
    traps = plots.traps
    described = zip(sizes(traps), traps.usage.tolist(), traps.covariates["cover"], strict=True)
    assert dict(zip(traps.ids, described, strict=True)) == {
        "west": (100, [1, 2], "open"),
        "east": (50, [3, 4], "wood"),
    }
    assert rows(trails, "x", "y") == [["a", 1, "low", 3, 0], ["a", 2, "low", 10, 4], ["b", 1, "high", 5, 20]]
    assert rows(songs, "signal") == [
        ["s1", 1, "A", 70],
        ["s1", 1, "C", 58],
        ["s2", 1, "A", 61],
        ["s2", 1, "B", 52],
    ]
    assert (trails.detector, songs.traps.threshold) == ("transectX", 50)
    assert (resighted.traps.detector, resighted.n_detections) == (("multi", "count"), 4)
    assert sj.read_capthist(OBJECTS, captures_sheet="songs", threshold=60).n_detections == 2
    with pytest.raises(sj.DataError, match="lost its signals below 50"):
        sj.read_capthist(OBJECTS, captures_sheet="songs", threshold=40)


@pytest.mark.parametrize("name", ["plots", "trails", "songs", "resighted"])
def test_what_is_written_is_read_back(name, tmp_path):
    data = sj.read_capthist(OBJECTS, captures_sheet=name)
    again = sj.read_capthist(**sj.write_capthist(data, tmp_path / "captures.txt", tmp_path / "traps.txt"))
    pd.testing.assert_frame_equal(again.to_frame(), data.to_frame())
    pd.testing.assert_frame_equal(
        again.traps.to_frame().drop(columns="shape", errors="ignore"),
        data.traps.to_frame().drop(columns="shape", errors="ignore"),
    )
    assert again.traps.threshold == data.traps.threshold
    pd.testing.assert_frame_equal(sj.read_capthist(data.to_frame(), data.traps).to_frame(), data.to_frame())
