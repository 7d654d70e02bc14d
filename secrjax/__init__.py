"""Spatially explicit capture-recapture in JAX.

The public names are those of `__all__`; the folders beneath are not public. Each name is imported
when first used, so that importing the package is quick and loads no JAX.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
