"""Everything that one analysis produced."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from secrjax.api.comparison import compare
from secrjax.api.model import Model
from secrjax.api.runs import Fits
from secrjax.design.specification import written
from secrjax.errors import FitWarning
from secrjax.estimation import tables
from secrjax.results.fit import solution_of
from secrjax.results.saving import versions


@dataclass(frozen=True)
class Results:
    title: str
    data: Any
    models: dict[str, Model]
    fits: Fits
    data_warnings: list[str]
    reading: dict[str, Any]

    @cached_property
    def comparisons(self) -> dict[str, pd.DataFrame]:
        """An AIC table for each kind of likelihood, as only models of one kind can be compared."""
        by_kind: dict[str, dict[str, Any]] = {}
        for name, fit in self.fits.items():
            by_kind.setdefault(solution_of(fit).problem.kind, {})[name] = fit
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the fits carry these already
            return {kind: compare(fits) for kind, fits in by_kind.items()}

    def to_dict(self) -> dict[str, Any]:
        data = self.data
        return {
            "data": {
                "sessions": len(data.sessions),
                "animals": data.n_animals,
                "detections": data.n_detections,
                "warnings": self.data_warnings,
                "reading": self.reading,
            },
            "models": [{"name": name, **self._model(name)} for name in self.models],
            "comparison": [
                row
                for kind, table in self.comparisons.items()
                for row in tables.records(table.assign(likelihood=kind))
            ],
            "versions": versions(),
        }

    def _model(self, name: str) -> dict[str, Any]:
        if name in self.fits:
            return self.fits[name].to_dict()
        error = str(self.fits.failures[name])
        model, numbers = self.models[name], dict.fromkeys(("loglik", "n_parameters", "aic", "aicc"))
        return {
            "family": model.family,
            "formulas": written(model.formulas),
            **numbers,
            "converged": False,
            "at_boundary": [],
            "seconds": 0.0,
            "warnings": [error],
            "coefficients": [],
            "error": error,
        }
