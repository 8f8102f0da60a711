"""Closing in on the time at which a state crosses a level where the rates switch."""

from typing import NamedTuple

import diffrax
import jax.numpy as jnp
from jaxtyping import Array

from mosquitojax.core.types import Scalar, Time
from mosquitojax.solvers.switches.systems import TracedField

CHATTERING = diffrax.RESULTS.event_occurred
# This many crossings within this share of the run would make millions in all.
_MOST_CROSSINGS, _WINDOW = 200, 1e-4
# As a share of the run. Ranges are too wide for two states that move together, at any step.
_NARROWEST = 1 / 4096


class Bracket(NamedTuple):
    """A crossing is expected before `end`, and there have been `crossings` after `since`."""

    end: Array
    since: Array
    crossings: Array

    @classmethod
    def at(cls, start: Time) -> "Bracket":
        return cls(jnp.full_like(start, jnp.inf), jnp.asarray(start), jnp.int32(0))

    def is_open(self) -> Array:
        return jnp.isfinite(self.end)

    def after(self, t: Time, kept: Array, crossed: Array, span: Scalar) -> "Bracket":
        """The bracket after a step to `t`."""
        end = jnp.where(crossed, t, self.end)
        recent = t - self.since < _WINDOW * span
        return Bracket(
            jnp.where(kept & (t >= end), jnp.inf, end),
            jnp.where(kept & ~recent, t, self.since),
            jnp.where(kept & ~recent, 0, self.crossings + (kept & crossed)),
        )

    def chatters(self) -> Array:
        return self.crossings > _MOST_CROSSINGS


def crossing(
    field: TracedField, t0: Time, t1: Time, y0: Array, y1: Array, rtol: Scalar
) -> tuple[Array, Array]:
    """Whether a step crosses any level, and whether it stays within tolerance of all those."""
    assert field.switches is not None
    chosen = field.switches.in_state
    first = field.switches.read(chosen, field.operands(t0, y0))
    last = field.switches.read(chosen, field.operands(t1, y1), first.modes)
    first = field.switches.read(chosen, field.operands(t0, y0), last.modes)
    changed = (first.modes != last.modes) & jnp.all(jnp.isfinite(y1))
    near = jnp.abs(last.gaps - first.gaps) <= 10 * rtol * first.sizes
    return jnp.any(changed), jnp.all(near | ~changed)


def may_hide(field: TracedField, t0: Time, t1: Time, y0: Array, y1: Array, span: Scalar) -> Array:
    """Whether a switch could turn on and off again within a step, unseen from its ends."""
    assert field.switches is not None
    (*consts, t0, y0), (*_, t1, y1) = field.operands(t0, y0), field.operands(t1, y1)
    # A parabola stays within its ends and this point, so a state's peak is allowed for.
    bulge = y0 + (t1 - t0) / 2 * field(t0, y0)
    box = jnp.stack([y0, y1, jnp.where(jnp.sign(bulge) == jnp.sign(y0), bulge, y0)])
    lowest, highest = [*consts, t0, box.min(axis=0)], [*consts, t1, box.max(axis=0)]
    steady = field.switches.are_steady(field.switches.in_state, lowest, highest)
    return ~steady & (t1 - t0 > _NARROWEST * span)
