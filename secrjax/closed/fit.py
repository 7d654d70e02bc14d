"""A fitted closed-population model."""

from functools import cached_property

import numpy as np
import pandas as pd

from secrjax.closed.core import animal_classes, occasion_classes
from secrjax.closed.problem import ClosedProblem
from secrjax.errors import ModelError, choice
from secrjax.inference.profile import profile_interval
from secrjax.results.fit import Fit


class ClosedFit(Fit):
    """A fitted closed-population model. Print it for a summary."""

    _problem: ClosedProblem

    def abundance(self, level: float = 0.95, interval: str | None = None) -> pd.DataFrame:
        """N in each session, summed over any groups; `predict` has the N of each group.

        `interval` is "profile", the default under the full likelihood, or "wald", which is
        log-normal in N - n. An estimate at the number caught has a profile interval but no standard error. An
        estimate or limit is infinite where the likelihood never turns down, and NaN where the model
        does not identify it.
        """
        full = self._problem.design.full
        interval = choice("interval", interval or ("profile" if full else "wald"), ("profile", "wald"))
        if interval == "profile" and not full:
            raise ModelError('The conditional likelihood has no N to profile; use likelihood = "full".')
        if (level, interval) not in self._abundances:
            size = self._problem.session_sizes()
            table = pd.DataFrame(self._solution.columns(size, level), pd.Index(size.rows["session"]))
            if interval == "profile" and self._estimate.stationary:
                table[["lower", "upper"]] = [
                    profile_interval(self._problem, self._estimate, size, row, level)
                    for row in range(len(table))
                ]
            self._abundances[level, interval] = table
        return self._abundances[level, interval].copy()

    def class_probabilities(self, of: str | None = None) -> pd.DataFrame:
        """The probability of each latent class, given the data.

        `of` is "animals", for a row for each row of the histories, or "occasions". The default is the
        animals, unless only the occasions have classes.
        """
        design, values = self._problem.design, self._estimate.values
        default = "occasions" if design.times and not design.classes.mixture else "animals"
        of = choice("of", of or default, ("animals", "occasions"))
        mixture = design.times if of == "occasions" else design.classes.mixture
        if mixture is None:
            term = "t2" if of == "occasions" else "h2"
            raise ModelError(f'This model has no classes of {of}; add them, as in "p ~ {term}".')
        columns = pd.Index(mixture.levels, name=mixture.predictor)
        if of == "occasions":
            session, occasion = np.nonzero(design.held)
            labels = [np.array(design.sessions)[session], occasion + 1]
            index = pd.MultiIndex.from_arrays(labels, names=["session", "occasion"])
            return pd.DataFrame(self._problem.evaluate(occasion_classes, values)[design.held], index, columns)
        by_pattern = self._problem.evaluate(animal_classes, values)
        by_class = by_pattern.reshape(len(by_pattern), len(mixture), -1).sum(axis=2)
        table = np.full((len(self.data.frequency), len(mixture)), np.nan)
        table[self.data.frequency > 0] = by_class[self._problem.patterns.of_row]
        return pd.DataFrame(table, pd.RangeIndex(len(table), name="history"), columns)

    @cached_property
    def _abundances(self) -> dict[tuple[float, str], pd.DataFrame]:
        return {}

    def _results(self) -> dict[str, pd.DataFrame]:
        return {"abundance": self.abundance()} | super()._results()

    def _sections(self) -> dict[str, pd.DataFrame]:
        if self.model.likelihood != "full":
            return super()._sections()
        titles = {
            "Abundance": "Abundance (profile interval)",
            "Real parameters": "Real parameters (Wald intervals)",
        }
        return {titles.get(title, title): table for title, table in super()._sections().items()}
