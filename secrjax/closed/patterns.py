"""The distinct histories of a data set, which are all that a likelihood sees of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from secrjax.closed.design import ClosedDesign
from secrjax.data.histories import Histories
from secrjax.design.rows import Indices, distinct_rows


@dataclass(frozen=True)
class Patterns:
    """Distinct histories. `at_risk` ends where an animal is lost, or under removal first caught.

    `known` is the class given by `hcov`, or -1. `of_row` is the pattern of each row of the data that
    has any animals.
    """

    caught: NDArray[np.bool_]
    at_risk: NDArray[np.bool_]
    profile: Indices
    known: Indices
    frequency: NDArray[np.float64]
    of_row: Indices

    @classmethod
    def of(cls, histories: Histories, design: ClosedDesign) -> "Patterns":
        rows = np.flatnonzero(histories.frequency)
        caught = histories.captures[rows, : design.occasions] > 0
        profile = design.profile_of(histories, rows)
        known = design.classes.known(histories.covariates, len(histories.frequency))[rows]
        end = design.length[profile]
        if design.removal:
            end = caught.argmax(axis=1) + 1
        else:
            end = np.where(histories.lost[rows], design.occasions - caught[:, ::-1].argmax(axis=1), end)
        at_risk = np.arange(design.occasions) < end[:, None]
        caught &= at_risk
        examples, places = distinct_rows([profile, known, end, *np.packbits(caught, axis=1).T], len(rows))
        frequency = np.bincount(places, histories.frequency[rows], len(examples)).astype(float)
        return cls(caught[examples], at_risk[examples], profile[examples], known[examples], frequency, places)

    def __len__(self) -> int:
        return len(self.frequency)

    @property
    def released(self) -> bool:
        """Whether any animal had the chance of a recapture."""
        return bool((self.caught[:, :-1] & self.at_risk[:, 1:]).any())

    def by_profile(self, profiles: int) -> NDArray[np.float64]:
        """The number of animals caught in each profile."""
        return np.bincount(self.profile, self.frequency, profiles).astype(float)

    def saturated(self) -> float:
        """The greatest conditional log likelihood: each profile and past has its own capture probability.

        Without losses this is the multinomial's Σ n_ω log(n_ω / n).
        """
        total = self._splits(self.profile, self.known, self.known >= 0)
        past = distinct_rows([self.profile, self.known], len(self))[1]
        for caught, at_risk in zip(self.caught.T, self.at_risk.T, strict=True):
            total += self._splits(past, caught, at_risk)
            past = distinct_rows([past, caught], len(self))[1]
        return total

    def _splits(self, parent: Indices, outcome: NDArray[np.generic], among: NDArray[np.bool_]) -> float:
        """The log likelihood of the observed shares of `outcome` within each `parent`."""
        child = distinct_rows([parent[among], outcome[among]], int(among.sum()))[1]
        children, parents = (np.bincount(node, self.frequency[among]) for node in (child, parent[among]))
        return float(xlogy(children, children).sum() - xlogy(parents, parents).sum())
