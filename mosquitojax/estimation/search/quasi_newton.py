"""The cost of a filter to second order, for the gradient method.

A filter's information would take a pass for each unknown, where its gradient takes one backward
pass for all. So the steps use BFGS updates, and only the end of a search has a true Hessian.
"""

import numpy as np

from mosquitojax.core.status import Status
from mosquitojax.estimation.filtering.kalman import run_filter
from mosquitojax.estimation.problem.expansion import Expansion, Vector, positive_part
from mosquitojax.estimation.problem.filtered import FilterProblem, slopes
from mosquitojax.runtime.packing import Compiled

_NUDGE = 1e-4
_FIRST_CURVATURE = 10.0  # For a move of one typical size.


class FilterExpander:
    """Called with a point, it gives an `Expansion` whose information is learnt on the way."""

    gap_to_stop = 1e-3

    def __init__(self, problem: FilterProblem, start: Vector) -> None:
        self.problem, self.unknowns = problem, problem.unknowns
        self._compiled, self._best = Compiled(problem.padded()), list[Expansion]()
        low, high = self.unknowns.search_box(start)
        plain = ~(self.unknowns.logarithmic | self.unknowns.logistic | self.unknowns.circular)
        own = np.where(plain, np.maximum(np.abs(start), (high - low) / 20), 1.0)
        known = self.unknowns.precision > 0
        self.sizes = np.where(
            known,
            np.minimum((high - low) / 4, np.where(plain, np.inf, 1)),
            np.minimum(own, (high - low) / 2),
        )
        self.longest = self.sizes
        # Every expansion shares it, so that a step which is refused still improves the next.
        self._matrix = np.diag(_FIRST_CURVATURE / self.sizes**2)

    def __call__(self, point: Vector, calibrate: bool = False, rough: bool = False) -> Expansion:
        """With `calibrate`, each scale is first moved to match the level of its series."""
        if self._best and np.array_equal(point, self._best[0].point):
            return self._best[0]
        here = self._evaluate(self._calibrated(point) if calibrate else point)
        if self._best and np.isfinite(here.cost):
            self._learn(here.point - self._best[0].point, here.gradient - self._best[0].gradient)
        if np.isfinite(here.cost) and not (self._best and self._best[0].cost < here.cost):
            self._best = [here]
        return here

    def measure(self, point: Vector) -> None:
        """Put the Hessian at a point in the place of what has been learnt."""
        here, upper = self._evaluate(point), self.unknowns.upper
        steps = _NUDGE * self.sizes * np.where(point + _NUDGE * self.sizes > upper, -1, 1)
        moved = np.array([self._evaluate(point + step).gradient for step in np.diag(steps)])
        hessian = np.nan_to_num((moved - here.gradient) / steps[:, None], posinf=0, neginf=0)
        # No direction may be wider than the priors leave it.
        priors = np.diag(self.unknowns.pull(point)[2])
        self._matrix[:] = priors + positive_part((hessian + hessian.T) / 2 - priors, 1 / self.sizes)
        self._best = [here]

    def cost(self, point: Vector) -> float:
        """The cost alone, from which nothing is learnt."""
        found = self._evaluate(point)
        return found.cost if np.all(found.margins >= 0) else np.inf

    def _evaluate(self, point: Vector) -> Expansion:
        both, limits = map(np.asarray, self._compiled(slopes, point))
        surprise, pull, _ = self.unknowns.pull(point)
        cost, gradient = surprise - both[-1], pull - both[:-1]
        status = Status.OK if np.isfinite(cost + gradient.sum()) else Status.BLEW_UP
        cost, none = cost if status == Status.OK else np.inf, np.zeros(0)
        parts = none, none, none, limits[:, -1], limits[:, :-1], none.astype(bool)
        return Expansion(point, cost, gradient, self._matrix, 1.0, *parts, status)

    def _learn(self, move: Vector, change: Vector) -> None:
        """A BFGS update, with Powell's damping, which keeps the matrix positive."""
        foreseen = self._matrix @ move
        promised, found = move @ foreseen, move @ change
        if not 0 < promised < np.inf or found > 1e4 * promised:  # So steep a wall is no guide.
            return
        if found < 0.2 * promised:
            share = 0.8 * promised / (promised - found)
            change, found = share * change + (1 - share) * foreseen, 0.2 * promised
        self._matrix += np.outer(change, change) / found - np.outer(foreseen, foreseen) / promised

    def _calibrated(self, point: Vector) -> Vector:
        problem, unknowns, point = self.problem, self.unknowns, point.copy()
        if not unknowns.scaled or problem.space.settings["first_scale"] > 0:
            return point
        space, values = problem.space_at(point), problem.rows.values
        signals = run_filter(space, problem.rows._replace(values=values * np.nan)).mean
        for place, series in enumerate(unknowns.scaled, unknowns.in_model):
            own = space.reports[series].expected(signals[:, space.count + 2 + series])
            ratio = np.nansum(np.abs(values[:, series])) / np.nansum(
                np.abs(own) + 0 * values[:, series]
            )
            point[place] += np.log(ratio) if 0 < ratio < np.inf else 0
        return np.clip(point, unknowns.lower, unknowns.upper)
