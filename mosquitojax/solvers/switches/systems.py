"""A vector field that is traced once, and the same field with its sensitivities as more states."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import Jaxpr
from jaxtyping import Array, Float

from mosquitojax.core.pytrees import STATIC, pytree
from mosquitojax.core.types import StateVector, Time
from mosquitojax.solvers.switches.program import Modes, Reading, Switches, find_switches

_MOST_AT_ONCE = 64


@pytree
class TracedField:
    """`field(t, state)` as a program, with every value that it closed over as a leaf."""

    consts: list[Array]
    switch_consts: list[Array]
    jaxpr: Jaxpr = dataclasses.field(metadata=STATIC)
    switches: Switches | None = dataclasses.field(metadata=STATIC)

    @classmethod
    def of(cls, field: Callable[..., Array], state: StateVector, *values: Array) -> "TracedField":
        """`field(t, state, *values)`. The `values` come last among the constants."""

        def rates(values: tuple[Array, ...], t: Time, y: StateVector) -> StateVector:
            return jnp.asarray(field(t, y, *values), y.dtype)

        shapes = (jax.ShapeDtypeStruct(shape, state.dtype) for shape in ((), state.shape))
        closed = jax.make_jaxpr(rates)(values, *shapes)
        switches, own = find_switches(closed.jaxpr)
        return cls([*map(jnp.asarray, closed.consts), *values], own, closed.jaxpr, switches)

    def __call__(self, t: Time, y: StateVector) -> StateVector:
        count, t = len(self.jaxpr.constvars), jnp.asarray(t, y.dtype)
        return jax.core.eval_jaxpr(self.jaxpr, self.consts[:count], *self.consts[count:], t, y)[0]

    @property
    def base(self) -> "TracedField":
        return self

    def sizes(self, y: StateVector) -> StateVector:
        """What the error of each state is judged against."""
        return jnp.abs(y)

    def operands(self, t: Time, y: StateVector) -> list[Array]:
        """The arguments of the program of switches. `y` may have sensitivities after the state."""
        count = self.jaxpr.invars[-1].aval.size  # type: ignore[attr-defined]
        return [*self.switch_consts, *self.consts, jnp.asarray(t, y.dtype), y[:count]]

    def cross(self, t: Time, y: StateVector, old: Modes) -> StateVector:
        """`y` unchanged, with the derivatives that it has just after leaving the modes `old`.

        A jump that comes later by δ leaves the old rates in force for δ longer. Here δ is 0, but
        its derivatives are those of the jump's time. Jumps that coincide are passed in turn.
        """
        assert self.switches is not None
        switches = self.switches

        @jax.jit
        def hold(held: Array, t: Time, y: StateVector) -> tuple[StateVector, Reading]:
            return switches.hold(self.operands(t, y), old, held)

        def pass_first(y: StateVector, pending: Array) -> tuple[StateVector, Array]:
            which = jnp.argmax(pending)
            rest = pending.at[which].set(False)

            def gap(t: Time, y: StateVector) -> Array:
                return hold(pending, t, y)[1].gaps[which]

            def advance(held: Array, t: Time, y: StateVector, delta: Array) -> StateVector:
                # The midpoint rule and a second Newton step keep second derivatives exact.
                middle = y + delta / 2 * hold(held, t, y)[0]
                return y + delta * hold(held, t + delta / 2, middle)[0]

            slope = hold(pending, t, y)[0]
            level, speed = jax.lax.stop_gradient(jax.jvp(gap, (t, y), (jnp.ones_like(t), slope)))
            speed = jnp.where(jnp.abs(speed) > 0, speed, jnp.inf)
            delta = _vanishing(-gap(t, y) / speed)
            at_jump = advance(pending, t, y, delta)
            more = _vanishing(-gap(t + delta, at_jump) / speed)
            back = advance(rest, t + delta + more, at_jump + more * slope, -delta - more)
            # A guard's other side may be undefined, and then there is no jump.
            return jnp.where(jnp.all(jnp.isfinite(back)) & jnp.isfinite(level), back, y), rest

        def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
            return jax.lax.cond(jnp.any(carry[1]), pass_first, lambda *same: same, *carry), None

        t = jnp.asarray(t, y.dtype)
        # With all held, a jump that only follows from another stays as it was.
        pending = hold(jnp.ones(old.shape, bool), t, y)[1].modes != old
        return jax.lax.scan(step, (y, pending), length=min(old.size, _MOST_AT_ONCE))[0][0]


@pytree
class Tangent:
    """A system followed by its derivatives along several directions, all in one vector.

    Attributes:
        changes: The system's own leaves, with a row for each direction; None where it is fixed.
        beside_state: Whether a derivative's error is judged against the state's size as well.
    """

    inner: "System"
    changes: "System | None"
    count: int = dataclasses.field(metadata=STATIC)
    beside_state: bool = dataclasses.field(metadata=STATIC)

    def __call__(self, t: Time, y: StateVector) -> StateVector:
        return self._along(lambda inner, state: inner(t, state), y)

    @property
    def base(self) -> TracedField:
        return self.inner.base

    def sizes(self, y: StateVector) -> StateVector:
        rows = jax.vmap(self.inner.sizes)(y.reshape(self.count + 1, -1))
        return jnp.append(rows[0], rows[1:] + rows[:1] if self.beside_state else rows[1:])

    def cross(self, t: Time, y: StateVector, old: Modes) -> StateVector:
        return self._along(lambda inner, state: inner.cross(t, state, old), y)

    def _along(self, function: "Callable[[System, Array], Array]", y: Array) -> Array:
        rows: Float[Array, "directions+1 states"] = y.reshape(self.count + 1, -1)
        fixed = jax.tree.map(lambda _: None, self.inner)
        changes = fixed if self.changes is None else self.changes
        derivative = functools.partial(eqx.filter_jvp, function, (self.inner, rows[0]))
        return jnp.append(*jax.vmap(derivative, out_axes=(None, 0))((changes, rows[1:])))


System: TypeAlias = TracedField | Tangent


@jax.custom_jvp
def _vanishing(value: Array) -> Array:
    """Exactly 0, with the derivatives of `value`."""
    return jnp.zeros_like(value)


@_vanishing.defjvp
def _vanishing_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _vanishing(*primals), tangents[0]
