"""Fitting models to data, and the uncertainty of what is found."""

from mosquitojax.runtime.lazy import lazy_names as _lazy_names

__getattr__, __dir__, __all__ = _lazy_names(__name__, __file__)
