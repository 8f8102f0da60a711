"""Common things to sweep, by name, for the command line."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from mosquitojax.core.controls import ControlLike
from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import is_accumulated, observable_names
from mosquitojax.core.types import Scalar
from mosquitojax.solvers.choices import Solver
from mosquitojax.solvers.simulation import simulate

_OF_THE_MODEL = ("reproduction_number", "cost")
_READINGS = (200, 20_000)


@dataclasses.dataclass(frozen=True, eq=False)
class Metrics:
    """A function of a model that returns each metric by name.

    A metric is "reproduction_number", "cost", or a statistic of a state or an output over the
    run, such as "peak_adults". A bare name is its final value, or the total of what accumulates.
    The statistics and the cost cover the model times from `start` to `horizon`.
    """

    names: Sequence[str]
    horizon: float
    control: ControlLike | None = None
    solver: Solver | None = None
    start: float = 0.0

    def __call__(self, model: Model) -> dict[str, Scalar]:
        known = _series_metrics(model)
        for name in self.names:
            if name not in known and name not in _OF_THE_MODEL:
                raise unknown_name("metric", name, [*_OF_THE_MODEL, *known])
        values = self._from_run(model, {name: known[name] for name in self.names if name in known})
        if "reproduction_number" in set(self.names) - values.keys():
            from mosquitojax.analysis import reproduction_number

            values["reproduction_number"] = reproduction_number(model, solver=self.solver)
        if "cost" in set(self.names) - values.keys():
            values["cost"] = self._cost(model)
        return {name: values[name] for name in self.names}

    def _from_run(self, model: Model, wanted: dict[str, tuple[str, str]]) -> dict[str, Scalar]:
        if not wanted:
            return {}
        length = self.horizon - self.start
        times = np.array([self.start, self.horizon] if self.start else [self.horizon])
        if any(statistic not in ("final", "total") for statistic, _ in wanted.values()):
            times = np.linspace(self.start, self.horizon, int(np.clip(2 * length, *_READINGS)) + 1)
        run = simulate(model, times, self.control, self.solver)
        statistics = {
            "final": lambda series: series[-1],
            "peak": jnp.max,
            "lowest": jnp.min,
            "mean": lambda series: jnp.trapezoid(series, times) / length,
            "total": lambda series: jnp.sum(series[1:] if self.start else series),
        }
        values = {}
        for name, (statistic, source) in wanted.items():
            series = run[source]
            if statistic in ("peak", "lowest") and is_accumulated(model, source):
                series = series[1:] / np.diff(times)
            values[name] = statistics[statistic](series)
        return values

    def _cost(self, model: Model) -> Scalar:
        from mosquitojax.control import control_cost

        if not model.controls:
            raise MosquitoJaxError(f"{type(model).__name__} has no controls, and so no cost.")
        return control_cost(
            model, self.control, self.horizon - self.start, start=self.start, solver=self.solver
        )


def _series_metrics(model: Model) -> dict[str, tuple[str, str]]:
    """Each metric's statistic, and the state or output that it is taken of."""
    bare: dict[str, tuple[str, str]] = {}
    prefixed: dict[str, tuple[str, str]] = {}
    for source in observable_names(model):
        flow = is_accumulated(model, source)
        statistics = ("total", "peak", "lowest") if flow else ("final", "peak", "lowest", "mean")
        bare[source] = (statistics[0], source)
        prefixed |= {f"{statistic}_{source}": (statistic, source) for statistic in statistics}
    return bare | prefixed | bare
