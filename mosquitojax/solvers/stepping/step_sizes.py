"""Step sizes that never cross an edge of a control or a knot of a forcing."""

from collections.abc import Callable
from typing import Any, TypeAlias

import diffrax
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from mosquitojax.core.types import Scalar, StateVector, Time

_PAST_ROUNDING = 1.01
_Memory: TypeAlias = tuple[PyTree, ...]  # The inner controller's, the next edge, a step.
_Verdict: TypeAlias = tuple[Array, Time, Time, Array, _Memory, Any]


class EdgeToEdge(diffrax.AbstractAdaptiveStepSizeController):
    """Fixed or adaptive steps that end just before each edge and start again on it.

    Diffrax's own clipping takes only adaptive steps, searches all edges at every step, and
    forgets the step size at each edge.

    Attributes:
        adaptive: The controller that judges each step, or None for steps of `longest`.
        longest: The longest step at the start.
        growth: How much `longest` grows per unit of time.
        edges: Sorted, distinct times after the start, then infinity; or None.
    """

    rtol: Any
    atol: Any
    norm: Any
    adaptive: diffrax.PIDController | None
    longest: Scalar
    growth: Scalar
    start: Time
    edges: Array | None

    def __init__(
        self,
        adaptive: diffrax.PIDController | None,
        longest: Scalar,
        growth: Scalar,
        start: Time,
        edges: Array | None,
    ) -> None:
        # Implicit Diffrax solvers take the tolerances of their Newton iteration from here.
        judge = diffrax.PIDController(rtol=1e-10, atol=1e-12) if adaptive is None else adaptive
        self.rtol, self.atol, self.norm = judge.rtol, judge.atol, judge.norm
        self.adaptive, self.longest, self.growth = adaptive, longest, growth
        self.start, self.edges = start, edges

    def wrap(self, direction: Scalar) -> "EdgeToEdge":
        return self

    def init(
        self,
        terms: diffrax.AbstractTerm,
        t0: Time,
        t1: Time,
        y0: Array,
        dt0: Scalar | None,
        args: PyTree,
        func: Callable[..., StateVector],
        order: Scalar | None,
    ) -> tuple[Scalar, _Memory]:
        wanted, inner = self.longest, None
        if self.adaptive is not None:
            proposed, inner = self.adaptive.init(terms, t0, t1, y0, dt0, args, func, order)
            wanted = jnp.minimum(jnp.maximum(proposed - t0, 100 * _resolution(t0)), self.longest)
        if self.edges is None:
            return t0 + wanted, (inner, None, None)
        return self._clipped(t0 + wanted, 0), (inner, jnp.array(0), wanted)

    def adapt_step_size(
        self,
        t0: Time,
        t1: Time,
        y0: Array,
        y1: Array,
        args: PyTree,
        error: Array | None,
        order: Scalar,
        state: _Memory,
    ) -> _Verdict:
        inner, index, wanted_before = state
        keep: Any = True
        start, wanted, result = t1, self.longest, diffrax.RESULTS.successful
        if self.adaptive is not None:
            keep, start, end, _, inner, result = self.adaptive.adapt_step_size(
                t0, t1, y0, y1, args, error, order, inner
            )
            wanted = jnp.minimum(end - start, self.longest + self.growth * (start - self.start))
        jumped: Any = False
        if self.edges is not None:
            jumped = keep & (t1 >= eqxi.prevbefore(self.edges[index]))
            start = jnp.where(jumped, self.edges[index], start)
            # A step cut short by an edge says little about how long the next may be.
            wanted = jnp.where(jumped, jnp.maximum(wanted, wanted_before), wanted)
            index, wanted_before = index + jumped, wanted
        if self.adaptive is not None:
            moving = wanted > _resolution(start)
            result = diffrax.RESULTS.where(moving, result, diffrax.RESULTS.dt_min_reached)
        end = start + wanted if self.edges is None else self._clipped(start + wanted, index)
        return keep, start, end, jumped, (inner, index, wanted_before), result

    def _clipped(self, end: Time, index: int | Array) -> Array:
        assert self.edges is not None
        return jnp.minimum(end, eqxi.prevbefore(self.edges[index]))


def sorted_edges(edges: Array, start: Time) -> Array:
    """`edges` in the form that `EdgeToEdge` needs, with a shape that does not depend on values."""
    ordered = jnp.sort(jnp.append(edges, jnp.inf))
    repeated = jnp.append(jnp.array([False]), ordered[1:] == ordered[:-1])
    return jnp.sort(jnp.where(repeated | (ordered <= start), jnp.inf, ordered))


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
