# mypy reads Diffrax's abstract fields as fields with defaults.
# mypy: disable-error-code="misc"
"""Step sizes that meet a tolerance, and never cross a jump."""

from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from mosquitojax.core.types import Scalar, Time
from mosquitojax.solvers.switches import levels
from mosquitojax.solvers.switches.stops import Stop, Stops
from mosquitojax.solvers.switches.systems import System

_PAST_ROUNDING, _FIRST_STEP = 1.01, 2e-3
# A step shorter than this share of the run need meet only the absolute tolerance. No step could
# keep the relative accuracy of an amount that is just leaving 0, or that is all rounding error.
_SHORTEST_RELATIVE = 2e-6
_UNIT_TOLERANCE = diffrax.PIDController(rtol=0.0, atol=1.0)


class _Memory(NamedTuple):
    inner: PyTree
    wanted: Scalar  # The step that would be taken if nothing were in the way.
    stop: Stop | None
    bracket: levels.Bracket | None


class EdgeToEdge(diffrax.AbstractAdaptiveStepSizeController):
    """Fixed or adaptive steps that end just before each jump and start again on it.

    Diffrax's own clipping takes only adaptive steps, needs all edges in advance, searches them at
    every step, and forgets the step size at each.

    Attributes:
        adaptive: Whether steps are judged by `rtol` and `atol`, or all of `longest`. Implicit
            solvers take the tolerances of their Newton iteration from here either way.
        longest: The longest step at the start.
        growth: How much `longest` grows per unit of time.
        amounts: How many of the first states keep their relative accuracy however small they are.
        at_levels: Whether to end steps where a state crosses a level at which the rates switch.
    """

    system: System
    span: tuple[Array, Array]
    stops: Stops | None
    longest: Scalar
    growth: Scalar
    adaptive: bool
    amounts: int
    at_levels: bool
    rtol: Any = 1e-10
    atol: Any = 1e-12
    norm: Any = _UNIT_TOLERANCE.norm

    def wrap(self, direction: Scalar) -> "EdgeToEdge":
        return self

    def init(self, terms: diffrax.AbstractTerm, t0: Time, *rest: PyTree) -> tuple[Time, _Memory]:
        wanted, inner = self.longest, None
        if self.adaptive:
            # A guess that costs a few steps, where the usual rule compiles the field twice more.
            guess = jnp.maximum(_FIRST_STEP * (self.span[1] - t0), 100 * _resolution(t0))
            wanted = jnp.minimum(jax.lax.stop_gradient(guess), self.longest)
            t1, y0, _, *others = rest
            inner = _UNIT_TOLERANCE.init(terms, t0, t1, y0, wanted, *others)[1]
        stop = None if self.stops is None else self.stops.first()
        end = t0 + wanted if stop is None else jnp.minimum(t0 + wanted, stop.before)
        return end, _Memory(inner, wanted, stop, levels.Bracket.at(t0) if self.at_levels else None)

    def adapt_step_size(self, t0: Time, t1: Time, y0: Array, y1: Array, *rest: PyTree) -> PyTree:
        args, error, order, (inner, wanted_before, stop, bracket) = rest
        y0, y1, error = jax.lax.stop_gradient((y0, y1, error))
        keep: Any = True
        jumped: Any = False
        wanted, result = self.longest, diffrax.RESULTS.successful
        if self.adaptive:
            scaled = error / self._tolerance(t1 - t0, y0, y1)
            scaled = jnp.where(jnp.isnan(scaled), jnp.inf, scaled)  # A trial step may overflow.
            keep, start, end, _, inner, result = _UNIT_TOLERANCE.adapt_step_size(
                t0, t1, 0.0, 0.0, args, scaled, order, inner
            )
            wanted = jnp.minimum(end - start, self.longest + self.growth * (start - self.span[0]))
        step = wanted
        if bracket is not None:
            shortest = jnp.maximum(1e-10 * wanted_before, 100 * _resolution(t1))
            crossed, near = levels.crossing(self.system.base, t0, t1, y0, y1, self.rtol)
            keep = jnp.where(crossed, (keep & near) | (t1 - t0 <= 2 * shortest), keep)
            span, hidden = self.span[1] - self.span[0], jnp.array(False)
            if self.adaptive:
                hidden = ~crossed & levels.may_hide(self.system.base, t0, t1, y0, y1, span)
                keep &= ~hidden
            jumped, searching = keep & crossed, bracket.is_open() | crossed
            bracket = bracket.after(t1, keep, crossed, span)
            halfway = jnp.maximum((bracket.end - jnp.where(keep, t1, t0)) / 2, shortest)
            step = jnp.where(bracket.is_open(), jnp.clip(step, shortest, halfway), step)
            step = jnp.where(searching & ~bracket.is_open(), wanted_before, step)
            step = jnp.where(hidden, jnp.minimum(step, (t1 - t0) / 2), step)
            wanted = jnp.where(searching, wanted_before, wanted)
            result = diffrax.RESULTS.where(bracket.chatters(), levels.CHATTERING, result)
        start = jnp.where(keep, t1, t0)
        if self.stops is not None:
            reached = keep & (t1 >= stop.before)
            start, stop = jnp.where(reached, stop.at, start), self.stops.following(stop, reached)
            # A step cut short by an edge says little about how long the next may be.
            step = jnp.where(reached, jnp.maximum(step, wanted_before), step)
            wanted, jumped = jnp.maximum(wanted, step), jumped | reached
        if self.adaptive:
            moving = step > _resolution(start)
            result = diffrax.RESULTS.where(moving, result, diffrax.RESULTS.dt_min_reached)
        end = start + step if stop is None else jnp.minimum(start + step, stop.before)
        return keep, start, end, jumped, _Memory(inner, wanted, stop, bracket), result

    def _tolerance(self, step: Scalar, y0: Array, y1: Array) -> Array:
        size = self.system.sizes(jnp.fmax(jnp.abs(y0), jnp.abs(y1)))
        long = step > _SHORTEST_RELATIVE * (self.span[1] - self.span[0])
        relative = long & (jnp.arange(y0.size) < self.amounts) & (y0 != 0)
        return self.rtol * size + jnp.where(relative, 1e6 * jnp.finfo(y0.dtype).tiny, self.atol)


@jax.jit
def step_in_effect(step: Scalar, edges: Array | None, start: Time, end: Time) -> Array:
    """`step`, or less if edges cut every step shorter. Halving this one does refine the solve."""
    cuts = jnp.stack([start, end])
    if edges is not None:
        cuts = jnp.sort(jnp.append(cuts, jnp.clip(jnp.asarray(edges, cuts.dtype), start, end)))
    widest = jax.lax.stop_gradient(jnp.max(jnp.diff(cuts)))
    return jnp.where(widest > 0, jnp.minimum(step, _PAST_ROUNDING * widest), step)


def _resolution(t: Time) -> Array:
    """The shortest step that rounding still lets the controller shrink."""
    limits = jnp.finfo(jnp.result_type(t))
    return 16 * limits.eps * jnp.abs(t) + limits.tiny**0.5
