"""How a model depends on time: not at all, in a repeating cycle, or in cycles that never align."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array

from mosquitojax.analysis.numerics.treated import DOSES, with_mean_doses
from mosquitojax.analysis.numerics.types import ConstantField, Flag
from mosquitojax.core.arrays import array_module, as_floats, is_traced
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import common_span, periods_of, value_at
from mosquitojax.core.model import Model
from mosquitojax.core.types import FloatArray, FunctionOfTime, Scalar
from mosquitojax.forcings import measured_in
from mosquitojax.runtime.programs import jit
from mosquitojax.runtime.settings import FOR_FLOAT64
from mosquitojax.solvers.simulation import check_model, longest_step

MOST_CYCLES = 64  # A common period is usable up to this many of the longest period.
_AVERAGED_CYCLES = 128
_STEPS_PER_CYCLE = 16


class Cycle(NamedTuple):
    """The stretch of time that stands for the long run.

    If `repeats`, the rates are the same after `length`. If not, it is a long window to average.
    """

    length: Scalar
    start: Scalar = np.zeros(())
    repeats: Flag = np.True_

    def weight(self, t: Scalar) -> Array:
        """A weight of mean 1. Fading in and out makes an average of unrelated cycles converge."""
        fading = 128 / 35 * jnp.sin(jnp.pi * (t - self.start) / self.length) ** 8
        return jnp.where(self.repeats, 1.0, fading)

    def samples(self, count: int = 24) -> FloatArray:
        """Times spread over it. Golden-ratio spacing cannot fall in step with a harmonic."""
        return self.start + self.length * (np.arange(count) * (5**0.5 - 1) / 2 % 1)


class TimeUse(NamedTuple):
    """The forcings that vary, whether `rates` reads `t` itself, and whether any is a record."""

    forcings: tuple[str, ...]
    explicit: bool
    recorded: bool


def check_analysable(model: Model) -> None:
    """Raise unless this is a model, and the numbers are precise enough to analyse it."""
    check_model(model)
    if not jax.enable_x64.value:
        raise MosquitoJaxError(f"The analysis needs 64-bit numbers. {FOR_FLOAT64}")


def time_use(model: Model) -> TimeUse:
    """Read from the traced equations, so it holds for any parameter values, and under `jit`."""
    leaves, structure = jax.tree.flatten(model)
    outline = [(leaf.shape, leaf.dtype) if eqx.is_array(leaf) else (None, leaf) for leaf in leaves]
    return _time_use(structure, tuple(outline))


def cycle_of(model: Model, period: Scalar | None = None) -> Cycle | None:
    """The model's cycle, or None if its rates are constant. A measured record counts as one."""
    use = time_use(model)
    if period is not None:
        period = checked_period(period)
    if not (use.explicit or use.forcings):
        return None
    forcings = {name: vars(model)[name] for name in use.forcings}
    record = record_of(model) if use.recorded else None
    if period is not None:
        if record is None:
            return _checked_cycle(model, period)
        span = common_span(forcings.values())
        if span and not is_traced(span, period) and not (span[0] <= 0 and period <= span[1]):
            raise MosquitoJaxError(
                f"The forcings are known from {span[0]:g} to {span[1]:g}, which does not cover a "
                f"period from 0 to {period:g}. Shorten period=."
            )
        return Cycle(period)
    if record is not None:
        if not is_traced(record) and record[1] <= record[0]:
            raise MosquitoJaxError("The measured series have no times in common. Align them.")
        return Cycle(record[1] - record[0], record[0])
    periods = {name: periods_of(forcing) for name, forcing in forcings.items()}
    unknown = [name for name, found in periods.items() if found is None]
    if use.explicit or unknown:
        cause = f"{unknown[0]} changes with time" if unknown else "Its rates use the time t"
        cause = cause.replace(DOSES, "The control")
        raise MosquitoJaxError(
            f"The period of {type(model).__name__} is not known. {cause}: pass period= (--period "
            "on the command line), or write the change as a forcing such as mj.Seasonal."
        )
    return _common_cycle(array_module(periods).concatenate(list(periods.values())))


def record_of(model: Model) -> tuple[Scalar, Scalar] | None:
    """The times that all of the model's measured series cover, or None if it has none."""
    forcings = list(model.forcings().values())
    spans = [series.measured_span() for series in measured_in(forcings)]
    spans += [span] if (span := common_span(forcings)) else []
    if not spans:
        return None
    ends = array_module(spans).asarray(spans)
    return ends[:, 0].max(), ends[:, 1].min()


