"""The options of each open-population model."""

from secrjax.design.options import GROUPS, HCOV, LIKELIHOOD, STARTS, one_of

EMIGRATION = one_of("emigration", "none", "random", "markov")
_USUAL = (HCOV, GROUPS, STARTS)
FAMILIES = {
    "cjs": _USUAL,
    "js": (LIKELIHOOD, *_USUAL),
    "pradel": _USUAL,
    "multistate": _USUAL,
    "recovery": _USUAL,
    "live-dead": _USUAL,
    "robust": (LIKELIHOOD, GROUPS, STARTS, EMIGRATION),
}
