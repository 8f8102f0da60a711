"""The reproduction number: of constant rates, of periodic ones, and of cycles that never align."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from mosquitojax.analysis.numerics import derivatives, generations, time_dependence
from mosquitojax.analysis.numerics.disease_free import (
    DiseaseFree,
    Partition,
    disease_free,
    free_rates,
    typical_ray,
    typical_state,
)
from mosquitojax.analysis.numerics.limits import NEAR, TRACE, limit_along
from mosquitojax.analysis.numerics.matrices import log_spectral_radius
from mosquitojax.analysis.numerics.shooting import chosen_solver, tolerance_of
from mosquitojax.analysis.numerics.sizes import check_size
from mosquitojax.analysis.numerics.slips import find_slip
from mosquitojax.analysis.numerics.time_dependence import Cycle
from mosquitojax.analysis.numerics.treated import under
from mosquitojax.analysis.numerics.types import Choice, Code, Flag, Vector
from mosquitojax.core import validity
from mosquitojax.core.arrays import is_traced
from mosquitojax.core.controls import ControlLike
from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.model import Model
from mosquitojax.core.status import Status, raise_on_failure
from mosquitojax.core.types import Scalar
from mosquitojax.runtime.packing import packed_jit
from mosquitojax.solvers.choices import Solver

_MOST_ITERATIONS = 60
_MOST_PERIODS = 500
_Secant = tuple[Array, Scalar, Scalar, Array | int]


class Threshold(NamedTuple):
    """The reproduction number with what was learnt on the way to it."""

    number: Float[Array, ""]
    closed: Flag  # Susceptibles are never replaced.
    imported: Flag  # The reproducing states gain members from outside.
    status: Code
    state: Vector  # Where F and V were taken.
    smooth: Flag  # The rates have a Jacobian there, so no limit is needed.


def reproduction_number(
    model: Model,
    *,
    control: ControlLike | None = None,
    period: float | None = None,
    solver: Solver | None = None,
) -> Float[Array, ""]:
    """The offspring of one egg, or the cases from one case, over a full cycle of life or disease.

    With constant rates it is the spectral radius of the next-generation matrix F V⁻¹, where F is
    the Jacobian of `model.new_terms` and −V that of the other terms, in the states
    `model.reproducing`, at the disease-free state. With changing rates it is the divisor of F
    at which those states neither grow nor decline in the long run. A measured series is taken to
    repeat. Rates that are 0/0 at extinction are taken in the limit, along the
    composition that the generations settle on.

    It works under `jit`, `grad` and `vmap`, where a failure gives NaN; a plain call raises.

    Args:
        model: A model that declares `reproducing` and `new_terms`.
        control: Doses by name, as numbers or forcings; a function of time, with `period`; or a
            calendar, a plan or `mj.Treatments`. Evenly spaced equal treatments repeat at their
            spacing, and others after `period` or their horizon. By default all controls are 0.
        period: The period of the rates, where the model's forcings do not tell it.
        solver: For changing rates. The default is adaptive, with a tolerance of 1e-9.

    >>> import mosquitojax as mj
    >>> round(float(mj.reproduction_number(mj.models.LifeCycle())), 4)
    60.1729
    """
    found, slip = checked_threshold(under(model, control, period), period, solver)
    if slip:
        warn(slip)
    if not is_traced(found) and found.imported:
        warn(
            f"{type(model).__name__} gains new members of {', '.join(model.reproducing)} from "
            "outside, so they never die out. The reproduction number leaves those arrivals out."
        )
    return found.number


def checked_threshold(
    model: Model,
    period: float | None = None,
    solver: Solver | None = None,
    look_for_slips: bool = True,
) -> tuple[Threshold, str | None]:
    """`threshold` with the checks and errors of a public call, and any slip in `new_terms`."""
    check_declared(model)
    cycle = time_dependence.cycle_of(model, period)
    check_size(model, "The reproduction number" if cycle is None else "A periodic analysis")
    found = threshold(model, cycle, chosen_solver(solver))
    if is_traced(found):
        return found, None
    slip = find_slip(model, cycle, found.state) if look_for_slips else None
    if slip and found.status == Status.NO_GENERATIONS:
        raise MosquitoJaxError(slip)
    raise_on_failure(found.status, f"{type(model).__name__} has no reproduction number")
    return found, slip


def declares_new_terms(model: Model) -> bool:
    """Whether a model says enough for a reproduction number."""
    return bool(model.reproducing) and type(model).new_terms is not Model.new_terms


def check_declared(model: Model) -> None:
    """Raise unless the model says which states reproduce and which terms are new."""
    time_dependence.check_analysable(model)
    if not declares_new_terms(model):
        raise generations.undeclared(model)


def threshold(model: Model, cycle: Cycle | None, solver: Choice) -> Threshold:
    """Nothing is raised: a failure gives NaN and a status. A limit is compiled only if needed."""
    if is_traced(model, cycle, solver):
        return _threshold(model, cycle, solver, generations.may_need_limit(model))
    found = _threshold(model, cycle, solver, False)
    if is_traced(found):
        needed = generations.may_need_limit(model)
    else:
        undefined = int(found.status) == Status.NO_FREE_STATE and generations.may_need_limit(model)
        needed = undefined or not found.smooth
    return _threshold(model, cycle, solver, True) if needed else found


@packed_jit
def _threshold(model: Model, cycle: Cycle | None, solver: Choice, limit: bool) -> Threshold:
    parts, free = Partition.of(model), disease_free(model, cycle, solver, limit)
    state, ray = parts.join(0.0, free.others), None
    fixed = derivatives.without_derivatives((model, cycle, state))
    smooth = generations.is_smooth(*fixed)
    # For changing rates, F and V give only a first guess.
    source, when, point = (model, cycle, state) if cycle is None else fixed
    pair_at = functools.partial(generations.mean_linear_terms, source, when)
    if limit:
        # R0 is stationary in the composition, so first derivatives need not follow it.
        ray, growth, settled = generations.own_composition(*fixed)
        ray = jnp.where(smooth, 0, ray)
        point = jnp.where(ray > 0, 0, point)  # R0 jumps, if anything, as an absent state arrives.
        number, sound = generations.next_generation(
            limit_along(pair_at, point, ray), jnp.logical_not(smooth)
        )
        agrees = cycle is not None or jnp.abs(number - growth) < 1e-6 * (1 + number)
        sound &= smooth | settled & agrees
    else:
        number, sound = generations.next_generation(pair_at(point))
        sound &= smooth
    found: Flag = True
    if cycle is not None:
        number, found = _divisor(model, free, cycle, solver, ray, number)

    field = time_dependence.mean_field(model, cycle)
    states = jnp.stack([state, parts.join(0.0, typical_state(model)[parts.others])])
    rates = jax.vmap(lambda x: limit_along(field, x, typical_ray(model)) if limit else field(x))
    imported, fed = jnp.any(rates(states)[:, parts.reproducing], axis=1)
    status = jnp.where(fed & ~imported, Status.NO_GENERATIONS, Status.OK)
    status = jnp.where(found, status, Status.NO_CONVERGENCE)
    status = jnp.where(sound, status, Status.NO_GENERATIONS)
    status = jnp.where(free.status == Status.OK, status, free.status)
    status = jnp.where(validity.is_valid(model), status, Status.INVALID_PARAMETER)
    number = number * jnp.where(status == Status.OK, 1, jnp.nan)
    state = state if ray is None else state + NEAR * ray
    return Threshold(number, free.closed, imported, status, state, smooth)


def _growth(
    model: Model, free: DiseaseFree, cycle: Cycle, solver: Choice, ray: Vector | None, share: Scalar
) -> tuple[Array, Vector | None]:
    """The growth rate of a few reproducing individuals over a cycle, with `share` of the new terms.

    Each column of the fundamental matrix is kept at size 1 and its growth is added up in logs,
    so a year of fast growth cannot overflow. In a limit, one more column carries the composition
    on from `ray`, and is returned.
    """
    parts, limit = Partition.of(model), ray is not None
    count, rest = len(parts.reproducing), len(parts.others)
    first = jnp.eye(count)
    if ray is not None:
        few, beside = (parts.pick(ray, positions) for positions in parts)
        size = jnp.linalg.norm(few)
        first = jnp.column_stack([first, jnp.where(size > 0, few / size, first[0])])
    width = first.shape[1]

    def field(t: Scalar, joined: Vector) -> Vector:
        others, columns = joined[:rest] * free.units, joined[rest:-width].reshape(count, width)
        drift = free_rates(model, free.counters, limit, t, others) / free.units
        at = jnp.zeros(count)
        if limit:
            at = NEAR * size * (jnp.abs(columns[:, -1]) + TRACE)
            others = jnp.where(beside > 0, NEAR * beside, others)

        def rates(t: Scalar, few: Vector) -> Vector:
            new, taken = generations.terms(model, t, parts.join(few, others))
            return share * new - taken

        changes = derivatives.linearise(rates, t, at, columns)[1]
        # In a limit a column can have both signs, so its sum is no measure of it.
        weights = columns if limit else 1
        growth = jnp.asarray(sum(weights * changes) / sum(weights * columns))
        turning = (changes - growth[None, :] * columns).ravel()
        return jnp.concatenate([drift, turning, cycle.weight(t) * growth])

    start = jnp.concatenate([free.others / free.units, first.ravel(), jnp.zeros(width)])
    end = derivatives.advance(model, field, start, cycle.start, cycle.length, solver)[0]
    columns, logs = end[rest:-width].reshape(count, width), end[-width:][:count]
    largest = jnp.max(logs)
    turn = log_spectral_radius(columns[:, :count] * jnp.exp(logs - largest)[None, :])
    rate = (largest + jnp.where(cycle.repeats, turn, 0)) / cycle.length
    return rate, parts.join(size * jnp.abs(columns[:, -1]), beside) if limit else None


def _periodic_ray(
    model: Model, free: DiseaseFree, cycle: Cycle, solver: Choice, ray: Vector, share: Scalar
) -> Vector:
    """The composition that a cycle brings back. The error of the growth rate is its square."""

    def turn(carry: tuple[Vector, Flag, Array | int]) -> tuple[Vector, Flag, Array | int]:
        before, _, count = carry
        after = jnp.asarray(_growth(model, free, cycle, solver, before, share)[1])
        return after, jnp.max(jnp.abs(after - before)) > 1e-7 * jnp.max(before), count + 1

    first: tuple[Vector, Flag, Array | int] = (ray, jnp.any(ray > 0) & cycle.repeats, 0)
    return jax.lax.while_loop(lambda carry: carry[1] & (carry[2] < _MOST_PERIODS), turn, first)[0]


def _divisor(
    model: Model, free: DiseaseFree, cycle: Cycle, solver: Choice, ray: Vector | None, mean: Array
) -> tuple[Array, Flag]:
    """The divisor of the new terms at which growth is 0, and whether it was found."""
    positive = mean > 0
    arguments = (model, free, cycle, solver, ray, positive)
    if len(free.others):  # They may be in a deep trough at the start of the cycle.
        mean = jnp.maximum(mean, 0.1)
    growth = functools.partial(_growth_at, derivatives.without_derivatives(arguments))
    guess = jnp.log(jnp.where(positive, mean, 1.0))
    tolerance = 10 * tolerance_of(derivatives.without_derivatives(solver))
    root, error = _secant(growth, guess, tolerance, positive)
    log_divisor = derivatives.implicit_root(_growth_at, arguments, root.reshape(1))[0]
    return jnp.where(positive, jnp.exp(log_divisor), 0.0), ~positive | (error < 1e-6)


def _growth_at(
    arguments: tuple[Model, DiseaseFree, Cycle, Choice, Vector | None, Array], log_divisor: Array
) -> Array:
    model, free, cycle, solver, ray, positive = arguments
    share = jnp.exp(-log_divisor.reshape(()))
    if ray is not None:
        fixed = derivatives.without_derivatives((model, free, cycle, solver, ray, share))
        ray = _periodic_ray(*fixed)
    return jnp.where(positive, _growth(model, free, cycle, solver, ray, share)[0], log_divisor)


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
