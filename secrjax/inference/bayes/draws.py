"""What a sampler returns, ArviZ's verdict on it, and ArviZ's container for it."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from secrjax.design.parameters import Quantity
from secrjax.estimation import tables
from secrjax.estimation.solution import Solution

LOO_LIMIT = (
    "Each term is conditional on its animal being detected, so az.loo, az.waic and az.compare judge the "
    "histories and not their number. They cannot compare levels of density or abundance, such as D ~ 1 "
    "against D ~ session: use sj.compare for those."
)
FEWEST_TO_JUDGE = 50


@dataclass(frozen=True)
class Draws:
    """Working coefficients, each history's log likelihood and the sampler's statistics, by chain and draw."""

    sampler: str
    values: NDArray[np.float64]
    terms: NDArray[np.float64]
    statistics: dict[str, Any] = field(default_factory=dict)

    def diagnostics(self) -> tuple[float, float]:
        """The highest R-hat of any coefficient, and the lowest share of effective draws, in bulk or tail."""
        chains, draws, _ = self.values.shape
        if draws < FEWEST_TO_JUDGE:
            return 1.0, 1.0
        az, data = load_arviz(), _from_dict({"posterior": {"values": self.values}})
        with np.errstate(all="ignore"):
            effective = min(np.asarray(az.ess(data, method=how)["values"]).min() for how in ("bulk", "tail"))
            r_hat = np.asarray(az.rhat(data)["values"]).max() if chains > 1 else 1.0
        return float(np.nan_to_num(r_hat, nan=np.inf)), float(np.nan_to_num(effective)) / (chains * draws)


def load_arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor on import
        import arviz

    return arviz


def container(fit: Solution, draws: Draws, quantities: list[Quantity], notes: dict[str, Any]) -> Any:
    """`notes` become attributes of the posterior."""
    problem = fit.problem
    posterior = {"coefficients": draws.values @ problem.parameters.transform.T}
    coords = {"coefficient": [" ".join(name) for name in problem.parameters.names]}
    dims = {"coefficients": ["coefficient"], "histories": ["animal"]}
    for quantity in quantities:
        if quantity.linked(fit.estimate.values)[1].any():
            real = np.apply_along_axis(quantity.at, 2, draws.values)
            posterior[quantity.name] = real if len(quantity.rows) > 1 else real[..., 0]
            if len(quantity.rows) > 1:
                coords[f"{quantity.name}_at"] = tables.row_labels(quantity.rows)
                dims[quantity.name] = [f"{quantity.name}_at"]
    groups = {
        "posterior": posterior,
        "log_likelihood": {"histories": draws.terms[..., problem.history_of_animal()]},
        "sample_stats": draws.statistics,
    }
    data = _from_dict({name: group for name, group in groups.items() if group}, coords=coords, dims=dims)
    data["posterior"].attrs.update(sampler=draws.sampler, **notes)
    data["log_likelihood"].attrs["note"] = LOO_LIMIT
    return data


def _from_dict(groups: dict[str, Any], **labels: Any) -> Any:
    az = load_arviz()
    return (
        az.from_dict(**groups, **labels)
        if az.__version__.startswith("0.")
        else az.from_dict(groups, **labels)
    )
