"""One step of the gradient method: a quadratic model, within bounds and linearised limits."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.problem.objective import Expansion
from mosquitojax.estimation.problem.unknowns import Point

# Steps aim this far inside a limit, so that rounding leaves the model valid.
INSIDE = 1e-9


def penalty(margins: FloatArray, duals: Array) -> Array:
    """An exact penalty: more than anything that passing a limit could gain."""
    return 2 * duals @ jnp.maximum(INSIDE / 2 - margins, 0)


def active_bounds(here: Expansion, duals: Array, lower: Point, upper: Point) -> Array:
    """The coordinates that lie on a bound and are pushed against it."""
    point, slope = jnp.asarray(here.point), here.gradient - duals @ here.normals
    return ((point <= lower) & (slope >= 0)) | ((point >= upper) & (slope <= 0))


def _newton(here: Expansion, ridge: Array, held: Array, fixed_move: Array) -> tuple[Array, Array]:
    """The minimum of the quadratic model within the limits, with held coordinates as given."""
    matrix = here.information + jnp.diag(ridge)
    size = jnp.sqrt(jnp.diag(matrix))
    inverse = jnp.where(held | (size == 0), 0, 1 / size)
    scaled = matrix * jnp.outer(inverse, inverse) + jnp.diag(jnp.where(inverse == 0, 1, 1e-13))
    fixed_move = jnp.where(held, fixed_move, 0)
    pulls = jnp.vstack([-here.gradient - here.information @ fixed_move, here.normals])
    solved = jax.scipy.linalg.solve(scaled, (pulls * inverse[None]).T, assume_a="pos")
    moves = solved.T * inverse[None]
    move, duals = moves[0] + fixed_move, jnp.zeros_like(here.margins)
    # Gauss-Seidel on the multipliers. One limit, the usual case, needs one pass.
    for limit in [*range(len(duals))] * (1 if len(duals) == 1 else 3):
        normal, response = here.normals[limit], moves[1 + limit]
        shortfall, reach = INSIDE - here.margins[limit] - normal @ move, normal @ response
        change = jnp.maximum(jnp.where(reach > 0, shortfall / reach, 0), -duals[limit])
        move, duals = move + change * response, duals.at[limit].add(change)
    return move, duals


def gap_at(here: Expansion, ridge: Array, held: Array) -> Array:
    """Twice the log-likelihood that the quadratic model still promises."""
    move, duals = _newton(here, ridge, held, jnp.zeros_like(ridge))
    curvature = move @ (here.information @ move + ridge * move)
    return (curvature + duals @ jnp.maximum(here.margins - INSIDE, 0)) / here.unit


def bounded_move(
    here: Expansion, ridge: Array, held: Array, least: Array, most: Array
) -> tuple[Array, Array]:
    """A step between `least` and `most`, and the multipliers of the limits."""

    def hold_those_that_pass(carried: tuple[Array, ...]) -> tuple[Array, Array, Array, Array]:
        passes, held, move, _ = carried
        wanted, duals = _newton(here, ridge, held, move)
        move = jnp.clip(wanted, least, most)
        passes = jnp.where(jnp.all(move == wanted), 0, passes - 1)
        return passes, held | (move != wanted), move, duals

    start = jnp.asarray(4), held, jnp.zeros_like(ridge), jnp.zeros_like(here.margins)
    *_, move, duals = jax.lax.while_loop(lambda carry: carry[0] > 0, hold_those_that_pass, start)
    # Land exactly on a bound: the sum of a point and its distance to one may round inside.
    return jnp.where((move == least) | (move == most), move * (1 + 1e-12), move), duals
