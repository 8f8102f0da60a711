"""The monodromy matrix, and Newton's method on the map that advances a state by one period."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mosquitojax.analysis.matrices import fastest_rate, neutral_part, solve_with_sign, within_reach
from mosquitojax.analysis.timing import Cycle, advance
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.status import Status
from mosquitojax.solvers.choices import Adaptive, Fixed

Field = Callable[[Any, Any], Any]
NEUTRAL = 1e-7  # A multiplier this close to 1 belongs to a conserved total.
_MOST_ITERATIONS = 60
_MOST_SEGMENTS = 256
_DECAY_PER_SEGMENT = 15.0
_ROUGHEST = 1e-4


class Passage(NamedTuple):
    """One period from a state. The monodromy matrix is `matrix · exp(log_scale)`."""

    end: Any
    matrix: Any
    log_scale: Any
    status: Any

    @property
    def monodromy(self) -> Any:
        """The matrix itself, held short of overflow."""
        return self.matrix * jnp.exp(jnp.minimum(self.log_scale, 300))


def linearised(field: Field, t: Any, state: Any, directions: Any) -> tuple[Any, Any]:
    """The rates, and the Jacobian times each column of `directions`, in forward mode."""

    def along(direction: Any) -> Any:
        return jax.jvp(lambda state: field(t, state), (state,), (direction,))

    return jax.vmap(along, in_axes=1, out_axes=(None, 1))(directions)


def passage(model: Model, field: Field, state: Any, cycle: Cycle, solver: Any) -> Passage:
    """Solve the variational equations beside the state, so that both are under error control.

    The matrix starts afresh in each of several segments and their product is rescaled, so that
    neither a long decline nor a long boom leaves the range of the tolerances.
    """
    count = len(state)
    identity = jnp.eye(count)

    def variational(t: Any, joined: Any) -> Any:
        rates, changes = linearised(field, t, joined[:count], joined[count:].reshape(count, count))
        return jnp.append(rates, changes)

    def segment(progress: tuple[Any, Passage]) -> tuple[Any, Passage]:
        t, so_far = progress
        rate = fastest_rate(linearised(field, t, so_far.end, identity)[1])
        left = end - t
        pieces = jnp.minimum(left * rate / _DECAY_PER_SEGMENT, _MOST_SEGMENTS * left / cycle.length)
        pieces = jax.lax.stop_gradient(jnp.maximum(jnp.round(pieces), 1))
        start = jnp.append(so_far.end, identity)
        joined, status = advance(model, variational, start, t, left / pieces, solver)
        matrix = joined[count:].reshape(count, count) @ so_far.matrix
        size = jax.lax.stop_gradient(jnp.max(jnp.abs(matrix))) + 1e-300
        done = Passage(joined[:count], matrix / size, so_far.log_scale + jnp.log(size), status)
        return jnp.where(pieces > 1, t + left / pieces, end), done

    def unfinished(progress: tuple[Any, Passage]) -> Any:
        return (progress[0] < end) & (progress[1].status == Status.OK)

    end = cycle.start + cycle.length
    first = Passage(state, identity, 0.0, jnp.int32(Status.OK))
    return jax.lax.while_loop(unfinished, segment, (jnp.asarray(cycle.start, float), first))[1]


class Shot(NamedTuple):
    """A state that returns to itself, and the passage that shows it."""

    state: Any
    passage: Passage
    status: Any


class _Iterate(NamedTuple):
    state: Any
    tried: Any
    passage: Passage
    peak: Any
    distance: Any
    count: Any
    done: Any


def shoot(
    model: Model, field: Field, guess: Any, cycle: Cycle, solver: Any, attracting: Any
) -> Shot:
    """Newton's method for a state that one period brings back. It keeps conserved totals.

    Args:
        attracting: Whether to move away from orbits that repel along a line, as the zero orbit
            of a viable population does.
    """
    finest = tolerance_of(solver)

    def iterate(now: _Iterate) -> _Iterate:
        # Far from the orbit a rough solve gives as good a step.
        tolerance = jnp.clip(now.distance**4 / 10, finest, jnp.maximum(_ROUGHEST, finest))
        went = passage(model, field, now.state, cycle, _loosened(solver, tolerance / finest))
        peak = jnp.maximum(now.peak, jnp.abs(went.end))
        state, distance = _newton_step(now.state, went, peak, attracting, model.non_negative)
        done = (tolerance <= finest) & (distance < 100 * finest)
        return _Iterate(state, now.state, went, peak, distance, now.count + 1, done)

    def unfinished(now: _Iterate) -> Any:
        return ~now.done & (now.count < _MOST_ITERATIONS) & (now.passage.status == Status.OK)

    nothing = Passage(guess, jnp.eye(len(guess)), 0.0, jnp.int32(Status.OK))
    first = _Iterate(guess, guess, nothing, jnp.abs(guess), 1.0, 0, False)
    last = jax.lax.while_loop(unfinished, iterate, first)
    status = jnp.where(last.done, Status.OK, Status.NO_CONVERGENCE)
    status = jnp.where(last.passage.status == Status.OK, status, last.passage.status)
    return Shot(last.state, last.passage, status)


def with_derivatives(residual: Callable[[Any], Any], root: Any, start: Any, neutral: Any) -> Any:
    """`root`, given the derivatives that the implicit function theorem gives it.

    In the `neutral` directions the equations do not fix the root, which follows `start` there.
    """
    root, neutral = jax.lax.stop_gradient((root, neutral))
    anchor = root + (start - jax.lax.stop_gradient(start))
    return jax.lax.custom_root(
        lambda state: residual(state) - neutral @ (state - anchor),
        root,
        lambda _, found: found,
        lambda linear, change: jnp.linalg.solve(jax.jacfwd(linear)(root), change),
    )


def tolerance_of(solver: Adaptive | Fixed) -> Any:
    """The relative error that a solver aims at."""
    return solver.rtol if isinstance(solver, Adaptive) else 1e-11


def _loosened(solver: Adaptive | Fixed, factor: Any) -> Adaptive | Fixed:
    if isinstance(solver, Fixed):
        return solver
    return with_fields(solver, {"rtol": solver.rtol * factor, "atol": solver.atol * factor})


def _newton_step(
    state: Any, went: Passage, peak: Any, attracting: Any, non_negative: bool
) -> tuple[Any, Any]:
    """The next state, and the relative size of the full step."""
    identity, end = jnp.eye(len(state)), went.end
    if non_negative:
        end = jnp.maximum(end, 0)
    present = within_reach(went.matrix, (state != 0) | (end != 0))
    # Each amount is measured against itself: a deep trough must repeat as exactly as a peak.
    size = jnp.maximum(state, end) if non_negative else jnp.maximum(peak, 1e-6 * jnp.max(peak))
    size = jnp.where(size > 1e-290, size, 1.0)
    both = present[:, None] & present[None, :]
    matrix = jnp.where(both, went.monodromy * (size[None, :] / size[:, None]), 0)
    gap = (end - state) / size
    system = identity - matrix + neutral_part(matrix - identity, NEUTRAL)
    full, follows_growth = solve_with_sign(system, gap)
    target = state + size * full
    # Against a growing mode Newton's method heads for the repeller. Go as far the other way.
    fleeing = attracting & ~follows_growth
    target = jnp.where(fleeing, end - size * (matrix @ (matrix @ full)) * _boost(matrix), target)
    distance = jnp.where(fleeing, 1.0, jnp.max(jnp.abs(full)))
    if not non_negative:
        return state + (target - state) / jnp.maximum(distance, 1), distance
    vanishing = (jnp.abs(target) < 1e-5 * size) & (size < 1e-5 * peak) | (end == 0)
    # Cut the step short, toward the plain end of the period, before any amount turns negative.
    move = jnp.where(vanishing, 0, target - end)
    room = jnp.where(move < 0, 0.99 * end, 10 * jnp.maximum(peak, size))
    share = jnp.min(jnp.where(jnp.abs(move) > room, room / jnp.abs(move), 1))
    return jnp.where(vanishing, 0, end + share * move), distance


def _boost(matrix: Any) -> Any:
    """Near 1 where growth is slow and needs help; near 0 where a plain period does enough."""
    return 1 / jnp.maximum(fastest_rate(matrix), 1) ** 4
