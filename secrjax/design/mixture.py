"""Finite mixtures (Pledger 2000): latent classes, their weights, starting points and order."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import log_softmax, logsumexp, softmax

from secrjax.design.formula import parse
from secrjax.design.links import LOGIT
from secrjax.design.parameters import Parameters, Quantity, Vector
from secrjax.design.rows import factor
from secrjax.design.scopes import Scope
from secrjax.design.specification import Specification
from secrjax.errors import ModelError, listing

MOST_CLASSES = 20


@dataclass(frozen=True)
class Mixture:
    """The latent factor `predictor` (such as `h2`), whose classes have the weights `weight` (`pmix`)."""

    predictor: str
    levels: tuple[str, ...]
    weight: str = "pmix"

    @classmethod
    def find(cls, model: Specification, prefix: str = "h", weight: str = "pmix") -> "Mixture | None":
        """The mixture that the formulas ask for with `prefix` and a number of classes, if any."""
        variables = {name for side in model.formulas.items() for name in parse(*side).variables}
        found = sorted(name for name in variables if re.fullmatch(rf"{prefix}([2-9]|[1-9]\d+)", name))
        if len(found) > 1:
            raise ModelError(f"A model has one set of latent classes, but the formulas use {listing(found)}.")
        if not found:
            return None
        if (classes := int(found[0].removeprefix(prefix))) > MOST_CLASSES:
            raise ModelError(f"{found[0]} asks for {classes} classes; the limit is {MOST_CLASSES}.")
        return cls(found[0], tuple(str(number + 1) for number in range(classes)), weight)

    def __len__(self) -> int:
        return len(self.levels)

    def cross(self, rows: pd.DataFrame, first: int = 0) -> pd.DataFrame:
        """Each row once for every class from `first` on, the class varying fastest."""
        classes = np.arange(first, len(self))
        crossed = rows.iloc[np.repeat(np.arange(len(rows)), len(classes))].reset_index(drop=True)
        return crossed.assign(**{self.predictor: factor(np.tile(classes, len(rows)), self.levels)})

    def add_weights(self, parameters: Parameters, model: Specification, rows: pd.DataFrame) -> None:
        """Add the multinomial logit: each class but the first gets its own copy of the weight's formula."""
        terms = model.formulas.get(self.weight, "1")
        formula = parse(self.weight, terms)
        if self.weight in model.link or (self.weight in model.fixed and len(self) > 2):
            raise ModelError(f"{self.weight} keeps its own link, and can be fixed only with two classes.")
        if formula.variables == {self.predictor}:
            terms = "1"
        elif self.predictor in formula.variables:
            raise ModelError(f"{formula.text}: leave {self.predictor} out; every class gets the other terms.")
        if len(self) > 2:
            terms = f"0 + {self.predictor}" + ("" if terms == "1" else f" + {self.predictor}:({terms})")
        parameters.add(self.weight, LOGIT, self.cross(rows, first=1), terms)

    def logits(self, parameters: Parameters, rows: pd.DataFrame) -> tuple[NDArray[np.float64], Vector]:
        """The design (row, class, coefficient) and offset (class) of the logits; the first class's are 0."""
        matrix = np.zeros((len(rows), len(self), parameters.size))
        others = parameters.matrix(self.weight, self.cross(rows, first=1))
        matrix[:, 1:] = others.reshape(len(rows), len(self) - 1, parameters.size)
        return matrix, np.where(np.arange(len(self)) > 0, parameters[self.weight].offset, 0.0)

    def quantity(
        self, parameters: Parameters, newdata: pd.DataFrame | None, scopes: Sequence[Scope] = ()
    ) -> Quantity:
        """The weight of every class, with its interval on the logit scale."""
        weight = parameters[self.weight]
        asked = None if newdata is None else newdata.drop(columns=self.predictor, errors="ignore")
        rows = weight.typical_rows(asked, scopes).drop(columns=self.predictor, errors="ignore")
        rows = rows.iloc[:: len(self) - 1] if self.predictor in weight.variables else rows
        return Quantity(
            self.weight, self.cross(rows), LOGIT, partial(share_logits, *self.logits(parameters, rows))
        )

    def starts(self, parameters: Parameters, centre: Vector, count: int, width: float = 1.0) -> list[Vector]:
        """Starting points with the classes set apart by about `width` on the link scale; always the same."""
        rng = np.random.default_rng(0)
        ladder = np.linspace(-1, 1, len(self))
        starts = []
        for number in range(count):
            values = centre.copy()
            for order, name in enumerate(self._affected(parameters)):
                planned = ladder * (0.5, 1.0, 1.0, 0.5)[number % 4] * (-1) ** (order * (number // 2))
                shifts = width * (planned if number < 4 else rng.normal(size=len(self)))
                values[parameters[name].columns] += parameters[name].solve(
                    shifts[self._classes(parameters, name)]
                )
            tilt = ladder * (0, -1, 1, -1)[number] if number < 4 else rng.normal(size=len(self))
            weight = parameters[self.weight]
            values[weight.columns] = weight.solve(np.resize(tilt[1:] - tilt[0], len(weight.rows)))
            starts.append(values)
        return starts

    def degenerate(self, parameters: Parameters, centre: Vector) -> Vector | None:
        """A start with a probability near 1 in a rare last class; None if the classes differ in none."""
        name = next((one for one in self._affected(parameters) if parameters[one].link is LOGIT), None)
        if name is None:
            return None
        values = self.starts(parameters, centre, 1, 0.5 * (len(self) > 2))[0]
        own, weight = parameters[name], parameters[self.weight]
        last = self._classes(parameters, name) == len(self) - 1
        values[own.columns] = own.solve(np.where(last, 5.0, own.linked(values)))
        values[weight.columns] = weight.solve(np.resize(-4 * np.eye(len(self) - 1)[-1], len(weight.rows)))
        return values

    def collapsed(self, parameters: Parameters, values: Vector) -> bool:
        """Whether a class has next to no weight, or differs from another in next to nothing."""
        logits = np.pad(parameters[self.weight].linked(values).reshape(-1, len(self) - 1), ((0, 0), (1, 0)))
        if not (affected := self._affected(parameters)) or log_softmax(logits, axis=1).max(axis=0).min() < -7:
            return bool(affected)
        traits = []  # the mean and the spread of each parameter, by class
        for name in affected:
            linked, classes = parameters[name].linked(values), self._classes(parameters, name)
            for power in (1, 2):
                means = np.bincount(classes, linked**power) / np.bincount(classes)
                traits.append(means ** (1 / power))
                linked = linked - means[classes]
        gaps = np.max([np.abs(np.subtract.outer(trait, trait)) for trait in traits], axis=0)
        return bool((gaps < 0.1).sum() > len(self))

    def order(self, parameters: Parameters, values: Vector) -> Vector:
        """The same model with its classes in rising order of the first parameter that they affect.

        Where the formulas or a fixed weight give the labels a meaning, they are left as they are.
        """
        affected = self._affected(parameters)
        weight = parameters[self.weight]
        if not affected or weight.fixed:
            return values
        classes = self._classes(parameters, affected[0])
        means = np.bincount(classes, parameters[affected[0]].linked(values)) / np.bincount(classes)
        rank = np.argsort(means, kind="stable")
        logits = np.pad(weight.linked(values).reshape(-1, len(self) - 1), ((0, 0), (1, 0)))
        logits = log_softmax(logits, axis=1)[:, rank]
        wanted = {self.weight: (logits[:, 1:] - logits[:, :1]).ravel()}
        for name in affected:
            swapped = factor(rank[self._classes(parameters, name)], self.levels)
            rows = parameters[name].rows.assign(**{self.predictor: swapped})
            wanted[name] = parameters.matrix(name, rows) @ values
        ordered = values.copy()
        for name, linked in wanted.items():
            ordered[parameters[name].columns] = parameters[name].solve(linked)
        exact = all(np.allclose(parameters[name].linked(ordered), wanted[name], atol=1e-7) for name in wanted)
        return ordered if exact else values

    def _affected(self, parameters: Parameters) -> list[str]:
        return [
            name
            for name in parameters
            if name != self.weight and self.predictor in parameters[name].variables
        ]

    def _classes(self, parameters: Parameters, name: str) -> NDArray[np.intp]:
        return np.asarray(parameters[name].rows[self.predictor].cat.codes, np.intp)


def share_logits(
    matrix: NDArray[np.float64], offset: Any, values: Vector
) -> tuple[Vector, NDArray[np.float64]]:
    """The logit of each share of a multinomial logit, and its Jacobian.

    `matrix` is the design by row, share and coefficient; the results are flat in the first two.
    """
    logits = matrix @ values + offset
    rivals = logits[:, None, :] + np.where(np.eye(logits.shape[1], dtype=bool), -np.inf, 0.0)
    jacobian = matrix - softmax(rivals, axis=2) @ matrix
    return (logits - logsumexp(rivals, axis=2)).ravel(), jacobian.reshape(logits.size, len(values))
