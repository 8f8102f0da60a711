"""Following a curve of equilibria by pseudo-arclength, which passes around folds."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mosquitojax.analysis.numerics.limits import NEAR
from mosquitojax.analysis.numerics.types import Matrix, Vector
from mosquitojax.analysis.steady.equations import SteadyEquations
from mosquitojax.analysis.steady.extinction import fastest_composition, limit_eigenvalues
from mosquitojax.core import paths
from mosquitojax.core.model import Model
from mosquitojax.core.types import FloatArray
from mosquitojax.runtime.programs import jit

FIRST_STEP = 1e-3
_LONGEST_STEP = 0.02
_SHORTEST_STEP = 1e-9
_AT_BOUNDARY = 1e-5
_LEAST_ALIGNMENT = 0.99  # The cosine of the largest turn in one step.
_FAR_AWAY = 100.0
_MOST_POINTS = 5000


class Point(NamedTuple):
    """A place on a curve: the scaled states, then the parameter's share of its range."""

    place: np.ndarray
    tangent: np.ndarray
    eigenvalues: np.ndarray


@dataclasses.dataclass(frozen=True)
class Curves:
    """The equilibrium equations in coordinates where each unknown is of size 1.

    A curve stays on its face, the set of states that are present, so it cannot slip onto the
    branch that it crosses at a threshold.
    """

    equations: SteadyEquations
    path: str
    low: float
    units: np.ndarray
    row_units: np.ndarray | float = 1.0

    def place_of(self, state: np.ndarray, value: float) -> np.ndarray:
        return np.append(state, value - self.low) / self.units

    def state_and_value(self, place: np.ndarray) -> tuple[np.ndarray, float]:
        return place[:-1] * self.units[:-1], float(self.low + place[-1] * self.units[-1])

    def at(self, place: np.ndarray, direction: np.ndarray | float = 0.0) -> tuple[np.ndarray, ...]:
        """The gaps, their Jacobian, and that Jacobian's change along `direction`."""
        equations, rows = self.equations, np.reshape(self.row_units, (-1, 1))
        unknowns, along = np.append(*self.state_and_value(place)), direction * self.units
        if not equations.is_smooth(unknowns[:-1] != 0):
            unknowns[:-1] = equations.beside(unknowns[:-1])
        fixed = (equations.totals, equations.counters)
        found = _evaluate(equations.model, self.path, unknowns, along, fixed)
        gaps, jacobian, change = map(np.asarray, found)
        with np.errstate(all="ignore"):  # A trial step may overflow, and is then refused.
            return gaps / self.row_units, jacobian * self.units / rows, change * self.units / rows

    def beside(self, place: np.ndarray) -> np.ndarray:
        """A place where the rates are 0/0, moved a vanishing way along the fastest composition."""
        return (
            place + np.append(NEAR * fastest_composition(*self._fixed_at(place))[0], 0) / self.units
        )

    def correct(self, guess: np.ndarray, normal: np.ndarray, face: np.ndarray) -> Point | None:
        """The point of the curve on the plane through `guess` that is square to `normal`."""
        place, free, count = guess.copy(), np.append(face, True), len(face)
        for _ in range(10):
            gaps, jacobian, _ = self.at(place)
            if not (np.isfinite(gaps).all() and np.isfinite(jacobian[:, free]).all()):
                return None
            system = np.vstack([jacobian, normal])[:, free]
            sides = np.zeros((len(system), 2))
            sides[:, 0], sides[-1, 1] = -np.append(gaps, normal @ (place - guess)), 1
            step, direction = np.linalg.lstsq(system, sides, rcond=1e-14)[0].T
            place[free] += step
            if np.max(np.abs(step)) < 1e-10 and np.max(np.abs(gaps)) < 1e-8:
                tangent = np.zeros(count + 1)
                tangent[free] = direction / np.linalg.norm(direction)
                if not self.equations.is_smooth(face):
                    return Point(place, tangent, limit_eigenvalues(*self._fixed_at(place)))
                plain = (jacobian * np.reshape(self.row_units, (-1, 1)) / self.units)[:count, :-1]
                return Point(place, tangent, self.equations.eigenvalues(plain))
        return None

    def follow(self, start: Point, face: np.ndarray) -> tuple[list[Point], bool]:
        """The points from `start` on, and whether the curve was followed to a proper end."""
        points, step = [start], FIRST_STEP
        while len(points) < _MOST_POINTS:
            last = points[-1]
            point, at_end = self._step(last, step, face)
            if point is None or point.tangent @ last.tangent < _LEAST_ALIGNMENT:
                step /= 2
                if step < _SHORTEST_STEP:
                    return points, self._at_rim(last, face)
            elif self.equations.model.non_negative and np.any(point.place[:-1][face] <= 0):
                step /= 2
                if step < _AT_BOUNDARY:
                    return points, True
            else:
                points.append(point)
                size = np.max(np.abs(point.place))
                if at_end or size > _FAR_AWAY:
                    return points, True
                if len(points) > 20 and _passes(last, point, start):
                    return [*points[:-1], start], True
                step = min(1.6 * step, _LONGEST_STEP * max(size, 1))
        return points, False

    def _fixed_at(self, place: np.ndarray) -> tuple[SteadyEquations, np.ndarray]:
        state, value = self.state_and_value(place)
        model = paths.put(self.equations.model, self.path, np.asarray(value))
        return dataclasses.replace(self.equations, model=model), state

    def _step(self, last: Point, step: float, face: np.ndarray) -> tuple[Point | None, bool]:
        guess = last.place + step * last.tangent
        point = self.correct(guess, last.tangent, face) if 0 <= guess[-1] <= 1 else None
        reached = guess if point is None else point.place
        if at_end := not 0 <= reached[-1] <= 1:
            share = (np.clip(reached[-1], 0, 1) - last.place[-1]) / (reached - last.place)[-1]
            guess = last.place + share * (reached - last.place)
            normal = np.eye(len(guess))[-1] * np.sign(reached[-1] - 0.5)
            point = self.correct(guess, normal, face)
        strayed = point is not None and np.linalg.norm(point.place - guess) > step / 2
        return None if strayed else point, at_end

    def _at_rim(self, point: Point, face: np.ndarray) -> bool:
        """Whether a curve that stalls does so where the range or a state ends."""
        emptied = self.equations.model.non_negative and np.any(point.place[:-1][face] < 1e-7)
        return bool(emptied or min(point.place[-1], 1 - point.place[-1]) < 1e-4)


