"""Periodic orbits and their Floquet multipliers."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.analysis.numerics import time_dependence
from mosquitojax.analysis.numerics.derivatives import advance, implicit_root, without_derivatives
from mosquitojax.analysis.numerics.disease_free import typical_state
from mosquitojax.analysis.numerics.matrices import neutral_part
from mosquitojax.analysis.numerics.settling import settle
from mosquitojax.analysis.numerics.shooting import Flow, chosen_solver, flow_of, shoot, tolerance_of
from mosquitojax.analysis.numerics.sizes import check_size
from mosquitojax.analysis.numerics.time_dependence import Cycle
from mosquitojax.analysis.numerics.treated import doses_of, under, untreated
from mosquitojax.analysis.numerics.types import Choice, Code, Field, Flag, Matrix, Vector
from mosquitojax.analysis.periodic.extinction import is_smooth_when_empty, limit_flow
from mosquitojax.analysis.periodic.limit_cycles import Fields, limit_cycle
from mosquitojax.analysis.periodic.orbit import CLOSED, Orbit
from mosquitojax.core import validity
from mosquitojax.core.arrays import as_floats, is_traced
from mosquitojax.core.controls import ControlLike
from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import reproducing_mask, states_of
from mosquitojax.core.status import Status, raise_on_failure
from mosquitojax.core.types import FloatArray, Numbers, Scalar
from mosquitojax.runtime.packing import packed_jit
from mosquitojax.solvers.choices import Solver
from mosquitojax.solvers.stepping.differentiation import both_ways

StateLike = Mapping[str, Scalar] | Numbers
_Shot = tuple[Vector, Flow, Code]
_WARM_UP_PERIODS = 100
_NEAR_ONE = 1e-6


def periodic_orbit(
    model: Model,
    guess: StateLike | None = None,
    *,
    control: ControlLike | None = None,
    period: float | None = None,
    solver: Solver | None = None,
) -> Orbit:
    """Find a periodic solution by Newton shooting, with its Floquet multipliers.

    Without a guess it looks for the orbit on which the population or the disease is present. If
    only the zero orbit is found, that is an error. With constant rates it looks for a limit cycle.

    For a forced model it works under `jit`, `vmap` and `grad`, where a failure gives NaN and a
    `status`; a plain call raises.

    Args:
        model: Any model.
        guess: A state at time 0 near the orbit, in order or by name. It may be an unstable one.
        control: A constant or repeating one, as `mj.reproduction_number` describes.
        period: The period, if the forcings do not tell it; a multiple of theirs, for a cycle of
            several years; or a guess, for a limit cycle.
        solver: The default is adaptive, with a tolerance of 1e-9.
    """
    time_dependence.check_analysable(model)
    model = under(model, control, period)
    cycle, choice = _cycle(model, period), chosen_solver(solver)
    start = None if guess is None else checked_state(model, guess, "guess")
    if cycle is None:
        state, length = limit_cycle(model, start, period, lambda *run: _floquet(*run, choice))
        return floquet(model, state, period=length, solver=solver)
    if start is None:
        parts = _search(model, cycle, choice)
    else:
        parts = _orbit_from(model, start, cycle, choice, np.False_)
    orbit = _result(model, parts)
    if not is_traced(status := parts["status"]):
        subject = f"No periodic orbit of {type(model).__name__} was found"
        raise_on_failure(np.asarray(status), subject)
        if not model.reproducing and model.non_negative and not np.all(orbit.state):
            absent = [name for name in states_of(model).names if orbit[name] == 0]
            warn(f"The only orbit found has none of: {', '.join(absent)}. Try another guess.")
    return orbit


def floquet(
    model: Model,
    state: StateLike,
    *,
    control: ControlLike | None = None,
    period: float | None = None,
    solver: Solver | None = None,
) -> Orbit:
    """The Floquet multipliers of the solution that starts from `state` at time 0.

    Args:
        model: Any model.
        state: In order, by name, or one number for all: 0 gives the zero state.
        control: A constant or repeating one, as `mj.reproduction_number` describes.
        period: As for `periodic_orbit`. A model with constant rates needs it.
        solver: The default is adaptive, with a tolerance of 1e-9.
    """
    time_dependence.check_analysable(model)
    model = under(model, control, period)
    cycle, start = _cycle(model, period), checked_state(model, state, "state")
    if cycle is None and period is not None:
        cycle = Cycle(time_dependence.checked_period(period))
    if cycle is None:
        raise MosquitoJaxError(
            f"The rates of {type(model).__name__} are constant, so it has no period of its own. "
            "Pass period=, or read the eigenvalues of mj.equilibria."
        )
    choice = chosen_solver(solver)
    empty = model.non_negative and not (is_traced(model, start, cycle) or np.any(start))
    smooth = not empty or is_smooth_when_empty(model, cycle)
    if is_traced(smooth) or smooth:
        parts = _floquet(model, start, cycle, choice)
    else:
        flow = limit_flow(model, cycle, choice)
        parts = packed_jit(_analyse)(model, start, cycle, choice, flow, flow.status)
    orbit = _result(model, parts)
    raise_on_failure(orbit.status, f"The multipliers of {type(model).__name__} were not found")
    if not is_traced(orbit.residual) and orbit.residual > CLOSED:
        warn(
            f"This solution is not periodic: after one period it is off by {orbit.residual:.2g} "
            "of its size. Use mj.periodic_orbit with this state as the guess."
        )
    return orbit


def checked_state(model: Model, given: StateLike, name: str) -> FloatArray:
    """A state in the model's order. Names that a dict leaves out keep their initial values."""
    if isinstance(given, Mapping):
        return model.replace({"initial": given}).initial_state
    traced_list = isinstance(given, (list, tuple)) and is_traced(given)
    state, count = (
        as_floats(jnp.asarray(given) if traced_list else given, name),
        len(states_of(model)),
    )
    if state.shape not in ((), (count,)):
        raise MosquitoJaxError(f"{name} needs a value for each of: {', '.join(model.states)}.")
    lowest, limit = (0, ", and 0 or more") if model.non_negative else (-np.inf, "")
    if not is_traced(state) and not np.all(np.isfinite(state) & (state >= lowest)):
        raise MosquitoJaxError(f"{name} must be finite{limit}.")
    return state + np.zeros(count)


