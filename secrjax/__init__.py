"""Spatially explicit capture-recapture in JAX.

Names are imported when first used, so that importing the package is quick and does not load JAX.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "api.fitting": ("fit", "likelihood"),
    "api.loading": ("load",),
    "api.runs": ("fit_many", "combinations"),
    "api.score": ("score_test",),
    "api.study": ("study",),
    "inference.compare": ("compare", "average", "average_surface"),
    "inference.lrt": ("lr_test",),
    "data.capthist": ("Capthist", "Session"),
    "data.histories": ("Histories",),
    "data.mask": ("Mask",),
    "data.traps": ("Traps", "make_grid"),
    "design.model": ("Model",),
    "errors": (
        "SecrjaxError",
        "DataError",
        "ModelError",
        "LimitError",
        "DeviceError",
        "FitError",
        "SecrjaxWarning",
        "DataWarning",
        "FitWarning",
        "MaskWarning",
    ),
    "inference.fit": ("Fit",),
    "io.capthist": ("read_capthist", "read_traps"),
    "io.export": ("write_capthist",),
    "io.histories": ("read_histories",),
    "io.masks": ("make_mask", "read_mask", "add_covariates", "read_polygon"),
    "closed.classical": ("classical_estimates",),
    "closed.closure": ("closure_tests",),
    "api.closed": ("fit_closed_set",),
    "api.simulation": ("simulate",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'secrjax' has no attribute '{name}'")
    globals()[name] = getattr(import_module(f"secrjax.{_HOME_OF[name]}"), name)
    return globals()[name]
