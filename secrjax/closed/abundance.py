"""N as a quantity: a parameter of the full likelihood, or the Horvitz-Thompson sum of the conditional one.

Either way the link scale is log(N - n), so that no interval reaches below the number caught.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.closed.design import ClosedDesign
from secrjax.closed.scores import never_scores
from secrjax.design.links import LOG
from secrjax.design.parameters import Quantity, Vector
from secrjax.design.rows import Indices
from secrjax.estimation.tables import normal_quantile

NONE_UNSEEN = 0.05
"""Where the likelihood is flat in N with fewer uncaught animals than this, N is the number caught."""
ENDLESS = 20
"""Where it is flat with N this many times the number caught, it rises for ever."""
Linked = tuple[Vector, NDArray[np.float64]]


def size_quantity(
    design: ClosedDesign, caught: Vector, rows: pd.DataFrame, row_of_profile: Indices
) -> Quantity:
    """N for each of `rows`, summed over its profiles, of which `caught` animals were caught."""
    member = (row_of_profile == np.arange(len(rows))[:, None]).astype(float)
    parts = _parameter(design, caught) if design.full else _horvitz_thompson(design, caught)

    def linked(values: Vector) -> Linked:
        logs, jacobian = parts(values)
        logs = np.where(member > 0, logs, -np.inf)
        totals = np.logaddexp.reduce(logs, axis=1)
        shares = np.exp(logs - np.where(np.isfinite(totals), totals, 0)[:, None])
        return totals, shares @ jacobian

    def binomial_variance(values: Vector) -> Vector:
        """Σ (1 - p*) / p*² over the animals caught (Huggins 1989), moved to the link scale."""
        odds = _odds(never_scores(design, values)[0])
        unseen = member @ (caught * odds)
        return member @ (caught * odds * (1 + odds)) / np.where(unseen > 0, unseen, 1) ** 2

    return Quantity("N", rows, LOG, linked, member @ caught, None if design.full else binomial_variance)


def log_normal_limits(size: Any, se: Any, caught: Any, level: float) -> tuple[Any, Any]:
    """An interval that takes the estimate of N - n as log-normal (Chao 1987); NaN where that is 0."""
    with np.errstate(all="ignore"):
        unseen = np.subtract(size, caught)
        spread = np.exp(normal_quantile(level) * np.sqrt(np.log1p((se / unseen) ** 2)))
        spread = np.where(unseen > 0, spread, np.nan)
        return caught + unseen / spread, caught + unseen * spread


def withheld(quantity: Quantity) -> Quantity:
    """The same rows with no values, for a model that cannot be identified."""
    count = len(quantity.rows)
    return Quantity(
        quantity.name,
        quantity.rows,
        quantity.link,
        lambda values: (np.full(count, np.nan), np.full((count, len(values)), np.nan)),
    )


def _parameter(design: ClosedDesign, caught: Vector) -> Callable[[Vector], Linked]:
    with np.errstate(divide="ignore"):
        offset = np.log(design.known_unseen(caught)) if design.parameters["N"].fixed else 0.0
    return lambda values: (design.unseen_matrix @ values + offset, design.unseen_matrix)


def _horvitz_thompson(design: ClosedDesign, caught: Vector) -> Callable[[Vector], Linked]:
    def parts(values: Vector) -> Linked:
        never, gradient = never_scores(design, values)
        odds = _odds(never)
        with np.errstate(divide="ignore"):
            return np.log(caught) + never + np.log1p(odds), gradient * (1 + odds)[:, None]

    return parts


def _odds(log_never: Vector) -> Vector:
    """(1 - p*) / p*: the uncaught animals for each one caught."""
    return np.exp(log_never) / -np.expm1(np.minimum(log_never, -1e-300))


def is_size(quantity: Quantity) -> bool:
    """Whether it is N itself, and not one of N's coefficients."""
    return quantity.name == "N" and quantity.link.name == "log"
