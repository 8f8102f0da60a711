"""SciPy's bounded quasi-Newton and SQP methods, on exact gradients."""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mosquitojax.control.search.objective import FEASIBLE, Objective, Outcome, Point
from mosquitojax.control.search.problem import UNWATCHED, Problem
from mosquitojax.optimisers.scipy_methods import lbfgsb, linear_multipliers, slsqp

Terms: TypeAlias = tuple[np.ndarray, float, float]
"""The multipliers, the penalty and the weight of the cost in an augmented Lagrangian."""
_MOST_SQP_VARIABLES = 600
_MOST_JACOBIAN_ENTRIES = 20_000_000
_EXCHANGES = 12


def by_gradient(objective: Objective, vector: np.ndarray, iterations: int) -> Outcome:
    """L-BFGS-B within bounds. With constraints SQP, or where that is too large, multipliers."""
    if not objective.no_multipliers.size:
        return quasi_newton(objective, objective.at, vector, iterations)
    # From close to the constraints, as after a refinement, it is best not to go far inside.
    vector = make_feasible(objective, vector, min(1e-3, objective.at(vector).violation / 10))
    if objective.at(vector).violation > FEASIBLE:
        return Outcome(vector, 0)
    if _suits_sqp(objective.problem):
        return _sqp(objective, vector, iterations)

    def inner(vector: np.ndarray, terms: Terms) -> Outcome:
        steps = min(iterations, 400)
        return quasi_newton(objective, lambda v: objective.at(v, *terms), vector, steps)

    return with_multipliers(objective, inner, vector, rounds=14, growth=1e5)


def quasi_newton(
    objective: Objective,
    evaluate: Callable[[np.ndarray], Point],
    vector: np.ndarray,
    iterations: int,
    enough: Callable[[Point], bool] | None = None,
) -> Outcome:
    """L-BFGS-B. It is scaled afresh and restarted while the value falls by orders of magnitude."""

    def rescaled(first: Point, scale: float, trial: np.ndarray) -> tuple[float, np.ndarray]:
        point = evaluate(trial)
        if not point.finite:  # A wall that the line search backs away from.
            return (first.value + abs(first.value)) / scale + 1, np.zeros(trial.size)
        return point.value / scale, point.gradient / scale

    done, stop = 0, None if enough is None else lambda trial: enough(evaluate(trial))
    while done < iterations and (first := evaluate(vector)).finite:
        steepest = _steepest(objective, vector, first.gradient)
        if steepest <= 1e-12 * abs(first.value):
            break
        # With this scale the first trial step reaches across the box, and ftol is relative.
        scale = min(steepest / 4, abs(first.value) * 1e-2) or steepest
        function = functools.partial(rescaled, first, scale)
        found = lbfgsb(function, vector, objective.box, iterations - done, stop)
        vector, done = found.best, done + max(found.iterations, 1)
        if abs(found.value * scale) >= 1e-2 * abs(first.value) or enough is not None:
            break
    return Outcome(vector, done)


def make_feasible(objective: Objective, vector: np.ndarray, depth: float) -> np.ndarray:
    """A nearby vector that meets the constraints, or else the one that comes closest.

    Args:
        depth: How far inside the constraints to aim. Aiming at their edge only approaches it.
    """
    if objective.at(vector).violation <= FEASIBLE:
        return vector
    tried = []
    corners = [np.where(np.isfinite(end), end, vector) for end in reversed(objective.box)]
    for trial in (vector, *corners):
        for aim in (depth, 0.0):
            violation = functools.partial(_squared_violation, objective, aim)
            trial = quasi_newton(objective, violation, trial, 300, _well_inside).vector
            point = objective.at(trial)
            if point.finite and point.violation <= FEASIBLE:
                return _bisect_back(objective, trial, vector)
            tried.append((point.violation if point.finite else np.inf, trial))
    return min(tried, key=lambda pair: pair[0])[1]


def with_multipliers(
    objective: Objective,
    inner: Callable[[np.ndarray, Terms], Outcome],
    vector: np.ndarray,
    rounds: int,
    growth: float,
) -> Outcome:
    """The augmented Lagrangian method around an `inner` minimiser within bounds.

    Args:
        growth: Of the penalty over all rounds. Only a method that learns curvature bears much.
    """
    first, multipliers, done = objective.at(vector), objective.no_multipliers, 0
    weight = 1 / (abs(first.cost) or 1.0)
    if not multipliers.size:
        return inner(vector, (multipliers, 1.0, weight))
    watched = max(int(np.sum(first.excess > UNWATCHED / 2)), 1)
    for penalty in 30 * np.geomspace(1, growth, rounds) / watched**0.75:
        vector, steps, _ = inner(vector, (multipliers, penalty, weight))
        excess, done = objective.at(vector).excess, done + steps
        change = np.maximum(excess, -multipliers / penalty)
        multipliers = multipliers + penalty * change
        if np.abs(change).max() <= FEASIBLE / 2:
            break
    vector = make_feasible(objective, vector, depth=1e-5)
    # An inexact inner method leaves errors in the multipliers, which the penalty magnifies.
    better = multipliers_at(objective, vector) if _suits_sqp(objective.problem) else None
    return Outcome(vector, done, multipliers / weight if better is None else better)


