"""Periodic orbits and their Floquet multipliers."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mosquitojax.analysis.numerics.derivatives import advance, implicit_root, without_derivatives
from mosquitojax.analysis.numerics.disease_free import typical_state
from mosquitojax.analysis.numerics.matrices import neutral_part
from mosquitojax.analysis.numerics.settling import settle
from mosquitojax.analysis.numerics.shooting import (
    NEUTRAL,
    Passage,
    chosen_solver,
    passage,
    shoot,
    tolerance_of,
)
from mosquitojax.analysis.numerics.time_dependence import (
    Cycle,
    check_analysable,
    checked_period,
    cycle_of,
    mean_field,
    time_use,
)
from mosquitojax.analysis.periodic.limit_cycles import limit_cycle
from mosquitojax.analysis.periodic.orbit import CLOSED, Orbit
from mosquitojax.core import validity
from mosquitojax.core.arrays import as_floats, is_traced
from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.status import Status, raise_on_failure
from mosquitojax.runtime.packing import packed_jit
from mosquitojax.solvers.choices import Solver
from mosquitojax.solvers.stepping.differentiation import both_ways

_WARM_UP_PERIODS = 100
_NEAR_ONE = 1e-6


def periodic_orbit(
    model: Model, guess: Any = None, *, period: float | None = None, solver: Solver | None = None
) -> Orbit:
    """Find a periodic solution by Newton shooting, with its Floquet multipliers.

    Without a guess it looks for the orbit on which the population or the disease is present. If
    only the zero orbit is found, that is an error. With constant rates it looks for a limit cycle.

    For a forced model it works under `jit`, `vmap` and `grad`, where a failure gives NaN and a
    `status`; a plain call raises.

    Args:
        model: Any model. Its controls are 0.
        guess: A state at time 0 near the orbit, in order or by name. It may be an unstable one.
        period: The period, if the forcings do not tell it; a multiple of theirs, for a cycle of
            several years; or a guess, for a limit cycle.
        solver: The default is adaptive, with a tolerance of 1e-9.
    """
    check_analysable(model)
    cycle, choice = _cycle(model, period), chosen_solver(solver)
    start = None if guess is None else checked_state(model, guess, "guess")
    if cycle is None:
        state, length = limit_cycle(model, start, period, functools.partial(_along, solver=choice))
        return floquet(model, state, period=length, solver=solver)
    if start is None:
        parts = _search(model, cycle, choice)
    else:
        parts = _orbit_from(model, start, cycle, choice, np.False_)
    orbit = _result(model, parts)
    if not is_traced(status := parts["status"]):
        raise_on_failure(
            np.asarray(status), f"No periodic orbit of {type(model).__name__} was found"
        )
        if not model.reproducing and model.non_negative and not np.all(orbit.state):
            absent = [name for name in model.states if orbit[name] == 0]
            warn(f"The only orbit found has none of: {', '.join(absent)}. Try another guess.")
    return orbit


def floquet(
    model: Model, state: Any, *, period: float | None = None, solver: Solver | None = None
) -> Orbit:
    """The Floquet multipliers of the solution that starts from `state` at time 0.

    Args:
        model: Any model. Its controls are 0.
        state: In order, by name, or one number for all: 0 gives the zero state.
        period: As for `periodic_orbit`. A model with constant rates needs it.
        solver: The default is adaptive, with a tolerance of 1e-9.
    """
    check_analysable(model)
    cycle, state = _cycle(model, period), checked_state(model, state, "state")
    if cycle is None and period is None:
        raise MosquitoJaxError(
            f"The rates of {type(model).__name__} are constant, so it has no period of its own. "
            "Pass period=, or read the eigenvalues of mj.equilibria."
        )
    cycle = cycle or Cycle(np.zeros(()), checked_period(period), np.True_)
    orbit = _result(model, _floquet(model, state, cycle, chosen_solver(solver)))
    raise_on_failure(orbit.status, f"The multipliers of {type(model).__name__} were not found")
    if not is_traced(orbit.residual) and orbit.residual > CLOSED:
        warn(
            f"This solution is not periodic: after one period it is off by {orbit.residual:.2g} "
            "of its size. Use mj.periodic_orbit with this state as the guess."
        )
    return orbit


def checked_state(model: Model, given: Any, name: str) -> Any:
    """A state in the model's order. Names that a dict leaves out keep their initial values."""
    if isinstance(given, Mapping):
        return model.replace({"initial": given}).initial_state
    traced_list = isinstance(given, (list, tuple)) and is_traced(given)
    state, count = as_floats(jnp.asarray(given) if traced_list else given, name), len(model.states)
    if state.shape not in ((), (count,)):
        raise MosquitoJaxError(f"{name} needs a value for each of: {', '.join(model.states)}.")
    lowest = 0 if model.non_negative else -np.inf
    if not is_traced(state) and not np.all(np.isfinite(state) & (state >= lowest)):
        raise MosquitoJaxError(f"{name} must be finite{', and 0 or more' * model.non_negative}.")
    return state + np.zeros(count)


