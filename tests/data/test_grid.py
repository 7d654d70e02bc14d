import numpy as np
import pytest

import secrjax as sj
from secrjax.data.grid import grid_problems, infer_spacing, off_grid


def test_the_spacing_survives_coordinates_rounded_to_the_metre():
    xy = np.round(sj.make_grid(64, 64, 7.8125).xy + 2_698_543.3)
    assert infer_spacing(xy) == pytest.approx(7.8125, rel=3e-3)
    assert grid_problems(xy, 7.8125) == []
    assert not off_grid(xy, 7.8125).any()


def test_a_mask_listed_twice_repeats_every_cell():
    xy = sj.make_grid(3, 2, 10).xy
    assert sum("repeats" in problem for problem in grid_problems(np.vstack([xy, xy]), 10)) == 6


def test_a_buffer_mask_has_the_area_of_its_circle():
    assert sj.make_mask(sj.Traps([[0, 0]]), 100, 2).area == pytest.approx(np.pi, rel=2e-3)


def test_a_spacing_of_a_millimetre_is_refused_at_once():
    with pytest.raises(sj.LimitError, match="limit"):
        sj.make_mask(sj.make_grid(3, 3, 30), 100, 0.001)
