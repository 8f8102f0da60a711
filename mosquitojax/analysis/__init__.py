"""The long run of any model: reproduction numbers, equilibria, orbits and bifurcations."""

from mosquitojax.runtime.lazy import lazy_names as _lazy_names

__getattr__, __dir__, __all__ = _lazy_names(__name__, __file__)
