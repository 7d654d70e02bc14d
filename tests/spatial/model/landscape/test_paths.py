"""Distances on the host, against the literal definition and closed forms."""

import numpy as np
import pytest
import shapely

import secrjax as sj
from secrjax.spatial.model.landscape.graphs import grid_graph
from secrjax.spatial.model.landscape.terrains import AlongLines, Paths
from tests import literal, literal_paths
from tests.landscapes import STREAMS, drawn


def ragged(seed, shape=(13, 11)):
    rng = np.random.default_rng(seed)
    xy = np.argwhere(rng.random(shape) < 0.7) * 25.0 + (500_000, 4_000_000)
    return sj.Mask(rng.permutation(xy), 25), rng.normal(size=(len(xy), 2)), rng


def table(terrain, points, slopes=(), order=0, limit=np.inf):
    cells = len(terrain.cells)
    return terrain.table(
        terrain.origins(points), np.arange(cells), np.zeros(cells), np.array(slopes), order, limit
    )


def flat(mask, directions=16):
    return Paths(mask, mask, np.zeros((len(mask), 0)), grid_graph(mask, directions))


@pytest.mark.parametrize("directions", [4, 8, 16])
def test_distances_and_their_derivatives_are_those_of_the_literal_definition(directions):
    mask, design, rng = ragged(directions)
    points, slopes = mask.xy[:3] + rng.uniform(-30, 30, (3, 2)), np.array([0.5, -0.3])
    found = table(Paths(mask, mask, design, grid_graph(mask, directions)), points, slopes, 2)

    def oracle(at):
        return literal_paths.least_cost(points, mask, np.exp(design @ at), directions)

    reached = oracle(slopes) < literal_paths.NO_WAY
    np.testing.assert_array_equal(np.isfinite(found[0]), reached)
    np.testing.assert_allclose(found[0][reached], oracle(slopes)[reached], rtol=1e-12)
    np.testing.assert_allclose(found[1:3, reached], literal.gradient(oracle, slopes)[:, reached], atol=1e-9)
    curvature = literal.hessian(oracle, slopes, 1e-7)[np.triu_indices(2)]
    np.testing.assert_allclose(found[3:, reached], curvature[:, reached], rtol=1e-5, atol=1e-4)


def test_a_limit_loses_no_route_within_it_where_resistance_is_low_and_origins_are_many():
    mask, design, _ = ragged(1, (150, 8))
    terrain, points = Paths(mask, mask, design / 3 - 1, grid_graph(mask, 16)), mask.xy[[*range(90), 3, 3]]
    whole, near = (table(terrain, points, [0.8, 0.4], 1, limit) for limit in (np.inf, 40))
    within = whole[0] <= 40
    np.testing.assert_array_equal(np.isfinite(near[0]), within)
    np.testing.assert_allclose(near[:, within], whole[:, within], rtol=1e-12)
    assert np.linalg.norm(points[:, None] - mask.xy, axis=2)[within].max() > 120


@pytest.mark.parametrize(("directions", "excess"), [(4, 0.414), (8, 0.082), (16, 0.027)])
def test_on_open_ground_paths_are_too_long_by_at_most_a_known_share(directions, excess):
    mask = drawn(["#" * 30] * 30)
    ratio = table(flat(mask, directions), np.zeros((1, 2)))[0, 0, 1:] / np.hypot(*mask.xy[1:].T)
    assert (ratio.min(), ratio.max()) == pytest.approx((1, 1 + excess), abs=1e-3)


def test_a_detector_on_a_corner_joins_the_cell_to_its_south_east():
    mask = drawn(["###", "###", "##."])
    joined = mask.xy[flat(mask).origins(np.array([[5, 5], [15, 5], [5, 15 + 1e-7], [4.9, 5.1]]))]
    assert joined.tolist() == [[10, 0], [20, 10], [10, 10], [0, 10]]


def test_a_point_beyond_the_mask_is_as_far_as_its_edge_and_the_rest_at_the_edges_resistance():
    mask = drawn(["####"])
    terrain = Paths(mask, mask, np.log([[1], [1], [1], [0.5]]), grid_graph(mask, 4))
    nodes, gaps = terrain.join(np.array([[34.0, 0], [130, 0]]))
    assert terrain.table(np.array([0]), nodes, gaps, np.ones(1), 0).ravel() == pytest.approx([27.5, 77.5])


def test_along_lines_the_way_turns_at_the_junction_and_starts_at_the_detectors_own_place():
    detector = np.array([[590.0, 300]])
    mask = sj.make_mask(sj.Traps(detector), spacing=20, lines=STREAMS)
    main, side = np.arange(10, 2200, 20), np.arange(10, 500 * np.sqrt(2) + 400, 20)
    expected = np.append(np.abs(main - 900), 300 + side)
    np.testing.assert_allclose(table(AlongLines(mask, detector), detector).ravel(), expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore::secrjax.DataWarning")
@pytest.mark.parametrize(("gap", "way"), [(0.0009, 105), (0.002, np.inf)])
def test_lines_meet_only_at_a_vertex_that_they_share_to_a_millimetre(gap, way):
    """A third line repeats the first, and a fourth crosses it at the centre of a cell of each."""
    lines = [[(0, 0), (0, 0), (100, 0)], [(100, gap), (100, 100)], [(0, 0), (100, 0)], [(55, -15), (55, 25)]]
    detector = np.zeros((1, 2))
    mask = sj.make_mask(sj.Traps(detector), spacing=10, lines=shapely.MultiLineString(lines))
    found = table(AlongLines(mask, detector), detector).ravel()
    assert found[[5, 10, 25, 31]] == pytest.approx([55, way, 55, np.inf])
