"""A model's jumps, for the algorithms that step on grids of their own."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array, Float

from mosquitojax.core.controls import Control
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import states_of
from mosquitojax.core.types import FloatArray, Scalar, Time
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers.simulation import edges_of
from mosquitojax.solvers.switches.stops import Stop, Stops
from mosquitojax.solvers.switches.systems import TracedField

Terms: TypeAlias = Sequence[Callable[..., Scalar]]
"""Functions of (model, t, x, u) that are integrated beside the rates: costs and outputs."""
_BLOCK, _MOST_JUMPS = 256, 100_000


def jump_times(
    model: Model,
    start: float,
    end: float,
    control: Control | None = None,
    *,
    terms: Terms = (),
    knots: bool = True,
) -> Float[np.ndarray, " jumps"]:
    """The declared edges and the jumps in time that the rates show, strictly between two times.

    Args:
        knots: False leaves out the knots of the model's forcings, unless they show a jump.
    """
    edges = edges_of(model, control) if knots else None if control is None else control.edges()
    if not _traits(model, control, terms)[0]:
        found = np.zeros(0) if edges is None else np.asarray(edges)
    else:
        found, span = np.array([float(start)]), np.array([start, end], float)
        while found[-1] < end:
            after = np.asarray(found[-1])
            found = np.append(found, _next_jumps(model, control, tuple(terms), edges, after, span))  # type: ignore[arg-type]
            if found.size > _MOST_JUMPS:
                raise MosquitoJaxError(
                    f"The rates of {type(model).__name__} jump more than {_MOST_JUMPS:,} times. "
                    "Shorten the run, or write them without rounding the time."
                )
    # `t > 7` first holds one rounding step after 7, which must not make a step of its own.
    found = np.unique(found[(found > start) & (found < end)])
    room = 1e-12 * max(abs(start), abs(end))
    return found[(np.diff(found, prepend=start) > room) & (found < end - room)]


def switches_in_time(model: Model, terms: Terms = ()) -> bool:
    """Whether the rates or the terms compare the time with anything."""
    return _traits(model, None, terms)[0]


def switches_on_state(model: Model) -> bool:
    """Whether the rates compare a state with a level. That may be a mere guard, with no jump."""
    return _traits(model, None)[1]


def jumps_along(model: Model, times: FloatArray, states: Float[FloatArray, "times states"]) -> bool:
    """Whether an untreated rate truly jumps at a level that a solution passes between its rows."""
    return switches_on_state(model) and bool(np.any(_jumps_along(model, None, times, states)))


def level_warnings(
    model: Model, times: FloatArray, states: FloatArray, control: Control | None, result: str
) -> list[str]:
    """For a `result` that was found on a fixed grid, which cannot end a step on such a level."""
    if not _traits(model, control)[1]:
        return []
    jumping = np.asarray(_jumps_along(model, control, times, states))
    if not (names := np.array(states_of(model).names)[jumping].tolist()):
        return []
    return [
        f"The rate of {' and '.join(names)} jumps at a level of a state. Fixed steps get the "
        f"derivatives wrong there, so the {result} may be far from the best. Write the switch as "
        f"a smooth one, such as jax.nn.sigmoid((x.{names[0]} - level) / width)."
    ]


def _traced(model: Model, control: Control | None, terms: Terms = ()) -> TracedField:
    def field(t: Time, state: Array) -> Array:
        doses = None if control is None else control(t, state)
        rates = model.vector_field(t, state, doses)
        flows = [jnp.ravel(model.evaluate(term, t, state, doses)) for term in terms]
        return jnp.concatenate([rates, *flows]) if flows else rates

    return TracedField.of(field, jnp.asarray(model.initial_state))


def _traits(model: Model, control: Control | None, terms: Terms = ()) -> tuple[bool, bool]:
    """Whether there are switches in time, and in the state."""
    leaves, structure = jax.tree.flatten((model, control, tuple(terms)))
    shapes = (jax.ShapeDtypeStruct(x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves)
    return _traits_by_shape(structure, tuple(shapes))


@functools.lru_cache(maxsize=256)
def _traits_by_shape(structure: PyTreeDef, leaves: tuple[Hashable, ...]) -> tuple[bool, bool]:
    found = eqx.filter_eval_shape(_traced, *jax.tree.unflatten(structure, leaves)).switches
    return (bool(found.in_time), bool(found.in_state)) if found else (False, False)


@jit
def _next_jumps(
    model: Model,
    control: Control | None,
    terms: Terms,
    edges: Array | None,
    after: Array,
    span: Array,
) -> Array:
    stops = Stops.of(_traced(model, control, terms), edges, after, span[1], False)
    assert stops is not None

    def advance(stop: Stop, _: None) -> tuple[Stop, Array]:
        return stops.following(stop, stop.at < span[1]), stop.at

    return jax.lax.scan(advance, stops.first(), length=_BLOCK)[1]


@jit
def _jumps_along(
    model: Model, control: Control | None, times: FloatArray, states: FloatArray
) -> Array:
    """For each state, whether its rate jumps."""
    field = _traced(model, control)
    switches = field.switches
    assert switches is not None

    def modes(point: Array) -> Array:
        return switches.modes(switches.in_state, field.operands(point[0], point[1:]))

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        same = jnp.all(modes(middle) == modes(ends[0]))
        return jnp.where(same, middle, ends[0]), jnp.where(same, ends[1], middle)

    def jump(first: Array, last: Array) -> Array:
        before, after = jax.lax.fori_loop(0, 40, halve, (first, last))
        change = jnp.abs(field(before[0], after[1:]) - field(before[0], before[1:]))
        return jnp.where(jnp.any(modes(before) != modes(after)), change, 0)

    points = jnp.column_stack([times, states])
    usual = jnp.max(jnp.abs(jax.vmap(field)(jnp.asarray(times), jnp.asarray(states))), axis=0)
    return jnp.any(jax.vmap(jump)(points[:-1], points[1:]) > 1e-4 * usual, axis=0)
