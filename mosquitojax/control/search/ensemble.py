"""The models that a plan must serve: one, or many draws of its parameters."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from mosquitojax.control.calendars.start import Timing
from mosquitojax.control.checks import number
from mosquitojax.control.onward import state_at
from mosquitojax.core import paths
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.lineage import Scenarios
from mosquitojax.core.model import Model
from mosquitojax.core.pytrees import STATIC, pytree
from mosquitojax.core.types import FloatArray, Numbers, Scalar

DrawTable: TypeAlias = pd.DataFrame | Mapping[str, Numbers] | Sequence[Mapping[str, float]]
_Result = TypeVar("_Result")
_OF_THE_DATA = ("scale", "dispersion")
_SMOOTHING = 0.02


@pytree
class Members:
    """The model itself, and after it each draw.

    Attributes:
        states: Each member's state when the plan starts.
        values: Each member's value at each of `paths`. None without draws.
        tail: The share of the draws, dearest first, whose mean cost counts. None for all.
    """

    model: Model
    states: Float[np.ndarray, "members states"]
    values: Float[np.ndarray, "members paths"] | None = None
    paths: tuple[str, ...] = dataclasses.field(metadata=STATIC, default=())
    tail: np.ndarray | None = None

    def map(self, function: Callable[[Model, FloatArray], _Result]) -> _Result:
        """`function(model, state)` of each member, stacked."""
        if self.values is None:
            return jax.tree.map(lambda part: part[None], function(self.model, self.states[0]))

        return jax.vmap(lambda row, x: function(self.drawn(row), x))(self.values, self.states)

    def drawn(self, row: FloatArray) -> Model:
        """The model with one row of `values`."""
        return self.model.replace(dict(zip(self.paths, row, strict=True)))

    def risk(self, costs: Float[Array, " members"], *, smooth: bool) -> Float[Array, ""]:
        """The members' costs as one number: the mean of the draws, or of their worst tail."""
        if self.values is None:
            return costs[0]
        costs = costs[1:]
        if self.tail is None:
            return jnp.mean(costs)
        size = self.tail * costs.size
        if smooth:
            return _smooth_tail_mean(costs, size)
        return jnp.sort(costs)[::-1] @ jnp.clip(size - jnp.arange(costs.size), 0, 1) / size


def members_of(
    timing: Timing, draws: DrawTable | Scenarios | None = None, tail: float | None = None
) -> Members:
    """The model and its draws, each run under any earlier treatments up to the plan's start."""
    model = timing.model
    if draws is None:
        if tail is not None:
            raise MosquitoJaxError("tail needs draws: a fit, or a table of parameter values.")
        return Members(model, state_at(model, timing.lineage, timing.start)[None])
    if tail is not None and number("tail", tail, above=0) > 1:
        raise MosquitoJaxError(f"tail is a share of the draws, at most 1; got {tail}.")
    table = _as_table(model, draws.values if isinstance(draws, Scenarios) else draws)
    ends = draws.states if isinstance(draws, Scenarios) else None
    names, states = tuple(table.columns), [state_at(model, timing.lineage, timing.start)]
    for place, (label, row) in enumerate(table.iterrows()):
        try:
            member, end = model.replace(row.to_dict()), None if ends is None else ends[place]
            states.append(state_at(member, timing.lineage, timing.start, end))
        except MosquitoJaxError as error:
            raise MosquitoJaxError(f"The draw {label} cannot be used. {error}") from error
    values = np.vstack([[model[name] for name in names], table.to_numpy()])
    share = None if tail in (None, 1) else np.asarray(tail, float)
    return Members(model, np.stack(states), values, names, share)


def _as_table(model: Model, draws: DrawTable) -> pd.DataFrame:
    try:
        table = pd.DataFrame(draws).astype(float)
    except (TypeError, ValueError) as error:
        raise MosquitoJaxError(
            "draws must be a fit, or a table of numbers with a column for each parameter's path."
        ) from error
    table = table.drop(columns=[n for n in _OF_THE_DATA if n in table and not hasattr(model, n)])
    if table.empty:
        raise MosquitoJaxError("draws needs at least one row, and one parameter of the model.")
    for name in table.columns:
        value = paths.get(model, name)
        if callable(value) or np.ndim(value):
            within = ", ".join(paths.scalar_paths(value, name)[:4])
            raise MosquitoJaxError(f"A column of draws names one number. For {name}, use {within}.")
    return table


def _smooth_tail_mean(costs: Float[Array, " draws"], size: Scalar) -> Float[Array, ""]:
    """Rockafellar and Uryasev's form of the tail's mean, with its corner rounded.

    The exact mean has a kink wherever two draws swap places, and optima tend to lie on one.
    """
    width = _SMOOTHING * jnp.sqrt(jnp.var(costs) + (1e-9 * jnp.mean(costs)) ** 2 + 1e-200)
    fixed, fixed_width = jax.lax.stop_gradient((costs, width))

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        too_many = jnp.sum(jax.nn.sigmoid((fixed - middle) / fixed_width)) > size
        return jnp.where(too_many, middle, ends[0]), jnp.where(too_many, ends[1], middle)

    ends = (fixed.min() - 30 * fixed_width, fixed.max() + 30 * fixed_width)
    threshold = jax.lax.fori_loop(0, 50, halve, ends)[0]
    return threshold + width * jnp.sum(jax.nn.softplus((costs - threshold) / width)) / size
