"""Confounding that the information matrix hides, because the search followed a ridge to its end.

In Jolly-Seber with `p ~ t`, the term for N tilts each ridge slightly, so the first and last p end at 1
and look like estimates on a boundary. At an ordinary point the ridges are plain: they are the
directions in which the probability of no history changes.
"""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.inference.estimate import Estimate, loads_on
from secrjax.inference.programs import run
from secrjax.inference.shapes import padded
from secrjax.openpop.core import sensitivity
from secrjax.openpop.draw import Draw, impossible

if TYPE_CHECKING:
    from secrjax.openpop.problem import OpenProblem

ANIMALS = 4000
"""Enough simulated animals for their histories to vary in every direction that any history can."""
_NULL = 1e-10
_LOADING = 1e-6


@dataclass(frozen=True)
class Redundancy:
    """The columns of `directions` change nothing observable at `point`."""

    point: Vector
    directions: NDArray[np.float64]
    sentence: str = ""

    def moves(self, jacobian: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which of the quantities with these gradients change along a ridge."""
        return loads_on(jacobian, self.directions, _LOADING)

    def applied(self, estimate: Estimate) -> Estimate:
        """`estimate`, with no standard error for whatever changes along a ridge."""
        own = {field.name: getattr(estimate, field.name) for field in fields(Estimate)}
        return _Confounded(**own, redundancy=self)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Confounded(Estimate):
    redundancy: Redundancy

    def unidentified(self, jacobian: NDArray[np.float64]) -> NDArray[np.bool_]:
        return super().unidentified(jacobian) | self.redundancy.moves(jacobian)


def redundancy(problem: "OpenProblem") -> Redundancy | None:
    """The ridges that the model has on this study's design, whatever the data."""
    parameters, data, rng = problem.parameters, problem.study.histories, np.random.default_rng(0)
    centre = problem.starts(problem.start())[0]
    shift = rng.normal(size=parameters.size) * 0.5 / np.sqrt(parameters.size)
    if "lambda" in parameters:
        shift[parameters["lambda"].columns] /= problem.study.time[1:].mean()
    points = (centre + shift * size for size in (1, 0.3, 0.1))
    point = next((x for x in points if not impossible(problem.study, problem.expected(x).chain)), None)
    if point is None:
        return None
    frequency = np.ceil(data.frequency * (ANIMALS / data.n_animals))
    many = problem.with_data(replace(data, frequency=frequency))
    drawn = Draw(many.study, problem.expected(point).chain, rng).histories(None)
    core = replace(problem.with_data(drawn).core(), sample=problem.core().sample)
    wide = padded(point, core.design.shape[1])
    jacobian = run(sensitivity, core, wide, device=problem.compute.local_device)[:, : parameters.size]
    if not np.isfinite(jacobian).all():
        return None
    _, strengths, directions = np.linalg.svd(np.linalg.qr(jacobian, mode="r"))
    found = Redundancy(point, directions[np.count_nonzero(strengths > _NULL * strengths[0]) :].T)
    moved = found.moves(parameters.transform)
    names = parameters.named(moved)
    sentence = (
        f"These coefficients are confounded in this model, whatever the data: {names}. The values shown for "
        "them are one end of a ridge; simplify the model to estimate them."
    )
    return replace(found, sentence=sentence) if moved.any() else None
