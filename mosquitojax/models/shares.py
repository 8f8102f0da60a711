"""Shares of a population that may be empty."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from mosquitojax.core.forcing import CONTINUOUS


def share(part: Array, whole: Array, of_none: float) -> Array:
    """`part / whole`, or `of_none` where the whole is 0."""
    # No solution crosses 0, so the solver has no jump to look for.
    with jax.named_scope(CONTINUOUS):
        some = whole > 0
        return jnp.where(some, part / jnp.where(some, whole, 1), of_none)
