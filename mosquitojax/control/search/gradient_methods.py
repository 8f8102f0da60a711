"""SciPy's bounded quasi-Newton and SQP methods, on exact gradients."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from mosquitojax.control.search.objective import FEASIBLE, Objective, Outcome, Point
from mosquitojax.control.search.problem import UNWATCHED, Problem

_MOST_SQP_VARIABLES = 600
_MOST_JACOBIAN_ENTRIES = 20_000_000
_EXCHANGES = 12


def by_gradient(land: Objective, vector: np.ndarray, iterations: int) -> Outcome:
    """L-BFGS-B within bounds. With constraints SQP, or where that is too large, multipliers."""
    if not land.no_multipliers.size:
        return quasi_newton(land, land.at, vector, iterations)
    # From close to the constraints, as after a refinement, it is best not to go far inside.
    vector = restored(land, vector, depth=min(1e-3, land.at(vector).violation / 10))
    if land.at(vector).violation > FEASIBLE:
        return Outcome(vector, 0)
    if _suits_sqp(land.problem):
        return _sqp(land, vector, iterations)

    def inner(vector: np.ndarray, *terms: Any) -> Outcome:
        return quasi_newton(land, lambda v: land.at(v, *terms), vector, min(iterations, 400))

    return with_multipliers(land, inner, vector, rounds=14, growth=1e5)


def quasi_newton(
    land: Objective,
    evaluate: Callable[[np.ndarray], Point],
    vector: np.ndarray,
    iterations: int,
    enough: Callable[[Point], bool] | None = None,
) -> Outcome:
    """L-BFGS-B. It is scaled afresh and restarted while the value falls by orders of magnitude."""
    done = 0
    while done < iterations and (first := evaluate(vector)).finite:
        steepest = _steepest(land, vector, first.gradient)
        if steepest <= 1e-12 * abs(first.value):
            break
        # With this scale the first trial step reaches across the box, and ftol is relative.
        scale = min(steepest / 4, abs(first.value) * 1e-2) or steepest

        def objective(trial: np.ndarray, first: Point = first, scale: float = scale) -> Any:
            point = evaluate(trial)
            if not point.finite:  # A wall that the line search backs away from.
                return (first.value + abs(first.value)) / scale + 1, np.zeros(trial.size)
            return point.value / scale, point.gradient / scale

        def watch(trial: np.ndarray) -> None:
            if enough is not None and enough(evaluate(trial)):
                raise StopIteration

        result = optimize.minimize(
            objective,
            vector,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(land.lower, land.upper),
            callback=watch if enough else None,
            options={"maxiter": iterations - done, "ftol": 1e-13, "gtol": 1e-7, "maxcor": 20},
        )
        vector, done = np.array(result.x), done + max(result.get("nit", 0), 1)
        if abs(result.fun * scale) >= 1e-2 * abs(first.value) or enough is not None:
            break
    return Outcome(vector, done)


def restored(land: Objective, vector: np.ndarray, depth: float) -> np.ndarray:
    """A nearby vector that meets the constraints, or else the one that comes closest.

    Args:
        depth: How far inside the constraints to aim. Aiming at their edge only approaches it.
    """
    if land.at(vector).violation <= FEASIBLE:
        return vector
    tried = []
    corners = [np.where(np.isfinite(end), end, vector) for end in (land.upper, land.lower)]
    for trial in (vector, *corners):
        for aim in (depth, 0.0):
            shift = land.no_multipliers + aim
            trial = quasi_newton(
                land,
                lambda v, shift=shift: _squared_violation(land, v, shift),  # type: ignore[misc]
                trial,
                300,
                enough=lambda point: point.violation <= FEASIBLE / 10,
            ).vector
            point = land.at(trial)
            if point.finite and point.violation <= FEASIBLE:
                return _drawn_back(land, trial, vector)
            tried.append((point.violation if point.finite else np.inf, trial))
    return min(tried, key=lambda pair: pair[0])[1]


def with_multipliers(
    land: Objective, inner: Callable[..., Outcome], vector: np.ndarray, rounds: int, growth: float
) -> Outcome:
    """The augmented Lagrangian method around `inner(vector, multipliers, penalty, weight)`.

    Args:
        growth: Of the penalty over all rounds. Only a method that learns curvature bears much.
    """
    first, multipliers, done = land.at(vector), land.no_multipliers, 0
    weight = 1 / (abs(first.cost) or 1.0)
    if not multipliers.size:
        return inner(vector, multipliers, 1.0, weight)
    watched = max(int(np.sum(first.excess > UNWATCHED / 2)), 1)
    for penalty in 30 * np.geomspace(1, growth, rounds) / watched**0.75:
        vector, steps, _ = inner(vector, multipliers, penalty, weight)
        excess, done = land.at(vector).excess, done + steps
        change = np.maximum(excess, -multipliers / penalty)
        multipliers = multipliers + penalty * change
        if np.abs(change).max() <= FEASIBLE / 2:
            break
    vector = restored(land, vector, depth=1e-5)
    # An inexact inner method leaves errors in the multipliers, which the penalty magnifies.
    better = multipliers_at(land, vector) if _suits_sqp(land.problem) else None
    return Outcome(vector, done, multipliers / weight if better is None else better)


def multipliers_at(land: Objective, vector: np.ndarray) -> np.ndarray | None:
    """The multipliers of the problem linearised at a point, for methods that have none."""
    point = land.at(vector)
    if not (point.finite and point.excess.size and point.violation <= FEASIBLE):
        return None
    chosen, scale = _sample(point.excess, point.excess > -0.5, 500), abs(point.cost) or 1.0
    rows = np.nan_to_num(land.jacobian(vector)[chosen])
    moves = np.column_stack([land.lower - vector, land.upper - vector]).clip(-1, 1)
    room = np.maximum(-point.excess[chosen], 0)
    linear = optimize.linprog(point.gradient / scale, rows, room, bounds=moves)
    multipliers = land.no_multipliers.copy()
    multipliers[chosen] = -scale * linear.ineqlin.marginals if linear.success else 0.0
    return multipliers


def _drawn_back(land: Objective, feasible: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The feasible end of a bisection towards `wanted`, since a line search overshoots."""
    for _ in range(14):
        middle = (feasible + wanted) / 2
        point = land.at(middle)
        if point.finite and point.violation <= FEASIBLE / 10:
            feasible = middle
        else:
            wanted = middle
    return feasible


