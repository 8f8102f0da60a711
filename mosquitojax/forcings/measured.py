"""A measured series as a forcing."""

from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float, PyTree

from mosquitojax.core.arrays import array_module, as_floats, is_traced
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import CONTINUOUS, Forcing
from mosquitojax.core.parameters import ANY, Parameter, parameter
from mosquitojax.core.paths import with_fields
from mosquitojax.core.types import DateLike, FloatArray, Scalar, Time
from mosquitojax.forcings import filling
from mosquitojax.forcings.filling import CYCLE_POINTS, MARGIN, PADDING

_CYCLES_WITH_KNOTS, _KNOTS_PER_CYCLE = 100, 8


def _data() -> Any:
    return eqx.field(metadata={"data": True})


class Measured(Forcing):
    """A series such as daily temperature, standing for a parameter or driving a response.

    Its value at time t is the mean of the series over the `smoothing` before t − `lag`. Between
    its values the series is a monotone cubic: it never overshoots them, and its slope is
    continuous, so that the lag can be fitted by gradients.

    A numeric index is model time. Dates are aligned by `model.anchored(date)`, which `fit` and
    `forecast` call with the first date of their data.

    Args:
        series: A pandas Series. NaN is a missing value.
        lag: In the model's time unit.
        smoothing: The width of the moving mean, in the model's time unit.
        fill: What stands in long gaps and beyond the ends: "climatology" (the usual value for
            the time of year), "mean", or "interpolate" (a line across gaps, and the nearest
            value beyond the ends). Without one, both are errors.
        max_gap: The longest time between values that is no gap, in days or in the numbers of
            the index. By default 3.5 usual steps, and at least 10 days.

    >>> float(Measured(pd.Series([20.0, 22.0, 24.0]), lag=0.5)(2))
    23.0
    """

    lag: Parameter = parameter(meaning="delay of the weather's effect", range=ANY)
    smoothing: Parameter = parameter(meaning="width of the moving mean")
    times: Float[np.ndarray, " rows"] = _data()
    """From the first measurement, in days if the series is dated."""
    table: Float[np.ndarray, "rows 3"] = _data()
    """For each time: the value, the slope, and the integral so far of the value less `level`."""
    level: FloatArray = _data()
    first: FloatArray = _data()
    """The first measurement's time in the index, with dates as days since 1970."""
    zero: FloatArray = _data()
    """Where the model's time 0 lies among `times`."""
    unit: FloatArray | None = _data()
    """The model's time unit in the unit of `times`; None until a dated series is anchored."""
    dated: bool = eqx.field(static=True, default=False)
    fill: str | None = eqx.field(static=True, default=None)

    def __init__(
        self,
        series: pd.Series,
        *,
        lag: Scalar = 0.0,
        smoothing: Scalar = 0.0,
        fill: Literal["climatology", "mean", "interpolate"] | None = None,
        max_gap: float | None = None,
    ) -> None:
        self.lag, self.smoothing = as_floats(lag, "lag"), as_floats(smoothing, "smoothing")
        if self.lag.ndim or self.smoothing.ndim or (not is_traced(smoothing) and smoothing < 0):
            raise MosquitoJaxError("lag must be one number, and smoothing one number, 0 or more.")
        times, values, self.dated = filling.observations(series)
        self.first, self.fill = np.asarray(times[0]), fill
        times, values = filling.filled(times, values, self.dated, fill, max_gap)
        self.times, self.level = times - self.first, np.asarray(values.mean())
        from scipy.interpolate import PchipInterpolator  # Slow to import, and seldom needed.

        curve = PchipInterpolator(self.times, values - self.level)
        columns = values, curve(self.times, 1), curve.antiderivative()(self.times)
        self.table = np.column_stack(columns)
        self.zero = np.asarray(0.0 if self.dated else -self.first)
        self.unit = None if self.dated else np.asarray(1.0)

    @jax.named_scope(CONTINUOUS)
    def __call__(self, t: Time) -> Array:
        width = self.smoothing * self._unit()
        end = self.zero + (jnp.asarray(t) - self.lag) * self._unit()
        # In a window this narrow, the difference of two integrals is mostly rounding.
        narrow = width < 1e-3 * self.times[-1] / self.times.size
        value, upto_start = self._read(end - jnp.where(narrow, width / 2, width))
        mean = self.level + (self._read(end)[1] - upto_start) / jnp.where(narrow, 1, width)
        value = jnp.where(narrow, value, mean)
        if self.fill is not None:
            return value
        slack = 1e-9 * self.times[-1]
        return jnp.where((end - width >= -slack) & (end <= self.times[-1] + slack), value, jnp.nan)

    @property
    def origin(self) -> pd.Timestamp | None:
        """The date of the model's time 0, if the series is dated."""
        if not self.dated:
            return None
        return (filling.EPOCH + float(self.first + self.zero) * filling.DAY).round("s")

    def anchored(self, date: DateLike | None, days_per_unit: float) -> Self:
        """Aligned with `date` as time 0. With None, time 0 stays: at first, the first date."""
        if not self.dated:
            return self
        zero = self.zero if date is None else np.asarray(filling.day_number(date)) - self.first
        return with_fields(self, {"zero": zero, "unit": np.asarray(float(days_per_unit))})

    def average(self) -> ArrayLike:
        first, last = self._measured_rows()
        integral = self.table[last, 2] - self.table[first, 2]
        return self.level + integral / self.times[last]

    def extent(self) -> tuple[ArrayLike, ArrayLike]:
        return self.table[:, 0].min(), self.table[:, 0].max()

    def span(self) -> tuple[ArrayLike, ArrayLike] | None:
        return self.measured_span() if self.fill is None else None

    def measured_span(self) -> tuple[Scalar, Scalar]:
        """The first and last model time at which its value needs nothing beyond the data."""
        last = self.times[self._measured_rows()[1]]
        return self._model_time(0.0) + self.smoothing, self._model_time(last)

    def knots(self) -> ArrayLike:
        times = self.times
        if self.fill == "climatology":
            # They keep the solver from stepping over a whole season beyond the table.
            far = np.arange(1, _CYCLES_WITH_KNOTS * _KNOTS_PER_CYCLE) / _KNOTS_PER_CYCLE
            parts = [times[0] - far[::-1] * filling.YEAR, times, times[-1] + far * filling.YEAR]
            times = array_module(times).concatenate(parts)
        return self._model_time(times)

    def _unit(self) -> FloatArray:
        if self.unit is None:
            raise MosquitoJaxError(
                "The weather has dates, and the model does not yet know the date of its time 0. "
                "Give it one with model = model.anchored('YYYY-MM-DD')."
            )
        return self.unit

    def _model_time(self, times: Scalar) -> FloatArray:
        return (times - self.zero) / self._unit() + self.lag

    def _measured_rows(self) -> tuple[int, int]:
        return (0, -1) if self.fill is None else (PADDING, -1 - PADDING)

    def _read(self, at: Scalar) -> tuple[Array, Array]:
        """The cubic's value at one of its own times, and the integral so far less `level`."""
        times, table = jnp.asarray(self.times), jnp.asarray(self.table)
        skipped: Scalar = 0.0
        if self.fill is not None:
            cycle = times[CYCLE_POINTS] - times[0]
            before = jnp.maximum(jnp.ceil((times[MARGIN] - at) / cycle), 0)
            after = jnp.maximum(jnp.ceil((at - times[-1 - MARGIN]) / cycle), 0)
            area = table[:, 2]
            skipped = after * (area[-1 - MARGIN] - area[-1 - MARGIN - CYCLE_POINTS])
            skipped -= before * (area[MARGIN + CYCLE_POINTS] - area[MARGIN])
            at = at + (before - after) * cycle
        row = jnp.clip(jnp.searchsorted(times, at, side="right") - 1, 0, times.size - 2)
        step, x = times[row + 1] - times[row], at - times[row]
        value, slope, area = (table[row, column] for column in range(3))
        chord, next_slope = (table[row + 1, 0] - value) / step, table[row + 1, 1]
        square = (3 * chord - 2 * slope - next_slope) / step
        cube = (slope + next_slope - 2 * chord) / step**2
        inside = x * (value - self.level + x * (slope / 2 + x * (square / 3 + x * cube / 4)))
        return value + x * (slope + x * (square + x * cube)), area + inside + skipped


def measured_in(tree: PyTree) -> list[Measured]:
    """Every measured series in a model or a forcing."""
    leaves = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Measured))
    return [leaf for leaf in leaves if isinstance(leaf, Measured)]