def checked_period(period: Scalar, name: str = "period") -> FloatArray:
    """`period` as an array, or an error."""
    period = as_floats(period, name)
    if period.ndim or not (is_traced(period) or 0 < period < np.inf):
        raise MosquitoJaxError(f"{name} must be one number above 0; got {period}.")
    return period


def require_constant(model: Model, subject: str) -> None:
    """Raise for a model whose rates change with time."""
    use, name = time_use(model), type(model).__name__
    if use.explicit:
        raise MosquitoJaxError(
            f"{name} has no {subject}, because its rates use the time t. Write the change as a "
            "forcing such as mj.Seasonal and use model.averaged(), or use mj.periodic_orbit."
        )
    if DOSES in use.forcings:
        raise MosquitoJaxError(
            f"{name} has no {subject} under a control that changes with time. Give constant doses, "
            "or use mj.periodic_orbit or mj.critical_dose."
        )
    if use.forcings:
        raise MosquitoJaxError(
            f"{name} has no {subject}, because {use.forcings[0]} changes with time. Use "
            "model.averaged(), or mj.periodic_orbit for the forced model itself."
        )


def mean_field(model: Model, cycle: Cycle | None) -> ConstantField:
    """The vector field, roughly averaged over the cycle."""
    if cycle is None:
        return lambda state: model.vector_field(0.0, state)
    at_times = jax.vmap(with_mean_doses(model).vector_field, in_axes=(0, None))
    return lambda state: jnp.mean(at_times(cycle.samples(), state), axis=0)


def step_limit(model: Model, length: Scalar) -> Scalar:
    """The longest step that cannot miss a season, even one that only `rates` knows of."""
    use = time_use(model)
    if not (use.explicit or use.forcings):
        return jnp.inf
    blind = jnp.minimum(length / _STEPS_PER_CYCLE, 0.5) if use.explicit else jnp.inf
    return jnp.minimum(longest_step(model), blind)


def _common_cycle(periods: FloatArray) -> Cycle:
    if len(periods) == 1:
        return Cycle(periods[0])
    xp = array_module(periods)
    longest, counts = xp.max(periods), np.arange(1, MOST_CYCLES + 1)
    turns = counts[:, None] * (longest / periods)[None, :]
    aligned = xp.all(xp.abs(turns - xp.round(turns)) < 1e-9 * turns, axis=1)
    repeats = xp.any(aligned)
    count = xp.where(repeats, xp.argmax(aligned) + 1, _AVERAGED_CYCLES)
    return Cycle(count * longest, repeats=repeats)


def _checked_cycle(model: Model, period: Scalar) -> Cycle:
    """A period that is wrong raises, or under `jit` makes whatever rests on it NaN."""
    wrong = _change_after(model, period) > 1e-6
    if is_traced(wrong):
        return Cycle(jnp.where(wrong, jnp.nan, period), repeats=~wrong)
    if wrong:
        raise MosquitoJaxError(
            f"The rates of {type(model).__name__} do not repeat after {period:g} "
            f"{model.time_unit}s. Give period= its exact value."
        )
    return Cycle(period)


@jit
def _change_after(model: Model, period: Scalar) -> Array:
    times = Cycle(period, start=0.0137 * period).samples(64)
    state = jnp.abs(model.initial_state) + 0.1
    rates = jax.vmap(model.vector_field, in_axes=(0, None))
    first, second = rates(times, state), rates(times + period, state)
    size = jnp.max(jnp.abs(first), axis=0) + 1e-12 * jnp.max(jnp.abs(first)) + 1e-300
    return jnp.max(jnp.max(jnp.abs(second - first), axis=0) / size)


@functools.lru_cache(maxsize=256)
def _time_use(structure: PyTreeDef, outline: tuple[tuple[Any, Any], ...]) -> TimeUse:
    found = []

    def inspect(model: Model) -> None:
        frozen, state = model.at(0.0), model.initial_state
        forcings = model.forcings().items()
        names = [name for name, f in forcings if _reads_time(functools.partial(value_at, f))]
        explicit = _reads_time(lambda t: frozen.vector_field(t, state))
        found.append(TimeUse(tuple(names), explicit, record_of(model) is not None))

    leaves = [
        item if shape is None else jax.ShapeDtypeStruct(shape, item) for shape, item in outline
    ]
    eqx.filter_eval_shape(inspect, jax.tree.unflatten(structure, leaves))
    return found[0]


def _reads_time(function: FunctionOfTime) -> bool:
    program = jax.make_jaxpr(function)(0.0).jaxpr
    timed = {id(program.invars[0])}
    for equation in program.eqns:
        if any(id(variable) in timed for variable in equation.invars):
            timed.update(map(id, equation.outvars))
    return any(id(variable) in timed for variable in program.outvars)
