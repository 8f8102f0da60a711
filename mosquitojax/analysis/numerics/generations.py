"""The matrices F and V of a few reproducing individuals, and the generations that they give.

Where the rates are 0/0 at extinction they have no Jacobian, but are homogeneous of degree one:
twice as many do twice as much. F and V are then limits along a ray, the population's composition.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array, Float

from mosquitojax.analysis.numerics import limits
from mosquitojax.analysis.numerics.disease_free import Partition, typical_state
from mosquitojax.analysis.numerics.limits import FAR, NEAR, TRACE
from mosquitojax.analysis.numerics.matrices import log_spectral_radius, within_reach
from mosquitojax.analysis.numerics.time_dependence import Cycle, mean_field
from mosquitojax.analysis.numerics.treated import with_mean_doses
from mosquitojax.analysis.numerics.types import Flag, Vector
from mosquitojax.core import paths
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import stand_in
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import reproducing_mask, states_of
from mosquitojax.core.types import DoseVector, Scalar
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers.simulation import edges_of

_SAMPLES = 987
_MOST_GENERATIONS = 5000
Pair = Float[Array, "2 _ _"]  # F and V.


def terms(
    model: Model, t: Scalar, state: Vector, doses: DoseVector | None = None
) -> Float[Array, "2 _"]:
    """The new terms of the reproducing states, and what the rest of their rates takes away."""
    parts, layout = Partition.of(model), states_of(model)
    given = model.evaluate(type(model).new_terms, t, state, doses)
    if not hasattr(given, "keys") or not given:
        raise undeclared(model)
    if unknown := [name for name in given if name not in model.reproducing]:
        raise MosquitoJaxError(
            f"new_terms of {type(model).__name__} has a term for {unknown[0]!r}, which is not "
            f"one of its reproducing states: {', '.join(model.reproducing)}."
        )
    if wrong := [n for n in given if jnp.shape(given[n]) not in ((), layout.shapes[n])]:
        raise MosquitoJaxError(f"The new term for {wrong[0]} must have the shape of that state.")
    own = layout.only(name for name in model.states if name in model.reproducing)
    new = jnp.asarray(
        own.join({name: jnp.asarray(given.get(name, 0), float) for name in own.shapes})
    )
    return jnp.stack(
        [new, new - parts.pick(model.vector_field(t, state, doses), parts.reproducing)]
    )


def linear_terms(model: Model, t: Scalar, state: Vector) -> Pair:
    """The matrices F and V at a state."""
    parts = Partition.of(model)
    few, others = (parts.pick(state, positions) for positions in parts)
    return jax.jacfwd(lambda few: terms(model, t, parts.join(few, others)))(few)


def mean_linear_terms(
    model: Model, cycle: Cycle | None, state: Vector, samples: int = _SAMPLES
) -> Pair:
    """F and V, roughly averaged: enough for a first guess, and to see that F is 0."""
    if cycle is None:
        return linear_terms(model, 0.0, state)
    model = with_mean_doses(model)
    times, edges = cycle.samples(samples), edges_of(model)
    if edges is not None and samples == _SAMPLES:
        times = jnp.append(times, jnp.clip(edges, cycle.start, cycle.start + cycle.length))
    return jnp.mean(jax.vmap(lambda t: linear_terms(model, t, state))(times), axis=0)


def next_generation(pair: Pair, any_signs: Flag = False) -> tuple[Array, Flag]:
    """The spectral radius of F V⁻¹, and whether F and V have the signs that give it a meaning."""
    new, transitions = pair
    lifetimes = jnp.linalg.inv(transitions)
    matrix = new @ lifetimes
    log_radius = log_spectral_radius(matrix)
    # At 0 the trace has the same value, and keeps the derivative.
    number = jnp.where(log_radius > -jnp.inf, jnp.exp(log_radius), jnp.trace(matrix))
    moves = jnp.where(np.eye(len(new), dtype=bool), 0, -transitions)
    slack = 1e-9 * jnp.abs(new) + 1e-13 * jnp.max(jnp.abs(transitions))
    sound = jnp.all(new >= -slack) & jnp.all(moves >= -slack) & jnp.all(jnp.sum(lifetimes, 1) > 0)
    return number, (sound | any_signs) & jnp.isfinite(number)


def is_smooth(model: Model, cycle: Cycle | None, state: Vector) -> Flag:
    """Whether F and V at a state are what they tend to as its absent states go to 0."""
    states = state + np.array([[0], [NEAR], [FAR]]) * jnp.where(state == 0, typical_state(model), 0)
    pairs = jax.vmap(lambda state: mean_linear_terms(model, cycle, state, 12))(states)
    return jnp.asarray(limits.is_continuous(*pairs))


def may_need_limit(model: Model) -> bool:
    """Whether equations of this form are 0/0 at extinction. It holds under `jit` too."""
    constant = paths.with_fields(model, {n: stand_in(f) for n, f in model.forcings().items()})
    leaves, structure = jax.tree.flatten(constant)
    outline = [(leaf.shape, leaf.dtype) if eqx.is_array(leaf) else (None, leaf) for leaf in leaves]
    return _may_need_limit(structure, tuple(outline))


def own_composition(model: Model, cycle: Cycle | None, state: Vector) -> tuple[Vector, Array, Flag]:
    """The ray that generations settle on, their growth along it, and whether it was found.

    Where there are several, as with wild and Wolbachia mosquitoes, it is the one that grows most.
    """
    parts, typical = Partition.of(model), typical_state(model)
    count, units = len(parts.reproducing), typical[parts.reproducing]
    # An absent state that the population feeds comes with it. Sterile males do not.
    links = jax.jacfwd(mean_field(model, cycle))(typical)
    fed = within_reach(links, jnp.asarray(reproducing_mask(model)))
    beside = jnp.where(state == 0, typical * jnp.where(fed, 1, TRACE), 0)[parts.others]

    def generation(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        shares, _, _, index = carry
        near = state + NEAR * parts.join(shares * units, beside)
        new, transitions = mean_linear_terms(model, cycle, near, 24)
        born = jnp.linalg.solve(transitions, new @ (shares * units)) / units
        size = jnp.sum(jnp.abs(born))
        change = jnp.where(size > 0, born / size - shares, 0)
        # Half steps also settle where generations alternate, as between hosts and vectors.
        return jnp.maximum(shares + change / 2, TRACE), size, jnp.max(jnp.abs(change)), index + 1

    def settle(shares: Vector) -> tuple[Array, ...]:
        first = (shares / jnp.sum(shares), jnp.zeros(()), jnp.ones(()), jnp.zeros((), int))
        return jax.lax.while_loop(
            lambda carry: (carry[2] > 1e-12) & (carry[3] < _MOST_GENERATIONS), generation, first
        )

    starts = jnp.asarray(np.vstack([np.ones(count), np.eye(count) + 1e-4]))
    shares, sizes, errors, _ = jax.vmap(settle)(starts)
    best = jnp.argmax(jnp.where(errors < 1e-7, sizes, -1))
    ray = parts.join(shares[best] * units, beside)

    def slopes(step: Scalar) -> Array:
        at_times = jax.vmap(lambda t: jax.jacfwd(terms, 2)(model, t, state + step * ray))
        return jnp.mean(at_times(np.zeros(1) if cycle is None else cycle.samples()), axis=0)

    near, far = jax.vmap(slopes)(np.array([NEAR, FAR]))
    # The limit must exist, and must not rest on the amounts that were guessed for other states.
    exists = jnp.all(limits.has_limit(near, far)[..., parts.reproducing])
    effects = jnp.sum(jnp.abs(near) * ray, axis=(0, 1))
    alone = jnp.sum(effects[parts.others]) <= 1e-9 * jnp.sum(effects)
    return ray, sizes[best], (errors[best] < 1e-7) & exists & alone


def undeclared(model: Model) -> MosquitoJaxError:
    """The error for a model that does not say which of its terms are new."""
    return MosquitoJaxError(
        f"{type(model).__name__} declares no new terms, so it has no reproduction number. Name "
        'its infected states (or all states of a population), as in reproducing = ("infectious",), '
        "and give it a method new_terms(self, t, x, u) that returns the new cases or births by "
        "state."
    )


@functools.lru_cache(maxsize=256)
def _may_need_limit(structure: PyTreeDef, outline: tuple[tuple[Any, Any], ...]) -> bool:
    rng = np.random.default_rng(0)
    leaves = [
        item if shape is None else np.asarray(rng.uniform(0.5, 1, shape), item)
        for shape, item in outline
    ]
    with jax.core.eval_context():
        return not _smooth_when_empty(jax.tree.unflatten(structure, leaves))


@jit
def _smooth_when_empty(model: Model) -> Flag:
    rates = model.vector_field(0.0, empty := jnp.zeros(len(states_of(model))))
    return is_smooth(model, None, empty) & jnp.all(jnp.isfinite(rates))
