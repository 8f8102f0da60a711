"""The times at which a step must end: declared edges, and the jumps that the field shows."""

import dataclasses
from typing import NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn
from jaxtyping import Array, Bool, Float

from mosquitojax.core.pytrees import STATIC, pytree
from mosquitojax.solvers.switches.systems import TracedField

# As shares of the whole run: the stretch over which a mode is taken to change at most once, and
# the longest that is passed at once where the curve can only be sampled.
_NARROW, _SAMPLED = 1e-6, 1 / 2048


class Stop(NamedTuple):
    """A step ends at `before`, and the next starts at `at`. `index` counts the edges passed."""

    before: Array
    at: Array
    place: Array


class _Search(NamedTuple):
    clear: Array  # Nothing changes up to here.
    stride: Array
    changed: Array  # Something has changed by here.


@pytree
class Stops:
    """Gives each stop when the solve reaches the one before, so their number need not be known.

    Attributes:
        edges: Sorted, distinct times after the start, then infinity.
        field: The field whose switches in time are sought, or None.
    """

    edges: Float[Array, " edges"]
    field: TracedField | None
    start: Array
    end: Array
    with_bends: bool = dataclasses.field(metadata=STATIC)

    @classmethod
    def of(
        cls, field: TracedField, edges: Array | None, start: Array, end: Array, with_bends: bool
    ) -> "Stops | None":
        """None if there can be no stop."""
        found = field.switches and (field.switches.in_time or (with_bends and field.switches.bends))
        if edges is None and not found:
            return None
        ordered = jnp.full(1, jnp.inf, start.dtype)
        if edges is not None:
            ordered = jnp.sort(jnp.append(jnp.asarray(edges, start.dtype), ordered))
            repeated = jnp.append(jnp.array([False]), ordered[1:] == ordered[:-1])
            ordered = jnp.sort(jnp.where(repeated | (ordered <= start), jnp.inf, ordered))
        return jax.lax.stop_gradient(cls(ordered, field if found else None, start, end, with_bends))

    def first(self) -> Stop:
        """The first stop after the start."""
        return self.following(Stop(self.start, self.start, jnp.int32(0)), jnp.array(True))

    def following(self, stop: Stop, reached: Bool[Array, ""]) -> Stop:
        """The stop after `stop` if that is `reached`, and otherwise `stop` itself."""
        index = stop.place + (reached & (stop.at >= self.edges[stop.place]))
        edge = self.edges[index]
        if self.field is None:
            return Stop(eqxi.prevbefore(edge), edge, index)
        limit = jnp.minimum(eqxi.prevbefore(edge), self.end)
        clear, _, changed = self._search(stop.at, limit, reached)
        before = jnp.where(changed < edge, clear, eqxi.prevbefore(edge))
        found = Stop(before, jnp.minimum(changed, edge), index)
        return jax.tree.map(lambda new, old: jnp.where(reached, new, old), found, stop)

    def _search(self, start: Array, limit: Array, wanted: Array) -> _Search:
        """Stride ahead while no mode can change, and close in on the first that does."""
        assert self.field is not None and self.field.switches is not None
        switches, span = self.field.switches, self.end - self.start
        chosen: list[JaxprEqn] = [*switches.in_time, *(switches.bends if self.with_bends else ())]
        consts = [*self.field.switch_consts, *self.field.consts]
        longest = span * (_SAMPLED if switches.sampled else 1)
        # Next to time 0 there are a thousand powers of two to halve through.
        finest = span * jnp.finfo(span.dtype).eps ** 2

        @jax.jit
        def modes(t: Array) -> Array:
            return switches.modes(chosen, [*consts, t])

        def unfinished(now: _Search) -> Array:
            middle = now.clear + (now.changed - now.clear) / 2
            located = (middle <= now.clear + finest) | (middle >= now.changed)
            return wanted & (now.clear < limit) & (jnp.isinf(now.changed) | ~located)

        def probe(now: _Search) -> _Search:
            stride = jnp.minimum(jnp.minimum(now.stride, longest), (now.changed - now.clear) / 2)
            end = jnp.minimum(now.clear + stride, limit)
            same = jnp.all(modes(end) == first)
            steady = (stride <= _NARROW * span) | switches.are_steady(
                chosen, [*consts, now.clear], [*consts, end]
            )
            return _Search(
                jnp.where(same & steady, end, now.clear),
                jnp.where(same & steady, 2 * stride, (end - now.clear) / 2),
                jnp.where(same, now.changed, end),
            )

        first = modes(start)
        return jax.lax.while_loop(
            unfinished, probe, _Search(start, span, jnp.full_like(span, jnp.inf))
        )
