"""Differentiable models of mosquito populations and the diseases they carry.

The public names are listed in `__init__.pyi`. Each is imported on first use, which keeps JAX
out of `mosquitojax --help`.
"""

from mosquitojax.runtime.lazy import lazy_names as _lazy_names
from mosquitojax.runtime.settings import configure as _configure

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_names(__name__, __file__)

_configure()
