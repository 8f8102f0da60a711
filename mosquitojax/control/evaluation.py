"""The cost of any control, as a pure function."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from mosquitojax.control.calendars.calendar import Calendar
from mosquitojax.control.checks import check_controlled, number
from mosquitojax.control.costs import as_term, running_cost_of
from mosquitojax.control.search.mesh import Mesh, mesh_of
from mosquitojax.control.search.problem import Problem, roll_out
from mosquitojax.core.arrays import is_traced
from mosquitojax.core.controls import as_control, check_control_count
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.status import Status, raise_on_failure
from mosquitojax.solvers.choices import Fixed, as_choice
from mosquitojax.solvers.simulation import check_span, edges_of, input_status, longest_step, solve
from mosquitojax.solvers.stepping.integration import integrate


def control_cost(
    model: Any,
    control: Any,
    horizon: float,
    *,
    cost: Any = None,
    terminal: Any = None,
    start: float = 0.0,
    solver: Any = None,
) -> Any:
    """`∫ cost dt + terminal` from `start` for `horizon`. It works under `jit`, `grad` and `vmap`.

    Args:
        control: Anything that `mj.simulate` accepts, or None for no control.
        cost: As in `optimal_control`, and so is `terminal`. By default the model's own.
        start: In model time. The model runs untreated until then.
        solver: By default adaptive. With a fixed step and a schedule's control, the treatment
            days can be differentiated too, and a gradient costs a few solves for any number of
            doses.
    """
    check_controlled(model)
    span = number("start", start, least=0) + np.array([0, number("horizon", horizon, above=0)])
    if not is_traced(model):
        check_span(model, span[1])
    control, choice = as_control(model, {} if control is None else control), as_choice(solver)
    terms = running_cost_of(model, cost, horizon), as_term(model, terminal, "terminal")
    state = solve(model, span[:1], None, choice).values[0] if start else model.initial_state
    if isinstance(choice, Fixed) and isinstance(control, Calendar):
        mesh = mesh_of(span, float(choice.step_size))
        value, status = _marched(model, state, control, terms, mesh, choice.method)
    else:
        value, status = _integrated(model, state, control, terms, span, choice)
    raise_on_failure(status, "The cost could not be computed")
    if is_traced(model):  # Its values could not be checked above.
        return value * jnp.where(input_status(model, span[1]) == Status.OK, 1, jnp.nan)
    return value


@eqx.filter_jit
def _marched(model: Any, state: Any, control: Any, terms: Any, mesh: Mesh, method: Any) -> Any:
    _check_width(model, control, state)
    if (knots := edges_of(model)) is not None:
        mesh = Mesh(
            jnp.sort(jnp.append(mesh.times, jnp.clip(knots, mesh.times[0], mesh.times[-1])))
        )
    problem = Problem(None, None, terms[0], terms[1], (), mesh, method)  # type: ignore[arg-type]
    cost = roll_out(problem, model, state, control, mesh.fitted_to(control)).cost
    return cost, jnp.where(jnp.isfinite(cost), Status.OK, Status.BLEW_UP)


@eqx.filter_jit
def _integrated(model: Any, state: Any, control: Any, terms: Any, span: Any, solver: Any) -> Any:
    _check_width(model, control, state)

    def field(t: Any, y: Any) -> Any:
        x = y[:-1]
        u = control(t, x)
        return jnp.append(model.vector_field(t, x, u), model.evaluate(terms[0], t, x, u))

    solved, status = integrate(
        field,
        jnp.append(state, 0.0),
        span[1:],
        solver,
        start=span[0],
        edges=edges_of(model, control),
        longest_step=longest_step(model, control),
    )
    last = solved[0, :-1]
    closing = model.evaluate(terms[1], span[1], last, control(span[1] * (1 - 1e-14), last))
    return solved[0, -1] + closing, status


def _check_width(model: Any, control: Any, state: Any) -> None:
    check_control_count(model, control(jnp.zeros(()), state))
    if getattr(control, "names", tuple(model.controls)) != tuple(model.controls):
        raise MosquitoJaxError(f"The control is for {', '.join(control.names)}: another model's.")
