"""RK4 laid out for batches, for solves that need no derivative.

It takes the steps that `EdgeToEdge` gives Diffrax. Each state is an array of its own and time is
apart from them, so under `vmap` the members fill SIMD lanes and share one clock.
"""

from typing import TypeAlias

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from mosquitojax.core.status import Status
from mosquitojax.core.types import StateVector, VectorField
from mosquitojax.solvers.batch.fusion import forcing_first, in_one_loop
from mosquitojax.solvers.methods.runge_kutta import RK4
from mosquitojax.solvers.switches.stops import Stop, Stops

MOST_STATES = 24
"""Beyond this, code for each state takes longer to compile than it saves."""

_States: TypeAlias = tuple[Array, ...]
_Position: TypeAlias = tuple[Array, Stop | None, _States]
_WithLastStep: TypeAlias = tuple[_Position, tuple[Array, Array, _States, _States, _States]]


def solve_in_lockstep(
    field: VectorField,
    state: StateVector,
    times: Float[Array, " times"],
    start: Array,
    method: RK4,
    step_size: Array,
    stops: Stops | None,
    most_steps: int,
) -> tuple[Float[Array, "times states"], Int[Array, ""]]:
    """The state at `times`, and a `Status`."""
    field, end = forcing_first(field, start, state), times[-1]
    nearly_end = end - 100 * (end - eqxi.prevbefore(end))
    feasible = (end >= start) & (end - start <= most_steps * step_size) & (end + step_size > end)

    def slopes(t: Array, y: _States) -> _States:
        return tuple(field(t, jnp.stack(y)))

    def step_from(t0: Array, stop: Stop | None) -> tuple[Array, Array, Array]:
        """Where the step from `t0` ends, where the next starts, and whether that is the stop."""
        t1 = following = t0 + step_size
        reached = jnp.array(False) if stop is None else t1 >= stop.before
        if stop is not None:
            t1, following = jnp.where(reached, stop.before, t1), jnp.where(reached, stop.at, t1)
        last = t1 > nearly_end
        return jnp.where(last, end, t1), jnp.where(last, end, following), reached

    def next_stop(stop: Stop | None, reached: Array) -> Stop | None:
        return stops.following(stop, reached) if stops and stop else None

    def step(carry: _Position) -> _Position:
        t0, stop, y0 = carry
        t1, following, reached = step_from(t0, stop)
        y1 = in_one_loop(method.advance(slopes, t0, t1, y0)[0])
        return following, next_stop(stop, reached), y1

    def step_with_cubic(both: _WithLastStep) -> _WithLastStep:
        (t0, stop, y0), _ = both
        t1, following, reached = step_from(t0, stop)
        y1, k0, k1 = in_one_loop(method.advance(slopes, t0, t1, y0))
        return (following, next_stop(stop, reached), y1), (t0, t1, y0, k0, k1)

    def save(both: _WithLastStep, time: Array) -> tuple[_WithLastStep, _States]:
        # Only the step that holds `time` pays for keeping its slopes.
        carry = jax.lax.while_loop(
            lambda c: feasible & (step_from(*c[:2])[1] < time), step, both[0]
        )
        both = jax.lax.while_loop(
            lambda b: feasible & (b[0][0] < time), step_with_cubic, (carry, both[1])
        )
        (_, _, y1), (t0, t1, y0, k0, k1) = both
        return both, tuple(_cubic(time, t0, t1, *ends) for ends in zip(y0, y1, k0, k1, strict=True))

    y = tuple(state)
    first = (start, None if stops is None else stops.first(), y)
    if times.size == 1:
        final = jax.lax.while_loop(lambda carry: feasible & (carry[0] < end), step, first)[2]
        values = jnp.stack(final)[None]
    else:
        values = jnp.stack(jax.lax.scan(save, (first, (start, start, y, y, y)), times)[1], axis=1)
    status = jnp.where(jnp.all(jnp.isfinite(values)), Status.OK, Status.BLEW_UP)
    refusal = jnp.where(end >= start, Status.TOO_MANY_STEPS, Status.SOLVER_FAILED)
    return values, jnp.where(feasible, status, refusal)


def _cubic(time: Array, t0: Array, t1: Array, y0: Array, y1: Array, k0: Array, k1: Array) -> Array:
    """Hermite's cubic through both ends of a step and their slopes."""
    h = t1 - t0
    s = jnp.where(time < t1, (time - t0) / jnp.where(h > 0, h, 1), 1)
    bend = (1 - 2 * s) * (y1 - y0) + (s - 1) * h * k0 + s * h * k1
    return (1 - s) * y0 + s * y1 + s * (s - 1) * bend
