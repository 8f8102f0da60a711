"""One step of the gradient method: a quadratic model, within bounds and linearised limits."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from mosquitojax.estimation.problem.objective import Local

# Steps aim this far inside a limit, so that rounding leaves the model valid.
INSIDE = 1e-9


def fine(margins: Array, prices: Array) -> Array:
    """An exact penalty: more than anything that passing a limit could gain."""
    return 2 * prices @ jnp.maximum(INSIDE / 2 - margins, 0)


def held_at_bounds(here: Local, prices: Array, lower: Array, upper: Array) -> Array:
    """The coordinates that lie on a bound and are pushed against it."""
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


def gap_at(here: Local, ridge: Array, held: Array) -> Array:
    """Twice the log-likelihood that the quadratic model still promises."""
    move, prices = _newton(here, ridge, held, jnp.zeros_like(ridge))
    curvature = move @ (here.information @ move + ridge * move)
    return (curvature + prices @ jnp.maximum(here.margins - INSIDE, 0)) / here.unit


def bounded_move(here: Local, ridge: Array, held: Array, least: Array, most: Array) -> Any:
    """A step between `least` and `most`, and the multipliers of the limits."""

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
