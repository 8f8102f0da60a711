"""The gradient method: Fisher scoring with Levenberg-Marquardt damping, within bounds.

For least squares this is Gauss-Newton. SciPy's and Optimistix's versions cannot serve: neither
has any other likelihood. Each step also respects the linearised limits of the forcings, such as
an amplitude below its mean.
"""

from typing import NamedTuple, Protocol

import numpy as np

from mosquitojax.core.status import Status
from mosquitojax.estimation.problem.expansion import Expander, Expansion, Vector
from mosquitojax.estimation.problem.objective import Problem
from mosquitojax.estimation.search.quadratic import active_bounds, bounded_move, gap_at, penalty
from mosquitojax.estimation.search.quasi_newton import FilterExpander

# A gap is twice the log-likelihood still to gain. Its root is a distance in standard errors.
GAP_OF_AN_OPTIMUM = 1e-3
_GROWTH = 3.0
# While the gap is this wide, a rough solve shows the way as well, in a third of the time.
_FAR = 30.0
_BESIDE_A_CORNER = 1e-3  # In standard errors.


class Expands(Protocol):
    """Gives a cost to second order at any point.

    Attributes:
        gap_to_stop: The gap at which a search has done enough.
        longest: The longest step along each coordinate.
    """

    gap_to_stop: float
    longest: Vector

    def __call__(
        self, point: Vector, calibrate: bool = False, rough: bool = False
    ) -> Expansion: ...


class Task(NamedTuple):
    """One start. A coordinate whose bounds are equal is held there.

    A start that is only a guess asks to `calibrate`: its scales are first set from the data.
    """

    start: Vector
    lower: Vector
    upper: Vector
    steps: int
    calibrate: bool


class Run(NamedTuple):
    """Where one start ended, what is still to gain there, and the cost after each solve."""

    end: Expansion
    gap: float
    solves: int
    history: np.ndarray


@np.errstate(all="ignore")
def score(problem: Problem, task: Task) -> Run:
    """Descend from one start. With no steps, it only evaluates the start."""
    if problem.filtering is not None:
        return descend(FilterExpander(problem.filtering, task.start), task)
    expand = Expander(problem)
    run = descend(expand, task)
    stalled = GAP_OF_AN_OPTIMUM < run.gap < np.inf and run.solves <= task.steps
    if stalled and (corners := _corners(expand, run.end, task)).any():
        # The day of a jump often ends on the day of a value, where the cost has a corner.
        lower, upper = (np.where(corners, run.end.point, x) for x in (task.lower, task.upper))
        rest = descend(expand, Task(run.end.point, lower, upper, task.steps, False))
        gap = rest.gap if _corners(expand, rest.end, task)[corners].all() else run.gap
        return Run(rest.end, gap, run.solves + rest.solves, np.append(run.history, rest.history))
    return run


def descend(expand: Expands, task: Task) -> Run:
    """Damped Newton steps on any expansion."""
    lower, upper, longest = task.lower, task.upper, expand.longest
    # A direction counts as flat if crossing the whole range along it gains next to nothing.
    flatness = 1e-2 / np.where(upper > lower, upper - lower, 1) ** 2
    trial, trial_is_rough = np.clip(task.start, lower, upper), task.calibrate and task.steps > 0
    here = there = expand(trial, task.calibrate, trial_is_rough)
    # `duals` are the Lagrange multipliers of the limits, and `weights` scale the damping.
    duals, weights, history = np.zeros_like(here.margins), np.zeros_like(trial), []
    afresh, rough, gap, promised, damping, growth = True, False, np.inf, 0.0, 1e-3, _GROWTH
    while True:
        its_gap = gap_at(there, flatness * there.unit, active_bounds(there, duals, lower, upper))
        gain = here.cost - there.cost + penalty(here.margins, duals) - penalty(there.margins, duals)
        # Near the optimum, the solver's error can hide a gain that the gradient still shows.
        nearer = gap < 1e-2 and its_gap < gap / 2 and gain > -1e-2 * there.unit
        if accepted := afresh or nearer or gain > 0:
            quality = 1 if afresh or nearer or gain >= promised else gain / promised
            damping = max(damping * max(0.1, 1 - (2 * quality - 1) ** 3), 1e-13)
            here, gap, rough, growth = there, its_gap, trial_is_rough, _GROWTH
            # Earlier curvature stops a parameter that has lost its effect from flying off.
            weights = np.fmax(np.diag(here.information) / here.unit + flatness, weights / 2)
        else:
            damping, growth = damping * growth, 2 * growth
        history.append(here.cost)

        solved, trial = np.isfinite(here.cost), here.point
        if solved:
            reach = np.maximum(lower - trial, -longest), np.minimum(upper - trial, longest)
            held = active_bounds(here, duals, lower, upper)
            move, duals = bounded_move(here, damping * weights * here.unit, held, *reach)
            after = penalty(here.margins + here.normals @ move, duals)
            relief = penalty(here.margins, duals) - after
            promised = abs(relief - move @ (here.gradient + here.information @ move / 2))
            trial = np.where(np.isfinite(move), np.clip(trial + move, lower, upper), trial)
        unfinished = gap > expand.gap_to_stop and promised > 1e-12 * here.unit
        # A second refusal this near the optimum is the solver's error, which no step can beat.
        unfinished = unfinished and (gap > GAP_OF_AN_OPTIMUM / 5 or growth < 4 * _GROWTH)
        able = solved and damping < 1e12 and len(history) <= task.steps
        if not (rough or (able and (unfinished or np.any(here.margins < 0)))):
            break
        # A rough cost may be one that no accurate trial can beat, and is never the answer.
        cornered = damping > 1e6 or len(history) >= task.steps or not solved
        if rough and (cornered or not (accepted or trial_is_rough)):
            trial = here.point
        afresh = np.array_equal(trial, here.point)
        trial_is_rough = rough and gap > _FAR and not afresh
        there = expand(trial, rough=trial_is_rough)
    if np.any(here.margins < 0):
        here = here._replace(cost=np.inf, status=Status.INVALID_PARAMETER)
    return Run(
        here, gap if np.isfinite(here.cost + gap) else np.inf, len(history), np.array(history)
    )


def _corners(expand: Expander, here: Expansion, task: Task) -> np.ndarray:
    """The coordinates along which the cost rises steeply on both sides of the point."""
    errors = np.sqrt(here.unit / np.diag(here.information))
    found = np.zeros(len(errors), bool)
    for index in range(expand.problem.unknowns.in_model):
        shift = np.where(np.arange(len(errors)) == index, _BESIDE_A_CORNER * errors, 0)
        sides = here.point - shift, here.point + shift
        if (
            np.all(sides[0] >= task.lower)
            and np.all(sides[1] <= task.upper)
            and shift[index] < np.inf
        ):
            left, right = (expand(x).gradient[index] * errors[index] / here.unit for x in sides)
            found[index] = left < 0 < right and right - left > 10 * _BESIDE_A_CORNER
    return found
