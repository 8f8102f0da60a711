"""Ready recipes and the papers' studies, built on the rest of the package."""

from mosquitojax.runtime.lazy import lazy_names as _lazy_names

__getattr__, __dir__, __all__ = _lazy_names(__name__, __file__)
