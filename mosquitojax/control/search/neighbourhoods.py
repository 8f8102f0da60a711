"""Variable neighbourhood search on a control problem, with each batch in one compiled solve."""

import jax
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.control.search.gradient_methods import multipliers_at
from mosquitojax.control.search.objective import FEASIBLE, Objective, Outcome
from mosquitojax.control.search.problem import Problem, measure
from mosquitojax.optimisers.neighbourhoods import search_neighbourhoods


def by_neighbourhoods(
    objective: Objective,
    vector: np.ndarray,
    iterations: int,
    seed: int,
    *,
    until_feasible: bool = False,
) -> Outcome:
    """Search the whole box, to the end or only until the constraints are met."""

    def evaluate(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        costs, violations = map(np.asarray, objective.compiled(_batch, vectors))
        objective.solves += len(vectors)
        return costs, np.where(violations <= FEASIBLE / 10, 0, violations)

    box = objective.box
    vector, done = search_neighbourhoods(evaluate, vector, box, iterations, seed, until_feasible)
    return Outcome(vector, done, None if until_feasible else multipliers_at(objective, vector))


def _batch(problem: Problem, vectors: Float[Array, "batch variables"]) -> tuple[Array, Array]:
    costs, excesses, _ = jax.vmap(lambda vector: measure(problem, vector))(vectors)
    return costs, excesses.max(axis=1, initial=0.0)
