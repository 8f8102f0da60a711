"""The numbers that are estimated through the filter, each with a normal prior on its own scale.

The priors were chosen on held-out years of five dengue series. Most are wide. That of the
reporting drift is not: a few years of data cannot show how far the level moves in ten, and
a fit that has learnt that it never moves is far too sure of itself.
"""

import math
import sys
from collections.abc import Mapping
from typing import Literal, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from mosquitojax.core import paths
from mosquitojax.core.arrays import array_module
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.types import Bounds, FloatArray
from mosquitojax.estimation.filtering.state_space import StateSpace

Link: TypeAlias = Literal["plain", "log", "bounded"]
Settings: TypeAlias = dict[str, tuple[float, float]]
"""The median of each noise setting, and the standard deviation of its log. 0 holds it."""

_FIRST_HARMONIC, _HIGHER_HARMONIC, _RATE = 0.4, 0.06, 0.4


class JointPrior(eqx.Module):
    """Paths into a `StateSpace`, and the map from standard normal numbers to their values.

    Attributes:
        links: For each path, "plain", "log", or "bounded" between `low` and `high`.
    """

    centre: FloatArray
    spread: FloatArray
    low: FloatArray
    high: FloatArray
    paths: tuple[str, ...] = eqx.field(static=True)
    links: tuple[Link, ...] = eqx.field(static=True)

    def values(self, normal: FloatArray) -> dict[str, FloatArray]:
        """The value at each path."""
        xp, found = array_module(self, normal), {}
        linear = self.centre + self.spread * normal
        for i, (path, link) in enumerate(zip(self.paths, self.links, strict=True)):
            found[path] = xp.exp(linear[i]) if link == "log" else linear[i]
            if link == "bounded":
                share = (jax.nn.sigmoid if xp is jnp else special.expit)(linear[i])
                found[path] = self.low[i] + (self.high[i] - self.low[i]) * share
        return found

    def apply(self, space: StateSpace, normal: FloatArray) -> StateSpace:
        """`space` with those values."""
        for path, value in self.values(normal).items():
            space = paths.put(space, path, value)
        return space


def usual_settings(step: float, year: float, amounts: bool) -> Settings:
    """The priors of the noise, for a reporting period of `step`."""
    return {
        "report_noise": (0.1, 1.0),
        "shock_size": (0.05, 1.0),
        "few_shock_size": (0.3, 1.0) if amounts else (0.0, 0.0),
        "drift_size": (0.2, 1.0),
        "drift_memory": (max(year / 5, 2 * step), 1.0),
        "reporting_drift_size": (0.75, 0.25) if amounts else (0.0, 0.0),
        "reporting_memory": (max(0.75 * year, 10 * step), 0.6),
    }


def build_prior(
    space: StateSpace,
    settings: Settings,
    harmonics: int,
    rates: list[str],
    free: Mapping[str, Bounds],
) -> JointPrior:
    """The settings, the annual cycle, the model's `rates` near their values, and `free`."""
    cycle = f"model.{space.drift}"
    rows: dict[str, tuple[Link, float, float, float, float]] = {
        f"{cycle}.level": ("plain", 0.0, 2.0, 0, 0)
    }
    for k in range(harmonics):
        for part in ("cosine", "sine"):
            spread = _HIGHER_HARMONIC if k else _FIRST_HARMONIC
            rows[f"{cycle}.{part}[{k}]"] = ("plain", 0.0, spread, 0, 0)
    for name, (median, spread) in settings.items():
        if spread:
            rows[f"settings.{name}"] = ("log", math.log(median), spread, 0, 0)
    for name in rates:
        rows[f"model.{name}"] = ("log", math.log(space.model[name]), _RATE, 0, 0)
    for path, bounds in free.items():
        inner = _under_cycle(path, space.drift)
        low, high = _bounds(path, bounds)
        share = np.clip((space.model[inner] - low) / (high - low), 0.05, 0.95)
        rows[f"model.{inner}"] = ("bounded", special.logit(share), 2.0, low, high)
    links, *numbers = zip(*rows.values(), strict=True)
    centre, spread, low, high = np.array(numbers, float)
    return JointPrior(centre, spread, low, high, tuple(rows), links)


def ranges_of(space: StateSpace, rates: list[str], free: Mapping[str, Bounds]) -> dict[str, Bounds]:
    """Where the model's `rates` and `free` parameters may go, by their paths in `space.model`."""
    reach = math.exp(3 * _RATE)
    ranges = {name: (space.model[name] / reach, space.model[name] * reach) for name in rates}
    return ranges | {_under_cycle(path, space.drift): _bounds(path, free[path]) for path in free}


def check_free(model: Model, free: Mapping[str, Bounds]) -> None:
    """Raise unless `free` gives single numbers of the model a range inside their valid one."""
    if not isinstance(free, Mapping):
        raise MosquitoJaxError('free gives each parameter its bounds: {"recovery": (0.1, 1)}.')
    for path, bounds in free.items():
        if callable(value := model[path]) or np.ndim(value) or path.startswith("initial"):
            raise MosquitoJaxError(
                f"free takes single parameters, and {path} is not one. Name a number inside it, "
                "or leave it out: the filter finds the states itself."
            )
        (low, high), declared = _bounds(path, bounds), model.declaration(path)
        if low + sys.float_info.min < declared.range[0] or high > declared.range[1]:
            raise MosquitoJaxError(f"{path} must be {declared.rule()}; its bounds are {bounds}.")


def _under_cycle(path: str, drift: str) -> str:
    head = str(paths.split(path)[0])
    return f"{head}.base{path.removeprefix(head)}" if head == drift else path


def _bounds(path: str, bounds: Bounds) -> Bounds:
    try:
        low, high = map(float, bounds)
        if -math.inf < low < high < math.inf:
            return low, high
    except (TypeError, ValueError):
        pass
    raise MosquitoJaxError(f"{path} needs finite bounds (low, high); got {bounds!r}.")
