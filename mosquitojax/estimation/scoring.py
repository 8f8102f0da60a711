"""The gradient method: Fisher scoring with Levenberg-Marquardt damping, within bounds.

For least squares this is Gauss-Newton. SciPy's and Optimistix's versions cannot serve: the one
is not compiled, so it cannot be batched, and the other has no bounds and no other likelihood.
Each step also respects the linearised limits of the forcings, such as an amplitude below its mean.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from mosquitojax.core.status import Status
from mosquitojax.estimation.problem import Local, Problem

HISTORY = 500
# A gap is twice the log-likelihood still to gain. Its root is a distance in standard errors.
_GAP_TO_STOP = 1e-7
GAP_OF_AN_OPTIMUM = 1e-3
# Steps aim this far inside a limit, so that rounding leaves the model valid.
INSIDE = 1e-9
_LONGEST_LOG_OR_ANGLE_STEP = 2.0
_GROWTH = 3.0


class Task(NamedTuple):
    """One start. A coordinate whose bounds are equal is held there."""

    start: Any
    lower: Any
    upper: Any
    steps: Any
    calibrate: Any


class Run(NamedTuple):
    """Where one start ended, what is still to gain there, and the cost after each solve."""

    end: Local
    gap: Any
    solves: Any
    history: Any


class _State(NamedTuple):
    """`prices` are the Lagrange multipliers of the limits, and `weights` scale the damping."""

    here: Local
    gap: Any
    trial: Any
    promised: Any
    prices: Any
    damping: Any
    growth: Any
    weights: Any
    solves: Any
    history: Any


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
        gap = _gap(there, flatness * there.unit, _held(there, state.prices, lower, upper))
        fines = _fine(state.here.margins, state.prices) - _fine(there.margins, state.prices)
        gain = state.here.cost - there.cost + fines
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
        reach = jnp.maximum(lower - here.point, -longest), jnp.minimum(upper - here.point, longest)
        held = _held(here, state.prices, lower, upper)
        move, prices = _bounded_move(here, damping * weights * here.unit, held, *reach)
        fines = _fine(here.margins, prices) - _fine(here.margins + here.normals @ move, prices)
        promised = fines - move @ (here.gradient + here.information @ move / 2)
        trial = jnp.clip(here.point + move, lower, upper)
        return _State(
            here,
            jnp.where(accepted, gap, state.gap),
            jnp.where(jnp.isfinite(trial), trial, here.point),
            jnp.abs(promised),
            prices,
            damping,
            jnp.where(accepted, _GROWTH, 2 * state.growth),
            weights,
            state.solves + 1,
            state.history.at[jnp.minimum(state.solves, HISTORY - 1)].set(here.cost),
        )

    def going(state: _State) -> Array:
        unfinished = (state.gap > _GAP_TO_STOP) & (state.promised > 1e-12 * state.here.unit)
        # A second refusal this near the optimum is the solver's error, which no step can beat.
        unfinished &= (state.gap > GAP_OF_AN_OPTIMUM / 5) | (state.growth < 4 * _GROWTH)
        unfinished |= jnp.any(state.here.margins < 0)
        able = jnp.isfinite(state.here.cost) & (state.damping < 1e12) & (state.solves <= task.steps)
        return (state.solves == 0) | (unfinished & able)

    start = jnp.clip(task.start, lower, upper)
    blank, history = _blank(problem, start), jnp.full(HISTORY, jnp.nan, start.dtype)
    zero = blank.cost
    state = _State(
        blank, zero, start, zero, blank.margins, zero + 1e-3, zero, 0 * start, 0, history
    )
    state = jax.lax.while_loop(going, step, state)
    valid = jnp.all(state.here.margins >= 0)
    end = state.here._replace(
        cost=jnp.where(valid, state.here.cost, jnp.inf),
        status=jnp.where(valid, state.here.status, Status.INVALID_PARAMETER),
    )
    gap = jnp.where(jnp.isfinite(end.cost + state.gap), state.gap, jnp.inf)
    return Run(end, gap, state.solves, state.history)


def _blank(problem: Problem, point: Array) -> Local:
    """A `Local` of the right shapes, without the cost of tracing the solve a second time."""
    table, size = problem.observations.values.shape, len(point)
    noise = table[1:] * (1 if problem.likelihood.counts else 2)
    limits = jax.eval_shape(lambda x: problem.margins(x), point).size
    shapes = [(size,), (), (size,), (size, size), (), (), table, (*table, size), noise]
    shapes += [(limits,), (limits, size)]
    arrays: Any = [jnp.zeros(shape, point.dtype) for shape in shapes]
    return Local(*arrays, jnp.zeros((), jnp.int32))  # type: ignore[call-arg]


def _fine(margins: Array, prices: Array) -> Array:
    """An exact penalty: more than anything that passing a limit could gain."""
    return 2 * prices @ jnp.maximum(INSIDE / 2 - margins, 0)


def _held(here: Local, prices: Array, lower: Array, upper: Array) -> Array:
    slope = here.gradient - prices @ here.normals
    return ((here.point <= lower) & (slope >= 0)) | ((here.point >= upper) & (slope <= 0))


def _newton(here: Local, ridge: Array, held: Array, fixed_move: Array) -> tuple[Array, Array]:
    """The minimum of the quadratic model within the limits, with held coordinates as given."""
    matrix = here.information + jnp.diag(ridge)
    size = jnp.sqrt(jnp.diag(matrix))
    inverse = jnp.where(held | (size == 0), 0, 1 / size)
    scaled = matrix * jnp.outer(inverse, inverse) + jnp.diag(jnp.where(inverse == 0, 1, 1e-13))
    fixed_move = jnp.where(held, fixed_move, 0)
    pulls = jnp.vstack([-here.gradient - here.information @ fixed_move, here.normals])
    solved = jax.scipy.linalg.solve(scaled, (pulls * inverse[None]).T, assume_a="pos")
    moves = solved.T * inverse[None]
    move, prices = moves[0] + fixed_move, jnp.zeros_like(here.margins)
    # Gauss-Seidel on the multipliers. One limit, the usual case, needs one pass.
    for limit in [*range(len(prices))] * (1 if len(prices) == 1 else 3):
        normal, response = here.normals[limit], moves[1 + limit]
        shortfall, reach = INSIDE - here.margins[limit] - normal @ move, normal @ response
        change = jnp.maximum(jnp.where(reach > 0, shortfall / reach, 0), -prices[limit])
        move, prices = move + change * response, prices.at[limit].add(change)
    return move, prices


def _gap(here: Local, ridge: Array, held: Array) -> Array:
    move, prices = _newton(here, ridge, held, jnp.zeros_like(ridge))
    curvature = move @ (here.information @ move + ridge * move)
    return (curvature + prices @ jnp.maximum(here.margins - INSIDE, 0)) / here.unit


def _bounded_move(here: Local, ridge: Array, held: Array, least: Array, most: Array) -> Any:
    def hold_those_that_pass(carried: Any) -> Any:
        passes, held, move, _ = carried
        wanted, prices = _newton(here, ridge, held, move)
        move = jnp.clip(wanted, least, most)
        return (
            jnp.where(jnp.all(move == wanted), 0, passes - 1),
            held | (move != wanted),
            move,
            prices,
        )

    start = 4, held, jnp.zeros_like(ridge), jnp.zeros_like(here.margins)
    *_, move, prices = jax.lax.while_loop(
        lambda carried: carried[0] > 0, hold_those_that_pass, start
    )
    # Land exactly on a bound: the sum of a point and its distance to one may round inside.
    return jnp.where((move == least) | (move == most), move * (1 + 1e-12), move), prices
