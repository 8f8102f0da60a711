"""Shapes for the numerics, whose vectors may be a state, a part of one, or several joined."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from mosquitojax.core.types import Time
from mosquitojax.solvers.choices import Adaptive, Fixed

Flag = Bool[Array, ""] | np.bool_ | bool
Code = Int[Array, ""]  # A `Status`.
Vector = Float[Array, " _"]
Mask = Bool[Array, " _"] | Bool[np.ndarray, " _"]
Matrix = Float[Array, "_ _"]
Field = Callable[[Time, Vector], Vector]
ConstantField = Callable[[Vector], Vector]
Choice = Adaptive | Fixed
