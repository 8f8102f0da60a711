"""How many steps the filter takes in a period, to follow the forcings and stay stable."""

import math

import jax
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.core.controls import Control
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import Forcing, joined_knots, periods_of
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import states_of
from mosquitojax.core.types import Bounds, FloatArray, Time
from mosquitojax.estimation.filtering.kalman import Filtered, Rows
from mosquitojax.estimation.filtering.state_space import StateSpace
from mosquitojax.runtime.programs import jit

_STEPS_PER_CYCLE, _MOST_SUBSTEPS, _POINTS = 8, 2000, 256
# A step times the fastest rate. RK4 is stable up to 2.78, and sample paths need the margin.
_AIMED_STIFFNESS, _HIGHEST_STIFFNESS = 1.2, 1.8
# What a pulse adds to the fastest rate must be followed closely, and not only stably.
_PULSE_SHARE = 0.4


def with_first_steps(space: StateSpace, span: Bounds) -> StateSpace:
    """The space with steps that suit its initial state."""
    first = np.array(span[:1]), np.asarray(space.model.initial_state)[None]
    return space.with_steps(*_step_counts(space, span, *first, _AIMED_STIFFNESS))


def finer_steps(
    space: StateSpace, span: Bounds, rows: Rows, found: Filtered
) -> tuple[int, int] | None:
    """The step counts that the filtered states call for, or None if those in use will do."""
    some = np.linspace(0, len(rows.ends) - 1, _POINTS).astype(int)
    points, counts = (rows.ends[some], space.states(found.mean[some].T).T), space.step_counts()
    if np.all(np.less_equal(_step_counts(space, span, *points, _HIGHEST_STIFFNESS), counts)):
        return None
    aimed = _step_counts(space, span, *points, _AIMED_STIFFNESS)
    substeps, parts = np.clip(aimed, counts, np.multiply(4, counts)).tolist()
    return substeps, parts


def _step_counts(
    space: StateSpace, span: Bounds, times: np.ndarray, states: FloatArray, stiffness: float
) -> tuple[int, int]:
    """The steps that a period needs at these points, and that a stretch between jumps needs."""
    model, control, step = space.model, space.control, float(space.step)
    rates, parts = _fastest_rates(model, control, times, states), 1
    if space.jumps is not None:
        ends = space.jumps.stretches(model, span)
        lengths, usual = np.diff(ends), np.median(states, axis=0)
        within = _fastest_rates(model, control, ends[:-1] + lengths / 2, usual)
        added = np.max(np.minimum(lengths, step) * (within - within.min()))
        parts = _checked_count(model, added / (_PULSE_SHARE * stiffness))
        # A short stretch has steps of its own, so its rate need not set those of every period.
        in_short = lengths[np.searchsorted(ends[1:-1], times, side="right")] < step
        rates = np.append(rates[~in_short], within.min())
    return _substeps_for(model, control, step, rates.max() / stiffness), parts


def _substeps_for(model: Model, control: Control | None, step: float, fastest_rate: float) -> int:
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
    return _checked_count(model, max(needed))


def _checked_count(model: Model, steps: float) -> int:
    """A number of steps within a reporting period, rounded up and refused if it is too many."""
    if not steps <= _MOST_SUBSTEPS:
        raise MosquitoJaxError(
            f"{type(model).__name__} changes too fast, or is undefined, for steps of 1/"
            f"{_MOST_SUBSTEPS} of a reporting period. Check its values, or pass an implicit "
            "solver such as mj.solvers.LocalLinearization(step=...)."
        )
    count = max(math.ceil(steps - 1e-6), 1)
    # Each count is a program to compile, so large ones are rounded up: 12, 16, 24, 32 and so on.
    unit = 1 << ((count - 1).bit_length() - 2) if count > 8 else 1
    return -(-count // unit) * unit


def _fastest_rates(
    model: Model, control: Control | None, times: np.ndarray, states: FloatArray
) -> np.ndarray:
    """The largest size of an eigenvalue of the Jacobian at each time; 0 where it is undefined."""
    size = -(-len(times) // _POINTS) * _POINTS  # Few sizes, so few programs.
    points = np.resize(times, size), np.resize(states, (size, len(states_of(model))))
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
