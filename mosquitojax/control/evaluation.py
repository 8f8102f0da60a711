"""The cost of any control, as a pure function."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.control.calendars.calendar import Calendar
from mosquitojax.control.calendars.start import timing_of
from mosquitojax.control.checks import number
from mosquitojax.control.costs import CostLike, Term, as_term, running_cost_of
from mosquitojax.control.onward import goes_on_from_the_data, run_on, state_at
from mosquitojax.control.search.mesh import Mesh, mesh_of
from mosquitojax.control.search.problem import Problem, roll_out
from mosquitojax.core.arrays import is_traced
from mosquitojax.core.controls import (
    Control,
    ControlLike,
    as_control,
    check_control_count,
    check_proportional,
)
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model, ModelSource
from mosquitojax.core.quantities import controls_of
from mosquitojax.core.status import Status, raise_on_failure
from mosquitojax.core.types import DateLike, FloatArray, StateVector
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers.choices import Adaptive, Fixed, Solver, as_choice
from mosquitojax.solvers.jumps import switches_in_time, switches_on_state
from mosquitojax.solvers.simulation import check_span, edges_of, input_status, solve

_solve = jit(solve)


def control_cost(
    model: ModelSource,
    control: ControlLike | None,
    horizon: float,
    *,
    cost: CostLike | None = None,
    terminal: CostLike | None = None,
    start: float | DateLike = 0.0,
    solver: Solver | None = None,
) -> Float[Array, ""]:
    """`∫ cost dt + terminal` from `start` for `horizon`. It works under `jit`, `grad` and `vmap`.

    Args:
        model: A model, or a fit or a plan.
        control: Anything that `mj.simulate` accepts, or None for no control.
        cost: As in `optimal_control`, and so is `terminal`. By default the model's own.
        start: A model time or a date. Until then the model runs under the treatments of a fit
            or a plan, or those that a plan's `control` came after, or else untreated.
        solver: By default adaptive. With a fixed step and a schedule's control, the treatment
            days can be differentiated too, and a gradient costs a few solves for any number of
            doses.
    """
    model, origin, start, lineage = timing_of(model, start)
    span = start + np.array([0, number("horizon", horizon, above=0)])
    if not is_traced(model):
        check_span(model, span[1])
    control = as_control(model, {} if control is None else control, origin, span[1])
    choice = as_choice(solver)
    terms = running_cost_of(model, cost, horizon, terminal), as_term(model, terminal, "terminal")
    if (instant := control.at_once()) is not None:
        given = jax.tree.map(lambda x: np.ones(x.shape) if is_traced(x) else x, instant.amounts)
        tracks = [track.at_once for track in getattr(control, "tracks", ())]
        check_proportional(
            model, np.max(given, axis=0) * (np.array(tracks) if any(tracks) else 1), terms[0]
        )
    earlier, past = lineage.treatments, getattr(control, "past", None)
    if earlier is None and past is not None:
        earlier = past.control if start <= past.end else control
    if goes_on_from_the_data(lineage, start):
        state = jnp.asarray(state_at(model, lineage, start))
    else:
        state = _solve(model, span[:1], earlier, choice).values[0] if start else model.initial_state
    has_begun = past is None or past.end <= start
    on_mesh = isinstance(choice, Fixed) and isinstance(control, Calendar) and has_begun
    on_mesh = on_mesh and instant is None
    # Only `integrate` finds jumps under `jit`, and carries derivatives across them.
    if on_mesh and not (switches_in_time(model, terms[:1]) or switches_on_state(model)):
        assert isinstance(choice, Fixed) and isinstance(control, Calendar)
        mesh = mesh_of(span, float(choice.step_size))
        problem = Problem(None, None, *terms, (), mesh, choice.method)  # type: ignore[arg-type]
        value, status = _cost_on_mesh(problem, model, state, control)
    else:
        value, status = _cost_by_integration(model, state, control, terms, span, choice)
    raise_on_failure(status, "The cost could not be computed")
    if is_traced(model):  # Its values could not be checked above.
        return value * jnp.where(input_status(model, span[1]) == Status.OK, 1, jnp.nan)
    return value


@jit
def _cost_on_mesh(
    problem: Problem, model: Model, state: StateVector, control: Calendar
) -> tuple[Array, Array]:
    _check_control(model, control, state)
    mesh, times = problem.mesh, problem.mesh.times
    if (knots := edges_of(model)) is not None:
        mesh = Mesh(jnp.sort(jnp.append(times, jnp.clip(knots, times[0], times[-1]))))
    cost = roll_out(problem, model, state, control, mesh.fitted_to(control)).cost
    return cost, jnp.where(jnp.isfinite(cost), Status.OK, Status.BLEW_UP)


@jit
def _cost_by_integration(
    model: Model,
    state: StateVector,
    control: Control,
    terms: tuple[Term, Term],
    span: FloatArray,
    solver: Adaptive | Fixed,
) -> tuple[Array, Array]:
    _check_control(model, control, state)

    last, total, status = run_on(model, state, control, terms[0], span, solver)
    closing = model.evaluate(terms[1], span[1], last, control(span[1] * (1 - 1e-14), last))
    return total + closing, status


def _check_control(model: Model, control: Control, state: StateVector) -> None:
    check_control_count(model, control(jnp.zeros(()), state))
    if (names := getattr(control, "names", controls_of(model).names)) != controls_of(model).names:
        raise MosquitoJaxError(f"The control is for {', '.join(names)}: another model's.")