def attractor_from(model: Model, start: FloatArray, cycle: Cycle | None) -> np.ndarray | None:
    """The equilibrium or the orbit that a state tends to, or None if that is not found."""
    if cycle is None:
        state, _, found = _settled(model, start)
        return np.asarray(state) if found else None
    parts = _orbit_from(model, start, cycle, chosen_solver(None), np.True_)
    return np.asarray(parts["state"]) if parts["status"] == Status.OK else None


@packed_jit
def _settled(model: Model, start: Vector) -> tuple[Vector, Matrix, Flag]:
    field = _field(model, None)
    return settle(lambda state: field(0.0, state), start, model.non_negative)


def _cycle(model: Model, period: float | None) -> Cycle | None:
    check_size(model, "A periodic analysis")
    if period is None and time_dependence.time_use(model).recorded:
        raise MosquitoJaxError(
            "A measured series does not repeat, so there is no periodic orbit. Use an mj.Seasonal "
            "forcing, or pass period= to repeat the series' first stretch."
        )
    cycle = time_dependence.cycle_of(model, period)
    if cycle is not None and not is_traced(cycle.repeats) and not cycle.repeats:
        raise_on_failure(Status.NO_PERIOD, f"{type(model).__name__} has no periodic orbit")
    return cycle


def _result(model: Model, parts: Fields) -> Orbit:
    state = parts["state"] if is_traced(parts["state"]) else np.asarray(parts["state"])
    initial = {name: part[...] for name, part in states_of(model).split(state).items()}
    fields = {name: value for name, value in parts.items() if name != "end"}
    on_orbit = with_fields(untreated(model), {"initial": initial})
    # Equinox's constructor has nothing to check here, and would add a tenth to the whole call.
    return with_fields(
        object.__new__(Orbit), {**fields, "model": on_orbit, "doses": doses_of(model)}
    )


