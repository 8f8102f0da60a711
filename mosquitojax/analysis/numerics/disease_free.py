"""The solution on which the reproducing states are zero: no disease, or no population."""

import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from mosquitojax.analysis.numerics.derivatives import advance, implicit_root, without_derivatives
from mosquitojax.analysis.numerics.limits import NEAR, TRACE, limit_along
from mosquitojax.analysis.numerics.matrices import fastest_rate, neutral_part
from mosquitojax.analysis.numerics.settling import settle
from mosquitojax.analysis.numerics.shooting import shoot
from mosquitojax.analysis.numerics.time_dependence import Cycle, mean_field
from mosquitojax.analysis.numerics.types import Choice, Code, Flag, Mask, Matrix, Vector
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import reproducing_mask, states_of
from mosquitojax.core.status import Status
from mosquitojax.core.types import Scalar

_WRITTEN_OUT = 32


class Partition(NamedTuple):
    """The positions of the reproducing states and of the others."""

    reproducing: np.ndarray
    others: np.ndarray

    @classmethod
    def of(cls, model: Model) -> Self:
        chosen = reproducing_mask(model)
        return cls(np.flatnonzero(chosen), np.flatnonzero(~chosen))

    def join(self, reproducing: Vector | float, others: Vector) -> Vector:
        """A whole state from its two parts."""
        order = np.argsort(np.append(self.reproducing, self.others))
        if len(order) > _WRITTEN_OUT:
            return jnp.append(reproducing + jnp.zeros(len(self.reproducing)), others)[order]
        values = [*(reproducing + jnp.zeros(len(self.reproducing))), *others]
        return jnp.stack([values[index] for index in order])

    def pick(self, state: Vector, positions: np.ndarray) -> Vector:
        """Part of a state. Written out, it fuses into the solver's loop as a gather does not."""
        if not 0 < len(positions) <= _WRITTEN_OUT:
            return jnp.asarray(state)[positions]
        return jnp.stack([state[index] for index in positions])


class DiseaseFree(NamedTuple):
    """The other states at the start of the cycle.

    Attributes:
        units: For each, an amount small enough that an error of a tiny part of it is harmless.
        counters: Which of all states only add something up, and are held still.
        closed: Whether susceptibles are used up for good, so that an outbreak must end.
    """

    others: Vector
    units: Vector
    counters: Mask | bool
    closed: Flag
    status: Code


def free_rates(
    model: Model, counters: Mask | bool, limit: bool, t: Scalar, others: Vector
) -> Vector:
    """The rates of the other states while the reproducing ones are 0, or in that `limit`."""
    parts = Partition.of(model)
    if not len(parts.others):
        return others
    field, state = functools.partial(model.vector_field, t), parts.join(0.0, others)
    rates = limit_along(field, state, typical_ray(model)) if limit else field(state)
    return parts.pick(jnp.where(counters, 0, rates), parts.others)


def disease_free(model: Model, cycle: Cycle | None, solver: Choice, limit: bool) -> DiseaseFree:
    """What the other states tend to from the initial state, once its infections are undone."""
    parts = Partition.of(model)
    if not len(parts.others):
        return DiseaseFree(jnp.zeros(0), jnp.zeros(0), False, False, jnp.int32(Status.OK))
    fixed, fixed_cycle, solver = without_derivatives((model, cycle, solver))
    returns, counters, closed = _roles(fixed, fixed_cycle, limit)
    start = parts.pick(returns @ jnp.asarray(model.initial_state), parts.others)
    field = functools.partial(free_rates, fixed, counters, limit)
    guess = jax.lax.stop_gradient(start)
    if fixed_cycle is None:
        root, jacobian, found = settle(lambda others: field(0.0, others), guess, model.non_negative)
        rate = fastest_rate(jacobian)
        rate = jnp.where(rate > 0, rate, 1.0)
        neutral, units = rate * neutral_part(jacobian, 1e-11 * rate), jnp.ones(len(start))
    else:
        root, flow, status = shoot(fixed, field, guess, fixed_cycle, solver, True, most_segments=64)
        found, units = status == Status.OK, jnp.clip(flow.trough, 1e-150, 1)
        units = jnp.where(root == 0, 1, units)
        neutral = neutral_part(flow.monodromy - jnp.eye(len(start)))
    # The equations leave conserved totals open. Those follow the initial state.
    anchor = root + (start - guess)
    arguments = (model, counters, cycle, solver, units, neutral, anchor)
    others = implicit_root(functools.partial(_drift, limit), arguments, root)
    status = jnp.where(found, Status.OK, Status.NO_FREE_STATE)
    return DiseaseFree(others, units, counters, closed, status)


