"""The monodromy matrix, and Newton's method on the map that advances a state by one period."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mosquitojax.analysis.numerics.derivatives import Field, advance, linearised
from mosquitojax.analysis.numerics.matrices import (
    fastest_rate,
    neutral_part,
    solve_with_sign,
    within_reach,
)
from mosquitojax.analysis.numerics.time_dependence import Cycle
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.status import Status
from mosquitojax.solvers.choices import Adaptive, Fixed, Solver, as_choice

NEUTRAL = 1e-7  # A multiplier this close to 1 belongs to a conserved total.
_PRECISE = Adaptive(rtol=1e-9, atol=1e-12)
_MOST_ITERATIONS = 60
_DECAY_PER_SEGMENT = 15.0
_ROUGHEST = 1e-4


class Passage(NamedTuple):
    """One period from a state. The monodromy matrix is `matrix · exp(log_scale)`.

    `trough` is how low each state sank together with those that it breeds with.
    """

    end: Any
    matrix: Any
    log_scale: Any
    trough: Any
    status: Any

    @classmethod
    def not_begun(cls, state: Any) -> "Passage":
        count = len(state)
        return cls(state, jnp.eye(count), 0.0, jnp.full(count, jnp.inf), jnp.int32(Status.OK))

    @property
    def monodromy(self) -> Any:
        """The matrix itself, held short of overflow."""
        return self.matrix * jnp.exp(jnp.minimum(self.log_scale, 300))


def passage(
    model: Model, field: Field, state: Any, cycle: Cycle, solver: Any, most_segments: int = 4096
) -> Passage:
    """Solve the variational equations beside the state, so that both are under error control.

    The matrix starts afresh in each of several segments and their product is rescaled, so that
    neither a long decline nor a long boom leaves the range of the tolerances.
    """
    count = len(state)
    identity = jnp.eye(count)
    rates = jax.vmap(lambda t: fastest_rate(linearised(field, t, state, identity)[1]))
    decay = jax.lax.stop_gradient(jnp.max(rates(cycle.samples(12))) * cycle.length)
    segments = jnp.clip(jnp.nan_to_num(decay // _DECAY_PER_SEGMENT) + 1, 1, most_segments)
    length = cycle.length / segments

    def variational(t: Any, joined: Any) -> Any:
        rates, changes = linearised(field, t, joined[:count], joined[count:].reshape(count, count))
        return jnp.append(rates, changes)

    def segment(progress: tuple[Any, Passage]) -> tuple[Any, Passage]:
        index, so_far = progress
        start, t = jnp.append(so_far.end, identity), cycle.start + index * length
        joined, status = advance(model, variational, start, t, length, solver)
        end, part = joined[:count], joined[count:].reshape(count, count)
        matrix = part @ so_far.matrix
        size = jax.lax.stop_gradient(jnp.max(jnp.abs(matrix))) + 1e-300
        kin = (part != 0) & (part.T != 0) | (identity != 0)
        trough = jnp.minimum(so_far.trough, jnp.max(kin * jnp.abs(end)[None, :], axis=1))
        log_scale = so_far.log_scale + jnp.log(size)
        return index + 1, Passage(end, matrix / size, log_scale, trough, status)

    def unfinished(progress: tuple[Any, Passage]) -> Any:
        return (progress[0] < segments) & (progress[1].status == Status.OK)

    return jax.lax.while_loop(unfinished, segment, (0, Passage.not_begun(state)))[1]


class Shot(NamedTuple):
    """A state that returns to itself, and the passage that shows it."""

    state: Any
    passage: Passage
    status: Any


class _Iterate(NamedTuple):
    state: Any
    passage: Passage
    peak: Any
    distance: Any
    tolerance: Any
    count: Any
    done: Any


def shoot(
    model: Model,
    field: Field,
    guess: Any,
    cycle: Cycle,
    solver: Any,
    attracting: Any,
    most_segments: int = 4096,
) -> Shot:
    """Newton's method for a state that one period brings back. It keeps conserved totals.

    Args:
        attracting: Whether to move away from orbits that repel along a line, as the zero orbit
            of a viable population does.
    """
    finest = tolerance_of(solver)

    def iterate(now: _Iterate) -> _Iterate:
        # Far from the orbit a rough solve gives as good a step.
        tolerance = jnp.clip(now.distance**4 / 10, now.tolerance / 1000, _ROUGHEST)
        tolerance = jnp.where(tolerance < 2 * finest, finest, tolerance)
        rough = _loosened(solver, tolerance / finest)
        went = passage(model, field, now.state, cycle, rough, most_segments)
        peak = jnp.maximum(now.peak, jnp.abs(went.end))
        state, distance = _newton_step(now.state, went, peak, attracting, model.non_negative)
        done = (tolerance <= finest) & (distance < 100 * finest)
        return _Iterate(state, went, peak, distance, tolerance, now.count + 1, done)

    def unfinished(now: _Iterate) -> Any:
        return ~now.done & (now.count < _MOST_ITERATIONS) & (now.passage.status == Status.OK)

    first = _Iterate(guess, Passage.not_begun(guess), jnp.abs(guess), 1.0, _ROUGHEST, 0, False)
    last = jax.lax.while_loop(unfinished, iterate, first)
    status = jnp.where(last.done, Status.OK, Status.NO_CONVERGENCE)
    status = jnp.where(last.passage.status == Status.OK, status, last.passage.status)
    return Shot(last.state, last.passage, status)


def chosen_solver(solver: Solver | None) -> Adaptive | Fixed:
    """The user's solver, or one ten times stricter than a simulation's."""
    return _PRECISE if solver is None else as_choice(solver)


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
        end = jnp.abs(end)  # Below 0 is noise, which must not pass for extinction.
    present = within_reach(went.matrix, (state != 0) | (end != 0))
    # Each amount is measured against itself: a deep trough must repeat as exactly as a peak.
    size = jnp.maximum(state, end) if non_negative else jnp.maximum(peak, 1e-6 * jnp.max(peak))
    size = jnp.where(size > 1e-290, size, 1.0)
    both = present[:, None] & present[None, :]
    matrix = jnp.where(both, went.monodromy * (size[None, :] / size[:, None]), 0)
    gap = (end - state) / size
    system = identity - matrix + neutral_part(matrix - identity, NEUTRAL)
    full, follows_growth = solve_with_sign(system, gap)
    # Against a growing mode Newton's method heads for the repeller. Go as far the other way.
    fleeing = attracting & ~follows_growth
    # Reckoned from the end of the period, a state that falls steeply keeps its digits.
    ahead = matrix @ full
    target = end + size * jnp.where(fleeing, -(matrix @ ahead) * _boost(matrix), ahead)
    distance = jnp.where(fleeing, 1.0, jnp.max(jnp.abs(full)))
    if not non_negative:
        return state + (target - state) / jnp.maximum(distance, 1), distance
    vanishing = (jnp.abs(target) <= 1e-5 * end) & ((end < 1e-5 * peak) | ~jnp.asarray(attracting))
    vanishing |= end == 0
    # Cut the step short, toward the plain end of the period, before any amount turns negative.
    move = jnp.where(vanishing, 0, target - end)
    room = jnp.where(move < 0, 0.99 * end, 10 * jnp.maximum(peak, size))
    share = jnp.min(jnp.where(jnp.abs(move) > room, room / jnp.abs(move), 1))
    return jnp.where(vanishing, 0, end + share * move), distance


def _boost(matrix: Any) -> Any:
    """Near 1 where growth is slow and needs help; near 0 where a plain period does enough."""
    return 1 / jnp.maximum(fastest_rate(matrix), 1) ** 4
