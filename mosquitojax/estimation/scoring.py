"""The gradient method: Fisher scoring with Levenberg-Marquardt damping, within bounds.

For least squares this is Gauss-Newton. SciPy's and Optimistix's versions cannot serve: the one
is not compiled, so it cannot be batched, and the other has no bounds and no other likelihood.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from mosquitojax.core.status import Status
from mosquitojax.estimation.problem import Local, Problem

HISTORY = 500
# A gap is twice the log-likelihood still to gain. Its root is a distance in standard errors.
_GAP_TO_STOP = 1e-8
GAP_OF_AN_OPTIMUM = 1e-3
_LONGEST_LOG_OR_ANGLE_STEP = 2.0


class Task(NamedTuple):
    """One start. A coordinate whose bounds are equal is held there."""

    start: Any
    lower: Any
    upper: Any
    steps: Any
    calibrate: Any


class Run(NamedTuple):
    """Where one start ended, what is still to gain there, and the cost after each solve.

    It is `blocked` if some trial took a forcing outside its range.
    """

    end: Local
    gap: Any
    solves: Any
    history: Any
    blocked: Any


class _State(NamedTuple):
    here: Local
    gap: Array
    trial: Array
    promised: Array
    damping: Array
    growth: Array
    weights: Array
    solves: Any
    history: Array
    blocked: Any


def score(problem: Problem, task: Task) -> Run:
    """Descend from one start. With no steps, it only evaluates the start.

    The loop holds the only solve, so the model is traced and compiled once.
    """
    lower, upper = task.lower, task.upper
    # A direction counts as flat if crossing the whole range along it gains next to nothing.
    flatness = 1e-2 / jnp.where(upper > lower, upper - lower, 1) ** 2
    curved = problem.unknowns.logarithmic | problem.unknowns.circular
    longest = jnp.where(curved, _LONGEST_LOG_OR_ANGLE_STEP, jnp.inf)

    def step(state: _State) -> _State:
        first = state.solves == 0
        there = problem.around(state.trial, first & task.calibrate)
        gap = _gap(there, lower, upper, flatness)
        gain = state.here.cost - there.cost
        # Near the optimum, the solver's error can hide a gain that the gradient still shows.
        nearer = (state.gap < 1e-2) & (gap < state.gap / 2) & (gain > -1e-2 * there.unit)
        accepted = first | (gain > 0) | nearer
        here = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), there, state.here)

        quality = jnp.where(first | nearer, 1, jnp.clip(gain / state.promised, 0, 1))
        eased = state.damping * jnp.maximum(0.1, 1 - (2 * quality - 1) ** 3)
        damping = jnp.maximum(jnp.where(accepted, eased, state.damping * state.growth), 1e-13)
        # Remembering earlier curvature stops a parameter that has lost its effect from flying off.
        weights = jnp.maximum(jnp.diag(here.information) / here.unit + flatness, state.weights / 2)
        weights = jnp.where(accepted, weights, state.weights)
        move = _bounded_move(here, damping * weights * here.unit, lower, upper, longest)
        promised = -move @ (here.gradient + here.information @ move / 2)
        trial = jnp.clip(here.point + move, lower, upper)
        return _State(
            here,
            jnp.where(accepted, gap, state.gap),
            jnp.where(jnp.isfinite(trial), trial, here.point),
            jnp.abs(promised),
            damping,
            jnp.where(accepted, 3.0, 2 * state.growth),
            weights,
            state.solves + 1,
            state.history.at[jnp.minimum(state.solves, HISTORY - 1)].set(here.cost),
            state.blocked | (there.status == Status.INVALID_PARAMETER),
        )

    def going(state: _State) -> Array:
        unfinished = (state.gap > _GAP_TO_STOP) & (state.promised > 1e-12 * state.here.unit)
        able = jnp.isfinite(state.here.cost) & (state.damping < 1e12) & (state.solves <= task.steps)
        return (state.solves == 0) | (unfinished & able)

    start, number = jnp.clip(task.start, lower, upper), jnp.zeros((), task.start.dtype)
    history = jnp.full(HISTORY, jnp.nan, start.dtype)
    blank, damping = _blank(problem, start), number + 1e-2
    state = _State(blank, number, start, number, damping, number, 0 * start, 0, history, False)
    state = jax.lax.while_loop(going, step, state)
    gap = jnp.where(jnp.isfinite(state.here.cost), state.gap, jnp.inf)
    return Run(state.here, gap, state.solves, state.history, state.blocked)


def _blank(problem: Problem, point: Array) -> Local:
    """A `Local` of the right shapes, without the cost of tracing the solve a second time."""
    values = problem.observations.values
    series, size = values.shape[1], len(point)
    noise = (series,) if problem.likelihood.counts else (series, series)
    shapes = (size,), (), (size,), (size, size), (), (), values.shape, (*values.shape, size), noise
    return Local(*(jnp.zeros(shape, point.dtype) for shape in shapes), jnp.zeros((), jnp.int32))


def _held(here: Local, lower: Array, upper: Array) -> Array:
    pushed_down = (here.point <= lower) & (here.gradient >= 0)
    return pushed_down | ((here.point >= upper) & (here.gradient <= 0))


def _newton(here: Local, ridge: Array, held: Array, fixed_move: Any) -> Array:
    """The minimum of the quadratic model, with the held coordinates moved as given."""
    matrix = here.information + jnp.diag(ridge)
    size = jnp.sqrt(jnp.diag(matrix))
    inverse = jnp.where(held | (size == 0), 0, 1 / size)
    scaled = matrix * jnp.outer(inverse, inverse) + jnp.diag(jnp.where(inverse == 0, 1, 1e-13))
    pull = here.gradient + here.information @ jnp.where(held, fixed_move, 0)
    move = -inverse * jax.scipy.linalg.solve(scaled, inverse * pull, assume_a="pos")
    return jnp.where(held, fixed_move, move)


def _gap(here: Local, lower: Array, upper: Array, flatness: Array) -> Array:
    move = _newton(here, flatness * here.unit, _held(here, lower, upper), jnp.zeros_like(lower))
    return -move @ here.gradient / here.unit


def _bounded_move(here: Local, ridge: Array, lower: Array, upper: Array, longest: Array) -> Array:
    least = jnp.maximum(lower - here.point, -longest)
    most = jnp.minimum(upper - here.point, longest)

    def hold_those_that_pass(_: int, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        wanted = _newton(here, ridge, *carried)
        move = jnp.clip(wanted, least, most)
        return carried[0] | (move != wanted), move

    start = _held(here, lower, upper), jnp.zeros_like(lower)
    move = jax.lax.fori_loop(0, 3, hold_those_that_pass, start)[1]
    # Land exactly on a bound: the sum of a point and its distance to one may round inside.
    return jnp.where((move == least) | (move == most), move * (1 + 1e-12), move)
