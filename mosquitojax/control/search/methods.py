"""The choices of `method=`, each as a function of an objective and a starting vector."""

import functools
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from jaxtyping import Array, Float

from mosquitojax.control.search.forward_backward import by_sweep
from mosquitojax.control.search.gradient_methods import Terms, by_gradient, with_multipliers
from mosquitojax.control.search.objective import Objective, Optimiser, Outcome
from mosquitojax.control.search.problem import Problem, Vector, augmented_lagrangian, measure
from mosquitojax.core.errors import unknown_name, whole_number
from mosquitojax.optimisers.genetic import GeneticAlgorithm, evolve

if TYPE_CHECKING:
    from optax import GradientTransformation

MethodName: TypeAlias = Literal["gradient", "sweep", "semi-implicit", "ga"]
PlanMethod: TypeAlias = (
    "MethodName | Literal['semi_implicit'] | GeneticAlgorithm | GradientTransformation"
)
MOST_ITERATIONS = 2000
_GENERATIONS = 500


class Method(NamedTuple):
    """An optimiser, and its name for the plan."""

    name: str
    run: Optimiser


def method_of(method: PlanMethod, iterations: int | None, seed: int, progress: bool) -> Method:
    """A name, a `GeneticAlgorithm` or an Optax optimiser as a `Method`."""
    most = MOST_ITERATIONS if iterations is None else whole_number("iterations", iterations)
    seed = whole_number("seed", seed, 0)
    if method == "gradient":
        return Method("gradient", functools.partial(by_gradient, iterations=most))
    if method in ("sweep", "semi-implicit", "semi_implicit"):
        run = functools.partial(by_sweep, iterations=most, implicit=method != "sweep")
        return Method("sweep" if method == "sweep" else "semi-implicit", run)
    if method == "ga":
        method = GeneticAlgorithm(generations=iterations or _GENERATIONS)
    if isinstance(method, GeneticAlgorithm):
        return Method("ga", functools.partial(_by_evolution, method, seed, progress))
    import optax  # Only here, since no other method needs it.

    if isinstance(method, optax.GradientTransformation):
        return Method("optax", functools.partial(_by_optax, method, most))
    raise unknown_name("method", method, [*get_args(MethodName), "an Optax optimiser"])


def _by_evolution(
    settings: GeneticAlgorithm, seed: int, progress: bool, objective: Objective, vector: np.ndarray
) -> Outcome:
    def inner(vector: np.ndarray, terms: Terms) -> Outcome:
        arguments, box = _arguments(objective, terms), objective.box
        run = evolve(_value, arguments, *box, settings, seed, vector, progress=progress)
        objective.solves += run.evaluations
        return Outcome(np.clip(run.best, *box), settings.generations)

    outcome = with_multipliers(objective, inner, vector, rounds=4, growth=100)
    if not settings.polish:
        return outcome
    polished = by_gradient(objective, outcome.vector, MOST_ITERATIONS)
    return polished._replace(iterations=outcome.iterations + polished.iterations)


def _by_optax(
    optimizer: "GradientTransformation", steps: int, objective: Objective, vector: np.ndarray
) -> Outcome:
    from mosquitojax.optimisers.descent import descend

    def inner(vector: np.ndarray, terms: Terms) -> Outcome:
        arguments, box = _arguments(objective, terms), objective.box
        run = descend(_value, arguments, vector, *box, optimizer, steps)
        objective.solves += int(run.steps)
        return Outcome(np.clip(np.asarray(run.best), *box), int(run.steps))

    return with_multipliers(objective, inner, vector, rounds=12, growth=10)


def _arguments(objective: Objective, terms: Terms) -> tuple[Problem, list[np.ndarray]]:
    return objective.problem, [np.asarray(term, float) for term in terms]


def _value(vector: Vector, arguments: tuple[Problem, list[np.ndarray]]) -> Float[Array, ""]:
    problem, terms = arguments
    cost, excess, _ = measure(problem, vector)
    return augmented_lagrangian(cost, excess, *terms)
