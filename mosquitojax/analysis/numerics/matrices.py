"""Small pieces of linear algebra that can be traced, batched and differentiated."""

from typing import Any

import jax
import jax.numpy as jnp

_SQUARINGS = 52


def log_spectral_radius(matrix: Any) -> Any:
    """The log of the largest eigenvalue's size, by Gelfand's formula; −inf if there is none.

    Unlike `eigvals`, this has finite derivatives of any order when other eigenvalues coincide.
    """

    def square(power: Any, share: Any) -> tuple[Any, Any]:
        size = jnp.sqrt(jnp.sum(power**2) + (vanished := jnp.all(power == 0)))
        return (power / size) @ (power / size), (share * jnp.log(size), vanished)

    terms, vanished = jax.lax.scan(square, matrix, 0.5 ** jnp.arange(_SQUARINGS))[1]
    return jnp.where(jnp.any(vanished), -jnp.inf, jnp.sum(terms))


def neutral_part(jacobian: Any, threshold: Any) -> Any:
    """The projector on the directions whose eigenvalue is far below `threshold` in size.

    Each conserved total gives one. Subtracting it makes the Jacobian invertible, and makes a
    Newton step keep those totals.
    """
    identity = jnp.eye(len(jacobian))
    return jnp.linalg.matrix_power(jnp.linalg.inv(identity - jacobian / threshold), 4)


def fastest_rate(jacobian: Any) -> Any:
    """A rate near the largest eigenvalue's size, whatever the units of the states."""
    return jnp.sqrt(jnp.max(jnp.abs(jacobian * jacobian.T)))


def within_reach(jacobian: Any, present: Any) -> Any:
    """Which states are `present`, or are fed through any chain by one that is."""

    def spread(_: Any, present: Any) -> Any:
        return present | jnp.any((jacobian != 0) & present[None, :], axis=1)

    return jax.lax.fori_loop(1, len(present), spread, present)


def solve_with_sign(matrix: Any, vector: Any) -> tuple[Any, Any]:
    """The solution of `matrix @ x = vector`, and whether the determinant is positive."""
    factors, pivots = jax.scipy.linalg.lu_factor(matrix)
    flips = jnp.sum(pivots != jnp.arange(len(pivots))) + jnp.sum(jnp.diag(factors) < 0)
    return jax.scipy.linalg.lu_solve((factors, pivots), vector), flips % 2 == 0
