"""The solution on which the reproducing states are zero: no disease, or no population."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mosquitojax.analysis.matrices import fastest_rate, neutral_part
from mosquitojax.analysis.settling import settle
from mosquitojax.analysis.shooting import NEUTRAL, Field, shoot, with_derivatives
from mosquitojax.analysis.timing import Cycle, advance, mean_field
from mosquitojax.core.model import Model
from mosquitojax.core.status import Status


class Partition(NamedTuple):
    """The positions of the reproducing states and of the others."""

    reproducing: np.ndarray
    others: np.ndarray

    @classmethod
    def of(cls, model: Model) -> "Partition":
        chosen = np.isin(list(model.states), model.reproducing)
        return cls(np.flatnonzero(chosen), np.flatnonzero(~chosen))

    def join(self, reproducing: Any, others: Any) -> Any:
        """A whole state from its two parts."""
        order = np.argsort(np.append(self.reproducing, self.others))
        values = [*(reproducing + jnp.zeros(len(self.reproducing))), *others]
        return jnp.stack([values[index] for index in order])

    def pick(self, state: Any, positions: np.ndarray) -> Any:
        """Part of a state. Written out, it fuses into the solver's loop as a gather does not."""
        return jnp.stack([state[index] for index in positions]) if len(positions) else state[:0]


class DiseaseFree(NamedTuple):
    """The other states at the start of the cycle, and the field that moves them.

    `closed` tells that susceptibles are used up for good, so that any outbreak must end.
    """

    others: Any
    field: Field
    closed: Any
    status: Any


def disease_free(model: Model, cycle: Cycle | None, solver: Any) -> DiseaseFree:
    """What the other states tend to from the initial state, once its infections are undone."""
    parts = Partition.of(model)
    if not len(parts.others):
        return DiseaseFree(jnp.zeros(0), lambda t, others: others, False, jnp.int32(Status.OK))
    fixed, fixed_cycle, fixed_solver = without_derivatives((model, cycle, solver))
    returns, counters, closed = _roles(fixed, fixed_cycle)
    start = parts.pick(returns @ jnp.asarray(model.initial_state), parts.others)

    def field_of(model: Model) -> Field:
        def field(t: Any, others: Any) -> Any:
            rates = model.vector_field(t, parts.join(0.0, others))
            return parts.pick(jnp.where(counters, 0, rates), parts.others)

        return field

    field, fixed_field, guess = field_of(model), field_of(fixed), jax.lax.stop_gradient(start)
    if cycle is None:
        root, found = settle(lambda others: fixed_field(0.0, others), guess, model.non_negative)
        jacobian = jax.jacfwd(fixed_field, argnums=1)(0.0, root)
        rate = fastest_rate(jacobian)
        rate = jnp.where(rate > 0, rate, 1.0)
        neutral = rate * neutral_part(jacobian, 1e-11 * rate)
        others = with_derivatives(lambda others: field(0.0, others), root, start, neutral)
    else:
        shot = shoot(fixed, fixed_field, guess, fixed_cycle, fixed_solver, attracting=True)
        found = shot.status == Status.OK
        neutral = neutral_part(shot.passage.monodromy - jnp.eye(len(start)), NEUTRAL)

        def gap(others: Any) -> Any:
            return advance(model, field, others, cycle.start, cycle.length, solver)[0] - others

        others = with_derivatives(gap, shot.state, start, neutral)
    return DiseaseFree(others, field, closed, jnp.where(found, Status.OK, Status.NO_FREE_STATE))


def without_derivatives(tree: Any) -> Any:
    """`stop_gradient` for a tree that may hold functions."""
    return jax.tree.map(
        lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf, tree
    )


def typical_state(model: Model) -> Any:
    """A state near the initial one with no zeros and no coincidences, to see what acts on what."""
    initial = jnp.abs(jnp.asarray(model.initial_state))
    smallest = jnp.min(initial, where=initial > 0, initial=1.0)
    return jnp.maximum(initial, smallest / 10) * (0.9 + 0.05 * np.sin(1 + np.arange(len(initial))))


def _roles(model: Model, cycle: Cycle | None) -> tuple[Any, Any, Any]:
    """A matrix that undoes infections, the states that only count, and whether it is closed.

    Without births every split into susceptible and recovered is at rest. R0 is that of the
    wholly susceptible one, so each infected or recovered individual goes back where it came from.
    """
    count, field = len(model.states), mean_field(model, cycle)
    infected, identity = np.isin(list(model.states), model.reproducing), np.eye(count)
    states = jnp.stack([typical_state(model), jnp.where(infected, 0, typical_state(model))])
    (rates, free_rates), (links, free_links) = jax.vmap(
        lambda state: (field(state), jax.jacfwd(field)(state))
    )(states)
    noise = 1e-11 * (jnp.abs(links) @ states[0])
    feeds = jnp.where(identity == 0, links * states[0][None, :], 0)
    feeds = jnp.where(feeds > noise[:, None], feeds, 0)
    drained = jnp.diag(links) < jnp.diag(free_links) - 1e-11 * jnp.abs(jnp.diag(links))
    susceptible = ~infected & drained & jnp.any(feeds[infected] > 0, axis=0)
    idle = ~infected & (jnp.abs(free_rates) <= noise)
    removed = idle & ~susceptible & jnp.any(feeds[:, infected] > 0, axis=1)

    # Each takes its members from a susceptible state, or else by a linear flow from an infected
    # one. Where susceptibles are not a state, the trail ends among the infected, who are dropped.
    flows = infected[None, :] & (jnp.abs(links - free_links) <= 1e-9 * jnp.abs(links))
    direct = jnp.where(susceptible[None, :], feeds, 0)
    donors = jnp.where(jnp.any(direct > 0, axis=1)[:, None], direct, feeds * flows)
    source = jnp.where(
        (infected | removed) & jnp.any(donors > 0, axis=1),
        jnp.argmax(donors, axis=1),
        np.arange(count),
    )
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
