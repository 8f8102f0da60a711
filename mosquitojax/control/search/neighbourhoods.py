"""The variable neighbourhood search of dos Reis and others, a whole neighbourhood at a time."""

from typing import Any

import jax
import numpy as np

from mosquitojax.control.search.gradient_methods import multipliers_at
from mosquitojax.control.search.objective import FEASIBLE, Objective, Outcome
from mosquitojax.control.search.problem import Problem, measure

BATCH = 32
_CLOSEST = 3e-4
_PATIENCE = 3


def by_neighbourhoods(
    land: Objective, vector: np.ndarray, iterations: int, seed: int, *, until_feasible: bool = False
) -> Outcome:
    """Move to the best neighbour and start again, or else try the next neighbourhood.

    As in the paper, neighbourhood k varies the k-th number alone. Two more vary all of them, in
    step and at random: without those the search stops on a constraint that slants across the axes.
    """
    random, size = np.random.default_rng(seed), vector.size
    vector, rank = best_of(land, np.vstack([vector, random.random((BATCH - 1, size))]))
    neighbourhood = done = 0
    while neighbourhood < _PATIENCE * (size + 2) and done < iterations:
        if until_feasible and rank[0] == 0:
            break
        moves = _moves(random, neighbourhood % (size + 2), size)
        neighbour, its_rank = best_of(land, np.clip(vector + moves, land.lower, land.upper))
        progressed = its_rank < (rank[0] * (1 - 1e-3), rank[1] - 1e-4 * abs(rank[1]))
        if its_rank < rank:
            vector, rank = neighbour, its_rank
        neighbourhood, done = 0 if progressed else neighbourhood + 1, done + 1
    return Outcome(vector, done, None if until_feasible else multipliers_at(land, vector))


def _moves(random: np.random.Generator, neighbourhood: int, size: int) -> np.ndarray:
    """A batch of moves, at distances spread evenly on a log scale."""
    moves = random.uniform(-1, 1, (BATCH, size))
    if neighbourhood < size:
        moves *= np.eye(size)[neighbourhood]
    elif neighbourhood == size:
        moves = random.choice([-1, 1], (BATCH, 1)) + 0.03 * moves
    return _CLOSEST ** random.random((BATCH, 1)) * moves


def best_of(land: Objective, vectors: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """The best of a batch, and its (violation, cost): any feasible one beats all that are not."""
    costs, violations = map(np.asarray, land.compiled(_batch, vectors))
    land.solves += len(vectors)
    failed = ~np.isfinite(costs + violations)
    violations = np.where(failed, np.inf, np.where(violations <= FEASIBLE / 10, 0, violations))
    costs = np.where(failed, np.finfo(float).max, costs)
    best = np.lexsort((costs, violations))[0]
    return vectors[best], (float(violations[best]), float(costs[best]))


def _batch(problem: Problem, vectors: Any) -> Any:
    def one(vector: Any) -> Any:
        cost, excess, _ = measure(problem, vector)
        return cost, excess.max(initial=0.0)

    return jax.vmap(one)(vectors)
