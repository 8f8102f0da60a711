"""The largest Lyapunov exponent: stability where there is no period to take multipliers over."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.analysis.numerics import time_dependence
from mosquitojax.analysis.numerics.derivatives import advance
from mosquitojax.analysis.numerics.disease_free import typical_state
from mosquitojax.analysis.numerics.shooting import chosen_solver
from mosquitojax.analysis.numerics.time_dependence import Cycle
from mosquitojax.analysis.numerics.treated import under
from mosquitojax.analysis.numerics.types import Choice, Vector
from mosquitojax.analysis.periodic.floquet import StateLike, checked_state
from mosquitojax.core.arrays import array_module, is_traced
from mosquitojax.core.controls import ControlLike
from mosquitojax.core.errors import warn
from mosquitojax.core.model import DAYS_PER_UNIT, Model
from mosquitojax.core.status import Status, raise_on_failure
from mosquitojax.core.types import FloatArray, Scalar
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers.choices import Solver
from mosquitojax.solvers.simulation import check_span, input_status

_CYCLES = 128
_DAYS_WITHOUT_CYCLE = 36525


def lyapunov_exponent(
    model: Model,
    state: StateLike | None = None,
    *,
    control: ControlLike | None = None,
    horizon: float | None = None,
    solver: Solver | None = None,
) -> Float[Array, ""]:
    """The long-run rate at which a small disturbance grows, per unit of the model's time.

    Below 0, nearby solutions draw together. Above 0, they part: the solution is unstable or
    chaotic. A conserved total or a limit cycle gives 0. It is an average over a finite run, so
    expect about three digits. It works under `jit` and `vmap`.

    Args:
        model: Any model.
        state: Where the solution starts, in order or by name. By default the initial state.
        control: A constant or repeating one, as `mj.reproduction_number` describes.
        horizon: How long to follow it. By default 128 cycles of the forcing, the length of a
            measured series, or 100 years.
        solver: The default is adaptive, with a tolerance of 1e-9.
    """
    time_dependence.check_analysable(model)
    model = under(model, control)
    start = model.initial_state if state is None else checked_state(model, state, "state")
    span = _default_horizon(model) if horizon is None else horizon
    length = time_dependence.checked_period(span, "horizon")
    if not is_traced(model, length):
        check_span(model, length)
    exponent, late, status = _exponents(model, start, length, chosen_solver(solver))
    raise_on_failure(status, f"The Lyapunov exponent of {type(model).__name__} was not found")
    if not is_traced(exponent) and abs(exponent - late) > 0.1 * abs(exponent) + 1 / length:
        warn(
            f"The Lyapunov exponent has not settled: it is {exponent:.3g} over the whole run and "
            f"{late:.3g} over its second half. Give a horizon above {length:g}."
        )
    return exponent


def _default_horizon(model: Model) -> Scalar:
    if (record := time_dependence.record_of(model)) is not None:
        return record[1]
    cycle = None if time_dependence.time_use(model).explicit else time_dependence.cycle_of(model)
    if cycle is None:
        return _DAYS_WITHOUT_CYCLE / DAYS_PER_UNIT[model.time_unit]
    return cycle.length * array_module(cycle).where(cycle.repeats, _CYCLES, 1)


@jit
def _exponents(
    model: Model, start: FloatArray, length: Scalar, solver: Choice
) -> tuple[Array, ...]:
    """The exponent over the whole run and over its second half, from a tangent of length 1."""
    count, units = len(start), jax.lax.stop_gradient(typical_state(model))
    whole, late = Cycle(length, 0.0, False), Cycle(length / 2, length / 2, False)

    def field(t: Scalar, joined: Vector) -> Vector:
        state, tangent = joined[:count], joined[count:-2]
        rates, change = jax.jvp(lambda x: model.vector_field(t, x), (state,), (tangent * units,))
        growth = sum(tangent * change / units) / sum(tangent**2)
        weights = jnp.stack([whole.weight(t), 2 * late.weight(t) * (t > late.start)])
        return jnp.concatenate([rates, change / units - growth * tangent, growth * weights])

    tangent = 1.5 + np.sin(np.arange(count))
    first = jnp.concatenate([start, tangent / np.linalg.norm(tangent), jnp.zeros(2)])
    end, status = advance(model, field, first, 0.0, length, solver)
    refused = input_status(model, length)
    status = jnp.where(refused == Status.OK, status, refused)
    exponents = jnp.where(status == Status.OK, end[-2:] / length, jnp.nan)
    return exponents[0], exponents[1], status
