"""The base of results that pass through `jit` and `vmap`."""

import equinox as eqx
import numpy as np

from mosquitojax.core.arrays import is_traced
from mosquitojax.core.summary import Summarised


class ArrayResult(Summarised, eqx.Module):
    """A pytree of arrays with a `status`. One result prints its summary; a batch, its shapes."""

    def __str__(self) -> str:
        return super().__str__() if self._is_single() else eqx.tree_pformat(self)

    def _repr_html_(self) -> str | None:
        return super()._repr_html_() if self._is_single() else None

    def _is_single(self) -> bool:
        return not is_traced(self) and np.ndim(getattr(self, "status", 0)) == 0