def _drift(
    limit: bool,
    arguments: tuple[Model, Mask, Cycle | None, Choice, Vector, Matrix, Vector],
    others: Vector,
) -> Vector:
    model, counters, cycle, solver, units, neutral, anchor = arguments

    def field(t: Scalar, scaled: Vector) -> Vector:
        return free_rates(model, counters, limit, t, scaled * units) / units

    if cycle is None:
        return field(0.0, others) - neutral @ (others - anchor)
    end = advance(model, field, others / units, cycle.start, cycle.length, solver)[0]
    return end * units - others - neutral @ (others - anchor)


def typical_state(model: Model) -> Vector:
    """A state near the initial one with no zeros and no coincidences, to see what acts on what."""
    initial = jnp.abs(jnp.asarray(model.initial_state))
    smallest = jnp.min(initial, where=initial > 0, initial=1.0)
    return jnp.maximum(initial, smallest / 10) * (0.9 + 0.05 * np.sin(1 + np.arange(len(initial))))


def typical_ray(model: Model) -> Vector:
    """A direction in which a few reproducing individuals outnumber all else that is absent."""
    weights = np.where(reproducing_mask(model), 1, TRACE)
    return jax.lax.stop_gradient(typical_state(model)) * weights


def _roles(model: Model, cycle: Cycle | None, limit: bool) -> tuple[Matrix, Mask, Flag]:
    """A matrix that undoes infections, the states that only count, and whether it is closed.

    Without births every split into susceptible and recovered is at rest. R0 is that of the
    wholly susceptible one, so each infected or recovered individual goes back where it came from.
    """
    count, field = len(states_of(model)), mean_field(model, cycle)
    infected, identity = reproducing_mask(model), np.eye(count)
    states = typical_state(model) * np.stack([np.ones(count), np.where(infected, NEAR * limit, 1)])
    (rates, resting), (links, free_links) = jax.vmap(
        lambda state: (field(state), jax.jacfwd(field)(state))
    )(states)
    noise = 1e-11 * (jnp.abs(links) @ states[0])
    feeds = jnp.where(identity == 0, links * states[0][None, :], 0)
    feeds = jnp.where(feeds > noise[:, None], feeds, 0)
    drained = jnp.diag(links) < jnp.diag(free_links) - 1e-11 * jnp.abs(jnp.diag(links))
    susceptible = ~infected & drained & jnp.any(feeds[infected] > 0, axis=0)
    idle = ~infected & (jnp.abs(resting) <= noise)
    removed = idle & ~susceptible & jnp.any(feeds[:, infected] > 0, axis=1)

    # Each takes its members from a susceptible state, or else by a linear flow from an infected
    # one. Where susceptibles are not a state, the trail ends among the infected, who are dropped.
    flows = infected[None, :] & (jnp.abs(links - free_links) <= 1e-9 * jnp.abs(links))
    direct = jnp.where(susceptible[None, :], feeds, 0)
    donors = jnp.where(jnp.any(direct > 0, axis=1)[:, None], direct, feeds * flows)
    has_donor = (infected | removed) & jnp.any(donors > 0, axis=1)
    source = jnp.where(has_donor, jnp.argmax(donors, axis=1), np.arange(count))
    for _ in range(count.bit_length()):
        source = source[source]
    home = source[None, :] == np.arange(count)[:, None]

    # A running total of cases is fed like a recovered state, but adds to its group's sum.
    counted = jnp.abs((home @ rates)[source] - rates) <= (home @ noise)[source]
    members = home & ~(removed & counted)[None, :]
    balanced = (members @ rates <= members @ noise)[source]
    undone = infected | removed & (~susceptible[source] | balanced & ~counted)
    returns = jnp.where(undone[None, :], home, identity)

    # Susceptibles that nothing feeds can only run down, and immunity that lasts only builds up.
    shielding = removed & jnp.any(links[infected] < 0, axis=0)
    closed = jnp.any(shielding | susceptible & idle & jnp.all(feeds == 0, axis=1))
    return returns, ~idle & ~infected & jnp.all(links == 0, axis=0), closed
