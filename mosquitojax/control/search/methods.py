"""The choices of `method=`, each as a function of a landscape and a starting vector."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from mosquitojax.control.search.forward_backward import by_sweep
from mosquitojax.control.search.gradient_methods import by_gradient, with_multipliers
from mosquitojax.control.search.objective import Objective, Outcome
from mosquitojax.control.search.problem import Problem, measure, penalised
from mosquitojax.core.errors import unknown_name, whole_number

_NAMES = ("gradient", "sweep", "semi-implicit", "ga")
_GENERATIONS = 500


class Method(NamedTuple):
    """An optimiser, and its name for the plan."""

    name: str
    run: Callable[[Objective, np.ndarray], Outcome]


def method_of(method: Any, iterations: int | None, seed: int, progress: bool) -> Method:
    """A name, a `GeneticAlgorithm` or an Optax optimiser as a `Method`."""
    most = 2000 if iterations is None else whole_number("iterations", iterations)
    seed = whole_number("seed", seed, 0)
    if method == "gradient":
        return Method(method, functools.partial(by_gradient, iterations=most))
    if method in ("sweep", "semi-implicit", "semi_implicit"):
        implicit = method != "sweep"
        method = "semi-implicit" if implicit else method
        return Method(method, functools.partial(by_sweep, iterations=most, implicit=implicit))

    # Imported here, since the default method needs neither Optax nor the rest of estimation.
    from mosquitojax.optimisers.descent import is_optimizer
    from mosquitojax.optimisers.genetic import GeneticAlgorithm

    if method == "ga":
        method = GeneticAlgorithm(generations=iterations or _GENERATIONS)
    if isinstance(method, GeneticAlgorithm):
        return Method("ga", functools.partial(_by_evolution, method, seed, progress))
    if is_optimizer(method):
        return Method("optax", functools.partial(_by_optax, method, most))
    raise unknown_name("method", method, [*_NAMES, "an Optax optimiser"])


def _by_evolution(
    settings: Any, seed: int, progress: bool, land: Objective, vector: np.ndarray
) -> Outcome:
    from mosquitojax.optimisers.genetic import evolve

    def inner(vector: np.ndarray, *terms: Any) -> Outcome:
        arguments, box = _arguments(land, terms), (land.lower, land.upper)
        run = evolve(_objective, arguments, *box, settings, seed, vector, progress=progress)
        land.solves += run.evaluations
        return Outcome(np.clip(run.best, *box), settings.generations)

    outcome = with_multipliers(land, inner, vector, rounds=4, growth=100)
    if not settings.polish:
        return outcome
    polished = by_gradient(land, outcome.vector, 2000)
    return polished._replace(iterations=outcome.iterations + polished.iterations)


def _by_optax(optimizer: Any, steps: int, land: Objective, vector: np.ndarray) -> Outcome:
    from mosquitojax.optimisers.descent import descend

    def inner(vector: np.ndarray, *terms: Any) -> Outcome:
        start, lower, upper = map(jnp.asarray, (vector, land.lower, land.upper))
        run = descend(_objective, _arguments(land, terms), start, lower, upper, optimizer, steps)
        land.solves += int(run.steps)
        return Outcome(np.clip(np.asarray(run.best), land.lower, land.upper), int(run.steps))

    return with_multipliers(land, inner, vector, rounds=12, growth=10)


def _arguments(land: Objective, terms: tuple[Any, ...]) -> tuple[Any, ...]:
    return land.problem, *(np.asarray(term, float) for term in terms)


def _objective(vector: Any, arguments: tuple[Problem, Any, Any, Any]) -> Any:
    problem, multipliers, penalty, weight = arguments
    cost, excess, _ = measure(problem, vector)
    return penalised(cost, excess, weight, penalty, multipliers)
