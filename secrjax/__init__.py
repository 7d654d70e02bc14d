"""Spatially explicit capture-recapture in JAX.

The public names are those of `__all__`; the folders beneath are not public. Each name is imported
when first used, so that importing the package is quick and loads no JAX.
"""

import lazy_loader

from secrjax.runtime import startup as _startup

__version__ = "0.1.0"

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _startup.importing()(_load)
