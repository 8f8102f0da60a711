"""A constant model's rates and Jacobian as NumPy arrays, with the totals that it conserves."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.analysis.numerics import limits
from mosquitojax.analysis.numerics.derivatives import linearise
from mosquitojax.analysis.numerics.types import Matrix
from mosquitojax.core.model import Model
from mosquitojax.runtime.programs import jit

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
    _smooth: dict[bytes, bool] = dataclasses.field(default_factory=dict)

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
        """The rates and the Jacobian at each row of `states`; for 0/0, a limit if there is one."""
        found = _evaluate(self.model, states)
        undefined = np.isnan(found[0]).any(axis=1) | np.isnan(found[1]).any(axis=(1, 2))
        if (rows := undefined & (states == 0).any(axis=1)).any():
            nears, fars = (
                _evaluate(self.model, self.beside(states[rows], step))
                for step in (limits.NEAR, limits.FAR)
            )
            with np.errstate(invalid="ignore"):
                for exact, near, far in zip(found, nears, fars, strict=True):
                    limit = np.where(limits.vanishes(near, far), 0, near)
                    wanted = np.isnan(exact[rows]) & limits.has_limit(near, far)
                    exact[rows] = np.where(wanted, limit, exact[rows])
        rates, jacobians = found
        rates[:, self.counters] = jacobians[:, self.counters] = 0
        return rates, jacobians

    @property
    def generic(self) -> np.ndarray:
        """A state of the usual size, with no coincidences."""
        return self.sizes * (0.75 + 0.25 * np.sin(1 + np.arange(len(self.sizes))))

    def beside(self, states: np.ndarray, step: float = limits.NEAR) -> np.ndarray:
        """States with a vanishing amount of whatever is absent."""
        return np.where(states == 0, step * self.generic, states)

    def is_smooth(self, face: np.ndarray) -> bool:
        """Whether the rates have a Jacobian where only the states of `face` are present."""
        if face.all() or not self.model.non_negative:
            return True
        if (key := face.tobytes()) not in self._smooth:
            states = [self.beside(self.generic * face, s) for s in (0, limits.NEAR, limits.FAR)]
            jacobians = _evaluate(self.model, np.array(states))[1]
            # What overflows beside the face too says nothing of the face.
            with np.errstate(invalid="ignore"):
                jacobians = jacobians[:, np.isfinite(jacobians[2]) & ~self.counters[:, None]]
                self._smooth[key] = bool(limits.is_continuous(*jacobians))
        return self._smooth[key]

    def closure(self, faces: np.ndarray) -> np.ndarray:
        """Each row's set of present states, with all that those feed."""
        while True:
            rates = _evaluate(self.model, self.generic * faces)[0]
            if not (fed := ~faces & ~self.counters & (np.abs(rates) > 0)).any():
                return faces
            faces = faces | fed

    def eigenvalues(self, jacobian: np.ndarray) -> np.ndarray:
        """By falling real part, without the zero that each conserved total gives."""
        if not np.isfinite(jacobian).all():
            return np.full(len(jacobian) - len(self.totals), complex(np.nan))
        return self.without_totals(np.linalg.eigvals(jacobian))

    def without_totals(self, eigenvalues: np.ndarray) -> np.ndarray:
        return without_smallest(eigenvalues.astype(complex), len(self.totals))


def row_lengths(matrices: np.ndarray) -> np.ndarray:
    """The length of each row. Squaring its entries first would overflow from 1e154 on."""
    with np.errstate(over="ignore"):
        return np.hypot.reduce(matrices, axis=-1, initial=0)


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
    with np.errstate(over="ignore"):
        scaled = np.clip(rates / units, -1e300, 1e300)
    scaled /= row_lengths(scaled)[:, None] + 1e-300
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    null = directions[singular <= 1e-11 * singular[0]]
    return np.where(np.abs(null) > 1e-13, null, 0) / units


def _evaluate(model: Model, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    padded = np.pad(states, ((0, -len(states) % BLOCK), (0, 0)), mode="edge")
    blocks = [_block(model, block) for block in padded.reshape(-1, BLOCK, states.shape[1])]
    rates, jacobians = (np.concatenate(part)[: len(states)] for part in zip(*blocks, strict=True))
    return rates, jacobians


@jit
def _block(model: Model, states: Matrix) -> tuple[Matrix, Array]:
    identity = jnp.eye(states.shape[1])
    return jax.vmap(lambda state: linearise(model.vector_field, 0.0, state, identity))(states)
