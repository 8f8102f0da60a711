"""Factors on a rate: an annual cycle, and a drift that is known."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from mosquitojax.core.arrays import array_module
from mosquitojax.core.forcing import CONTINUOUS, PHASES_SAMPLED, joined_knots, periods_of, value_at
from mosquitojax.core.parameters import ANY, POSITIVE, Parameter, parameter
from mosquitojax.core.types import Bounds, FloatArray, Time
from mosquitojax.forcings.responses import Response


class AnnualCycle(Response):
    """`base · exp(level + Σ cosine cos(2πkt / year) + sine sin(2πkt / year))`, within limits."""

    base: Parameter = parameter(meaning="the model's own rate", range=ANY)
    level: Parameter = parameter(meaning="log of a constant factor", range=ANY)
    cosine: Parameter = parameter(meaning="annual harmonic of the log", range=ANY)
    sine: Parameter = parameter(meaning="annual harmonic of the log", range=ANY)
    year: Parameter = parameter(meaning="a year in model time", range=POSITIVE)
    limits: tuple[float, float] = eqx.field(static=True, default=ANY)

    def __call__(self, t: Time) -> Array:
        angle = math.tau * jnp.asarray(t) / self.year
        harmonics = enumerate(zip(self.cosine, self.sine, strict=True), 1)
        wave = sum(a * jnp.cos(k * angle) + b * jnp.sin(k * angle) for k, (a, b) in harmonics)
        return jnp.clip(value_at(self.base, t) * jnp.exp(wave) * jnp.exp(self.level), *self.limits)

    def periods(self) -> ArrayLike | None:
        own = self.year / np.arange(1, len(self.cosine) + 1)
        if not callable(self.base):
            return own
        inner = periods_of(self.base)
        return None if inner is None else array_module(own, inner).concatenate([own, inner])

    def average(self) -> ArrayLike:
        if callable(self.base):
            return super().average()
        return jnp.mean(self(np.arange(PHASES_SAMPLED) / PHASES_SAMPLED * self.year))


class Drifted(Response):
    """`base · exp(logs)`, with the logs joined by straight lines between evenly spaced `times`."""

    base: Parameter = parameter(meaning="the model's own rate", range=ANY)
    logs: Parameter = parameter(meaning="log of the drift", range=ANY)
    times: FloatArray = eqx.field(metadata={"data": True})  # type: ignore[misc]
    limits: Bounds = eqx.field(static=True, default=ANY)

    def __call__(self, t: Time) -> Array:
        with jax.named_scope(CONTINUOUS):
            logs, last = jnp.asarray(self.logs), len(self.times) - 1
            place = jnp.clip((t - self.times[0]) / (self.times[1] - self.times[0]), 0, last)
            row = jnp.minimum(place.astype(int), last - 1)
            factor = jnp.exp(logs[row] + (place - row) * (logs[row + 1] - logs[row]))
        return jnp.clip(value_at(self.base, t) * factor, *self.limits)

    def periods(self) -> None:
        return None

    def knots(self) -> ArrayLike:
        inner = joined_knots([self.base])
        return self.times if inner is None else array_module(self).append(self.times, inner)
