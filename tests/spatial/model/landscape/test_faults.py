"""What is refused or doubted before any fit; each message says where."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.runtime.devices import Compute
from tests.landscapes import drawn, hills, streams, survey_of

TRAPS = sj.Traps([(10, 20), (30, 20), (100, 20), (120, 20)], "proximity", ids=["W1", "W2", "E1", "E2"])
APART = survey_of(TRAPS, [0, 1], [2, 3], [1, 0], [3, 2])
OPEN = drawn(["#" * 14] * 5)


def problem(data, mask, *formulas, **options):
    return make_problem(data, sj.Model(*formulas, **{"distance": "least-cost"} | options), Compute(), mask)


def walled(width, rows=5):
    return drawn(["#" * 5 + "." * width + "#" * (9 - width)] * rows)


def matrix(mask=OPEN, traps=TRAPS):
    metres = np.linalg.norm(mask.xy[:, None] - traps.xy, axis=2)
    return pd.DataFrame(np.column_stack([mask.xy, metres]), columns=["x", "y", *traps.ids])


def test_sound_landscapes_draw_no_doubt():
    lake = sj.make_mask(TRAPS, 150, 10, exclude=shapely.Point(65, -50).buffer(45))
    for mask in (OPEN, walled(3), lake, replace(lake, habitat=None), hills()[1]):
        assert problem(APART, mask).cautions() == []


def test_an_animal_on_both_sides_of_a_barrier_is_refused_by_name_and_place():
    with pytest.raises(
        sj.DataError, match=r"Animal A2 was detected at W2 \(30, 20\) and E1 \(100, 20\), but"
    ):
        problem(survey_of(TRAPS, [0, 1], [1, 2, 3]), walled(3))


def test_a_matrix_needs_one_cell_that_reaches_all_of_an_animals_detectors():
    metres = np.ones((len(OPEN), 4))
    metres[0::3, 0] = metres[1::3, 1] = metres[2::3, 2] = metres[:, 3] = np.inf
    problem(survey_of(TRAPS, [0, 1], [1, 2], [0, 2]), OPEN, distance=metres)
    with pytest.raises(sj.DataError) as caught:
        problem(survey_of(TRAPS, [0, 1, 2], [3]), OPEN, distance=metres)
    assert "A1 was detected at W1 (10, 20) and W2 (30, 20) and E1 (100, 20), but" in caught.value.problems[0]
    assert "A2 was detected at E2 (120, 20), which no cell" in caught.value.problems[1]


def test_an_animal_that_went_a_long_way_round_a_barrier_is_doubted():
    mask = drawn(["#" * 14] * 2 + ["#####...######"] * 20)
    (doubt,) = problem(survey_of(TRAPS, [0, 1], [2, 3], [1, 0], [1, 2]), mask).cautions()
    assert "Animal A4 was detected on both sides of a barrier: W2 (30, 20) and E1 (100, 20) are 70 m" in doubt


def test_a_detector_outside_the_habitat_is_named_with_the_cell_that_it_joins():
    (doubt,) = problem(APART, drawn(["#" * 11] * 5)).cautions()
    assert "Detector E2 (120, 20) lies outside the habitat, and is taken to stand at (100, 20), 20 m" in doubt


def test_a_barrier_thinner_than_a_step_is_placed_whether_cells_or_a_polygon_show_it():
    (doubt,) = problem(APART, walled(1)).cautions()
    assert "thinner than a step: 8 steps of up to 22.36 m cross it, the first at (50, 5)" in doubt
    assert problem(APART, walled(1), directions=8).cautions() == []
    fenced = sj.make_mask(TRAPS, 60, 10, exclude=shapely.box(59, -500, 61, 500))
    (doubt,) = problem(APART, fenced, directions=4).cautions()
    assert "thinner than a step" in doubt and "the first at (60, " in doubt


def test_cells_beyond_the_cost_mask_are_doubted():
    (doubt,) = problem(APART, drawn(["#" * 14] * 12), cost_mask=OPEN).cautions()
    assert "70 cells of the mask lie outside the cost_mask, as far as 70 m at (0, 110)" in doubt


def test_a_detector_off_the_lines_is_named():
    traps, mask = streams()
    astray = replace(traps, xy=np.vstack([(200, 90), traps.xy[1:]]))
    (doubt,) = problem(survey_of(astray, [1, 2]), mask, distance=None).cautions()
    assert "Detector 1 (200, 90) lies off the lines, and is taken to stand at (200, 0), 90 m away" in doubt


def test_a_matrix_is_matched_by_coordinates_and_names_and_what_is_spare_is_reported():
    table = matrix(drawn(["#" * 14] * 6)).sample(frac=1, random_state=1).iloc[:, ::-1].assign(X9=1.0)
    made = problem(APART, OPEN, distance=table)
    design = made.design
    found = design.distance.between(OPEN.xy, design.detection.layouts[0], np.zeros(3))
    np.testing.assert_allclose(found, matrix().iloc[:, 2:])
    rows, columns = made.cautions()
    assert "14 of the 84 rows are not cells of the mask" in rows and columns.endswith("not used: X9.")


@pytest.mark.parametrize(
    ("distance", "message"),
    [
        (matrix().rename(columns={"E2": "E02"}), 'no column for detector E2. Did you mean "E02"'),
        (matrix().iloc[1:], r"no row for 1 of the mask's 70 cells, the first at \(0, 0\)"),
        (matrix().iloc[[3, *range(70)]], r"two rows for the cell at \(30, 0\)"),
        (np.ones((4, 70)), "Transpose it"),
        (-np.ones((70, 4)), "row 1, column 1: -1.0 is not a distance"),
        (np.full((70, 4), np.nan), "nan is not a distance"),
        ("leastcost", 'Did you mean "least-cost"'),
        ("d.csv", 'write {file = "d.csv"}'),
        (3, "must be"),
        ({"2": matrix()}, "nothing for session 1"),
    ],
)
def test_a_faulty_distance_is_refused(distance, message):
    with pytest.raises(sj.SecrjaxError, match=message):
        problem(APART, OPEN, distance=distance)


def test_one_matrix_cannot_serve_a_name_that_moves_between_sessions():
    (first,) = APART.sessions
    moved = sj.Capthist([first, replace(first, name="2", traps=replace(TRAPS, xy=np.add(TRAPS.xy, (0, 5))))])
    with pytest.raises(sj.DataError, match=r'W1, which is at \(10, 25\) in session "2"'):
        problem(moved, OPEN, distance=matrix())
    own = problem(moved, OPEN, distance={"1": matrix(), "2": matrix(traps=moved.sessions[1].traps)}).design
    nearest = [
        own.distance.on(surface).between(OPEN.xy, layout, np.zeros(3)).min()
        for surface, layout in zip(own.density.surfaces, own.detection.layouts, strict=True)
    ]
    assert nearest == [0, 5]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("noneuc ~ slope", {"distance": None}, 'noneuc: this needs distance = "least-cost"'),
        ("D ~ 1", {"distance": "euclidean", "directions": 8}, "directions: this needs"),
        ("D ~ 1", {"directions": 6}, "must be 4, 8 or 16"),
        ("noneuc ~ 0 + cover", {}, "come to a constant"),
        ("noneuc ~ I(slope + 5000)", {}, "centre a covariate"),
        ("noneuc ~ slop", {}, 'Did you mean "slope"'),
        ("noneuc ~ b", {}, "can vary only by cell, session, group"),
        ("noneuc ~ slope", {"cost_mask": OPEN}, '"slope" is not a predictor'),
        ("D ~ 1", {"cost_mask": {"bufer": 50}}, 'Did you mean "buffer"'),
        ("D ~ 1", {"fixed": {"noneuc": 2}}, "neither `link` nor `fixed`"),
        (
            "D ~ 1",
            {"cost_mask": sj.Mask([(0, 0), (10, 0), (20, 0), (34, 0)], 10)},
            r"\(34, 0\) is off the 10 m",
        ),
    ],
)
def test_a_model_without_meaning_is_refused(formula, options, message):
    with pytest.raises(sj.SecrjaxError, match=message):
        problem(APART, hills()[1], formula, **options)


def test_resistance_is_refused_on_lines():
    traps, mask = streams()
    with pytest.raises(sj.ModelError, match="this mask is linear"):
        problem(survey_of(traps, [1, 2]), mask, "noneuc ~ x")
