"""The numbers of animals that a fit implies, session by session, and the rates that follow from them.

Arrays are *moved* (see `estimation/delta.py`), so that formulas of them carry their Jacobians.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Vector
from secrjax.design.rows import Indices
from secrjax.estimation.delta import Moved, moved, value_of, with_jacobian
from secrjax.openspatial.batches import Batches
from secrjax.openspatial.device import programs
from secrjax.openspatial.device.programs import ENTRANTS, SEEN, SURVIVORS, WEIGHT
from secrjax.openspatial.model.design import OpenSpatialDesign
from secrjax.runtime.programs import run

Floats = NDArray[np.float64]


class Totals(NamedTuple):
    """Animals in the mask by session, as they would be without losses on capture.

    The `survivors` of a session are those of its animals that are alive at the next.
    """

    entrants: Moved
    present: Moved
    survivors: Moved


class Census:
    """A *part* is the animals of one type, and has a level by which the model's numbers become its own.

    The level is 1 under the full likelihood. Under the conditional one it is Horvitz and Thompson's, the
    number caught over the chance of being caught; there the animals of a known class are a part of their own.
    """

    def __init__(
        self, design: OpenSpatialDesign, types: Batches, of_type: Indices, known: Indices, values: Vector
    ) -> None:
        self.design, self.types, self.values = design, types, values
        self.counted = design.form == "conditional"
        self.table = moved(*run(programs.census, types.core, values, device=design.compute.local_device))
        kinds = design.classes.n_finite + 1
        of_animal = of_type * kinds + (known + 1) * self.counted
        keys = np.union1d(np.arange(len(types)) * kinds, of_animal)
        self.type, self.count = (
            keys // kinds,
            np.bincount(np.searchsorted(keys, of_animal), minlength=len(keys)),
        )
        weights = self.table[self.type, :, WEIGHT, 0] * design.classes.possible(keys % kinds - 1)[..., None]
        self.classes = weights / weights.sum(axis=1, keepdims=True)
        self.seen = (self.classes * self.table[self.type, :, SEEN, 0]).sum(axis=1)
        self.level = self.count[:, None] / self.seen if self.counted else np.ones_like(self.seen)
        self.group = design.kinds.group[design.type_kind[self.type]]

    @cached_property
    def by_part(self) -> Moved:
        """The `Totals` at a level of 1, along the second axis."""
        return (self.classes[:, :, None, None] * self.table[self.type, :, ENTRANTS : SURVIVORS + 1]).sum(
            axis=1
        )

    @cached_property
    def level_variance(self) -> Vector:
        """What the number caught adds to each level's variance: it is Poisson, or binomial for a fixed N."""
        seen = value_of(self.seen)
        return (
            self.counted * self.count * (1 - seen * (self.design.model.distribution == "binomial")) / seen**2
        )

    def estimate(
        self, formula: Callable[[Totals], Moved], group: int | None = None
    ) -> tuple[Vector, Floats, Vector]:
        """A formula of the totals of one group or all, its Jacobian, and its variance from the catch."""
        chosen = np.flatnonzero((self.group == group) | (group is None))
        parts = self.by_part[chosen]
        value, jacobian = with_jacobian((self.level[chosen, None, None] * parts).sum(axis=0))
        # The totals move with the numbers caught as they do with the coefficients, along further directions.
        spread: Any = np.linalg.qr(
            np.sqrt(self.level_variance[chosen, None]) * value_of(parts).reshape(len(parts), -1), "r"
        )
        directions = np.concatenate([jacobian, spread.T.reshape(*value.shape, -1)], axis=-1)
        with np.errstate(all="ignore"):
            result, slopes = with_jacobian(formula(Totals(*moved(value, directions))))
        return result, slopes[:, : len(self.values)], (slopes[:, len(self.values) :] ** 2).sum(axis=1)

    def by_cell(self, session: int, group: int | None) -> tuple[Vector, Floats, Vector]:
        """The same three of the animals in each cell, at one session."""
        total: Any = 0
        variance: Any = 0
        for own in np.unique(self.type[(self.group == group) | (group is None)]).tolist():
            arguments = self.types.core, self.types[own], self.values, np.int32(session)
            by_class = moved(
                *run(programs.animals_by_cell, *arguments, device=self.design.compute.local_device)
            )
            for part in np.flatnonzero(self.type == own):
                numbers = (self.classes[part][:, None] * by_class).sum(axis=0)
                total, variance = (
                    total + self.level[part] * numbers,
                    variance + self.level_variance[part] * value_of(numbers) ** 2,
                )
        return *with_jacobian(total), variance

    def entry_shares(self) -> tuple[Vector, Floats]:
        """Each later session's share of the entrants of each type and class. None may be negative."""
        entrants = self.table[:, :, ENTRANTS]
        shares = entrants[:, :, 1:] / entrants.sum(axis=2, keepdims=True)
        return with_jacobian(shares.reshape(-1, shares.shape[-1]))


def growth_rates(totals: Totals, intervals: Vector) -> dict[str, Moved]:
    """Of the whole population, for one unit of time in each interval."""
    phi, growth = (
        (part / totals.present[:-1]) ** (1 / intervals[:, None])
        for part in (totals.survivors[:-1], totals.present[1:])
    )
    return {"lambda": growth, "phi": phi, "f": growth - phi, "gamma": phi / growth}