def _search(model: Model, cycle: Cycle, solver: Choice) -> Fields:
    """Shoot from one start after another. A plain call compiles only those that it needs."""
    starts: list[Callable[[], Vector]] = [
        lambda: model.initial_state,
        lambda: _averaged_equilibrium(*without_derivatives((model, cycle))),
        lambda: _after_warm_up(*without_derivatives((model, cycle, solver))),
    ]

    def failed(state: FloatArray, status: Code | np.ndarray) -> Flag:
        lacking = model.non_negative and not model.reproducing and (state == 0).any()
        return (status != Status.OK) | lacking

    tried: list[Fields] = []
    traced = is_traced(model, cycle, solver)
    while not traced:
        if tried and not failed(np.asarray(tried[-1]["state"]), np.asarray(tried[-1]["status"])):
            return tried[-1]
        if len(tried) == len(starts):
            rank = {Status.OK: 0, Status.NO_ORBIT: 1}
            return min(tried, key=lambda parts: rank.get(Status(int(parts["status"])), 2))
        tried.append(_orbit_from(model, starts[len(tried)](), cycle, solver, np.True_))
        traced = is_traced(tried[-1]["status"])

    def attempt(carry: tuple[Array | int, _Shot]) -> tuple[Array | int, _Shot]:
        start = jax.lax.switch(carry[0], starts)
        return carry[0] + 1, _shoot(*without_derivatives((model, start, cycle, solver)), True)

    def unfinished(carry: tuple[Array | int, _Shot]) -> Flag:
        index, (state, _, status) = carry
        return (index == 0) | (index < len(starts)) & failed(state, status)

    blank = jnp.zeros(len(states_of(model)))
    first: tuple[Array | int, _Shot] = (0, (blank, Flow.identity(blank), jnp.int32(0)))
    shot = jax.lax.while_loop(unfinished, attempt, first)[1]
    return _analyse_shot(model, model.initial_state, cycle, solver, shot)


@packed_jit
def _orbit_from(
    model: Model, start: Vector, cycle: Cycle, solver: Choice, attracting: Flag
) -> Fields:
    shot = _shoot(*without_derivatives((model, start, cycle, solver)), attracting)
    return _analyse_shot(model, start, cycle, solver, shot)


def _shoot(model: Model, start: Vector, cycle: Cycle, solver: Choice, attracting: Flag) -> _Shot:
    cycle = cycle._replace(length=jnp.where(cycle.repeats, cycle.length, 0))
    state, flow, status = shoot(model, _field(model, cycle), start, cycle, solver, attracting)
    wanted = states_of(model).mask(model.reproducing or model.states)
    asked_for_zero = ~jnp.asarray(attracting) & ~jnp.any(start[wanted])
    lost = model.non_negative & ~jnp.any(state[wanted]) & ~asked_for_zero
    status = jnp.where(lost & (status == Status.OK), Status.NO_ORBIT, status)
    return state, flow, status.astype(jnp.int32)


def _analyse_shot(model: Model, start: Vector, cycle: Cycle, solver: Choice, shot: _Shot) -> Fields:
    """The analysis of a found orbit. Only a derivative solves anything again."""
    root, flow, status = shot
    neutral = neutral_part(flow.monodromy - jnp.eye(len(root)))
    anchor = root + (start - jax.lax.stop_gradient(start))
    state = implicit_root(_gap, (model, cycle, solver, neutral, anchor), root)
    known = both_ways(lambda inputs: inputs[-1], lambda inputs: _solve_period(inputs[:4])[:-1])
    flow = Flow._make((*known((model, state, cycle, solver, flow[:-1])), flow.status))
    return _analyse(model, state, cycle, solver, flow, status)


def _gap(arguments: tuple[Model, Cycle, Choice, Matrix, Vector], state: Vector) -> Vector:
    model, cycle, solver, neutral, anchor = arguments
    end = advance(model, _field(model, cycle), state, cycle.start, cycle.length, solver)[0]
    return end - state - neutral @ (state - anchor)


