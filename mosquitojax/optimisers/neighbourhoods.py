"""The variable neighbourhood search of dos Reis and others, a whole neighbourhood at a time."""

from collections.abc import Callable

import numpy as np

from mosquitojax.optimisers.scipy_methods import Box

_BATCH = 32
_CLOSEST = 3e-4
_PATIENCE = 3


def search_neighbourhoods(
    evaluate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: np.ndarray,
    box: Box,
    iterations: int,
    seed: int,
    until_feasible: bool = False,
) -> tuple[np.ndarray, int]:
    """The best vector met in a finite box, and the iterations taken.

    It moves to the best neighbour and starts again, or else tries the next neighbourhood. As in
    the paper, neighbourhood k varies the k-th number alone. Two more vary all of them, in step
    and at random: without those the search stops on a constraint that slants across the axes.

    Args:
        evaluate: The cost of each row of a batch, and its violation, which is 0 if it is feasible.
    """

    def best_of(vectors: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
        """With its (violation, cost): any feasible vector beats all that are not."""
        costs, violations = evaluate(vectors)
        failed = ~np.isfinite(costs + violations)
        violations = np.where(failed, np.inf, violations)
        costs = np.where(failed, np.finfo(float).max, costs)
        best = np.lexsort((costs, violations))[0]
        return vectors[best], (float(violations[best]), float(costs[best]))

    random, size, width = np.random.default_rng(seed), start.size, box[1] - box[0]
    vector, rank = best_of(np.vstack([start, box[0] + width * random.random((_BATCH - 1, size))]))
    neighbourhood = done = 0
    while neighbourhood < _PATIENCE * (size + 2) and done < iterations:
        if until_feasible and rank[0] == 0:
            break
        moves = width * _moves(random, neighbourhood % (size + 2), size)
        neighbour, its_rank = best_of(np.clip(vector + moves, *box))
        progressed = its_rank < (rank[0] * (1 - 1e-3), rank[1] - 1e-4 * abs(rank[1]))
        if its_rank < rank:
            vector, rank = neighbour, its_rank
        neighbourhood, done = 0 if progressed else neighbourhood + 1, done + 1
    return vector, done


def _moves(random: np.random.Generator, neighbourhood: int, size: int) -> np.ndarray:
    """A batch of moves, at distances spread evenly on a log scale."""
    moves = random.uniform(-1, 1, (_BATCH, size))
    if neighbourhood < size:
        moves *= np.eye(size)[neighbourhood]
    elif neighbourhood == size:
        moves = random.choice([-1, 1], (_BATCH, 1)) + 0.03 * moves
    return _CLOSEST ** random.random((_BATCH, 1)) * moves
