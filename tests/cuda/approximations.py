"""A use that reaches the programs of the tiled engine which only large surveys would."""

from contextlib import ExitStack
from unittest.mock import patch

import jax
import numpy as np

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.estimation.objective import value_and_gradient
from secrjax.runtime.programs import run
from secrjax.spatial.engine.objective import Tiled
from secrjax.spatial.engine.planning import planner
from secrjax.spatial.engine.planning.probe import probe
from tests.spatial.engine.surveys import with_a_far_field


def approximations(fit):
    """Nodes, wide squares, a far field and the gradient's own pass; and the sampling for a skeleton."""
    traps = sj.make_grid(40, 2, 40, "proximity")
    mask = sj.make_mask(traps, 80, 6)
    survey = sj.simulate(traps, detectfn="HR", D=4, g0=0.2, sigma=27, z=5, occasions=3, mask=mask, seed=1)
    problem = make_problem(survey, sj.Model("D ~ x", detectfn="HR"), fit._problem.compute, mask)
    values, engine = problem.parameters.working([1.4, 0.3, -1.4, 3.3, 1.6]), problem.engine
    with ExitStack() as patches:
        for one in (*with_a_far_field(), (planner, "WORTH_PLANNING", 0)):
            patches.enter_context(patch.object(*one))
        plan = engine.planner.plan(planner.Aim(values[None], 1.0, 0.05))
    assert plan.wide
    assert plan.shape.far
    single = problem.compute.precision == "mixed"
    objective = Tiled(engine.planner, engine.assembly, plan, np.float32 if single else np.float64, np.inf)
    assert np.isfinite(objective.value_and_gradient(values)[1] @ objective.hessian(values)).all()
    if not single:
        run(value_and_gradient, engine._core(plan), values, device=jax.devices()[0])
        probe(problem.design, 1.0, problem.design.linked(values))
