"""What a plan aims at, and what is learnt when it misses."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from secrjax.design.parameters import Vector
from secrjax.spatial.engine.planning.draft import Shape
from secrjax.spatial.engine.planning.interpolation import Floats
from secrjax.spatial.engine.planning.skeleton import Skeleton

ERROR_BOUND = 1e-4
"""The most by which the log likelihood may differ from the full sum."""


class Errors(NamedTuple):
    """In the log likelihood: from what is left out, from skeleton rows, and from nodes and the far field."""

    omitted: float
    rows: float
    ground: float


SHARES = Errors(0.4, 0.3, 0.3)
"""How the bound is divided."""
_NO_CAUTION = Errors(1, 1, 1)


class Known(NamedTuple):
    """By target, from an evaluation nearby: the log integrals, and the derivatives of ℓ in them."""

    logs: Vector
    weights: Vector


class Aim(NamedTuple):
    """A plan should hold at each row of `near`, with errors `tighten` times smaller than the bound.

    It should do so were sigma `margin` times as large, and were the coefficients to move by about `radius`.
    """

    near: Floats
    margin: float
    radius: float
    tighten: float = 1.0
    known: Known | None = None


@dataclass
class Lessons:
    """What has been learnt of one model on one ground, which its replicates inherit.

    `shapes` have been compiled, and those `bought` have a program for the gradient too. `caution` is how
    much tighter each approximation had to be made. `side` is that of the squares: 0 for none, None until it
    is chosen. `skeletons` are by group, with their aims. The model is `admitted` once it is known to fit in
    memory.
    """

    shapes: list[Shape] = field(default_factory=list)
    bought: set[Any] = field(default_factory=set)
    caution: Errors = _NO_CAUTION
    side: int | None = None
    admitted: bool = False
    skeletons: dict[int, tuple[Any, Any, Skeleton]] = field(default_factory=dict)

    def copy(self) -> "Lessons":
        return replace(
            self, shapes=list(self.shapes), bought=set(self.bought), skeletons=dict(self.skeletons)
        )

    def learn(self, errors: Errors, order: int) -> None:
        """From a new plan that missed the bound. `order` is the number of nodes along a square's side."""
        excess = Errors(*np.nan_to_num(np.divide(errors, SHARES) / (0.7 * ERROR_BOUND), nan=1e6))
        self.caution = Errors(
            *np.where(np.greater(excess, 1), np.clip(np.multiply(excess, 2), 4, 100), 1) * self.caution
        )
        if excess.ground > 1 and self.side and self.side > order:
            side = int(self.side * np.clip((4 * excess.ground) ** (-1 / order), 0.4, 0.85))
            self.side = side if 2 * side >= 3 * order else None if self.caution.ground < 1e3 else 0
