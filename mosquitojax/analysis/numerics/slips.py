"""Whether `new_terms` is a part of `rates`, or a slip has made it something else.

A true part moves the rates exactly as it moves itself, for at least one parameter or state that
nothing else in that rate depends on. A slip has no such witness, and is off by one clear factor.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.analysis.numerics.disease_free import Partition
from mosquitojax.analysis.numerics.generations import terms
from mosquitojax.analysis.numerics.time_dependence import Cycle
from mosquitojax.analysis.numerics.types import Vector
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import states_of
from mosquitojax.core.types import Scalar
from mosquitojax.runtime.packing import packed_jit

_SAME = 1e-6
_MOST_STATES = 60  # The work grows as their cube. The same model with fewer patches is checked.


def find_slip(model: Model, cycle: Cycle | None, state: Vector) -> str | None:
    """What is wrong with `new_terms` near the disease-free `state`, if anything clearly is."""
    names, parts = states_of(model).names, Partition.of(model)
    if len(names) > _MOST_STATES:
        return None
    for slopes in np.asarray(_slopes(model, cycle, state)):
        new, rates = slopes[: len(parts.reproducing)], slopes[len(parts.reproducing) :]
        sizes = np.abs(new[:, :, 0])
        for row, column in np.argwhere(sizes > 1e-9 * sizes.max(axis=1, keepdims=True) + 1e-25):
            term, target, source = new[row, column], *parts.reproducing[[row, column]]
            losses = -rates[parts.others, column, 0]
            factor = _factor(term, rates[target, column], losses, target == source)
            if factor is None:
                continue
            homes = [n for n in parts.reproducing if _has_witness(term, rates[n, column])]
            if factor:
                fault = f"is {1 / factor:.4g} times the one in its rate. Look for a lost factor"
            elif homes:
                fault = f"is in the rate of {names[homes[0]]} instead. File it under that state"
            else:
                fault = "is not in its rate"
            return (
                f"new_terms of {type(model).__name__} does not match its rates, which makes R0 "
                f"wrong: the term for {names[target]} that comes from {names[source]} {fault}. To "
                "keep the two alike, let rates take the term from self.new_terms(t, x, u)."
            )
    return None


def _ratios(term: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """The rate's value and changes over the term's, or NaN where the term does not change."""
    return rate / np.where(np.abs(term) > _SAME * abs(term[0]), term, np.nan)


def _has_witness(term: np.ndarray, rate: np.ndarray) -> bool:
    return bool(np.any(np.abs(_ratios(term, rate) - 1) < _SAME))


def _factor(term: np.ndarray, rate: np.ndarray, losses: np.ndarray, own: bool) -> float | None:
    """The multiple of a term that a rate holds, if that is clearly not 1.

    Args:
        term: An entry of F, then its response to each other state and each parameter.
        rate: The same for the whole rate.
        losses: What each other state loses to the same source.
        own: Whether the source is the state itself, so that `rate[0]` includes its deaths.
    """
    if _has_witness(term, rate) or not np.isfinite([term, rate]).all():
        return None
    ratios = _ratios(term, rate)
    known = ratios[int(own) :][np.isfinite(ratios[int(own) :])]
    # A parameter that scales the term is its own, unless it sets the pace or a part of the deaths.
    scaling = np.isclose(term, term[0], _SAME, 0) & ~np.isclose(rate, rate[0], _SAME, 0)
    scaling &= (ratios > 1) | (ratios < 0.5 + _SAME)
    scaling[: 1 + len(losses)] = False
    repeated = np.isclose(known[:, None], np.append(known, losses / term[0]), _SAME, 0).sum(1) > 1
    clear = [*known[repeated], *ratios[scaling], *known[np.abs(known) < 1e-12]]
    # Below 1, the rest of the rate would take from a state that is empty.
    if not own and (clear or ratios[0] < 1):
        clear = [ratios[0]]
    return next((float(each) if each > 1e-12 else 0.0 for each in clear), None)


@packed_jit
def _slopes(model: Model, cycle: Cycle | None, state: Vector) -> Array:
    """By time, new term or rate, and reproducing state: a slope, then its responses."""
    parts = Partition.of(model)
    few, others = (parts.pick(state, positions) for positions in parts)

    def at(t: Scalar) -> Array:
        numbers, rest = eqx.partition(model.at(t), eqx.is_inexact_array)
        leaves, structure = jax.tree.flatten(numbers)

        def slopes(scales: Vector) -> tuple[Array, Array]:
            scaled = [leaf * scales[len(others) + n] for n, leaf in enumerate(leaves)]
            changed = eqx.combine(jax.tree.unflatten(structure, scaled), rest)

            def both(few: Vector) -> Vector:
                whole = parts.join(few, others * scales[: len(others)])
                return jnp.append(terms(changed, t, whole)[0], changed.vector_field(t, whole))

            return (jax.jacfwd(both)(few),) * 2

        responses, values = jax.jacfwd(slopes, has_aux=True)(jnp.ones(len(others) + len(leaves)))
        return jnp.concatenate([values[..., None], responses], axis=-1)

    return at(0.0)[None] if cycle is None else jax.vmap(at)(cycle.samples(4))
