"""One step of the gradient method: a quadratic model, within bounds and linearised limits."""

import numpy as np

from mosquitojax.estimation.problem.expansion import Expansion, Vector

# Steps aim this far inside a limit, so that rounding leaves the model valid.
INSIDE = 1e-9


def penalty(margins: np.ndarray, duals: np.ndarray) -> float:
    """An exact penalty: more than anything that passing a limit could gain."""
    return 2 * duals @ np.maximum(INSIDE / 2 - margins, 0)


def active_bounds(here: Expansion, duals: np.ndarray, lower: Vector, upper: Vector) -> np.ndarray:
    """The coordinates that lie on a bound and are pushed against it."""
    point, slope = here.point, here.gradient - duals @ here.normals
    return ((point <= lower) & (slope >= 0)) | ((point >= upper) & (slope <= 0))


def gap_at(here: Expansion, ridge: Vector, held: np.ndarray) -> float:
    """Twice the log-likelihood that the quadratic model still promises."""
    if not np.isfinite(here.cost):
        return np.inf
    move, duals = _newton(here, ridge, held, np.zeros_like(ridge))
    curvature = move @ (here.information @ move + ridge * move)
    return (curvature + duals @ np.maximum(here.margins - INSIDE, 0)) / here.unit


def bounded_move(
    here: Expansion, ridge: Vector, held: np.ndarray, least: Vector, most: Vector
) -> tuple[Vector, np.ndarray]:
    """A step between `least` and `most`, and the multipliers of the limits."""
    move = np.zeros_like(ridge)
    for _ in range(4):
        wanted, duals = _newton(here, ridge, held, move)
        move = np.minimum(np.maximum(wanted, least), most)
        if not (passed := move != wanted).any():
            break
        held = held | passed
    # Land exactly on a bound: the sum of a point and its distance to one may round inside.
    return np.where((move == least) | (move == most), move * (1 + 1e-12), move), duals


def _newton(
    here: Expansion, ridge: Vector, held: np.ndarray, fixed_move: Vector
) -> tuple[Vector, np.ndarray]:
    """The minimum of the quadratic model within the limits, with held coordinates as given."""
    size = np.sqrt(here.information.diagonal() + ridge)
    inverse = np.where(held | (size == 0), 0, 1 / size)
    scaled = here.information * inverse * inverse[:, None]
    scaled.flat[:: len(size) + 1] = 1 + 1e-13
    fixed_move = np.where(held, fixed_move, 0)
    pulls = np.concatenate([[-here.gradient - here.information @ fixed_move], here.normals])
    try:
        moves = np.linalg.solve(scaled, (pulls * inverse).T).T * inverse
    except np.linalg.LinAlgError:
        moves = pulls * np.nan
    move, duals = moves[0] + fixed_move, np.zeros(len(here.margins))
    # Gauss-Seidel on the multipliers. One limit, the usual case, needs one pass.
    for limit in [*range(len(duals))] * (1 if len(duals) == 1 else 3):
        normal, response = here.normals[limit], moves[1 + limit]
        shortfall, reach = INSIDE - here.margins[limit] - normal @ move, normal @ response
        change = max(shortfall / reach if reach > 0 else 0, -duals[limit])
        move = move + change * response
        duals[limit] += change
    return move, duals
