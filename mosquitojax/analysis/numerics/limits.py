"""Limits where states are absent and the rates are 0/0, as a mating share is at extinction.

A limit is read from two points on a ray, both so near its end that only the leading terms are left.
They differ by a power of two, so a term that is the same at both is also rounded the same.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.analysis.numerics.types import Vector

NEAR, FAR = 2.0**-120, 2.0**-100
TRACE = 2.0**-50  # The share of a state that is as good as absent from a population.
Values = TypeVar("Values", Array, np.ndarray)


def vanishes(near: Values, far: Values) -> Values:
    """Which values tend to 0."""
    return abs(near) < 0.9 * abs(far)


def has_limit(near: Values, far: Values) -> Values:
    """Which values tend to 0 or to another finite number."""
    return vanishes(near, far) | (abs(near - far) <= 1e-6 * abs(near) + 1e-15)


def is_continuous(exact: Values, near: Values, far: Values) -> Array | np.bool_:
    """Whether all values tend to those at the end of the ray. `where(n > 0, m / n, 0)` does not."""
    close = abs(near - exact) <= 1e-9 * abs(exact)
    return (close | vanishes(near - exact, far - exact)).all()


def limit_along(function: Callable[[Vector], Array], state: Vector, ray: Vector) -> Array:
    """The limit of `function` as `state` is approached along `ray`."""
    near, far = jax.vmap(function)(jnp.stack([state + NEAR * ray, state + FAR * ray]))
    return near - jax.lax.stop_gradient(jnp.where(vanishes(near, far), near, 0))
