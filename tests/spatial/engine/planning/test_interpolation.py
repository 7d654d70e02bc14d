"""The pieces of the approximations, against closed forms."""

import numpy as np
import pytest

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.runtime.devices import Compute
from secrjax.spatial.engine.planning.interpolation import gauss_points, lagrange, skeleton_rows
from secrjax.spatial.engine.planning.skeleton import Rows
from secrjax.spatial.engine.planning.squares import lattice
from secrjax.spatial.model.density import Surface
from tests.spatial.engine.surveys import weighed_survey


def test_each_matrix_of_a_stack_gets_as_many_rows_as_its_rank():
    rng = np.random.default_rng(1)
    samples = np.stack([rng.normal(size=(30, rank)) @ rng.normal(size=(rank, 20)) for rank in (1, 4, 15)])
    rows, weights, enough = skeleton_rows(samples, 1e-9, 10)
    assert enough.tolist() == [True, True, False]
    assert weights.any(axis=1).sum(axis=1).tolist() == [1, 4, 10]
    for own, chosen, table in zip(samples[:2], rows, weights, strict=False):
        np.testing.assert_allclose(table @ own[chosen], own, atol=1e-10)


@pytest.mark.parametrize("cells", [5, 6, 40])
def test_five_nodes_sum_any_polynomial_of_degree_nine_over_the_cells(cells):
    places, points = np.arange(cells) - (cells - 1) / 2, gauss_points(5, cells)
    weights = lagrange(points, places).sum(axis=0)
    assert weights @ (points + 1) ** 9 == pytest.approx(((places + 1) ** 9).sum(), rel=1e-11)


def test_cells_off_their_grid_have_no_lattice():
    xy = np.indices((3, 3)).reshape(2, -1).T * 10.0 + 5e6
    assert lattice(Surface(xy, np.ones(9), np.zeros((9, 0)), 10))[1][1].tolist() == [0, 1, 2] * 3
    xy[4, 0] += 0.01
    assert lattice(Surface(xy, np.ones(9), np.zeros((9, 0)), 10)) is None


@pytest.mark.parametrize(
    ("detectfn", "formula", "coefficients", "smooth"),
    [("WEX", "sigma ~ mass", [-1, 2.6, 0.05, 3], True), ("WEX", "w ~ mass", [-1, 2.6, 3, 0.05], False)],
    ids=["a kink that stays", "a kink that moves"],
)
def test_a_skeleton_is_found_only_where_the_hazards_have_one(detectfn, formula, coefficients, smooth):
    survey, mask = weighed_survey()
    problem = make_problem(
        survey, sj.Model(formula, detectfn=detectfn, likelihood="conditional"), Compute(), mask
    )
    values, (group,) = problem.parameters.working(coefficients), problem.engine.factored.groups
    skeleton = Rows(problem.design, group, problem.sigma).skeleton(values[None], 0.05, 1e-7)
    assert bool(skeleton) == smooth
    if smooth:
        linked = problem.design.linked(values)[group.rows.ravel()]
        hazards = np.exp(problem.design.log_hazard(np.linspace(0, 400, 2000), linked[:, None]))
        assert len(np.unique(skeleton.profiles.indices)) < 25
        np.testing.assert_allclose(skeleton.profiles @ hazards, hazards, atol=1e-8)
