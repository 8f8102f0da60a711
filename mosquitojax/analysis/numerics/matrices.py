"""Small pieces of linear algebra that can be traced, batched and differentiated."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from mosquitojax.analysis.numerics.types import Mask, Matrix, Vector
from mosquitojax.core.types import Scalar

_NEUTRAL = 1e-7  # A multiplier this close to 1 belongs to a conserved total.
_SQUARINGS = 52


def log_spectral_radius(matrix: Matrix) -> Float[Array, ""]:
    """The log of the largest eigenvalue's size, by Gelfand's formula; −inf if there is none.

    Unlike `eigvals`, this has finite derivatives of any order when other eigenvalues coincide.
    """

    def square(power: Matrix, share: Array) -> tuple[Matrix, tuple[Array, Array]]:
        size = jnp.sqrt(jnp.sum(power**2) + (vanished := jnp.all(power == 0)))
        return (power / size) @ (power / size), (share * jnp.log(size), vanished)

    terms, vanished = jax.lax.scan(square, matrix, 0.5 ** jnp.arange(_SQUARINGS))[1]
    return jnp.where(jnp.any(vanished), -jnp.inf, jnp.sum(terms))


def neutral_part(jacobian: Matrix, threshold: Scalar = _NEUTRAL) -> Matrix:
    """The projector on the directions whose eigenvalue is far below `threshold` in size.

    Each conserved total gives one. Subtracting it makes the Jacobian invertible, and makes a
    Newton step keep those totals.
    """
    identity = jnp.eye(len(jacobian))
    return jnp.linalg.matrix_power(jnp.linalg.inv(identity - jacobian / threshold), 4)


def fastest_rate(jacobian: Matrix) -> Float[Array, ""]:
    """A rate near the largest eigenvalue's size, whatever the units of the states."""
    return jnp.sqrt(jnp.max(jnp.abs(jacobian * jacobian.T)))


def within_reach(jacobian: Matrix, present: Mask) -> Mask:
    """Which states are `present`, or are fed through any chain by one that is."""

    def spread(_: Array, present: Mask) -> Mask:
        return present | jnp.any((jacobian != 0) & present[None, :], axis=1)

    return jax.lax.fori_loop(1, len(present), spread, present)


def solve_with_sign(matrix: Matrix, vector: Vector) -> tuple[Vector, Array]:
    """The solution of `matrix @ x = vector`, and whether the determinant is positive."""
    factors, pivots = jax.scipy.linalg.lu_factor(matrix)
    flips = jnp.sum(pivots != jnp.arange(len(pivots))) + jnp.sum(jnp.diag(factors) < 0)
    return jax.scipy.linalg.lu_solve((factors, pivots), vector), flips % 2 == 0