def distance_to(place: np.ndarray, points: list[Point]) -> float:
    """From a place to the line through some points."""
    corners = np.array([point.place for point in points])
    sides = np.diff(corners, axis=0, append=corners[-1:])
    along = np.sum((place - corners) * sides, axis=1) / (np.sum(sides**2, axis=1) + 1e-300)
    nearest = corners + np.clip(along, 0, 1)[:, None] * sides
    return float(np.min(np.linalg.norm(nearest - place, axis=1)))


def _passes(last: Point, point: Point, start: Point) -> bool:
    """Whether a step closes a loop."""
    near = distance_to(start.place, [last, point]) < 0.1 * np.linalg.norm(point.place - last.place)
    return bool(near and point.tangent @ start.tangent > 0.9)


@jit
def _evaluate(
    model: Model, path: str, unknowns: FloatArray, along: FloatArray, fixed: tuple[np.ndarray, ...]
) -> tuple[Vector, Matrix, Matrix]:
    totals, counters = fixed

    def gaps(unknowns: FloatArray) -> tuple[Vector, Vector]:
        changed, state = paths.put(model, path, unknowns[-1]), unknowns[:-1]
        rates = jnp.where(counters, 0, changed.vector_field(0.0, state))
        return (jnp.append(rates, totals @ (state - changed.initial_state)),) * 2

    with_jacobian = jax.jacfwd(gaps, has_aux=True)
    (jacobian, values), (change, _) = jax.jvp(with_jacobian, (unknowns,), (along,))
    return values, jacobian, change