def multipliers_at(objective: Objective, vector: np.ndarray) -> np.ndarray | None:
    """The multipliers of the problem linearised at a point, for methods that have none."""
    point = objective.at(vector)
    if not (point.finite and point.excess.size and point.violation <= FEASIBLE):
        return None
    chosen, scale = _sample(point.excess, point.excess > -0.5, 500), abs(point.cost) or 1.0
    rows = np.nan_to_num(objective.jacobian(vector)[chosen])
    moves = (objective.lower - vector).clip(-1, 1), (objective.upper - vector).clip(-1, 1)
    room = np.maximum(-point.excess[chosen], 0)
    multipliers = objective.no_multipliers.copy()
    multipliers[chosen] = scale * linear_multipliers(point.gradient / scale, rows, room, moves)
    return multipliers


def _bisect_back(objective: Objective, feasible: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The feasible end of a bisection towards `wanted`, since a line search overshoots."""
    for _ in range(14):
        middle = (feasible + wanted) / 2
        point = objective.at(middle)
        if point.finite and _well_inside(point):
            feasible = middle
        else:
            wanted = middle
    return feasible


def _well_inside(point: Point) -> bool:
    return point.violation <= FEASIBLE / 10


def _squared_violation(objective: Objective, depth: float, vector: np.ndarray) -> Point:
    shift = objective.no_multipliers + depth
    point = objective.at(vector, shift, 1.0, 0.0)
    return point._replace(value=float(np.sum(np.maximum(point.excess + shift, 0) ** 2) / 2))


def _sqp(objective: Objective, vector: np.ndarray, iterations: int) -> Outcome:
    """SLSQP on a sample of the constraints, to which those that it breaks are then added."""
    excess, room = objective.at(vector).excess, max(3 * vector.size, 20_000 // vector.size)
    chosen = np.union1d(*(_sample(excess, excess > low, room) for low in (UNWATCHED / 2, -1e-3)))
    done, start = 0, vector
    for _ in range(_EXCHANGES):
        vector, steps, multipliers = _slsqp(objective, vector, chosen, iterations - done)
        point, done = objective.at(vector), done + steps
        if not point.finite:
            return Outcome(start, done)
        broken = point.excess > FEASIBLE / 10
        added = np.setdiff1d(_sample(point.excess, broken, room), chosen)
        if not added.size or done >= iterations:
            break
        chosen = np.union1d(chosen[point.excess[chosen] > -0.1], added)
    vector = make_feasible(objective, vector, depth=1e-5)
    infeasible = objective.at(vector).violation > FEASIBLE
    return Outcome(start if infeasible else vector, done, multipliers)


def _slsqp(
    objective: Objective, vector: np.ndarray, chosen: np.ndarray, iterations: int
) -> Outcome:
    first = objective.at(vector)
    scale = np.abs(first.gradient[objective.lower < objective.upper]).max(initial=0.0) or 1.0

    def cost(trial: np.ndarray) -> tuple[float, np.ndarray]:
        point = objective.at(trial)
        if not point.finite:
            return (first.cost + 10 * abs(first.cost)) / scale + 1, np.zeros(trial.size)
        return point.cost / scale, point.gradient / scale

    def margins(trial: np.ndarray) -> np.ndarray:
        return -np.nan_to_num(objective.at(trial).excess[chosen], nan=1.0).clip(max=1e6)

    def jacobian(trial: np.ndarray) -> np.ndarray:
        return -np.nan_to_num(objective.jacobian(trial)[chosen])

    ftol = np.clip(1e-10 * abs(first.cost) / scale, 1e-12, FEASIBLE / 10)
    found = slsqp(cost, vector, objective.box, margins, jacobian, iterations, ftol)
    multipliers = objective.no_multipliers.copy()
    multipliers[chosen] = scale * np.maximum(found.multipliers, 0)
    return Outcome(np.clip(found.best, *objective.box), found.iterations, multipliers)


def _sample(excess: np.ndarray, eligible: np.ndarray, room: int) -> np.ndarray:
    """About `room` of the eligible constraints: evenly spread, and the highest local peaks."""
    padded = np.pad(excess, 1, constant_values=-np.inf)
    peaks = np.flatnonzero(eligible & (excess >= padded[:-2]) & (excess > padded[2:]))
    everywhere = np.flatnonzero(eligible)
    spread = everywhere[:: -(-everywhere.size // room) or 1]
    return np.union1d(spread, peaks[np.argsort(-excess[peaks])[:room]])


def _suits_sqp(problem: Problem) -> bool:
    """Whether its dense matrices and the forward pass of the Jacobian stay small."""
    variables, excesses = problem.design.lower.size, sum(problem.excess_counts())
    work = min(variables, excesses) * problem.time_count() * problem.members.states.size
    return variables <= _MOST_SQP_VARIABLES and work <= _MOST_JACOBIAN_ENTRIES


def _steepest(objective: Objective, vector: np.ndarray, gradient: np.ndarray) -> float:
    blocked = np.where(gradient > 0, vector <= objective.lower, vector >= objective.upper)
    return float(np.abs(gradient[~blocked]).max(initial=0.0))
