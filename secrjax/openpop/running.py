"""Run a study's likelihood, and what is derived from it: whole, or in pieces where it is large."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import equinox as eqx
import jax
import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Parameters, Vector
from secrjax.estimation.objective import Core, Objective
from secrjax.estimation.pieces import EachPiece, Pieces, Piecewise
from secrjax.openpop.core import Chain, OpenCore, Piece, along, sensitivity
from secrjax.openpop.expected import Expected, expected, numbers
from secrjax.openpop.layout import Layout
from secrjax.runtime.devices import Compute
from secrjax.runtime.programs import Program, place, run
from secrjax.runtime.shapes import padded

EASED = 30.0
"""How far out on the link scale a parameter that is fixed on an edge is put, to see whether that matters."""


class ByColumn(Objective):
    """The Hessian a column at a time: one small program then serves every formula, in bounded memory."""

    def __init__(self, core: OpenCore, device: Any) -> None:
        self._core, self._unit = place(core, device), np.eye(core.design.shape[1])
        self._program = Program(along, self._core, self._unit[0], self._unit[0], device=device)

    def _along(self, values: Vector, column: int) -> Any:
        return self._program(
            self._core, padded(np.asarray(values, float), len(self._unit)), self._unit[column]
        )

    def value_and_gradient(self, values: Vector) -> tuple[float, Vector]:
        value, gradient, _ = self._along(values, 0)
        return float(value), gradient[: len(values)]

    def hessian(self, values: Vector) -> NDArray[np.float64]:
        columns = [self._along(values, column)[2][: len(values)] for column in range(len(values))]
        return np.reshape(columns, (len(values), len(values)))


class Whole:
    """One core, whose programs all formulas share. Its Jacobians have columns of zeros at the end."""

    def __init__(self, layout: Layout, parameters: Parameters, compute: Compute) -> None:
        self._layout, self._parameters, self._compute = layout, parameters, compute

    @cached_property
    def _whole(self) -> OpenCore:
        return self._layout.core(self._parameters)

    @property
    def core(self) -> Core:
        return self._whole

    def objective(self, eased: bool = False) -> Objective:
        return ByColumn(_eased(self._whole) if eased else self._whole, self._compute.local_device)

    def expected(self, values: Vector) -> Expected:
        return self._run(expected, self._whole, values)

    def numbers(self, values: Vector) -> tuple[Any, tuple[Any, Any]]:
        """What `expected.numbers` gives."""
        return self._run(numbers, self._whole, values)

    def sensitivity(self, values: Vector, real: "Whole") -> NDArray[np.float64]:
        """The Jacobian of what is observable in this replicate, given the `real` numbers caught."""
        return self._run(sensitivity, replace(self._whole, sample=real.sample), values)

    @property
    def sample(self) -> Any:
        return self._layout.sample if self._layout.counted else None

    def _run(self, function: Callable[..., Any], core: OpenCore, values: Vector) -> Any:
        wide = padded(np.asarray(values, float), core.design.shape[1])
        return run(function, core, wide, device=self._compute.local_device)


class InPieces(Whole):
    """Jolly-Seber with N in the likelihood has no covariates of the animals, so its tables are made whole."""

    @cached_property
    def core(self) -> Pieces:
        return self._layout.pieces(self._parameters)

    def objective(self, eased: bool = False) -> Objective:
        core = self.core
        if eased:
            core = replace(core, stacked=_eased(core.stacked), rest=core.rest and _eased(core.rest))
        return Piecewise(core, self._parameters.size, self._compute)

    def expected(self, values: Vector) -> Expected:
        if self._layout.counted and self._layout.study.family.entry:
            return super().expected(values)
        found, profile = self._each(expected, values), self._layout.profile_of_history
        firsts = np.flatnonzero(np.diff(profile, prepend=-1))

        def by_history(array: Any) -> Any:
            return array.reshape(-1, *array.shape[2:])[: len(profile)]

        def alike(array: Any) -> Any:
            return by_history(array)[firsts]

        def summed(array: Any) -> Any:
            return np.add.reduceat(by_history(array), firsts)

        shared = {"f0", *cast(Piece, self.core.stacked).timing}
        real = {name: one[0] if name in shared else alike(one) for name, one in found.chain.real.items()}
        chain = Chain(real, alike(found.chain.transitions), alike(found.chain.observations))
        sums = map(summed, (found.total, found.caught, found.size))
        return Expected._make((chain, alike(found.each), *sums, alike(found.seen)))

    def numbers(self, values: Vector) -> tuple[Any, tuple[Any, Any]]:
        if self.core.rest is None:
            return jax.tree.map(lambda parts: parts.sum(axis=0), self._each(numbers, values))
        if self._layout.study.family.entry:
            return super().numbers(values)
        return run(numbers, self.core.rest, values, device=self._compute.local_device)

    def sensitivity(self, values: Vector, real: Whole) -> NDArray[np.float64]:
        rows = [*self._each(sensitivity, values)]
        if (rest := cast(Pieces, real.core).rest) is not None:
            rows.append(run(sensitivity, rest, values, device=self._compute.local_device))
        return np.vstack(rows)

    def _each(self, function: Callable[..., Any], values: Vector) -> Any:
        return EachPiece(function, self.core, len(values), self._compute)(values)


def _eased(core: Any) -> Any:
    inside = jax.tree.map(lambda offset: np.clip(offset, -EASED, EASED), core.offset)
    return eqx.tree_at(lambda one: one.offset, core, inside)