def _solve_period(inputs: tuple[Model, Vector, Cycle, Choice]) -> tuple[Scalar, ...]:
    model, state, cycle, solver = inputs
    *parts, status = flow_of(model, _field(model, cycle), state, cycle, solver)
    return *parts, status.astype(float)


def _field(model: Model, cycle: Cycle | None) -> Field:
    """The vector field with running totals held still: they never repeat, and affect nothing."""
    links = jax.jacfwd(time_dependence.mean_field(model, cycle))(typical_state(model))
    counters = jnp.all(links == 0, axis=0)
    return lambda t, state: jnp.where(counters, 0, model.vector_field(t, state))


@packed_jit
def _floquet(model: Model, state: Vector, cycle: Cycle, solver: Choice) -> Fields:
    cycle = cycle._replace(length=jnp.where(cycle.repeats, cycle.length, 0))
    *parts, status = both_ways(_solve_period, _solve_period)((model, state, cycle, solver))
    status = jax.lax.stop_gradient(status).astype(jnp.int32)
    return _analyse(model, state, cycle, solver, Flow._make((*parts, status)), status)


def _analyse(
    model: Model, state: Vector, cycle: Cycle, solver: Choice, flow: Flow, status: Code
) -> Fields:
    status = jnp.where(cycle.repeats, status, Status.NO_PERIOD)
    status = jnp.where(validity.is_valid(model), status, Status.INVALID_PARAMETER)
    solved = status == Status.OK
    values = jnp.linalg.eigvals(jnp.where(solved, flow.matrix, 0))
    values = values[jnp.lexsort((-values.imag, -jnp.abs(values)))]
    logs = jnp.log(jnp.where(values == 0, 1e-300, values)) + flow.log_scale
    resolved = jnp.abs(values) > tolerance_of(solver) * jnp.abs(values[0])
    neutral = resolved & (jnp.abs(logs) < _NEAR_ONE)
    size = jnp.maximum(jnp.abs(state), jnp.abs(flow.end))
    size = size + (1e-9 if model.non_negative else 1e-2) * jnp.max(size) + 1e-300
    numbers = {
        "state": state,
        "end": flow.end,
        "period": cycle.length,
        "monodromy": _rescale(flow.matrix, flow.log_scale),
        "residual": jnp.max(jnp.abs(flow.end - state) / size),
        "multipliers": jax.lax.complex(
            _rescale(values.real, flow.log_scale), _rescale(values.imag, flow.log_scale)
        ),
        "exponents": logs / cycle.length,
    }
    return {name: jnp.where(solved, value, jnp.nan) for name, value in numbers.items()} | {
        "resolved": solved & resolved,
        "neutral": solved & neutral,
        "stable": solved & jnp.all(neutral | (logs.real < 0)) & ~jnp.all(neutral),
        "status": status.astype(jnp.int32),
    }


def _rescale(values: Array, log_scale: Scalar) -> Array:
    """`values · exp(log_scale)`, in which a zero stays 0 even if the factor is infinite."""
    return values * jnp.exp(jnp.where((values == 0) & (log_scale > 700), 0, log_scale))


@packed_jit
def _averaged_equilibrium(model: Model, cycle: Cycle) -> Vector:
    field = time_dependence.mean_field(model, cycle)
    return settle(field, _seed_state(model), model.non_negative)[0]


@packed_jit
def _after_warm_up(model: Model, cycle: Cycle, solver: Choice) -> Vector:
    length = jnp.where(cycle.repeats, _WARM_UP_PERIODS * cycle.length, 0)
    end = advance(model, _field(model, cycle), _seed_state(model), 0.0, length, solver)[0]
    return jnp.abs(end) if model.non_negative else end


def _seed_state(model: Model) -> Vector:
    """The initial state, with a few reproducing individuals if it has none."""
    initial, wanted = model.initial_state, reproducing_mask(model)
    return jnp.where(wanted & ~jnp.any(initial[wanted]), 1e-3 * typical_state(model), initial)
