"""The options of a spatial open-population model."""

from numbers import Real

from secrjax.design.options import GROUPS, HCOV, LIKELIHOOD, QUADRATURE, STARTS, one_of, such_that
from secrjax.spatial.options import BINOMIAL_SIZE, DETECTFN, DISTRIBUTION

MOVEMENT = one_of(
    "movement", "static", *(name + zi for name in ("IND", "BVN", "BVE", "BVT") for zi in ("", "zi"))
)
MOVE_RADIUS = such_that(
    "move_radius",
    None,
    lambda metres: (
        isinstance(metres, Real) and not isinstance(metres, bool) and 0 < float(metres) < float("inf")
    ),
    "a positive number of metres",
)
_SHARED = (DETECTFN, HCOV, GROUPS, BINOMIAL_SIZE, STARTS, QUADRATURE, MOVEMENT, MOVE_RADIUS)
FAMILIES = {"spatial-cjs": _SHARED, "spatial-js": (LIKELIHOOD, DISTRIBUTION, *_SHARED)}
