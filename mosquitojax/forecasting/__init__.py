"""Forecasts of any model through a differentiable filter, and backtests that score them."""

from mosquitojax.runtime.lazy import lazy_names as _lazy_names

__getattr__, __dir__, __all__ = _lazy_names(__name__, __file__)
