"""Jumps in time on the fixed grids of `march`."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from mosquitojax.core.types import Time

# Above the rounding in the time of a jump, and far below the error of any step.
_MARGIN = 1e-11


def within_step(t: Time, first: Time, last: Time) -> Array:
    """`t`, moved just inside its step, so that no stage sees past a jump at either end.

    The move has no derivative, so that a grid can still be differentiated.
    """
    t = jnp.asarray(t)
    margin = max(_MARGIN, 4 * float(jnp.finfo(t.dtype).eps)) * jnp.abs(last)
    inside = jnp.minimum(jnp.maximum(t, first + margin), last - margin)
    return t + jax.lax.stop_gradient(inside - t)
