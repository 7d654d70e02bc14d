"""The options of a spatial model."""

from secrjax.design.options import (
    GROUPS,
    HCOV,
    LIKELIHOOD,
    QUADRATURE,
    STARTS,
    Option,
    between,
    one_of,
    such_that,
)
from secrjax.spatial.distance_options import COST_MASK, DIRECTIONS, DISTANCE


class Usual(str):
    """A default that the user did not ask for, and which other detectors replace with their own."""


DETECTFN = Option("detectfn", Usual("HN"), lambda same: same)
"""Checked when the model meets its data, as that may mean tracing a user's function."""
DISTRIBUTION = one_of("distribution", "poisson", "binomial")
BINOMIAL_SIZE = such_that(
    "binomial_size", None, lambda size: size == "usage" or between(size, 1, 10**9), 'a count or "usage"'
)
FAMILIES = {
    "spatial": (
        DETECTFN,
        LIKELIHOOD,
        DISTRIBUTION,
        HCOV,
        GROUPS,
        BINOMIAL_SIZE,
        STARTS,
        QUADRATURE,
        DISTANCE,
        DIRECTIONS,
        COST_MASK,
    )
}
