"""Linear masks and matrices of distances, from files."""

import json

import numpy as np
import pytest
import shapely

import secrjax as sj
from secrjax.io.gis.distance_files import read_distances

TRAPS = sj.Traps([(500_010, 5_000_000), (500_090, 5_000_000)])


def from_file(folder, *lines, spacing=20, **keys):
    features = [
        {
            "type": "Feature",
            "properties": {"reach": f"r{number}", "width": number + 0.5},
            "geometry": shapely.geometry.mapping(
                shapely.transform(line, lambda xy: np.add(xy, (500_000, 5_000_000)))
            ),
        }
        for number, line in enumerate(
            one if hasattr(one, "wkt") else shapely.LineString(one) for one in lines
        )
    ]
    (folder / "river.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return sj.make_mask(TRAPS, spacing=spacing, lines=folder / "river.geojson", **keys)


@pytest.mark.filterwarnings("error")
def test_cells_lie_along_each_line_from_its_first_vertex_and_take_its_attributes(tmp_path):
    forks = shapely.MultiLineString([[(20, 0), (20, -40)], [(0, 0), (-41, 0)]])
    mask = from_file(tmp_path, [(0, 0), (20, 0), (20, 42)], forks)
    expected = [(10, 0), (20, 10), (20, 30), (20, -10), (20, -30), (-10, 0), (-30, 0)]
    np.testing.assert_allclose(mask.xy - (500_000, 5_000_000), expected, atol=1e-9)
    assert mask.covariates["reach"].tolist() == ["r0"] * 3 + ["r1"] * 4
    assert mask.covariates["width"].tolist() == [0.5] * 3 + [1.5] * 4
    assert (mask.cell_area, mask.area) == pytest.approx((0.02, 0.14))
    assert "0.14 km of lines" in repr(mask)


def test_a_habitat_keeps_some_cells_and_all_the_lines(tmp_path):
    mask = from_file(
        tmp_path, [(0, 0), (200, 0)], exclude=shapely.box(500_040, 4_999_990, 500_080, 5_000_010)
    )
    assert (len(mask), shapely.from_wkt(mask.lines).length) == (8, 200)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (
            [(100, 2), (100, 202)],
            r"features 2 and 1 come within 2 m at \(500100, 5000002\) but share no vertex",
        ),
        ([(100, 0), (100, 200)], r"features 1 and 2 touch or cross at \(500100, 5000000\)"),
        ([(50, -100), (50, 100)], r"touch or cross at \(500050, 5000000\)"),
        ([(100, 70), (100, 170)], r"2 networks .* within 70 m of another at \(500100, 5000070\)"),
    ],
)
def test_lines_that_do_not_meet_are_placed(tmp_path, other, message):
    with pytest.warns(sj.DataWarning, match=message) as caught:
        from_file(tmp_path, [(0, 0), (200, 0)], other)
    assert len(caught) == 1


def test_lines_too_short_for_their_cells_are_doubted(tmp_path):
    with pytest.warns(sj.DataWarning, match="stand for 0.2 km, but the lines are 0.12 km"):
        from_file(tmp_path, *([(x, 0), (x + 12, 0)] for x in range(0, 120, 12)))


@pytest.mark.parametrize(
    ("line", "keys", "message"),
    [
        ([(0, 0), (99, 0)], {"spacing": None}, "needs `spacing`"),
        ([(0, 0), (99, 0)], {"buffer": 100}, "has no buffer"),
        ([(0, 0), (9, 0)], {}, "longer than half the spacing"),
        ([(0, 9e4), (99, 9e4)], {}, "no line near the survey"),
        (shapely.box(0, 0, 50, 50), {}, "holds no lines"),
    ],
)
def test_unusable_lines_are_refused(tmp_path, line, keys, message):
    with pytest.raises(sj.DataError, match=message):
        from_file(tmp_path, line, **keys)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,1,2\n10,20,0.5,Inf\n30,20,7,8\n",
        '"","x","y","1","2"\n"1",10,20,0.5,Inf\n"2",30,20,7,8\n',
        "Y;1;X;2\r\n20;0,5;10;inf\r\n20;7;30;8\r\n",
    ],
)
def test_a_matrix_is_read_as_r_and_spreadsheets_write_it(tmp_path, text):
    (tmp_path / "d.csv").write_text(text)
    matrix = read_distances({"file": tmp_path / "d.csv"})
    assert (matrix.xy.tolist(), matrix.detectors) == ([[10, 20], [30, 20]], ("1", "2"))
    assert matrix.metres.tolist() == [[0.5, np.inf], [7, 8]]


@pytest.mark.parametrize("value", ["NA", "", "-3", "-Inf"])
def test_a_value_that_is_no_distance_is_placed(tmp_path, value):
    (tmp_path / "d.csv").write_text(f"x,y,A,B\n10,20,5,6\n30,20,7,{value}\n")
    with pytest.raises(sj.DataError, match=f'd.csv, line 3: "{value}", for detector B, is not a distance'):
        read_distances({"file": tmp_path / "d.csv"})
