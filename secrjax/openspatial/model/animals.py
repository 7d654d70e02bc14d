"""The animals of a study in which an ID is one animal in every session."""

from dataclasses import replace

import numpy as np
import pandas as pd

from secrjax.data.capthist import Capthist
from secrjax.data.columns import missing
from secrjax.errors import DataError, listing


class Animals:
    """`data` gives each animal the covariates of its first session, or the first known after that.

    `of_row` is the animal of each session's animals, end to end, and `session` the session of each. By
    animal: the `names`, the `first` and `last` sessions with a capture, its first `row`, and whether it was
    `lost`.
    """

    def __init__(self, data: Capthist) -> None:
        sizes = [len(session.animals) for session in data.sessions]
        self.session = np.repeat(np.arange(len(sizes)), sizes)
        self.of_row, self.names = pd.factorize(
            np.array([name for one in data.sessions for name in one.animals], object)
        )
        self.row = np.unique(self.of_row, return_index=True)[1]
        self.first, self.last = self.session[self.row], np.zeros(len(self), np.intp)
        np.maximum.at(self.last, self.of_row, self.session)
        died = np.concatenate([session.died for session in data.sessions])
        if (early := np.flatnonzero(died & (self.session < self.last[self.of_row]))).size:
            animal, names = self.of_row[early[0]], [session.name for session in data.sessions]
            raise DataError(
                f'Animal {self.names[animal]} died in session "{names[self.session[early[0]]]}" and was '
                f'detected in session "{names[self.last[animal]]}". If a tag was used again, give each '
                "animal its own ID."
            )
        self.lost = np.bincount(self.of_row, died, len(self)) > 0
        self.covariates, self.changing = {}, []
        for name, column in data.covariates.items():
            known = np.flatnonzero(~missing(column))[::-1]
            self.covariates[name] = own = column[self.row].copy()
            own[self.of_row[known]] = column[known]
            if (own[self.of_row[known]] != column[known]).any():
                self.changing.append(name)
        self.by_session = np.split(self.of_row, np.cumsum(sizes)[:-1])
        sessions = [
            replace(session, covariates={name: column[own] for name, column in self.covariates.items()})
            for session, own in zip(data.sessions, self.by_session, strict=True)
        ]
        self.data = replace(data, sessions=tuple(sessions))

    def __len__(self) -> int:
        return len(self.names)

    def require_recurring(self) -> None:
        if not len(self):
            raise DataError("No animal was detected, so there is nothing to fit.")
        if (self.first == self.last).all():
            examples = [session.animals[0] for session in self.data.sessions if session.animals]
            raise DataError(
                f"No ID recurs between sessions (they begin with {listing(examples)}), so nothing shows "
                "survival. An animal must keep one ID throughout; for separate populations use family = "
                '"spatial".'
            )
