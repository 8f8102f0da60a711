"""Ready recipes and the papers' studies, built on the rest of the package.

The names are listed in `__init__.pyi`. Each is imported on first use, so that one recipe does not
pay for the others' imports.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
