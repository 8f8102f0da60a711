"""The reproduction number against temperature."""

import dataclasses

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from mosquitojax.analysis.reproduction import check_declared, reproduction_number
from mosquitojax.core import paths
from mosquitojax.core.arrays import as_floats
from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.model import Model
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.core.types import FloatArray, Numbers, Scalar
from mosquitojax.models import ThermalDengue
from mosquitojax.runtime.programs import jit


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ThermalCurve(Summarised):
    """`numbers` holds the reproduction number at each constant temperature."""

    numbers: pd.Series

    @property
    def optimum(self) -> float:
        """The temperature, of those tried, with the highest number."""
        return float(self.numbers.idxmax())

    @property
    def limits(self) -> tuple[float, float] | None:
        """The lowest and highest temperature, of those tried, with a number above 1."""
        above = self.numbers.index[self.numbers > 1]
        return (float(above[0]), float(above[-1])) if len(above) else None

    def summary(self) -> Summary:
        first, last = self.numbers.index[[0, -1]]
        findings = (
            f"Between {first:g} and {last:g} °C, the reproduction number is highest at "
            f"{self.optimum:.4g} °C, where it is {self.numbers.max():.3g}.",
            "It is never above 1."
            if self.limits is None
            else "It is above 1 from {:.4g} to {:.4g} °C.".format(*self.limits),
        )
        return Summary("Reproduction number against temperature", findings)


def thermal_curve(
    model: Model | None = None,
    temperatures: Numbers | None = None,
    *,
    parameter: str = "temperature",
) -> ThermalCurve:
    """The reproduction number at constant temperatures, with any other forcing at its mean.

    Args:
        model: By default `ThermalDengue`.
        temperatures: In °C. By default 10 to 40, in steps of 0.1.
        parameter: The path of the temperature, such as "egg_laying.weather" in a response.
    """
    model = ThermalDengue() if model is None else model
    grid = np.arange(100, 401) / 10 if temperatures is None else temperatures
    grid = np.unique(as_floats(grid, "temperatures"))
    if not (grid.size and np.isfinite(grid).all()):
        raise MosquitoJaxError("temperatures must be one or more finite numbers.")
    check_declared(model)
    for extreme in grid[[0, -1]]:
        model.replace({parameter: extreme})  # Refuses a value out of range by name.
    numbers = np.asarray(_numbers(paths.put(model, parameter, grid[0]), parameter, grid))
    if (failed := grid[np.isnan(numbers)]).size:
        problem = (
            f"There is no reproduction number at {failed.size} of the temperatures. For the "
            f"cause, call mj.reproduction_number at {failed[0]:g} °C."
        )
        if failed.size == grid.size:
            raise MosquitoJaxError(problem)
        warn(problem)
    index = pd.Index(grid, name="temperature")
    return ThermalCurve(pd.Series(numbers, index, name="reproduction_number"))


@jit
def _numbers(model: Model, parameter: str, temperatures: FloatArray) -> Array:
    def number(temperature: Array) -> Scalar:
        return reproduction_number(paths.put(model, parameter, temperature).averaged())

    return jax.lax.map(number, temperatures)
