"""A mean plus cosines, as a forcing."""

import math
from types import ModuleType

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from mosquitojax.core.arrays import array_module, as_floats, extremes
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import PHASES_SAMPLED, Forcing
from mosquitojax.core.parameters import ANY, POSITIVE, Parameter, parameter
from mosquitojax.core.types import FloatArray, Numbers, Time


class Seasonal(Forcing):
    """A mean plus one or several cosines: `mean + Σ amplitude cos(2π t / period − phase)`.

    Args:
        mean: The mean over time.
        amplitude: One number, or one for each harmonic.
        period: In the model's time unit. One period with several amplitudes gives its
            harmonics: period, period / 2, period / 3 and so on.
        phase: In radians. A positive harmonic peaks at `t = phase · period / 2π`.
        relative: Whether amplitudes are shares of the mean.

    >>> float(Seasonal(mean=3, amplitude=2, period=37)(18.5))
    1.0
    """

    mean: Parameter = parameter(meaning="mean over time", range=ANY)
    amplitude: Parameter = parameter(meaning="amplitude", range=ANY)
    period: Parameter = parameter(meaning="period", range=POSITIVE)
    phase: Parameter = parameter(unit="radian", meaning="phase", range=ANY, angle=True)
    relative: bool = eqx.field(static=True, default=False)

    def __init__(
        self,
        mean: Numbers,
        amplitude: Numbers,
        period: Numbers,
        phase: Numbers = 0.0,
        *,
        relative: bool = False,
    ) -> None:
        amplitude, period = as_floats(amplitude, "amplitude"), as_floats(period, "period")
        phase = as_floats(phase, "phase")
        if period.ndim == 0 and amplitude.ndim == 1:
            period = period / np.arange(1, amplitude.size + 1)
        if (
            period.ndim > 1
            or period.size == 0
            or {amplitude.shape, phase.shape} - {(), period.shape}
        ):
            raise MosquitoJaxError(
                "Seasonal needs one amplitude, period and phase for each harmonic; got "
                f"{amplitude.size}, {period.size} and {phase.size}."
            )
        self.mean, self.period, self.relative = as_floats(mean, "mean"), period, relative
        self.amplitude = amplitude + np.zeros(period.shape)
        self.phase = phase + np.zeros(period.shape)

    def __call__(self, t: Time) -> Array:
        return self._at(jnp.asarray(t), jnp)

    def average(self) -> ArrayLike:
        return self.mean

    def periods(self) -> ArrayLike:
        return self.period.reshape(-1)

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        xp = array_module(self)
        swing = xp.sum(xp.abs(self.amplitude * (self.mean if self.relative else 1)))
        low, high = self.mean - swing, self.mean + swing
        if self.period.size == 1:
            return low, high
        # Unrelated cycles sooner or later peak together; harmonics of one period need not.
        longest = xp.max(self.period)
        cycles = longest / self.period
        locked = xp.all(xp.abs(cycles - xp.round(cycles)) < 1e-9)
        least, most = extremes(self._at(longest * np.arange(PHASES_SAMPLED) / PHASES_SAMPLED, xp))
        return xp.where(locked, least, low), xp.where(locked, most, high)

    def _at(self, t: FloatArray, xp: ModuleType) -> Array:
        # A sum written out keeps the solver's loop free of reductions, which XLA runs slowly.
        harmonics = zip(
            *(part.reshape(-1) for part in (self.amplitude, self.period, self.phase)), strict=True
        )
        wave = sum(size * xp.cos(math.tau / period * t - lag) for size, period, lag in harmonics)
        return self.mean * (1 + wave) if self.relative else self.mean + wave
