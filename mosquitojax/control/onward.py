"""A model run on from any time and state, with a quantity added up on the way."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.control.costs import Term
from mosquitojax.core.controls import Control, as_control
from mosquitojax.core.lineage import Lineage
from mosquitojax.core.model import Model
from mosquitojax.core.status import raise_on_failure
from mosquitojax.core.types import DoseVector, FloatArray, Time
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers import simulate
from mosquitojax.solvers.choices import Adaptive, Fixed
from mosquitojax.solvers.simulation import edges_of, longest_step
from mosquitojax.solvers.stepping.clock import Clock
from mosquitojax.solvers.stepping.integration import integrate


@jit
def run_on(
    model: Model,
    state: FloatArray,
    control: Control,
    term: Term | None,
    span: FloatArray,
    solver: Adaptive | Fixed,
) -> tuple[Array, Array, Array]:
    """The state at the end of the span, the integral of the term, and the `Status`."""

    def rates(t: Time, y: Array, u: DoseVector | None) -> Array:
        x = y[:-1]
        rate = 0.0 if term is None else model.evaluate(term, t, x, u)
        return jnp.append(model.vector_field(t, x, u), rate)

    clock = Clock.of(control, solver)
    field, ends = clock.field(rates, lambda t, y: control(t, y[:-1])), clock.stretched(span)
    first, end = jnp.append(state, 0.0), ends[1:]
    edges, longest = clock.edges(edges_of(model, control)), longest_step(model, control)
    amounts = len(state) if model.non_negative else 0
    solved, status = integrate(
        field, first, end, solver, start=ends[0], edges=edges, longest_step=longest, amounts=amounts
    )
    return solved[0, :-1], solved[0, -1], status


def goes_on_from_the_data(lineage: Lineage, time: float) -> bool:
    """Whether the state at a time follows from that which a fit with drift ended in."""
    return lineage.last_time is not None and time >= lineage.last_time - 1e-9


def state_at(
    model: Model, lineage: Lineage, time: float, last_state: np.ndarray | None = None
) -> np.ndarray:
    """Under the earlier treatments: from time 0, or from where a fit with drift ended."""
    if not goes_on_from_the_data(lineage, time):
        run = simulate(model, [time], lineage.treatments) if time else None
        return np.asarray(model.initial_state if run is None else run.values[0])
    state = np.asarray(lineage.last_state if last_state is None else last_state)
    if np.isclose(time, lineage.last_time, rtol=0, atol=1e-9):  # type: ignore[arg-type]
        return state
    control, span = lineage.treatments or as_control(model, {}), np.array([lineage.last_time, time])
    reached, _, status = run_on(model, state, control, None, span, Adaptive())
    raise_on_failure(status, "The model could not be run from the data's end to the plan's start")
    return np.asarray(reached)