def _squared_violation(land: Objective, vector: np.ndarray, shift: np.ndarray) -> Point:
    point = land.at(vector, shift, 1.0, 0.0)
    return point._replace(value=float(np.sum(np.maximum(point.excess + shift, 0) ** 2) / 2))


def _sqp(land: Objective, vector: np.ndarray, iterations: int) -> Outcome:
    """SLSQP on a sample of the constraints, to which those that it breaks are then added."""
    excess, room = land.at(vector).excess, max(3 * vector.size, 20_000 // vector.size)
    chosen = np.union1d(*(_sample(excess, excess > low, room) for low in (UNWATCHED / 2, -1e-3)))
    done, start = 0, vector
    for _ in range(_EXCHANGES):
        vector, steps, multipliers = _slsqp(land, vector, chosen, iterations - done)
        point, done = land.at(vector), done + steps
        if not point.finite:
            return Outcome(start, done)
        broken = point.excess > FEASIBLE / 10
        added = np.setdiff1d(_sample(point.excess, broken, room), chosen)
        if not added.size or done >= iterations:
            break
        chosen = np.union1d(chosen[point.excess[chosen] > -0.1], added)
    vector = restored(land, vector, depth=1e-5)
    return Outcome(start if land.at(vector).violation > FEASIBLE else vector, done, multipliers)


def _slsqp(land: Objective, vector: np.ndarray, chosen: np.ndarray, iterations: int) -> Outcome:
    first = land.at(vector)
    scale = np.abs(first.gradient[land.lower < land.upper]).max(initial=0.0) or 1.0

    def objective(trial: np.ndarray) -> Any:
        point = land.at(trial)
        if not point.finite:
            return (first.cost + 10 * abs(first.cost)) / scale + 1, np.zeros(trial.size)
        return point.cost / scale, point.gradient / scale

    result = optimize.minimize(
        objective,
        vector,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(land.lower, land.upper),
        constraints={
            "type": "ineq",
            "fun": lambda trial: (
                -np.nan_to_num(land.at(trial).excess[chosen], nan=1.0).clip(max=1e6)
            ),
            "jac": lambda trial: -np.nan_to_num(land.jacobian(trial)[chosen]),
        },
        options={
            "maxiter": iterations,
            "ftol": np.clip(1e-10 * abs(first.cost) / scale, 1e-12, FEASIBLE / 10),
        },
    )
    multipliers = land.no_multipliers.copy()
    multipliers[chosen] = scale * np.maximum(result.get("multipliers", 0.0), 0)
    return Outcome(np.clip(result.x, land.lower, land.upper), result.get("nit", 0), multipliers)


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


def _steepest(land: Objective, vector: np.ndarray, gradient: np.ndarray) -> float:
    blocked = np.where(gradient > 0, vector <= land.lower, vector >= land.upper)
    return float(np.abs(gradient[~blocked]).max(initial=0.0))