def _cycle(model: Model, period: Any) -> Cycle | None:
    use = time_use(model)
    if period is None and use.recorded:
        raise MosquitoJaxError(
            "A measured series does not repeat, so there is no periodic orbit. Use an mj.Seasonal "
            "forcing, or pass period= to repeat the series' first stretch."
        )
    cycle = cycle_of(model, period, use)
    if cycle is not None and not is_traced(cycle.repeats) and not cycle.repeats:
        raise_on_failure(Status.NO_PERIOD, f"{type(model).__name__} has no periodic orbit")
    return cycle


def _result(model: Model, parts: dict[str, Any]) -> Orbit:
    state = parts["state"] if is_traced(parts["state"]) else np.asarray(parts["state"])
    initial = {name: state[index, ...] for index, name in enumerate(model.states)}
    fields = {name: value for name, value in parts.items() if name != "end"}
    # Equinox's constructor has nothing to check here, and would add a tenth to the whole call.
    fields["model"] = with_fields(model, {"initial": initial})
    return with_fields(object.__new__(Orbit), fields)


def _search(model: Model, cycle: Cycle, solver: Any) -> dict[str, Any]:
    """Shoot from one start after another. A plain call compiles only those that it needs."""
    starts: list[Callable[[], Any]] = [
        lambda: model.initial_state,
        lambda: _averaged_equilibrium(*without_derivatives((model, cycle))),
        lambda: _after_warm_up(*without_derivatives((model, cycle, solver))),
    ]

    def wanting(state: Any, status: Any) -> Any:
        lacking = model.non_negative and not model.reproducing and (state == 0).any()
        return (status != Status.OK) | lacking

    tried: list[dict[str, Any]] = []
    traced = is_traced(model, cycle, solver)
    while not traced:
        if tried and not wanting(np.asarray(tried[-1]["state"]), np.asarray(tried[-1]["status"])):
            return tried[-1]
        if len(tried) == len(starts):
            telling = {Status.OK: 0, Status.NO_ORBIT: 1}
            return min(tried, key=lambda parts: telling.get(Status(int(parts["status"])), 2))
        tried.append(_orbit_from(model, starts[len(tried)](), cycle, solver, np.True_))
        traced = is_traced(tried[-1]["status"])

    fixed = without_derivatives((model, cycle, solver))

    def attempt(carry: Any) -> Any:
        start = jax.lax.stop_gradient(jax.lax.switch(carry[0], starts))
        return carry[0] + 1, _shot(fixed, start, True)

    def unfinished(carry: Any) -> Any:
        index, (state, _, status) = carry
        return (index == 0) | (index < len(starts)) & wanting(state, status)

    blank = jnp.zeros(len(model.states))
    first = (0, (blank, Passage.not_begun(blank), jnp.int32(0)))
    shot = jax.lax.while_loop(unfinished, attempt, first)[1]
    return _finished(model, model.initial_state, cycle, solver, *shot)


@packed_jit
def _orbit_from(model: Model, start: Any, cycle: Cycle, solver: Any, attracting: Any) -> Any:
    shot = _shot(
        without_derivatives((model, cycle, solver)), jax.lax.stop_gradient(start), attracting
    )
    return _finished(model, start, cycle, solver, *shot)


def _shot(problem: tuple[Model, Cycle, Any], start: Any, attracting: Any) -> Any:
    model, cycle, solver = problem
    cycle = cycle._replace(length=jnp.where(cycle.repeats, cycle.length, 0))
    state, went, status = shoot(model, _field(model, cycle), start, cycle, solver, attracting)
    wanted = np.isin(list(model.states), model.reproducing or list(model.states))
    asked_for_zero = ~jnp.asarray(attracting) & ~jnp.any(start[wanted])
    lost = model.non_negative & ~jnp.any(state[wanted]) & ~asked_for_zero
    status = jnp.where(lost & (status == Status.OK), Status.NO_ORBIT, status)
    return state, went, status.astype(jnp.int32)


def _finished(
    model: Model, start: Any, cycle: Cycle, solver: Any, root: Any, went: Passage, status: Any
) -> dict[str, Any]:
    """The analysis of a found orbit. Only a derivative solves anything again."""
    neutral = neutral_part(went.monodromy - jnp.eye(len(root)), NEUTRAL)
    anchor = root + (start - jax.lax.stop_gradient(start))
    state = implicit_root(_gap, (model, cycle, solver, neutral, anchor), root)
    known = both_ways(lambda inputs: inputs[-1], _solved_again)
    went = Passage._make((*known((model, state, cycle, solver, went[:-1])), went.status))
    return _analysed(model, state, cycle, solver, went, status)


