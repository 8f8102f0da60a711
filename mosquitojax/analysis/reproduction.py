"""The reproduction number: of constant rates, of periodic ones, and of cycles that never align."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.analysis.numerics import derivatives, time_dependence
from mosquitojax.analysis.numerics.disease_free import (
    DiseaseFree,
    Partition,
    disease_free,
    free_rates,
    typical_state,
)
from mosquitojax.analysis.numerics.matrices import log_spectral_radius
from mosquitojax.analysis.numerics.shooting import chosen_solver, tolerance_of
from mosquitojax.analysis.numerics.time_dependence import Cycle
from mosquitojax.analysis.numerics.types import Choice, Code, Flag, Matrix, Vector
from mosquitojax.core import validity
from mosquitojax.core.arrays import is_traced
from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.model import Model
from mosquitojax.core.status import Status, raise_on_failure
from mosquitojax.core.types import Scalar
from mosquitojax.runtime.packing import packed_jit
from mosquitojax.solvers.choices import Solver
from mosquitojax.solvers.simulation import edges_of

_MOST_ITERATIONS = 60
_SAMPLES = 987
_Secant = tuple[Array, Scalar, Scalar, Array | int]


class Threshold(NamedTuple):
    """The reproduction number with what was learnt on the way to it."""

    number: Float[Array, ""]
    closed: Flag  # Susceptibles are never replaced.
    imported: Flag  # The reproducing states gain members from outside.
    status: Code


def reproduction_number(
    model: Model, *, period: float | None = None, solver: Solver | None = None
) -> Float[Array, ""]:
    """The offspring of one egg, or the cases from one case, over a full cycle of life or disease.

    With constant rates it is the spectral radius of the next-generation matrix F V⁻¹, where F is
    the Jacobian of `model.new_terms` and −V that of the other terms, in the states
    `model.reproducing`, at the disease-free state. With changing rates it is the divisor of F
    at which those states neither grow nor decline in the long run. A measured series is taken to
    repeat. Controls are 0.

    It works under `jit`, `grad` and `vmap`, where a failure gives NaN; a plain call raises.

    Args:
        model: A model that declares `reproducing` and `new_terms`.
        period: The period of the rates, where the model's forcings do not tell it.
        solver: For changing rates. The default is adaptive, with a tolerance of 1e-9.

    >>> import mosquitojax as mj
    >>> round(float(mj.reproduction_number(mj.models.LifeCycle())), 4)
    60.1729
    """
    found = checked_threshold(model, period, solver)
    if not is_traced(found) and found.imported:
        warn(
            f"{type(model).__name__} gains new members of {', '.join(model.reproducing)} from "
            "outside, so they never die out. The reproduction number leaves those arrivals out."
        )
    return found.number


def checked_threshold(
    model: Model, period: float | None = None, solver: Solver | None = None
) -> Threshold:
    """`threshold` with the checks and errors of a public call."""
    check_declared(model)
    found = threshold(model, time_dependence.cycle_of(model, period), chosen_solver(solver))
    raise_on_failure(found.status, f"{type(model).__name__} has no reproduction number")
    return found


def declares_new_terms(model: Model) -> bool:
    """Whether a model says enough for a reproduction number."""
    return bool(model.reproducing) and type(model).new_terms is not Model.new_terms


def check_declared(model: Model) -> None:
    """Raise unless the model says which states reproduce and which terms are new."""
    time_dependence.check_analysable(model)
    if not declares_new_terms(model):
        raise _undeclared(model)


@packed_jit
def threshold(model: Model, cycle: Cycle | None, solver: Choice) -> Threshold:
    """The compiled core: nothing is raised, and a failure gives NaN and a status."""
    parts, free = Partition.of(model), disease_free(model, cycle, solver)
    if cycle is None:
        number, sound = _next_generation(*_linear_terms(model, 0.0, free.others))
        found: Flag = True
    else:
        fixed = derivatives.without_derivatives((model, free.others, cycle))
        averaged, sound = _next_generation(*_mean_linear_terms(*fixed))
        number, found = _divisor(model, free, cycle, solver, averaged)

    state, field = parts.join(0.0, free.others), time_dependence.mean_field(model, cycle)
    probe = parts.join(0.0, typical_state(model)[parts.others])
    imported, fed = jnp.any(jax.vmap(field)(jnp.stack([state, probe]))[:, parts.reproducing], 1)
    status = jnp.where(fed & ~imported, Status.NO_GENERATIONS, Status.OK)
    status = jnp.where(found, status, Status.NO_CONVERGENCE)
    status = jnp.where(sound, status, Status.NO_GENERATIONS)
    status = jnp.where(free.status == Status.OK, status, free.status)
    status = jnp.where(validity.is_valid(model), status, Status.INVALID_PARAMETER)
    number = number * jnp.where(status == Status.OK, 1, jnp.nan)
    return Threshold(number, free.closed, imported, status)


def _growth(model: Model, free: DiseaseFree, cycle: Cycle, solver: Choice, share: Scalar) -> Array:
    """The long-run growth rate of a few reproducing individuals, with `share` of the new terms.

    Each column of the fundamental matrix is kept at sum 1 and its growth is added up in logs,
    so a year of fast growth cannot overflow.
    """
    parts = Partition.of(model)
    count, rest = len(parts.reproducing), len(parts.others)

    def field(t: Scalar, joined: Vector) -> Vector:
        others, columns = joined[:rest] * free.units, joined[rest:-count].reshape(count, count)

        def rates(t: Scalar, few: Vector) -> Vector:
            new, total = _terms(model, t, parts.join(few, others))
            return total - (1 - share) * new

        changes = derivatives.linearise(rates, t, jnp.zeros(count), columns)[1]
        growth = jnp.asarray(sum(changes) / sum(columns))
        turning = (changes - growth[None, :] * columns).ravel()
        drift = free_rates(model, free.counters, t, others) / free.units
        return jnp.concatenate([drift, turning, cycle.weight(t) * growth])

    start = jnp.concatenate([free.others / free.units, jnp.eye(count).ravel(), jnp.zeros(count)])
    end = derivatives.advance(model, field, start, cycle.start, cycle.length, solver)[0]
    columns, logs = end[rest:-count].reshape(count, count), end[-count:]
    largest = jnp.max(logs)
    turn = log_spectral_radius(columns * jnp.exp(logs - largest)[None, :])
    return (largest + jnp.where(cycle.repeats, turn, 0)) / cycle.length


def _terms(model: Model, t: Scalar, state: Vector) -> tuple[Vector, Vector]:
    """The new terms and the whole rates of the reproducing states."""
    parts, names = Partition.of(model), list(model.states)
    new = model.evaluate(type(model).new_terms, t, state)
    if not hasattr(new, "keys") or not new:
        raise _undeclared(model)
    if unknown := [name for name in new if name not in model.reproducing]:
        raise MosquitoJaxError(
            f"new_terms of {type(model).__name__} has a term for {unknown[0]!r}, which is not "
            f"one of its reproducing states: {', '.join(model.reproducing)}."
        )
    values = [jnp.asarray(new.get(names[index], 0), float) for index in parts.reproducing]
    return jnp.stack(values), parts.pick(model.vector_field(t, state), parts.reproducing)


def _linear_terms(model: Model, t: Scalar, others: Vector) -> tuple[Matrix, Matrix]:
    """The matrices F and V."""
    parts = Partition.of(model)
    none = jnp.zeros(len(parts.reproducing))
    new, total = jax.jacfwd(lambda few: _terms(model, t, parts.join(few, others)))(none)
    return new, new - total


def _mean_linear_terms(model: Model, others: Vector, cycle: Cycle) -> tuple[Matrix, Matrix]:
    """F and V, roughly averaged: enough for a first guess, and to see that F is 0."""
    times, edges = cycle.samples(_SAMPLES), edges_of(model)
    if edges is not None:
        times = jnp.append(times, jnp.clip(edges, cycle.start, cycle.start + cycle.length))
    new, transitions = jax.vmap(lambda t: _linear_terms(model, t, others))(times)
    return jnp.mean(new, axis=0), jnp.mean(transitions, axis=0)


def _next_generation(new: Matrix, transitions: Matrix) -> tuple[Array, Flag]:
    """The spectral radius of F V⁻¹, and whether F and V have the signs that give it a meaning."""
    lifetimes = jnp.linalg.inv(transitions)
    matrix = new @ lifetimes
    log_radius = log_spectral_radius(matrix)
    # At 0 the trace has the same value, and keeps the derivative.
    number = jnp.where(log_radius > -jnp.inf, jnp.exp(log_radius), jnp.trace(matrix))
    moves = jnp.where(np.eye(len(new), dtype=bool), 0, -transitions)
    slack = 1e-9 * jnp.abs(new) + 1e-13 * jnp.max(jnp.abs(transitions))
    sound = jnp.all(new >= -slack) & jnp.all(moves >= -slack) & jnp.all(jnp.sum(lifetimes, 1) > 0)
    return number, sound & jnp.isfinite(number)


def _divisor(
    model: Model, free: DiseaseFree, cycle: Cycle, solver: Choice, averaged: Array
) -> tuple[Array, Flag]:
    """The divisor of the new terms at which growth is 0, and whether it was found."""
    positive = averaged > 0
    arguments = (model, free, cycle, solver, positive)
    if len(free.others):  # They may be in a deep trough at the start of the cycle.
        averaged = jnp.maximum(averaged, 0.1)
    growth = functools.partial(_growth_at, derivatives.without_derivatives(arguments))
    guess = jnp.log(jnp.where(positive, averaged, 1.0))
    tolerance = 10 * tolerance_of(derivatives.without_derivatives(solver))
    root, error = _secant(growth, guess, tolerance, positive)
    log_divisor = derivatives.implicit_root(_growth_at, arguments, root.reshape(1))[0]
    return jnp.where(positive, jnp.exp(log_divisor), 0.0), ~positive | (error < 1e-6)


def _growth_at(
    arguments: tuple[Model, DiseaseFree, Cycle, Choice, Array], log_divisor: Array
) -> Array:
    model, free, cycle, solver, positive = arguments
    growth = _growth(model, free, cycle, solver, jnp.exp(-log_divisor.reshape(())))
    return jnp.where(positive, growth, log_divisor)


def _secant(
    growth: Callable[[Array], Array], guess: Array, tolerance: Scalar, needed: Array
) -> tuple[Array, Array]:
    """A root and its last correction. Growth is convex and falling, so no bracket is needed."""

    def iterate(carry: _Secant) -> _Secant:
        point, last_move, last_value, count = carry
        value = growth(point)
        slope = (value - last_value) / last_move
        usable = (count > 0) & (slope < 0)
        blind = jnp.sign(value) * jnp.where(count == 0, 0.02, 2 * jnp.abs(last_move))
        move = jnp.clip(jnp.where(usable, -value / slope, blind), -2, 2)
        return point + move, move, value, count + 1

    def unfinished(carry: _Secant) -> Flag:
        return needed & (jnp.abs(carry[1]) > tolerance) & (carry[3] < _MOST_ITERATIONS)

    first: _Secant = (guess, 1.0, 0.0, 0)
    point, move, _, _ = jax.lax.while_loop(unfinished, iterate, first)
    return point, jnp.abs(move)


def _undeclared(model: Model) -> MosquitoJaxError:
    return MosquitoJaxError(
        f"{type(model).__name__} declares no new terms, so it has no reproduction number. Name "
        'its infected states (or all states of a population), as in reproducing = ("infectious",), '
        "and give it a method new_terms(self, t, x, u) that returns the new cases or births by "
        "state."
    )
