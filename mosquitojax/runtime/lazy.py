"""Packages whose names are listed in `__init__.pyi`, and imported on first use."""

from collections.abc import Callable

import lazy_loader

from mosquitojax.runtime.garbage import collection_paused


def lazy_names(
    package: str, file: str
) -> tuple[Callable[[str], object], Callable[[], list[str]], list[str]]:
    """The package's `__getattr__`, `__dir__` and `__all__`."""
    find, listing, names = lazy_loader.attach_stub(package, file)
    return collection_paused()(find), listing, names
