"""Integrals over shapes, against closed forms and plain quadrature."""

import jax
import numpy as np
import pytest
import shapely
from scipy.special import ndtr

import secrjax as sj
from secrjax.data.shapes import outlines
from secrjax.spatial.detectors.extents import extents
from secrjax.spatial.detectors.rings import Rings, Rule
from secrjax.spatial.model.detection_functions import detection_function
from tests.spatial.detectors import layouts, literal

# Among them are cells on an edge, on a vertex, and in line with an edge.
CELLS = np.indices((29, 17)).reshape(2, -1).T * 10.0 - [60, 40]


def integrals(geometry, f, cells=CELLS, shift=0.0):
    moved = shapely.transform(geometry, lambda xy: xy + shift)
    traps = sj.Traps([moved], "polygon" if geometry.area else "transect")
    strips = Rings(outlines(traps.xy, traps.shapes), cells + shift, Rule(10)).weighed()
    return strips.integrals(f(strips.radii)[None])[0]


@pytest.mark.parametrize("sigma", [5, 30, 3000])
def test_a_half_normal_on_a_rectangle_and_a_straight_line_has_its_closed_form(sigma):
    x, y = CELLS.T / sigma
    across, along = ndtr(100 / sigma - x) - ndtr(-x), ndtr(50 / sigma - y) - ndtr(-y)

    def f(r):
        return np.exp(-(r**2) / (2 * sigma**2))

    area = integrals(shapely.box(0, 0, 100, 50), f, shift=5e6) / (2 * np.pi * sigma**2)
    line = integrals(shapely.LineString([(0, 0), (30, 0), (100, 0)]), f) / (np.sqrt(2 * np.pi) * sigma)
    np.testing.assert_allclose(area, across * along, atol=1e-7 * area.max(), rtol=0)
    np.testing.assert_allclose(line, across * np.exp(-(y**2) / 2), atol=1e-6 * line.max(), rtol=0)


@pytest.mark.parametrize("geometry", [layouts.HOOK, layouts.HOOK.reverse(), layouts.RING, layouts.BROKEN])
def test_concave_holed_and_broken_shapes_have_their_size_and_their_integral(geometry):
    np.testing.assert_allclose(integrals(geometry, np.ones_like), geometry.area or geometry.length, rtol=2e-5)

    def f(r):
        return (1 + (r / 25) ** 2) ** -2

    expected = literal.integral(f, geometry, CELLS[::5])
    np.testing.assert_allclose(
        integrals(geometry, f, CELLS[::5]), expected, atol=1e-6 * expected.max(), rtol=0
    )


def cauchy(distance, lambda0, sigma):
    return lambda0 / (1 + (distance / sigma) ** 2) ** 2


def test_each_functions_whole_integral_is_right():
    real = {"sigma": 20.0, "z": 3.3, "w": 12.0}
    functions = {
        name: detection_function(name) for name in ("HHN", "HEX", "HHR", "HAN", "HCG", "HVP", cauchy)
    }

    def all_extents(one):
        return [
            extents(f, 0.4 * one, *(real[name] * one for name in list(f.links)[1:]))
            for f in functions.values()
        ]

    with jax.enable_x64(True):
        *found, own = np.squeeze(jax.jit(all_extents)(np.ones((1, 1))))
    for (name, function), pair in zip(functions.items(), found, strict=False):
        given = {key: real[key] for key in list(function.links)[1:]}
        assert pair == pytest.approx(
            [literal.extent(name, area, **given) for area in (False, True)], rel=1e-7
        )
    assert own == pytest.approx([np.pi * 20 / 2, np.pi * 20**2], rel=1e-6)
