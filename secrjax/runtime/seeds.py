"""Seeds, and the random streams of replicates."""

from numbers import Integral

import numpy as np

from secrjax.errors import ModelError

MOST_REPLICATES = 1_000_000


def seeds_for(replicates: int, seed: int | None) -> list[np.random.SeedSequence]:
    """One stream a replicate, so that results do not depend on how the work is shared out."""
    if not isinstance(replicates, Integral) or not 1 <= replicates <= MOST_REPLICATES:
        raise ModelError(f"replicates = {replicates!r} must be a whole number from 1 to {MOST_REPLICATES:,}.")
    return np.random.SeedSequence(_checked(seed)).spawn(int(replicates))


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(_checked(seed))


def _checked(seed: int | None) -> int | None:
    if seed is not None and (not isinstance(seed, Integral) or seed < 0):
        raise ModelError(f"seed = {seed!r} must be a whole number, not negative.")
    return seed
