"""A mask from a file covers the ground that its maker meant."""

import numpy as np
import pandas as pd
import pytest

import secrjax as sj
from secrjax.spatial.model.design import masks_by_session

COLUMN, ROW = np.indices((20, 20)).reshape(2, -1)
CELLS = pd.DataFrame({"x": 50.0 * COLUMN, "y": 50.0 * ROW})


@pytest.mark.parametrize(
    ("name", "marks"),
    [("HABITAT", (0, 1)), ("suitable", (False, True)), ("class", ("non-habitat", "Habitat"))],
)
def test_a_column_that_marks_habitat_is_a_doubt_until_it_is_kept(name, marks):
    cells = CELLS.assign(**{name: np.array(marks)[(COLUMN % 4 == 0) * 1]}, z=ROW)
    with pytest.warns(sj.DataWarning, match=f'keep = "{name}"'):
        assert len(sj.read_mask(cells)) == len(sj.read_mask(cells, keep=False)) == 400
    mask = sj.read_mask(cells, keep=name)
    assert (len(mask), mask.area, list(mask.covariates)) == (100, 25, ["z"])


@pytest.mark.parametrize(
    ("values", "message"), [(2, "row 1: HABITAT is 2"), (np.nan, "is missing"), (0, "marks no cell")]
)
def test_a_mark_that_is_not_understood_is_refused(values, message):
    with pytest.raises(sj.DataError, match=message):
        sj.read_mask(CELLS.assign(HABITAT=values), keep="HABITAT")


@pytest.mark.parametrize(
    ("cells", "times"),
    [
        (CELLS[COLUMN % 2 == 0], "2"),
        (CELLS[ROW % 3 == 0], "3"),
        (CELLS.mul([1, 1.5]), "1.5"),
        (CELLS[np.random.default_rng(1).random(400) < 0.5], r"(1\.[7-9]|2)"),
    ],
)
def test_cells_that_do_not_tile_the_ground_are_a_doubt(cells, times):
    with pytest.warns(sj.DataWarning, match=f"stands for {times} times that area"):
        sj.read_mask(cells)


def test_a_chequerboard_keeps_its_area():
    with pytest.warns(sj.DataWarning, match="off the 70.7"):
        assert sj.read_mask(CELLS[(COLUMN + ROW) % 2 == 0]).area == pytest.approx(100)


def test_a_shore_or_a_river_is_not_thinning():
    for kept in (np.hypot(COLUMN - 9, ROW - 9) > 6, ROW == 3, (ROW == 3) | (COLUMN == 7)):
        assert sj.read_mask(CELLS[kept]).spacing == 50


def test_web_mercator_is_refused_where_it_distorts():
    north = CELLS.add([1_670_000, 6_446_000])
    rows = pd.DataFrame({"animal": ["a"], "occasion": 1, "detector": 1})
    for read in (
        sj.read_mask,
        sj.read_traps,
        lambda cells, crs: sj.read_capthist(rows, sj.Traps(cells), crs=crs),
    ):
        with pytest.raises(sj.DataError, match="distorts distances by 56%"):
            read(north, crs="EPSG:3857")
    assert sj.read_traps(CELLS, crs="EPSG:3857").crs == "EPSG:3857"


def test_a_list_of_masks_is_found_inside_another(files):
    assert [len(mask) for mask in sj.read_mask(files / "bundle.rds").values()] == [8 * 8, 4 * 4]
    assert [one.name for one in sj.read_capthist(files / "bundle.rds").sessions] == ["dry", "wet"]


def test_secrs_own_area_of_a_cell_is_not_overruled(files):
    with pytest.raises(sj.DataError, match=r"each cell 0\.02 ha"):
        sj.read_mask(files / "attributes.RData")


def test_masks_without_names_go_to_the_sessions_in_order(files):
    survey = sj.read_capthist(files / "bundle.rds")
    assert [len(mask) for mask in masks_by_session(survey, sj.read_mask(files / "bundle.rds"))] == [64, 16]
    with pytest.raises(sj.DataError, match="3 masks without names for the sessions dry, wet"):
        masks_by_session(survey, sj.read_mask([CELLS] * 3))
