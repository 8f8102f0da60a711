"""The monodromy matrix, and Newton's method on the map that advances a state by one period."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array

from mosquitojax.analysis.numerics import matrices
from mosquitojax.analysis.numerics.derivatives import advance, linearise
from mosquitojax.analysis.numerics.time_dependence import Cycle
from mosquitojax.analysis.numerics.types import Choice, Code, Field, Flag, Matrix, Vector
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.status import Status
from mosquitojax.core.types import Scalar
from mosquitojax.solvers.choices import Adaptive, Solver, as_choice
from mosquitojax.solvers.switches.systems import Tangent, TracedField

_PRECISE = Adaptive(rtol=1e-9, atol=1e-12)
_MOST_ITERATIONS = 60
_DECAY_PER_SEGMENT = 15.0
_ROUGHEST = 1e-4


class Flow(NamedTuple):
    """One period from a state. The monodromy matrix is `matrix · exp(log_scale)`.

    `trough` is how low each state sank together with those that it breeds with.
    """

    end: Vector
    matrix: Matrix
    log_scale: Scalar
    trough: Vector
    status: Code

    @classmethod
    def identity(cls, state: Vector) -> Self:
        count = len(state)
        return cls(state, jnp.eye(count), 0.0, jnp.full(count, jnp.inf), jnp.int32(Status.OK))

    @property
    def monodromy(self) -> Matrix:
        """The matrix itself, held short of overflow."""
        return self.matrix * jnp.exp(jnp.minimum(self.log_scale, 300))


def flow_of(
    model: Model,
    field: Field,
    state: Vector,
    cycle: Cycle,
    solver: Choice,
    most_segments: int = 4096,
) -> Flow:
    """Solve the variational equations beside the state, so that both are under error control.

    The matrix starts afresh in each of several segments and their product is rescaled, so that
    neither a long decline nor a long boom leaves the range of the tolerances.
    """
    count = len(state)
    identity = jnp.eye(count)
    rates = jax.vmap(lambda t: matrices.fastest_rate(linearise(field, t, state, identity)[1]))
    decay = jax.lax.stop_gradient(jnp.max(rates(cycle.samples(12))) * cycle.length)
    segments = jnp.clip(jnp.nan_to_num(decay // _DECAY_PER_SEGMENT) + 1, 1, most_segments)
    length = cycle.length / segments
    variational = Tangent(TracedField.of(field, state), None, count, beside_state=False)

    def segment(progress: tuple[Array | int, Flow]) -> tuple[Array | int, Flow]:
        index, so_far = progress
        start, t = jnp.append(so_far.end, identity), cycle.start + index * length
        joined, status = advance(model, variational, start, t, length, solver)
        end, part = joined[:count], joined[count:].reshape(count, count).T
        matrix = part @ so_far.matrix
        size = jax.lax.stop_gradient(jnp.max(jnp.abs(matrix))) + 1e-300
        coupled = (part != 0) & (part.T != 0) | (identity != 0)
        trough = jnp.minimum(so_far.trough, jnp.max(coupled * jnp.abs(end)[None, :], axis=1))
        log_scale = so_far.log_scale + jnp.log(size)
        return index + 1, Flow(end, matrix / size, log_scale, trough, status)

    def unfinished(progress: tuple[Array | int, Flow]) -> Flag:
        return (progress[0] < segments) & (progress[1].status == Status.OK)

    first: tuple[Array | int, Flow] = (0, Flow.identity(state))
    return jax.lax.while_loop(unfinished, segment, first)[1]


class _Iterate(NamedTuple):
    state: Vector
    flow: Flow
    peak: Vector
    distance: Scalar
    tolerance: Scalar
    iteration: Array | int
    done: Flag


def shoot(
    model: Model,
    field: Field,
    guess: Vector,
    cycle: Cycle,
    solver: Choice,
    attracting: Flag,
    most_segments: int = 4096,
) -> tuple[Vector, Flow, Code]:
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
        rough, factor = solver, tolerance / finest
        if isinstance(solver, Adaptive):
            rough = with_fields(rough, {"rtol": solver.rtol * factor, "atol": solver.atol * factor})
        flow = flow_of(model, field, now.state, cycle, rough, most_segments)
        peak = jnp.maximum(now.peak, jnp.abs(flow.end))
        state, distance = _newton_step(now.state, flow, peak, attracting, model.non_negative)
        done = (tolerance <= finest) & (distance < 100 * finest)
        return _Iterate(state, flow, peak, distance, tolerance, now.iteration + 1, done)

    def unfinished(now: _Iterate) -> Flag:
        return ~now.done & (now.iteration < _MOST_ITERATIONS) & (now.flow.status == Status.OK)

    first = _Iterate(guess, Flow.identity(guess), jnp.abs(guess), 1.0, _ROUGHEST, 0, False)
    last = jax.lax.while_loop(unfinished, iterate, first)
    status = jnp.where(last.done, Status.OK, Status.NO_CONVERGENCE)
    status = jnp.where(last.flow.status == Status.OK, status, last.flow.status)
    return last.state, last.flow, status


def chosen_solver(solver: Solver | None) -> Choice:
    """The user's solver, or one ten times stricter than a simulation's."""
    return _PRECISE if solver is None else as_choice(solver)


def tolerance_of(solver: Choice) -> Scalar:
    """The relative error that a solver aims at."""
    return solver.rtol if isinstance(solver, Adaptive) else 1e-11


def _newton_step(
    state: Vector, flow: Flow, peak: Vector, attracting: Flag, non_negative: bool
) -> tuple[Vector, Array]:
    """The next state, and the relative size of the full step."""
    identity, end = jnp.eye(len(state)), flow.end
    if non_negative:
        end = jnp.abs(end)  # Below 0 is noise, which must not pass for extinction.
    present = matrices.within_reach(flow.matrix, (state != 0) | (end != 0))
    # Each amount is measured against itself: a deep trough must repeat as exactly as a peak.
    size = jnp.maximum(state, end) if non_negative else jnp.maximum(peak, 1e-6 * jnp.max(peak))
    size = jnp.where(size > 1e-290, size, 1.0)
    both = present[:, None] & present[None, :]
    matrix = jnp.where(both, flow.monodromy * (size[None, :] / size[:, None]), 0)
    gap = (end - state) / size
    system = identity - matrix + matrices.neutral_part(matrix - identity)
    full, follows_growth = matrices.solve_with_sign(system, gap)
    # Against a growing mode Newton's method heads for the repeller. Go as far the other way.
    repelled = attracting & ~follows_growth
    # Reckoned from the end of the period, a state that falls steeply keeps its digits.
    ahead = matrix @ full
    # Near 1 where growth is slow and needs help; near 0 where a plain period does enough.
    boost = 1 / jnp.maximum(matrices.fastest_rate(matrix), 1) ** 4
    target = end + size * jnp.where(repelled, -(matrix @ ahead) * boost, ahead)
    distance = jnp.where(repelled, 1.0, jnp.max(jnp.abs(full)))
    if not non_negative:
        return state + (target - state) / jnp.maximum(distance, 1), distance
    vanishing = (jnp.abs(target) <= 1e-5 * end) & ((end < 1e-5 * peak) | ~jnp.asarray(attracting))
    vanishing |= end == 0
    # Cut the step short, toward the plain end of the period, before any amount turns negative.
    move = jnp.where(vanishing, 0, target - end)
    room = jnp.where(move < 0, 0.99 * end, 10 * jnp.maximum(peak, size))
    share = jnp.min(jnp.where(jnp.abs(move) > room, room / jnp.abs(move), 1))
    return jnp.where(vanishing, 0, end + share * move), distance
