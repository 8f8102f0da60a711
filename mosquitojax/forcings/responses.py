"""Rates as curves of the weather."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike

from mosquitojax.core.arrays import array_module, extremes, is_traced
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import CONTINUOUS, Forcing, periods_of, value_at
from mosquitojax.core.parameters import ANY, Parameter, parameter
from mosquitojax.core.types import FunctionOfTime, Scalar, Time
from mosquitojax.forcings.measured import measured_in

_CYCLES_AVERAGED, _TIMES_AVERAGED = 32, 8191


@jax.named_scope(CONTINUOUS)
def briere(
    temperature: Array, scale: Scalar, minimum: Scalar, maximum: Scalar, xp: ModuleType = jnp
) -> Array:
    """c T (T − T0) √(Tm − T) between T0 and Tm, and 0 elsewhere and below 0 degrees."""
    inside = (temperature > xp.maximum(minimum, 0)) & (temperature < maximum)
    room = xp.where(inside, maximum - temperature, 1)
    # Multiplying by the mask, unlike choosing by it, keeps an unknown temperature unknown.
    return inside * scale * temperature * (temperature - minimum) * xp.sqrt(room) + 0.0


@jax.named_scope(CONTINUOUS)
def quadratic(temperature: Array, scale: Scalar, minimum: Scalar, maximum: Scalar) -> Array:
    """c (T − T0) (T − Tm) between T0 and Tm, and 0 elsewhere."""
    inside = (temperature > minimum) & (temperature < maximum)
    return inside * scale * (temperature - minimum) * (temperature - maximum) + 0.0


class Response(Forcing):
    """A forcing that is a function of other forcings."""

    def __check_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, (pd.Series, pd.DataFrame)):
                raise MosquitoJaxError(f"{name} is a table: pass mj.Measured(series) instead.")

    def average(self) -> ArrayLike:
        """The mean of the response, which is not the response to the mean."""
        if series := measured_in(self):
            spans = jnp.asarray([each.measured_span() for each in series])
            count = 2 * max(each.times.size for each in series)
            first, last = spans[:, 0].max(), spans[:, 1].min()
            times = first + (last - first) * (np.arange(count) + 0.5) / count
            return jnp.mean(jax.vmap(self)(times))
        if (periods := periods_of(self)) is None:
            return super().average()
        # With a Hann window the sum is exact for harmonics, and close for unrelated cycles.
        share = np.arange(_TIMES_AVERAGED) / _TIMES_AVERAGED
        values = jax.vmap(self)(share * _CYCLES_AVERAGED * jnp.max(periods))
        return jnp.mean(values * (1 - np.cos(2 * np.pi * share)))

    def periods(self) -> ArrayLike | None:
        if any(callable(part) for part in vars(self).values()):
            return super().periods()
        return np.ones(1)  # A constant repeats with any period.


class _Hump(Response):
    """A curve that rises from 0 at `minimum` to one peak, and is back at 0 at `maximum`."""

    weather: Parameter = parameter(meaning="temperature", range=ANY)
    scale: Parameter = parameter(symbol="c", meaning="scale of the response")
    minimum: Parameter = parameter(symbol="T0", meaning="lowest temperature", range=ANY)
    maximum: Parameter = parameter(symbol="Tm", meaning="highest temperature", range=ANY)

    def __check_init__(self) -> None:
        coefficients = (self.scale, self.minimum, self.maximum)
        if any(map(callable, coefficients)):
            raise MosquitoJaxError("scale, minimum and maximum must be numbers. Put weather first.")
        if not is_traced(coefficients) and not np.all(np.less(self.minimum, self.maximum)):
            raise MosquitoJaxError(
                f"minimum must be below maximum; got {self.minimum} and {self.maximum}."
            )

    def __call__(self, t: Time) -> Array:
        return self._curve(jnp.zeros(jnp.shape(t)) + value_at(self.weather, t), jnp)

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        xp, peak = array_module(self), self._optimum()
        if (weather := _extent_of(self.weather)) is None:
            return 0.0, self._curve(peak, xp)
        values = self._curve(xp.stack([*weather, xp.clip(peak, *weather)]), xp)
        return extremes(values)

    def _curve(self, temperature: Array, xp: ModuleType) -> Array:
        raise NotImplementedError

    def _optimum(self) -> Array:
        raise NotImplementedError


class Briere(_Hump):
    """`scale · T (T − minimum) √(maximum − T)`, and 0 outside those limits.

    Args:
        weather: T, in °C: a `Measured` series, any other forcing, or a number.

    >>> round(float(Briere(25, scale=2.02e-4, minimum=13.35, maximum=40.08)(0)), 4)
    0.2285
    """

    def _curve(self, temperature: Array, xp: ModuleType) -> Array:
        return briere(temperature, self.scale, self.minimum, self.maximum, xp)

    def _optimum(self) -> Array:
        middle = 4 * self.maximum + 3 * self.minimum
        return (middle + (middle**2 - 40 * self.minimum * self.maximum) ** 0.5) / 10


class Quadratic(_Hump):
    """`scale · (T − minimum) (T − maximum)`, and 0 outside those limits.

    Args:
        weather: T: a `Measured` series, any other forcing, or a number.
        scale: Negative, as in published tables, so that the response is positive.
    """

    scale: Parameter = parameter(symbol="c", meaning="scale of the response", range=(-np.inf, 0))

    def _curve(self, temperature: Array, xp: ModuleType) -> Array:
        return quadratic(temperature, self.scale, self.minimum, self.maximum)

    def _optimum(self) -> Array:
        return (self.minimum + self.maximum) / 2


class LogLinear(Response):
    """`scale · exp(slope · (weather − reference))`.

    Args:
        weather: A `Measured` series, any other forcing, or a number.
        scale: The value at the reference. It may be a forcing too: a `Seasonal` that the
            weather corrects, or the response to another factor.
        slope: The relative change for one unit of weather.
        reference: Near the weather's mean, it keeps the scale and the slope apart in a fit.
    """

    weather: Parameter = parameter(meaning="weather", range=ANY)
    scale: Parameter = parameter(meaning="value at the reference")
    slope: Parameter = parameter(meaning="relative change per unit of weather", range=ANY)
    reference: Parameter = parameter(0.0, meaning="reference weather", range=ANY)

    def __call__(self, t: Time) -> Array:
        weather, scale, slope, reference = (
            value_at(part, t) for part in (self.weather, self.scale, self.slope, self.reference)
        )
        with jax.named_scope(CONTINUOUS):
            return jnp.exp(slope * (weather - reference) + jnp.zeros(jnp.shape(t))) * scale

    def extent(self) -> tuple[ArrayLike, ArrayLike] | None:
        weather = _extent_of(self.weather)
        # The extremes of two changing factors need not coincide.
        if weather is None or any(map(callable, (self.scale, self.slope, self.reference))):
            return None
        xp = array_module(self)
        values = self.scale * xp.exp(self.slope * (xp.stack(weather) - self.reference))
        return extremes(values)


def _extent_of(value: Scalar | FunctionOfTime) -> tuple[ArrayLike, ArrayLike] | None:
    if isinstance(value, Forcing):
        return value.extent()
    return None if callable(value) else (value, value)
