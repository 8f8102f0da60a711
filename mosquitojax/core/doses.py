"""Doses that change only at known times, as one table whose shape says nothing of those times."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from mosquitojax.core.arrays import array_module, as_floats
from mosquitojax.core.controls import AtOnce, Control
from mosquitojax.core.forcing import CONTINUOUS
from mosquitojax.core.types import DoseVector, FloatArray, Time

NEVER = 1e30  # The time of padding. Unlike infinity, it can be subtracted from.
_LEAST_CHANGES, _LEAST_INSTANTS = 128, 32


class DoseTable(Control):
    """Constant doses between `times`, and amounts given at once.

    Attributes:
        rates: Row i holds until `times[i]`, and the last from then on.
        instants: In order, with a row of `amounts` for each; or None.
    """

    times: Float[np.ndarray, " changes"]
    rates: Float[np.ndarray, "changes+1 controls"]
    instants: Float[np.ndarray, " instants"] | None
    amounts: Float[np.ndarray, "instants controls"] | None
    names: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        names: tuple[str, ...],
        columns: np.ndarray,
        starts: np.ndarray,
        ends: np.ndarray,
        doses: np.ndarray,
    ) -> "DoseTable":
        """From a list of treatments, which add up. One that ends as it starts is at once."""
        lasting = ends > starts
        times = np.unique([starts[lasting], ends[lasting]])
        rates = np.zeros((len(times) + 1, len(names)))
        firsts, lasts = 1 + np.searchsorted(times, starts), 1 + np.searchsorted(times, ends)
        for index in np.flatnonzero(lasting):
            rates[firsts[index] : lasts[index], columns[index]] += doses[index]
        if lasting.all():
            return cls(times, rates, None, None, names)
        instants, rows = np.unique(starts[~lasting], return_inverse=True)
        amounts = np.zeros((len(instants), len(names)))
        np.add.at(amounts, (rows, columns[~lasting]), doses[~lasting])
        return cls(times, rates, instants, amounts, names)

    @jax.named_scope(CONTINUOUS)  # Its edges are declared, so the solver need not look for them.
    def __call__(self, t: Time, state: ArrayLike | None = None) -> DoseVector:
        xp = array_module(self, t := as_floats(t, "t"))
        return xp.asarray(self.rates)[xp.searchsorted(xp.append(self.times, jnp.inf), t, "right")]

    def edges(self) -> ArrayLike:
        return self.times

    def at_once(self) -> AtOnce | None:
        if self.instants is None or self.amounts is None:
            return None
        return AtOnce(self.instants, self.amounts)

    def as_pulses(self, length: float) -> Control:
        if self.instants is None or self.amounts is None:
            return self
        real = self.instants < NEVER
        starts, ends = self.instants[real], self.instants[real] + length
        times = np.unique(np.concatenate([self.times, starts, ends]))
        rates = np.vstack([self.rates[:1], self(times)])
        for start, end, amounts in zip(starts, ends, self.amounts[real], strict=True):
            rates[1:][(start <= times) & (times < end)] += amounts / (end - start)
        return DoseTable(times, rates, None, None, self.names).padded()

    def padded(self) -> "DoseTable":
        if array_module(self) is not np:
            return self
        times = _padded(self.times, _LEAST_CHANGES)
        rates = np.pad(self.rates, ((0, len(times) - len(self.times)), (0, 0)), "edge")
        if self.instants is None or self.amounts is None:
            return DoseTable(times, rates, None, None, self.names)
        instants = _padded(self.instants, _LEAST_INSTANTS)
        amounts = np.pad(self.amounts, ((0, len(instants) - len(self.instants)), (0, 0)))
        return DoseTable(times, rates, instants, amounts, self.names)


def _padded(times: FloatArray, least: int) -> np.ndarray:
    size = max(least, 1 << (len(times) - 1).bit_length())
    return np.pad(np.asarray(times), (0, size - len(times)), constant_values=NEVER)