def _gap(arguments: Any, state: Any) -> Any:
    model, cycle, solver, neutral, anchor = arguments
    end = advance(model, _field(model, cycle), state, cycle.start, cycle.length, solver)[0]
    return end - state - neutral @ (state - anchor)


def _solved_again(inputs: Any) -> Any:
    model, state, cycle, solver = inputs[:4]
    return passage(model, _field(model, cycle), state, cycle, solver)[:-1]


def _field(model: Model, cycle: Cycle) -> Callable[[Any, Any], Any]:
    """The vector field with running totals held still: they never repeat, and affect nothing."""
    links = jax.jacfwd(mean_field(model, cycle))(typical_state(model))
    counters = jnp.all(links == 0, axis=0)
    return lambda t, state: jnp.where(counters, 0, model.vector_field(t, state))


@packed_jit
def _floquet(model: Model, state: Any, cycle: Cycle, solver: Any) -> dict[str, Any]:
    def solved(inputs: Any) -> Any:
        *parts, status = passage(inputs[0], _field(inputs[0], inputs[2]), *inputs[1:])
        return *parts, status.astype(float)

    cycle = cycle._replace(length=jnp.where(cycle.repeats, cycle.length, 0))
    *parts, status = both_ways(solved, solved)((model, state, cycle, solver))
    status = jax.lax.stop_gradient(status).astype(jnp.int32)
    return _analysed(model, state, cycle, solver, Passage._make((*parts, status)), status)


def _along(model: Model, state: Any, period: Any, solver: Any) -> dict[str, Any]:
    return _floquet(model, state, Cycle(np.zeros(()), np.asarray(period), np.True_), solver)


def _analysed(
    model: Model, state: Any, cycle: Cycle, solver: Any, went: Passage, status: Any
) -> dict[str, Any]:
    status = jnp.where(cycle.repeats, status, Status.NO_PERIOD)
    status = jnp.where(validity.is_valid(model), status, Status.INVALID_PARAMETER)
    solved = status == Status.OK
    values = jnp.linalg.eigvals(jnp.where(solved, went.matrix, 0))
    values = values[jnp.lexsort((-values.imag, -jnp.abs(values)))]
    logs = jnp.log(jnp.where(values == 0, 1e-300, values)) + went.log_scale
    resolved = jnp.abs(values) > tolerance_of(solver) * jnp.abs(values[0])
    neutral = resolved & (jnp.abs(logs) < _NEAR_ONE)
    size = jnp.maximum(jnp.abs(state), jnp.abs(went.end))
    size = size + (1e-9 if model.non_negative else 1e-2) * jnp.max(size) + 1e-300
    numbers = {
        "state": state,
        "end": went.end,
        "period": cycle.length,
        "monodromy": _rescaled(went.matrix, went.log_scale),
        "residual": jnp.max(jnp.abs(went.end - state) / size),
        "multipliers": jax.lax.complex(
            _rescaled(values.real, went.log_scale), _rescaled(values.imag, went.log_scale)
        ),
        "exponents": logs / cycle.length,
    }
    return {name: jnp.where(solved, value, jnp.nan) for name, value in numbers.items()} | {
        "resolved": solved & resolved,
        "neutral": solved & neutral,
        "stable": solved & jnp.all(neutral | (logs.real < 0)) & ~jnp.all(neutral),
        "status": status.astype(jnp.int32),
    }


def _rescaled(values: Any, log_scale: Any) -> Any:
    """`values · exp(log_scale)`, in which a zero stays 0 even if the factor is infinite."""
    return values * jnp.exp(jnp.where((values == 0) & (log_scale > 700), 0, log_scale))


@packed_jit
def _averaged_equilibrium(model: Model, cycle: Cycle) -> Any:
    return settle(mean_field(model, cycle), _seeded(model), model.non_negative)[0]


@packed_jit
def _after_warm_up(model: Model, cycle: Cycle, solver: Any) -> Any:
    length = jnp.where(cycle.repeats, _WARM_UP_PERIODS * cycle.length, 0)
    end = advance(model, _field(model, cycle), _seeded(model), 0.0, length, solver)[0]
    return jnp.abs(end) if model.non_negative else end


def _seeded(model: Model) -> Any:
    """The initial state, with a few reproducing individuals if it has none."""
    initial, wanted = model.initial_state, np.isin(list(model.states), model.reproducing)
    return jnp.where(wanted & ~jnp.any(initial[wanted]), 1e-3 * typical_state(model), initial)
