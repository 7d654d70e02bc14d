"""Fitted open-population models, and their derived tables."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from secrjax.design.links import LOG, LOGIT, Link
from secrjax.estimation import tables
from secrjax.openpop.problem import OpenProblem
from secrjax.results.fit import Fit


def _table(
    name: str, rows: pd.DataFrame, estimate: Any, se: Any, link: Link, level: float, shift: Any = 0
) -> pd.DataFrame:
    """A value and its standard error, with an interval from `link` if it is within the link's range."""
    with np.errstate(all="ignore"):
        linked = link.forward(estimate)
        columns = tables.wald(linked, se / link.slope(linked), link, level, shift)
    columns |= {"estimate": estimate + shift, "se": se}
    return rows.assign(**columns).set_axis(pd.Index([name] * len(rows), name="parameter"))


def _joined(*parts: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat(parts)
    return table[[*table.columns.drop(tables.COLUMNS), *tables.COLUMNS]]


class OpenFit(Fit):
    """A fitted open-population model. Confounded coefficients count once, and have no standard error."""

    _problem: OpenProblem


class _CountingFit(OpenFit):
    @cached_property
    def _numbers(self) -> tuple[Any, Any]:
        """The table of `expected.numbers`, and its standard errors by the delta method."""
        values = self._estimate.values
        jacobian, (estimate, variance) = self._problem.running.numbers(values)
        se = np.sqrt(replace(self._estimate, ridges=None).se(jacobian[..., : len(values)]) ** 2 + variance)
        if found := self._estimate.ridges:
            se[found.moves(self._problem.running.numbers(found.point)[0][..., : len(values)])] = np.nan
        return estimate, se

    def _part(
        self, name: str, rows: pd.DataFrame, columns: slice, level: float, shift: Any = 0
    ) -> pd.DataFrame:
        estimate, se = (array[:, columns].ravel() for array in self._numbers)
        return _table(name, rows, estimate - shift, se, LOG, level, shift)


class JollySeberFit(_CountingFit):
    """A fitted Jolly-Seber model."""

    def abundance(self, level: float = 0.95) -> pd.DataFrame:
        """The expected number alive at each occasion `t`, in each group, net of earlier losses on capture.

        Intervals are lognormal. A number that the data do not identify has no standard error.
        """
        periods = self._problem.study.periods
        return self._part("N", self._problem.layout.cells(t=range(1, periods + 1)), slice(periods), level)

    def derived(self, level: float = 0.95) -> pd.DataFrame:
        """The `recruits` first present at each occasion `t`, and the `superpopulation` ever present."""
        layout, periods = self._problem.layout, self._problem.study.periods
        return _joined(
            self._part("recruits", layout.cells(t=range(2, periods + 1)), slice(periods, -1), level),
            self._part("superpopulation", layout.cells(), slice(-1, None), level, layout.sample.ravel()),
        )

    def _results(self) -> dict[str, pd.DataFrame]:
        return super()._results() | {"abundance": self.abundance(), "derived": self.derived()}


class RobustFit(_CountingFit):
    """A fitted robust design."""

    def abundance(self, level: float = 0.95) -> pd.DataFrame:
        """The number present in each primary period (`session`), in each group.

        Temporary emigrants are not counted. The interval is lognormal in the number not caught.
        """
        layout, (uncaught, se) = self._problem.layout, self._numbers
        return _table("N", layout.cells(), uncaught.ravel(), se.ravel(), LOG, level, layout.sample.ravel())

    def _results(self) -> dict[str, pd.DataFrame]:
        return super()._results() | {"abundance": self.abundance()}


class PradelFit(OpenFit):
    """A fitted Pradel model."""

    def derived(self, level: float = 0.95) -> pd.DataFrame:
        """Growth `lambda`, seniority `gamma` and recruitment `f` for a unit of time, whichever was fitted."""
        parts = []
        for rate in self._problem.growth_rates():
            estimate, jacobian = rate.linked(self._estimate.values)
            link = LOGIT if rate.name == "gamma" else LOG
            parts.append(_table(rate.name, rate.rows, estimate, self._estimate.se(jacobian), link, level))
        return _joined(*parts)

    def _results(self) -> dict[str, pd.DataFrame]:
        return super()._results() | {"derived": self.derived()}
