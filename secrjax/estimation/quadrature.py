"""Whether a normal random effect was integrated over enough nodes."""

from secrjax.design.classes import NORMAL_EFFECT
from secrjax.design.options import MOST_NODES
from secrjax.design.parameters import Vector
from secrjax.errors import FitWarning, LimitError
from secrjax.estimation.objective import Objective
from secrjax.estimation.problem import Problem

LARGEST_ERROR = 0.05


def quadrature_doubts(problem: Problem, values: Vector, objective: Objective) -> list[FitWarning]:
    if NORMAL_EFFECT not in problem.latent_classes():
        return []
    nodes = min(2 * problem.model.quadrature + 1, MOST_NODES)
    try:
        finer = problem.with_model(problem.model.update(quadrature=nodes))
        same = finer.parameters.working(problem.parameters.transform @ values)
        change = finer.objective(same).value(same) - objective.value(values)
    except LimitError:  # a fit that is done is not refused for the sake of its check
        return [
            FitWarning(
                f"The quadrature was not checked, as {nodes} nodes exceed the memory; raise memory_gb."
            )
        ]
    if abs(change) < LARGEST_ERROR:
        return []
    return [FitWarning(f"With {nodes} nodes the log likelihood moves by {change:.2g}; raise `quadrature`.")]
