"""What the filter chooses when it is not told: what is observed, what drifts, and the step."""

import math
from collections.abc import Hashable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.core.controls import Control
from mosquitojax.core.dates import dates_at
from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.core.forcing import Forcing, common_span, joined_knots, periods_of
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.status import Status
from mosquitojax.core.types import FloatArray, Scalar, Time
from mosquitojax.estimation.filtering.state_space import observation
from mosquitojax.estimation.filtering.timeline import Timeline, label
from mosquitojax.runtime.programs import jit

_STEPS_PER_CYCLE, _MOST_SUBSTEPS, _POINTS = 8, 2000, 256


def choose_observed(model: Model, observe: str | None, series_name: Hashable) -> str:
    """The state or output that the data count."""
    outputs = model.outputs()
    known = [*model.states, *outputs]
    if observe is not None:
        if not isinstance(observe, str):
            raise MosquitoJaxError(
                "A forecast observes one state or output, by name. To observe a function of the "
                "states, add it to the model with @mj.output."
            )
        if observe not in known:
            raise unknown_name("state or output", observe, known)
        return observe
    counted = [name for name, method in outputs.items() if method.accumulated]
    named = [name for name in known if name == series_name]
    # In a model of disease the data are cases, whatever else it offers as an output.
    diseased = 0 < len(model.reproducing) < len(model.states)
    for names in (named, counted, gaining_states(model) if diseased else list(outputs), known):
        if len(names) == 1:
            return names[0]
    raise MosquitoJaxError(f"Say what the data count with observe=: {', '.join(known)}.")


def gaining_states(model: Model) -> list[str]:
    """The states that have new terms, in the model's order."""
    new = eqx.filter_eval_shape(model.evaluate, type(model).new_terms, 0.0, model.initial_state)
    return [name for name in model.states if name in new]


def choose_drift(model: Model, drift: str | None, observe: str, t: float) -> str:
    """The rate that drifts: by default, the one that new cases or births are proportional to.

    Among equals, or in a model without `new_terms`, one that already changes with time comes
    first. Failing both, it is the parameter that most raises what is observed.
    """
    now = model.at(t)
    names = [name for name in model.declarations() if np.ndim(vars(now)[name]) == 0]
    if drift is not None:
        if drift not in names:
            raise unknown_name("parameter", drift, names)
        if not callable(vars(model)[drift]) and vars(model)[drift] == 0:
            raise MosquitoJaxError(f"{drift} is 0, and drift multiplies it. Give it a value.")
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


def substeps_for(model: Model, control: Control | None, step: float, fastest_rate: float) -> int:
    """The steps to take in one reporting period, to follow the forcings and stay stable."""
    needed = [step * fastest_rate]
    doses = jax.tree.leaves(control, is_leaf=lambda part: isinstance(part, Forcing))
    for forcing in [*model.forcings().values(), *filter(callable, doses)]:
        if (periods := periods_of(forcing)) is not None:
            needed.append(_STEPS_PER_CYCLE * step / float(np.min(periods)))
        elif (knots := joined_knots([forcing])) is not None and np.size(knots) > 1:
            # A Runge-Kutta step reads its middle too, so one step sees two measurements.
            needed.append(step / np.quantile(np.diff(np.unique(knots)), 0.1) / 2)
        else:
            needed.append(2 * step)
    return checked_count(model, max(needed))


def checked_count(model: Model, steps: float) -> int:
    """A number of steps within a reporting period, rounded up and refused if it is too many."""
    if not steps <= _MOST_SUBSTEPS:
        raise MosquitoJaxError(
            f"{type(model).__name__} changes too fast, or is undefined, for steps of 1/"
            f"{_MOST_SUBSTEPS} of a reporting period. Check its values, or pass an implicit "
            "solver such as mj.solvers.LocalLinearization(step=...)."
        )
    return max(math.ceil(steps - 1e-6), 1)


def fastest_rates(
    model: Model, control: Control | None, times: np.ndarray, states: FloatArray
) -> np.ndarray:
    """The largest size of an eigenvalue of the Jacobian at each time; 0 where it is undefined."""
    size = -(-len(times) // _POINTS) * _POINTS  # Few sizes, so few programs.
    points = np.resize(times, size), np.resize(states, (size, len(model.states)))
    jacobians = np.asarray(_jacobians(model, control, *points))[: len(times)]
    finite = np.isfinite(jacobians).all(axis=(1, 2), keepdims=True)
    return np.abs(np.linalg.eigvals(np.where(finite, jacobians, 0))).max(axis=1)


@jit
def _jacobians(
    model: Model, control: Control | None, times: FloatArray, states: FloatArray
) -> Float[Array, "times states states"]:
    def field(t: Time, state: Array) -> Array:
        return model.vector_field(t, state, None if control is None else control(t, state))

    return jax.vmap(jax.jacfwd(field, argnums=1))(times, states)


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
        new = sum(changed.evaluate(type(model).new_terms, t, state).values(), jnp.zeros(()))
        later = state + 1e-3 * changed.vector_field(t, state)
        later += 1e-3 * changed.vector_field(t, later)
        return jnp.log(new), observation(changed, observe, t, later)

    return jax.jacfwd(effects)(jnp.zeros(len(names)))


def _when(timeline: Timeline, t: Scalar) -> str:
    if timeline.origin is None:
        return label(float(t))
    return label(dates_at(t, timeline.origin, timeline.time_unit)[0])
