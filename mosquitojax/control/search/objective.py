"""A problem as the optimisers see it: numbers in, numbers out."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.control.search.problem import Problem, Vector, measure, merit
from mosquitojax.runtime.packing import Compiled

FEASIBLE = 1e-6
"""The excess that counts as none, as a share of the bound."""
_NO_PENALTY = 1e-30
_COLUMNS = 8


class Point(NamedTuple):
    """What one solve and its reverse pass give. The first two are of the augmented Lagrangian."""

    value: float
    gradient: np.ndarray
    cost: float
    excess: np.ndarray
    states: np.ndarray
    costates: np.ndarray

    @property
    def finite(self) -> bool:
        """Whether the solve and its derivative both went through."""
        return bool(np.isfinite(self.value + self.cost + self.gradient.sum() + self.excess.sum()))

    @property
    def violation(self) -> float:
        """The largest excess, or 0."""
        return float(self.excess.max(initial=0.0))


class Outcome(NamedTuple):
    """Where an optimiser stopped, with the multipliers of the constraints if it has them."""

    vector: np.ndarray
    iterations: int
    multipliers: np.ndarray | None = None


class Objective:
    """Evaluates a problem, and counts the solves and those among them that failed."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.compiled = problem, Compiled(problem)
        self.box = self.lower, self.upper = problem.design.lower, problem.design.upper
        self.no_multipliers = np.zeros(sum(problem.excess_counts()))
        self.solves = self.failures = 0
        self._last: tuple[bytes, Point] | None = None

    def at(
        self,
        vector: np.ndarray,
        multipliers: np.ndarray | None = None,
        penalty: float = _NO_PENALTY,
        weight: float = 1.0,
    ) -> Point:
        """The point at `vector`. By default its value is the plain cost."""
        multipliers = self.no_multipliers if multipliers is None else multipliers
        factors = np.array([penalty, weight])
        key = vector.tobytes() + factors.tobytes() + multipliers.tobytes()
        if self._last is None or self._last[0] != key:
            both, cost, *rest = map(np.asarray, self.compiled(merit, vector, factors, multipliers))
            self._last = key, Point(float(both[-1]), both[:-1], float(cost), *rest)
            self.solves += 1
            self.failures += not self._last[1].finite
        return self._last[1]

    def jacobian(self, vector: np.ndarray) -> np.ndarray:
        """The derivative of every excess."""
        return np.asarray(self.compiled(_jacobian, vector)).T

    def residual(
        self, vector: np.ndarray, multipliers: np.ndarray | None, reach: np.ndarray
    ) -> float:
        """What a move within the bounds and within `reach` could save, to first order.

        It is 0 exactly where the first-order conditions hold. For a convex problem with finite
        bounds on its doses, it is an upper bound on the distance from the optimum.
        """
        point = self.at(vector, multipliers)
        room = np.where(point.gradient > 0, vector - self.lower, self.upper - vector)
        slack = 0.0 if multipliers is None else multipliers @ np.abs(point.excess)
        return float(np.abs(point.gradient) @ np.minimum(room, reach) + slack)


Optimiser: TypeAlias = Callable[[Objective, np.ndarray], Outcome]


def _jacobian(problem: Problem, vector: Vector) -> Float[Array, "variables excesses"]:
    def excess(vector: Vector) -> Array:
        return measure(problem, vector)[1]

    if sum(problem.excess_counts()) < vector.size / 4:
        return jax.jacrev(excess)(vector).T
    # A few columns at a time, so that the states' derivatives stay in the processor's cache.
    width = min(vector.size, _COLUMNS)
    tangents = jnp.eye(vector.size + -vector.size % width, vector.size)
    blocks = tangents.reshape(-1, width, vector.size)
    columns = jax.lax.map(jax.vmap(lambda way: jax.jvp(excess, (vector,), (way,))[1]), blocks)
    return columns.reshape(-1, columns.shape[-1])[: vector.size]
