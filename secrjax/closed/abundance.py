"""N as a quantity: a parameter of the full likelihood, or the Horvitz-Thompson sum of the conditional one.

Either way the link scale is log(N - n), so that no interval reaches below the number caught.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from secrjax.closed.design import ClosedDesign
from secrjax.closed.scores import log_never
from secrjax.design.links import LOG
from secrjax.design.parameters import Quantity, Vector
from secrjax.design.rows import Indices
from secrjax.estimation.delta import log_with_jacobian, moved, value_of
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

    def linked(values: Vector) -> Linked:
        if not design.full:
            unseen = caught[:, None] * _odds(log_never(design, values))
        elif design.parameters["N"].fixed:
            unseen = moved(design.known_unseen(caught), design.unseen_matrix)
        else:  # no search tells a smaller number from 0
            unseen = np.exp(moved((design.unseen_matrix @ values).clip(-500, 500), design.unseen_matrix))
        return log_with_jacobian(member @ unseen)

    def binomial_variance(values: Vector) -> Vector:
        """Σ (1 - p*) / p*² over the animals caught (Huggins 1989), moved to the link scale."""
        odds = _odds(value_of(log_never(design, values)))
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


def _odds(never: Any) -> Any:
    """(1 - p*) / p*, the uncaught animals for each one caught, from log(1 - p*)."""
    never = never - never.real + never.real.clip(-500, -1e-16)
    return np.exp(never) / -np.expm1(never)


def is_size(quantity: Quantity) -> bool:
    """Whether it is N itself, and not one of N's coefficients."""
    return quantity.name == "N" and quantity.link.name == "log"
