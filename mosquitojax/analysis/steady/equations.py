"""A constant model's rates and Jacobian as NumPy arrays, with the totals that it conserves."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.analysis.numerics.derivatives import linearise
from mosquitojax.analysis.numerics.types import Matrix
from mosquitojax.core.model import Model

BLOCK = 256  # States are evaluated this many at a time, so that one program serves every call.
_NEUTRAL = 1e-11


@dataclasses.dataclass(frozen=True)
class SteadyEquations:
    """What the search for equilibria, and their continuation, need to know of a model.

    Attributes:
        sizes: A positive guess at the size of each state.
        totals: Rows w for which w · state never changes, with one for each counter.
        counters: The states that only add something up. They are held at their initial values.
    """

    model: Model
    sizes: np.ndarray
    totals: np.ndarray
    counters: np.ndarray

    @classmethod
    def of(cls, model: Model, variants: Sequence[Model] = ()) -> Self:
        """A total must hold in each of `variants` too."""
        initial = np.abs(np.asarray(model.initial_state))
        sizes = np.where(initial > 0, initial, np.min(initial[initial > 0], initial=1.0))
        states = sizes * np.exp(np.random.default_rng(0).normal(0, 1.5, (BLOCK, len(sizes))))
        samples = [_evaluate(each, states) for each in (model, *variants)]
        rates, jacobians = (np.concatenate(part) for part in zip(*samples, strict=True))
        defined = np.isfinite(rates).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
        rates, jacobians = rates[defined], jacobians[defined]
        totals, counters = _conserved(rates), np.zeros(len(sizes), bool)
        # A running total acts on nothing, and no other state needs it to have a conserved total.
        acting = np.asarray(jacobians.any(axis=(0, 1)))
        for index in np.flatnonzero(~acting & jacobians.any(axis=(0, 2)))[::-1]:
            held = counters | (np.arange(len(sizes)) == index)
            fewer = _conserved(np.where(held, 0, rates))
            if not np.any(acting & totals.any(axis=0) & ~fewer.any(axis=0)):
                totals, counters = fewer, held
        return cls(model, sizes, totals, counters)

    def at(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates and the Jacobian at each row of `states`."""
        rates, jacobians = _evaluate(self.model, states)
        rates[:, self.counters] = jacobians[:, self.counters] = 0
        return rates, jacobians

    def closure(self, faces: np.ndarray) -> np.ndarray:
        """Each row's set of present states, with all that those feed."""
        generic = self.sizes * np.random.default_rng(1).uniform(0.5, 1, len(self.sizes))
        while (fed := ~faces & (np.abs(self.at(generic * faces)[0]) > 0)).any():
            faces = faces | fed
        return faces

    def eigenvalues(self, jacobian: np.ndarray) -> np.ndarray:
        """By falling real part, without the zero that each conserved total gives."""
        if not np.isfinite(jacobian).all():
            return np.full(len(jacobian) - len(self.totals), complex(np.nan))
        return without_smallest(np.linalg.eigvals(jacobian).astype(complex), len(self.totals))


def without_smallest(eigenvalues: np.ndarray, count: int) -> np.ndarray:
    """All but the `count` eigenvalues nearest to 0, by falling real part."""
    kept = eigenvalues[np.argsort(np.abs(eigenvalues))[count:]]
    return kept[np.lexsort((-kept.imag, -kept.real))]


def rounding_of(eigenvalues: np.ndarray) -> float:
    """The size below which a real part cannot be told from 0."""
    return _NEUTRAL * float(np.max(np.abs(eigenvalues), initial=0))


def is_stable(eigenvalues: np.ndarray) -> bool:
    """Whether every real part is clearly negative."""
    return bool(np.all(eigenvalues.real < -rounding_of(eigenvalues)))


def _conserved(rates: np.ndarray) -> np.ndarray:
    """The left null space of sampled rates."""
    if len(rates) < rates.shape[1]:
        return np.zeros((0, rates.shape[1]))
    units = np.median(np.abs(rates), axis=0)
    units = np.where(units > 0, units, np.abs(rates).max(axis=0) + ~rates.any(axis=0))
    scaled = rates / units
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    null = directions[singular <= 1e-11 * singular[0]]
    return np.where(np.abs(null) > 1e-13, null, 0) / units


def _evaluate(model: Model, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    padded = np.pad(states, ((0, -len(states) % BLOCK), (0, 0)), mode="edge")
    blocks = [_block(model, block) for block in padded.reshape(-1, BLOCK, states.shape[1])]
    rates, jacobians = (np.concatenate(part)[: len(states)] for part in zip(*blocks, strict=True))
    return rates, jacobians


@eqx.filter_jit
def _block(model: Model, states: Matrix) -> tuple[Matrix, Array]:
    identity = jnp.eye(states.shape[1])
    return jax.vmap(lambda state: linearise(model.vector_field, 0.0, state, identity))(states)
