"""Forcings through given values: constant between times, or smooth."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from mosquitojax.core.arrays import array_module, as_floats, extremes, is_traced
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import CONTINUOUS, Forcing
from mosquitojax.core.parameters import ANY, Parameter, parameter
from mosquitojax.core.types import FloatArray, Numbers, Time

_SAMPLES = np.linspace(0, 1, 33)


class Steps(Forcing):
    """A value that changes at given times. Both the times and the values can be fitted.

    Args:
        times: In the model's time unit, in rising order.
        values: One more than the times: the first holds before them all. Each may be an array.

    >>> [float(Steps(times=[30], values=[0.4, 0.1])(t)) for t in (29, 30)]
    [0.4, 0.1]
    """

    times: Parameter = parameter(meaning="time of a change", range=ANY)
    values: Parameter = parameter(meaning="value between changes", range=ANY)

    def __init__(self, times: Numbers, values: Numbers) -> None:
        self.times, self.values = _checked("Steps", times, values, extra=1)

    def __call__(self, t: Time) -> Array:
        passed = jnp.sum(jnp.asarray(t)[..., None] >= jnp.asarray(self.times), axis=-1)
        return jnp.asarray(self.values)[passed]

    def knots(self) -> ArrayLike:
        return self.times

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        return extremes(self.values)


class Spline(Forcing):
    """A smooth curve through values at given times, which holds its first and last beyond them.

    It is a cubic between each pair, with the slope at each time of the parabola through its
    neighbours. So a value moves only the curve near it. Times and values can both be fitted.

    Args:
        times: Two or more, in the model's time unit, in rising order.
        values: One for each time.

    >>> float(Spline([0, 1, 2, 3], [0, 1, 4, 9])(1.5))
    2.25
    """

    times: Parameter = parameter(meaning="time of a knot", range=ANY)
    values: Parameter = parameter(meaning="value at a knot", range=ANY)

    def __init__(self, times: Numbers, values: Numbers) -> None:
        self.times, self.values = _checked("Spline", times, values, extra=0)
        if self.values.ndim > 1 or len(self.times) < 2:
            raise MosquitoJaxError("Spline needs two or more times, and one number for each.")

    @jax.named_scope(CONTINUOUS)
    def __call__(self, t: Time) -> Array:
        times = jnp.asarray(self.times)
        piece = jnp.sum(jnp.asarray(t)[..., None] >= times[1:-1], axis=-1)
        share = jnp.clip((t - times[piece]) / (times[piece + 1] - times[piece]), 0, 1)
        return _cubic(jnp.asarray(self._pieces())[piece], share)

    def knots(self) -> ArrayLike:
        return self.times

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        return extremes(_cubic(self._pieces()[:, None], _SAMPLES))

    def _pieces(self) -> FloatArray:
        """For each piece: its first value, its rise, and its two slopes times its width."""
        xp = array_module(self)
        widths, rises = xp.diff(self.times), xp.diff(self.values)
        left = right = chords = rises / widths
        if len(widths) > 1:
            inner = (widths[1:] * chords[:-1] + widths[:-1] * chords[1:]) / (
                widths[1:] + widths[:-1]
            )
            left = xp.append(2 * chords[0] - inner[0], inner)
            right = xp.append(inner, 2 * chords[-1] - inner[-1])
        return xp.stack([self.values[:-1], rises, left * widths, right * widths], axis=-1)


def _cubic(pieces: FloatArray, share: FloatArray) -> Array:
    first, rise, left, right = (pieces[..., index] for index in range(4))
    bend = (1 - share) * (left - rise) - share * (right - rise)
    return first + share * (rise + (1 - share) * bend)  # type: ignore[return-value]


def _checked(kind: str, times: Numbers, values: Numbers, extra: int) -> tuple[FloatArray, ...]:
    given = as_floats(times, "times").reshape(-1), as_floats(values, "values")
    count = len(given[0])
    if not count or given[1].shape[:1] != (count + extra,):
        needed = "one value more than it has times" if extra else "a value for each time"
        values = len(given[1]) if given[1].ndim else 1
        raise MosquitoJaxError(f"{kind} needs {needed}; got {count} times and {values} values.")
    if not is_traced(given[0]) and not np.all(np.diff(given[0], prepend=-np.inf) > 0):
        raise MosquitoJaxError(f"The times of {kind} must be in rising order; got {given[0]}.")
    return given
