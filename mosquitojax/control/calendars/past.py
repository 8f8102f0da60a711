"""The treatments that came before a plan, which its control keeps so that a run can follow it."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from mosquitojax.core.arrays import array_module, is_traced
from mosquitojax.core.controls import AtOnce, Control
from mosquitojax.core.doses import NEVER
from mosquitojax.core.types import FloatArray


class Past(eqx.Module):
    """A control, or None for no treatment, that holds until a plan takes over at `end`."""

    control: Control | None
    end: float = eqx.field(static=True)

    def followed_by(self, doses: Array, t: FloatArray, state: ArrayLike | None) -> Array:
        """The doses at one time or many: these before `end`, and the plan's `doses` from it on."""
        if not is_traced(t) and np.all(np.asarray(t) >= self.end):
            return doses
        before = jnp.zeros_like(doses)
        if (control := self.control) is not None:
            times = jnp.minimum(jnp.ravel(t), self.end)  # A record need not reach further.
            before = jax.vmap(lambda t: control(t, state))(times).reshape(doses.shape)
        return jnp.where(jnp.expand_dims(t, -1) < self.end, before, doses)

    def edges(self) -> FloatArray:
        """The times at which the control jumps, and `end`."""
        edges = None if self.control is None else self.control.edges()
        xp = array_module(edges)
        return xp.append(xp.minimum(np.zeros(0) if edges is None else edges, self.end), self.end)

    def at_once(self) -> AtOnce | None:
        """The doses at once before `end`."""
        if self.control is None or (doses := self.control.at_once()) is None:
            return None
        xp, before = array_module(doses), doses.times < self.end
        return AtOnce(xp.where(before, doses.times, NEVER), doses.amounts * before[:, None])

    def as_pulses(self, length: float) -> "Past":
        """As for a control."""
        return Past(self.control and self.control.as_pulses(length), self.end)

    def may_hide_edges(self) -> bool:
        """As for a control."""
        return self.control is not None and self.control.may_hide_edges()
