"""How often something that no likelihood models befell the animals, so that replicates can copy it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def observed_rates(events: Any, trials: Any) -> NDArray[np.float64]:
    """`events / trials`, by set of animals (rows) and occasion.

    An occasion without trials takes the rate of its whole row, and a row without any that of all rows.
    """
    rates = np.full(np.shape(trials), np.sum(events) / max(np.sum(trials), 1))
    for axes in ((1,), ()):
        hits, tries = (np.sum(counts, axis=axes, keepdims=True) for counts in (events, trials))
        rates = np.where(tries > 0, hits / np.maximum(tries, 1), rates)
    return rates


def tally(
    shape: tuple[int, int], row: Any, happened: NDArray[np.bool_], frequency: Any
) -> NDArray[np.float64]:
    """The animals to which it `happened` (by history and occasion), summed in each history's `row`."""
    counts = np.zeros(shape)
    np.add.at(counts, row, happened * np.reshape(frequency, (-1, 1)))
    return counts
