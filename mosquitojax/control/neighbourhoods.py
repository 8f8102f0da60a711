"""The variable neighbourhood search of dos Reis and others, a whole neighbourhood at a time."""

from typing import Any

import jax
import numpy as np

from mosquitojax.control.landscape import FEASIBLE, Landscape, Outcome
from mosquitojax.control.problem import Problem, measure

BATCH = 32
_CLOSEST = 1e-3
_PATIENCE = 2


def by_neighbourhoods(land: Landscape, vector: np.ndarray, iterations: int, seed: int) -> Outcome:
    """Move to the best neighbour and start again, or else try the next neighbourhood.

    As in the paper, neighbourhood k varies the k-th number alone. A last one varies them all:
    without it the search stops on a constraint that slants across the axes.
    """
    random, size = np.random.default_rng(seed), vector.size
    vector, rank = best_of(land, np.vstack([vector, random.random((BATCH - 1, size))]))
    varied, neighbourhood, done = [*np.eye(size), np.ones(size)], 0, 0
    while neighbourhood < _PATIENCE * len(varied) and done < iterations:
        radii = _CLOSEST ** random.random((BATCH, 1))
        moves = radii * random.uniform(-1, 1, (BATCH, size)) * varied[neighbourhood % len(varied)]
        neighbour, its_rank = best_of(land, np.clip(vector + moves, land.lower, land.upper))
        progressed = its_rank < (rank[0], rank[1] - 1e-4 * abs(rank[1]))
        if its_rank < rank:
            vector, rank = neighbour, its_rank
        neighbourhood, done = 0 if progressed else neighbourhood + 1, done + 1
    return Outcome(vector, done)


def best_of(land: Landscape, vectors: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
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
