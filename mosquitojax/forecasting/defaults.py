"""What a forecast chooses when it is not told: what is observed, what drifts, and what is free."""

import math
from collections.abc import Hashable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.core.dates import dates_at
from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.core.forcing import common_span
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import element_name, is_accumulated, observable_names, outputs_of
from mosquitojax.core.status import Status
from mosquitojax.core.types import Scalar, Time
from mosquitojax.estimation.filtering.process import check_drift, gaining_states
from mosquitojax.estimation.filtering.state_space import observation
from mosquitojax.forecasting.timeline import Timeline, label
from mosquitojax.runtime.programs import jit


def choose_observed(model: Model, observe: str | None, series_name: Hashable) -> str:
    """The state or output that the data count."""
    outputs, known = outputs_of(model).names, observable_names(model)
    if observe is not None:
        if not isinstance(observe, str):
            raise MosquitoJaxError(
                "A forecast observes one state or output, by name. To observe a function of the "
                "states, add it to the model with @mj.output."
            )
        if (name := element_name(model, observe)) is None:
            raise unknown_name("state or output", observe, known)
        return name
    counted = [name for name in outputs if is_accumulated(model, name)]
    named = [name for name in known if name == series_name]
    # In a model of disease the data are cases, whatever else it offers as an output.
    diseased = 0 < len(model.reproducing) < len(model.states)
    for names in (named, counted, gaining_states(model) if diseased else list(outputs), known):
        if len(names) == 1:
            return names[0]
    raise MosquitoJaxError(f"Say what the data count with observe=: {', '.join(known)}.")


def choose_drift(model: Model, drift: str | None, observe: str, t: float) -> str:
    """The rate that drifts: by default, the one that new cases or births are proportional to.

    Among equals, or in a model without `new_terms`, one that already changes with time comes
    first. Failing both, it is the parameter that most raises what is observed.
    """
    now, names = model.at(t), list(model.declarations())
    if drift is not None:
        check_drift(model, drift)
        return drift
    if not names:
        raise MosquitoJaxError(f"{type(model).__name__} has no parameter that could drift.")
    new, seen = map(np.nan_to_num, _elasticities(now, tuple(names), observe, np.asarray(t, float)))
    merit = np.where(new < 1 + 1e-6, new.round(6), 0)
    changing = np.isin(names, list(model.forcings()))
    order = np.lexsort((-np.arange(len(names)), np.abs(seen), seen.clip(0), changing, merit))
    return names[order[-1]]


def adjustable_rates(model: Model, drift: str) -> list[str]:
    """The constant parameters that are declared as rates, with a unit such as "1/day"."""
    return [
        name
        for name, declared in model.declarations().items()
        if name != drift and declared.unit.startswith("1/") and declared.range[1] == math.inf
        if not callable(value := vars(model)[name]) and value.ndim == 0 and value > 0
    ]


def check_weather(model: Model, timeline: Timeline, first: float, last: float) -> None:
    """Raise if the times from `first` to `last` leave those that a forcing covers."""
    for name, forcing in model.forcings().items():
        span = common_span([forcing])
        if span is not None and not (span[0] <= first and last <= span[1]):
            known, needed = ([_when(timeline, t) for t in pair] for pair in (span, (first, last)))
            raise MosquitoJaxError(
                f"{name} is known from {known[0]} to {known[1]}, and the forecast needs "
                f"{needed[0]} to {needed[1]}. {Status.OUTSIDE_FORCING.message}"
            )


@jit
def _elasticities(
    model: Model, names: tuple[str, ...], observe: str, t: Time
) -> tuple[Array, Array]:
    """Of the new terms, and of the observed quantity a moment later, to each parameter."""
    state = model.initial_state
    state = jnp.where(state == 0, 1e-3 * jnp.max(jnp.abs(state)) + 1e-9, state)

    def effects(logs: Float[Array, " names"]) -> tuple[Array, Array]:
        scaled = {name: vars(model)[name] * jnp.exp(logs[i]) for i, name in enumerate(names)}
        changed = with_fields(model, scaled)
        new = sum(map(jnp.sum, changed.evaluate(type(model).new_terms, t, state).values()), 0.0)
        later = state + 1e-3 * changed.vector_field(t, state)
        later += 1e-3 * changed.vector_field(t, later)
        return jnp.log(new), observation(changed, observe, t, later)

    return jax.jacfwd(effects)(jnp.zeros(len(names)))


def _when(timeline: Timeline, t: Scalar) -> str:
    if timeline.origin is None:
        return label(float(t))
    return label(dates_at(t, timeline.origin, timeline.time_unit)[0])
