"""The options of a closed-population model."""

from secrjax.design.options import GROUPS, HCOV, LIKELIHOOD, QUADRATURE, STARTS, such_that

REMOVAL = such_that("removal", False, lambda flag: isinstance(flag, bool), "true or false")
FAMILIES = {"closed": (LIKELIHOOD, HCOV, GROUPS, STARTS, QUADRATURE, REMOVAL)}
