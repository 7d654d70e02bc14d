"""A closed population simulated from stated true values, with no data to start from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.closed.design import ClosedDesign
from secrjax.closed.simulate import MOST_ANIMALS, draw_histories, make_population
from secrjax.data.columns import as_column
from secrjax.data.histories import Histories
from secrjax.data.limits import MOST_OCCASIONS
from secrjax.design.specification import Specification
from secrjax.design.truth import true_values
from secrjax.errors import ModelError
from secrjax.runtime.devices import Compute

_TABLES = ("covariates", "occasion_covariates", "session_covariates")


class ClosedScenario:
    """The design and truth of a simulation; call it with a generator to draw histories.

    N and `occasions` are each one number, or one for each session. `settings` holds N, real values of
    the other parameters, and any `occasion_covariates`, `session_covariates` and `covariates` (a value
    for each of the N animals).
    """

    def __init__(
        self,
        model: Specification,
        occasions: Any,
        coefficients: Mapping[str, Any],
        settings: Mapping[str, Any],
        compute: Compute | None = None,
    ) -> None:
        real = dict(settings)
        tables: list[Any] = [{} if (table := real.pop(name, None)) is None else table for name in _TABLES]
        self._population = _population(real.pop("N", model.fixed.get("N")), occasions, *tables)
        fixed = {name: value for name, value in model.fixed.items() if name != "N"}
        # With no N among its parameters and no class observed, the design is that of every animal.
        plain = model.update(likelihood="conditional", hcov=None, fixed=fixed, start=None)
        self._design = design = ClosedDesign(self._population, plain, compute or Compute())
        if model.hcov and not design.classes.mixture:
            raise ModelError('A simulation with hcov needs classes in the formula, as in "p ~ h2".')
        design.classes.hcov = model.hcov
        self._values = true_values(design.parameters, real, coefficients, design.mixtures)

    def __call__(self, rng: np.random.Generator) -> Histories:
        design, population = self._design, self._population
        profile = design.profile_of(population, np.arange(len(population.frequency)))
        return draw_histories(design, self._values, population, profile, float(design.removal), 1.0, rng)

    @property
    def truth(self) -> dict[str, float]:
        """The real parameters that have a single value."""
        truth = {"N": float(self._population.n_animals)} if len(self._design.sessions) == 1 else {}
        p = self._design.capture(self._values)[:-1]
        return truth | ({"p": float(p.mean())} if np.ptp(p) < 1e-12 else {})


def _population(size: Any, occasions: Any, animals: Any, by_occasion: Any, by_session: Any) -> Histories:
    covariates = {str(name): as_column(column) for name, column in animals.items()}
    sizes = _counts("N", size, MOST_ANIMALS // 1000)
    lengths = _counts("occasions", occasions, MOST_OCCASIONS)
    if len({len(sizes), len(lengths)} - {1}) > 1:
        raise ModelError(
            f"N is given for {len(sizes)} sessions and occasions for {len(lengths)}; make them agree."
        )
    sizes, lengths = np.broadcast_arrays(sizes, lengths)
    like = Histories(
        np.zeros((0, lengths.max()), int),
        occasions=tuple(lengths),
        sessions=tuple(str(number + 1) for number in range(len(sizes))),
        occasion_covariates=by_occasion,
        session_covariates=by_session,
    )
    session = np.arange(len(sizes))
    if covariates:
        if any(column.shape != (sizes.sum(),) for column in covariates.values()):
            raise ModelError(f"Each of `covariates` needs a value for each of the N = {sizes.sum()} animals.")
        session, sizes = np.repeat(session, sizes), np.ones(sizes.sum(), int)
    return make_population(like, sizes.astype(float), session, covariates)


def _counts(name: str, given: Any, most: int) -> NDArray[np.int64]:
    counts = np.atleast_1d(given)
    numeric = counts.ndim == 1 and counts.size and counts.dtype.kind in "iuf"
    if not (numeric and ((counts >= 1) & (counts <= most)).all() and not (counts % 1).any()):
        raise ModelError(
            f"A simulation needs {name} as a whole number from 1 to {most:,}, or as a list with one for each "
            f"session, not {given!r}."
        )
    return counts.astype(np.int64)
