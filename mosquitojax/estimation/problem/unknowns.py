"""The free parameters, and the coordinates that optimisers move."""

import dataclasses
import math
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from mosquitojax.core import paths
from mosquitojax.core.arrays import array_module
from mosquitojax.core.model import Model
from mosquitojax.core.pytrees import STATIC, pytree
from mosquitojax.core.types import FloatArray, Scalar
from mosquitojax.estimation.priors import Density
from mosquitojax.runtime.programs import jit

Point: TypeAlias = Float[Array | np.ndarray, " unknowns"]
Mask: TypeAlias = Bool[Array | np.ndarray, " unknowns"]
_SCALE_REACH = math.log(1000)


@pytree
class Unknowns:
    """A point is a vector: the model's free numbers, any scales, dispersions, and settings.

    Attributes:
        lower, upper: The bounds of each coordinate. A free angle has none.
        low, high: The bounds of each value.
        logarithmic: Whether the coordinate is the logarithm of the value.
        logistic: Whether it is the logit of the value's place between its bounds.
        circular: Whether it is an angle that may turn freely.
        centre, precision: Of each coordinate's normal prior. Without one the precision is 0.
        densities: Other priors, with the coordinates whose values each is for in `places`.
        blocks: The path and shape of each free array of the model.
        series: How many series the data have.
        scaled, dispersed: Those that have a scale, and a dispersion.
        settings: The names of a filter's unknowns.
    """

    lower: Point
    upper: Point
    low: Point
    high: Point
    logarithmic: Mask
    logistic: Mask
    circular: Mask
    centre: Point
    precision: Point
    densities: tuple[Density, ...]
    places: tuple[tuple[int, int], ...] = dataclasses.field(metadata=STATIC)
    blocks: tuple[tuple[str, tuple[int, ...]], ...] = dataclasses.field(metadata=STATIC)
    series: int = dataclasses.field(metadata=STATIC)
    scaled: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    dispersed: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    settings: tuple[str, ...] = dataclasses.field(metadata=STATIC)

    @property
    def in_model(self) -> int:
        """How many of the unknowns belong to the model."""
        return sum(math.prod(shape) for _, shape in self.blocks)

    @property
    def scales(self) -> slice:
        """The places of the scales."""
        return slice(self.in_model, self.in_model + len(self.scaled))

    @property
    def dispersions(self) -> slice:
        """The places of the dispersions."""
        return slice(self.scales.stop, self.scales.stop + len(self.dispersed))

    @property
    def has_prior(self) -> np.ndarray:
        """Which unknowns have a prior of any kind."""
        known = np.asarray(self.precision) > 0
        for first, last in self.places:
            known[first:last] = True
        return known

    def values(self, point: Point) -> Point:
        """The values at a point, or at each row of several."""
        xp = array_module(self.logarithmic, point)
        linked = self.logarithmic | self.logistic
        if xp is np and not linked.any():
            return np.array(point, float)
        grown = xp.exp(xp.where(linked, point, 0))
        low, high = (xp.where(self.logistic, end, 0) for end in (self.low, self.high))
        within = low + (high - low) * grown / (1 + grown)
        return xp.where(self.logistic, within, xp.where(linked, grown, point))

    def reported(self, point: Point) -> np.ndarray:
        """The same, exactly within the bounds, with each angle brought back into its turn."""
        turn = np.where(self.circular & np.isfinite(self.low), self.low, -np.pi)
        values = np.where(self.circular, (point - turn) % math.tau + turn, self.values(point))
        return np.clip(values, self.low, self.high)

    @np.errstate(all="ignore")
    def point(self, values: FloatArray) -> np.ndarray:
        """The point that has these values."""
        odds = np.where(self.logistic, (values - self.low) / (self.high - values), values)
        return np.where(self.logarithmic | self.logistic, np.log(odds), values)

    def slopes(self, point: Point) -> Point:
        """The derivative of each value by its coordinate."""
        xp, values = array_module(self.logarithmic, point), self.values(point)
        plain = xp.where(self.logarithmic, values, 1.0)
        if xp is np and not self.logistic.any():
            return plain
        low, high = xp.where(self.logistic, self.low, 0), xp.where(self.logistic, self.high, 1)
        return xp.where(self.logistic, (values - low) * (high - values) / (high - low), plain)

    def put(self, model: Model, values: FloatArray) -> Model:
        """The model with the first of the values in their places."""
        used, free = 0, [path for path, _ in self.blocks]
        for path, shape in self.blocks:
            size = math.prod(shape)
            model = paths.put(model, path, values[used : used + size].reshape(shape), free)
            used += size
        return model

    def nuisance(self, point: Point) -> tuple[FloatArray, FloatArray]:
        """The scale and the dispersion of each series; 1 where it has none."""
        if not (self.scaled or self.dispersed):
            return np.ones(self.series), np.ones(self.series)
        values = self.values(point)
        return self._by_series(values[self.scales], self.scaled), self._by_series(
            values[self.dispersions], self.dispersed
        )

    def surprise(self, point: Point) -> Scalar:
        """Minus the log of the priors' density, but for a constant."""
        return (self.precision * (point - self.centre) ** 2).sum() / 2 + self._others(point)

    def pull(self, point: Point) -> tuple[float, np.ndarray, np.ndarray]:
        """`surprise` in NumPy, with its first and second derivative by each coordinate."""
        slope = self.precision * (point - self.centre)
        own = (slope * (point - self.centre)).sum() / 2, slope, self.precision
        others = jax.device_get(_pull(self, point)) if self.densities else (0, 0, 0)
        return (
            float(own[0] + others[0]),
            np.add(own[1], others[1]),
            own[2] + np.maximum(others[2], 0),
        )

    def search_box(self, start: Point) -> tuple[np.ndarray, np.ndarray]:
        """Finite limits to draw starts from. Where a bound is infinite, they surround `start`."""
        reach = 3 * np.where(start == 0, 1, np.abs(start))
        low = np.where(np.isfinite(self.lower), self.lower, start - reach)
        high = np.where(np.isfinite(self.upper), self.upper, start + reach)
        low, high = np.where(self.circular, -np.pi, low), np.where(self.circular, np.pi, high)
        low[self.scales] = np.maximum(low, start - _SCALE_REACH)[self.scales]
        high[self.scales] = np.minimum(high, start + _SCALE_REACH)[self.scales]
        if (known := self.precision > 0).any():
            reach = 2 / np.sqrt(np.where(known, self.precision, 1))
            low = np.where(known, np.maximum(self.centre - reach, self.lower), low)
            high = np.where(known, np.minimum(self.centre + reach, self.upper), high)
        return low, high

    def _by_series(self, values: FloatArray, chosen: tuple[int, ...]) -> FloatArray:
        if len(chosen) == self.series:
            return values
        places = [chosen.index(each) if each in chosen else -1 for each in range(self.series)]
        return array_module(values).append(values, 1.0)[np.array(places)]

    def _others(self, point: Point) -> Scalar:
        values = self.values(point) if self.densities else point
        parts = [values[a] if b == a + 1 else values[a:b] for a, b in self.places]
        pairs = zip(self.densities, parts, strict=True)
        return -sum((jnp.sum(d.log_prob(jnp.asarray(x))) for d, x in pairs), 0.0)


@jit
def _pull(unknowns: Unknowns, point: Point) -> tuple[Array, Array, Array]:
    value, slope = jax.value_and_grad(unknowns._others)(point)
    return value, slope, jnp.diag(jax.hessian(unknowns._others)(point))
