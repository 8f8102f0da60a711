"""Any function of a model over many parameter values, and which of them matter."""

from mosquitojax.runtime.lazy import lazy_names as _lazy_names

__getattr__, __dir__, __all__ = _lazy_names(__name__, __file__)
