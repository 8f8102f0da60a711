"""What is known of a parameter before the data."""

import math
from typing import Literal, Protocol, runtime_checkable

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike

from mosquitojax.core.arrays import as_floats
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.types import Bounds, FloatArray, Numbers

Link = Literal["plain", "log", "logit"]
_WIDTH_OF_95 = 2 * 1.959963984540054


@runtime_checkable
class Density(Protocol):
    """A distribution from any library, such as NumPyro's."""

    def log_prob(self, value: Array) -> ArrayLike: ...


class LinkedNormal(eqx.Module):
    """A normal prior on a value, its logarithm, or the logit of its place within `limits`."""

    centre: FloatArray | float
    spread: FloatArray | float
    link: Link = eqx.field(static=True, default="plain")
    limits: Bounds = (-math.inf, math.inf)

    @classmethod
    def around(cls, median: float, spread: float) -> "LinkedNormal":
        """Log-normal, with this standard deviation of the logarithm."""
        return cls(math.log(median), spread, "log")


class Prior(eqx.Module):
    """A central 95% range for a parameter, in place of its bounds in `free=`.

    It is log-normal for a positive parameter, logit-normal for a share, and otherwise normal. With
    nothing to learn from, the estimate is its median, and the interval is this range.

    Args:
        low, high: Inside the parameter's valid range: numbers, or one for each of its elements.
    """

    low: FloatArray
    high: FloatArray

    def __init__(self, low: Numbers, high: Numbers) -> None:
        self.low, self.high = as_floats(low, "low"), as_floats(high, "high")
        if not np.all(np.isfinite(self.low + self.high) & (self.low < self.high)):
            raise MosquitoJaxError(
                f"A prior needs two finite numbers, the lower first; got {low!r} and {high!r}."
            )

    def within(self, path: str, valid: Bounds) -> LinkedNormal:
        """Its distribution, for a parameter with this valid range."""
        from scipy.special import logit

        least, most = valid
        ends = np.array(np.broadcast_arrays(self.low, self.high))
        if not (least < ends.min() and ends.max() < most):
            raise MosquitoJaxError(
                f"The prior of {path} must lie strictly inside its valid range, {least:.3g} to "
                f"{most:g}. To allow an end of that, give bounds, as in ({self.low}, {self.high})."
            )
        link: Link = "plain"
        if math.isfinite(most - least):
            link, ends = "logit", logit((ends - least) / (most - least))
        elif least >= 0:
            link, ends = "log", np.log(ends)
        return LinkedNormal(ends.mean(axis=0), (ends[1] - ends[0]) / _WIDTH_OF_95, link, valid)
