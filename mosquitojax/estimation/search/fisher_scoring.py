"""The gradient method: Fisher scoring with Levenberg-Marquardt damping, within bounds.

For least squares this is Gauss-Newton. SciPy's and Optimistix's versions cannot serve: the one
is not compiled, so it cannot be batched, and the other has no bounds and no other likelihood.
Each step also respects the linearised limits of the forcings, such as an amplitude below its mean.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.core.paths import with_fields
from mosquitojax.core.status import Status
from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.problem.objective import Expansion, Problem
from mosquitojax.estimation.problem.unknowns import Point
from mosquitojax.estimation.search.quadratic import active_bounds, bounded_move, gap_at, penalty
from mosquitojax.solvers import Adaptive

HISTORY = 500
# A gap is twice the log-likelihood still to gain. Its root is a distance in standard errors.
_GAP_TO_STOP = 1e-7
GAP_OF_AN_OPTIMUM = 1e-3
_LONGEST_LOG_OR_ANGLE_STEP = 2.0
_GROWTH = 3.0
# While the gap is this wide, a rough solve shows the way as well, in a third of the time.
_FAR, _ROUGH_TOLERANCE = 30.0, 1e-5


class Task(NamedTuple):
    """One start. A coordinate whose bounds are equal is held there.

    A start that is only a guess asks to `calibrate`: its scales are first set from the data.
    """

    start: Point
    lower: Point
    upper: Point
    steps: Array | np.int64
    calibrate: Array | np.bool_


class Run(NamedTuple):
    """Where one start ended, what is still to gain there, and the cost after each solve."""

    end: Expansion
    gap: FloatArray | float
    solves: Array | int
    history: FloatArray


class _State(NamedTuple):
    """`duals` are the Lagrange multipliers of the limits, and `weights` scale the damping."""

    here: Expansion
    here_is_rough: Array
    gap: Array
    trial: Array
    trial_is_rough: Array
    promised: Array
    duals: Array
    damping: Array
    growth: Array
    weights: Array
    solves: Array
    history: Array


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
        there = _loosen(problem, state.trial_is_rough).expand(state.trial, first & task.calibrate)
        held = active_bounds(there, state.duals, lower, upper)
        gap = gap_at(there, flatness * there.unit, held)
        relief = penalty(state.here.margins, state.duals) - penalty(there.margins, state.duals)
        gain = state.here.cost - there.cost + relief
        # Near the optimum, the solver's error can hide a gain that the gradient still shows.
        nearer = (state.gap < 1e-2) & (gap < state.gap / 2) & (gain > -1e-2 * there.unit)
        afresh = first | jnp.all(state.trial == state.here.point)
        accepted = afresh | (gain > 0) | nearer
        here = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), there, state.here)

        quality = jnp.where(afresh | nearer, 1, jnp.clip(gain / state.promised, 0, 1))
        eased = state.damping * jnp.maximum(0.1, 1 - (2 * quality - 1) ** 3)
        damping = jnp.maximum(jnp.where(accepted, eased, state.damping * state.growth), 1e-13)
        # Remembering earlier curvature stops a parameter that has lost its effect from flying off.
        weights = jnp.maximum(jnp.diag(here.information) / here.unit + flatness, state.weights / 2)
        weights = jnp.where(accepted, weights, state.weights)
        reach = jnp.maximum(lower - here.point, -longest), jnp.minimum(upper - here.point, longest)
        held = active_bounds(here, state.duals, lower, upper)
        move, duals = bounded_move(here, damping * weights * here.unit, held, *reach)
        relief = penalty(here.margins, duals) - penalty(here.margins + here.normals @ move, duals)
        promised = relief - move @ (here.gradient + here.information @ move / 2)
        trial = jnp.clip(here.point + move, lower, upper)

        gap = jnp.where(accepted, gap, state.gap)
        rough = jnp.where(accepted, state.trial_is_rough, state.here_is_rough)
        cornered = (damping > 1e6) | (state.solves + 1 >= task.steps) | ~jnp.isfinite(here.cost)
        # A rough cost may be one that no accurate trial can beat, and is never the answer.
        redo = rough & (cornered | (~accepted & ~state.trial_is_rough))
        return _State(
            here,
            rough,
            gap,
            jnp.where(jnp.isfinite(trial) & ~redo, trial, here.point),
            rough & (gap > _FAR) & ~redo & jnp.any(trial != here.point),
            jnp.abs(promised),
            duals,
            damping,
            jnp.where(accepted, _GROWTH, 2 * state.growth),
            weights,
            state.solves + 1,
            state.history.at[jnp.minimum(state.solves, HISTORY - 1)].set(here.cost),
        )

    def keep_going(state: _State) -> Array:
        unfinished = (state.gap > _GAP_TO_STOP) & (state.promised > 1e-12 * state.here.unit)
        # A second refusal this near the optimum is the solver's error, which no step can beat.
        unfinished &= (state.gap > GAP_OF_AN_OPTIMUM / 5) | (state.growth < 4 * _GROWTH)
        unfinished |= jnp.any(state.here.margins < 0)
        able = jnp.isfinite(state.here.cost) & (state.damping < 1e12) & (state.solves <= task.steps)
        return (state.solves == 0) | state.here_is_rough | (unfinished & able)

    start = jnp.clip(task.start, lower, upper)
    blank, zero = _blank(problem, start), jnp.zeros((), start.dtype)
    state = _State(
        here=blank,
        here_is_rough=jnp.asarray(False),
        gap=zero,
        trial=start,
        trial_is_rough=jnp.logical_and(task.calibrate, task.steps > 0),
        promised=zero,
        duals=jnp.zeros_like(blank.margins),
        damping=zero + 1e-3,
        growth=zero,
        weights=jnp.zeros_like(start),
        solves=jnp.asarray(0),
        history=jnp.full(HISTORY, jnp.nan, start.dtype),
    )
    state = jax.lax.while_loop(keep_going, step, state)
    valid = jnp.all(state.here.margins >= 0)
    end = state.here._replace(
        cost=jnp.where(valid, state.here.cost, jnp.inf),
        status=jnp.where(valid, state.here.status, Status.INVALID_PARAMETER),
    )
    gap = jnp.where(jnp.isfinite(end.cost + state.gap), state.gap, jnp.inf)
    return Run(end, gap, state.solves, state.history)


def _loosen(problem: Problem, roughly: Array) -> Problem:
    if not isinstance(solver := problem.solver, Adaptive):
        return problem
    rtol = jnp.maximum(solver.rtol, jnp.where(roughly, _ROUGH_TOLERANCE, 0))
    return with_fields(problem, {"solver": with_fields(solver, {"rtol": rtol})})


def _blank(problem: Problem, point: Array) -> Expansion:
    """A `Expansion` of the right shapes, without the cost of tracing the solve a second time."""
    table, size = problem.observations.values.shape, len(point)
    noise = table[1:] * (1 if problem.likelihood.counts else 2)
    limits = jax.eval_shape(lambda x: problem.margins(x), point).size
    shapes = [(size,), (), (size,), (size, size), (), (), table, (*table, size), noise]
    shapes += [(limits,), (limits, size)]
    arrays = [jnp.zeros(shape, point.dtype) for shape in shapes]
    return Expansion._make([*arrays, jnp.zeros((), jnp.int32)])
