"""Files to pandas and back: published tables, data sets, spectra and smoothing. Needs no JAX."""

from mosquitojax.runtime.lazy import lazy_names as _lazy_names

__getattr__, __dir__, __all__ = _lazy_names(__name__, __file__)
