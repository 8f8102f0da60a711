"""The ways to search. Each ends in a `Run`, so that all are judged by one test of an optimum."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, TypeAlias, get_args

import jax
import numpy as np
from jaxtyping import Array

from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.core.paths import with_fields
from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.problem.objective import Problem, cost_with_gradient
from mosquitojax.estimation.problem.statement import DEFAULT_SOLVER
from mosquitojax.estimation.problem.unknowns import Point
from mosquitojax.estimation.search.batches import Batch, Job, job
from mosquitojax.estimation.search.fisher_scoring import GAP_OF_AN_OPTIMUM, Run
from mosquitojax.estimation.search.starts import random_points
from mosquitojax.optimisers.genetic import GeneticAlgorithm, evolve
from mosquitojax.optimisers.scipy_methods import differential_evolution
from mosquitojax.runtime.packing import packed_jit
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers import RK4, Fixed
from mosquitojax.solvers.choices import as_choice

if TYPE_CHECKING:
    from mosquitojax.optimisers.descent import Descent

MethodName: TypeAlias = Literal["gradient", "lbfgs", "adam", "ga", "differential_evolution"]
NAMES: tuple[MethodName, ...] = get_args(MethodName)
_FIRST_ORDER_STEPS = 1000
_FAST_PATH_ERROR = 1e-5
_MOST_FAST_STEPS = 2**15


class OptaxOptimizer(Protocol):
    """Optax ships no types, so its own class would let any string pass for a method."""

    @property
    def init(self) -> Callable[..., object]: ...

    @property
    def update(self) -> Callable[..., object]: ...


Method: TypeAlias = MethodName | GeneticAlgorithm | OptaxOptimizer
# Where a search ended, the cost after each step, and how often it solved the model.
_End: TypeAlias = tuple[Point, FloatArray, Array | int]


class Search(NamedTuple):
    """What every method is told, besides its jobs."""

    method: Method
    iterations: int | None
    seed: int
    batch: Batch


def method_name(method: Method) -> str:
    """The name under which a method is reported. An unknown method is refused."""
    if isinstance(method, GeneticAlgorithm):
        return "ga"
    if isinstance(method, str) and method.replace("-", "_") in NAMES:
        return method.replace("-", "_")
    if not isinstance(method, str) and hasattr(method, "init") and hasattr(method, "update"):
        return "optax"
    raise unknown_name("method", method, NAMES)


def run_starts(jobs: Sequence[Job], search: Search) -> list[Run]:
    """One run for each job."""
    name = method_name(search.method)
    if name == "gradient":
        return search.batch.descend(jobs)
    if jobs[0][0].filtering is not None:
        raise MosquitoJaxError('A fit with drift needs method="gradient".')
    if jobs[0][0].constraints:
        raise MosquitoJaxError('Constraints need method="gradient". With others, use a penalty.')
    begun = search.batch.evaluate(jobs)
    if name in ("ga", "differential_evolution"):
        method = _genetic_algorithm if name == "ga" else _differential_evolution
        pairs = enumerate(zip(jobs, begun, strict=True))
        ends = [method(p, run, search._replace(seed=search.seed + i)) for i, ((p, _), run) in pairs]
    else:
        ends = _first_order(jobs, begun, search)
    finals = [job(problem, end[0]) for (problem, _), end in zip(jobs, ends, strict=True)]
    polish = isinstance(search.method, GeneticAlgorithm) and search.method.polish
    runs = search.batch.descend(finals) if polish else search.batch.evaluate(finals)
    return [
        run._replace(history=np.append(history, run.end.cost), solves=int(solves) + run.solves)
        for run, (_, history, solves) in zip(runs, ends, strict=True)
    ]


def without_effect(problem: Problem, run: Run) -> np.ndarray:
    """Which of the model's unknowns could cross their range and change nothing, to first order."""
    low, high = problem.unknowns.search_box(run.end.point)
    curvature = np.diag(run.end.information) / run.end.unit * (high - low) ** 2
    return (curvature < 1e-6)[: problem.unknowns.in_model]


def leave_plateau(problem: Problem, run: Run, idle: np.ndarray, search: Search) -> Run:
    """Try again from elsewhere along such unknowns: a phase at amplitude 0 is no optimum."""
    idle, points = np.flatnonzero(idle), np.tile(run.end.point, (4, 1))
    points[:, idle] = random_points(problem.unknowns, run.end.point, 4, search.seed)[:, idle]
    jobs = [job(problem, point, search.iterations, calibrate=True) for point in points]
    best = min(search.batch.descend(jobs), key=lambda other: float(other.end.cost))
    return best if best.end.cost < run.end.cost - GAP_OF_AN_OPTIMUM * run.end.unit else run


def _first_order(jobs: Sequence[Job], begun: Sequence[Run], search: Search) -> list[_End]:
    from mosquitojax.optimisers.descent import ADAM, LBFGS

    optimizer = {"lbfgs": LBFGS, "adam": ADAM}.get(method_name(search.method), search.method)
    scaled = []
    for (problem, task), run in zip(jobs, begun, strict=True):
        unknowns, start = problem.unknowns, run.end.point
        nuisance = np.arange(len(start)) >= unknowns.in_model
        low, high = np.where(nuisance, unknowns.search_box(start), (task.lower, task.upper))
        # One learning rate then suits unknowns of any size, and data of any amount.
        size = _typical_sizes(problem, start)
        amount = np.float64(problem.observations.count * run.end.unit)
        scaled.append((problem, (start / size, low / size, high / size, size, amount)))
    found = search.batch.map(_descent, scaled, optimizer, search.iterations or _FIRST_ORDER_STEPS)
    return [
        (end.best * size, end.history[: end.steps] * amount, end.evaluations)
        for end, (_, (*_, size, amount)) in zip(found, scaled, strict=True)
    ]


def _typical_sizes(problem: Problem, start: Point) -> np.ndarray:
    unknowns, sizes, used = problem.unknowns, np.ones_like(start), 0
    for _, shape in unknowns.blocks:
        block = slice(used, used := used + math.prod(shape))
        sizes[block] = np.sqrt(np.mean(start[block] ** 2)) or 1.0
    return np.where(unknowns.logarithmic | unknowns.logistic | unknowns.circular, 1.0, sizes)


def _descent(
    problem: Problem, task: tuple[Array, ...], optimizer: OptaxOptimizer, steps: int
) -> "Descent":
    from mosquitojax.optimisers.descent import descend

    start, lower, upper, size, amount = task
    return descend(_scaled_cost, (problem, size, amount), start, lower, upper, optimizer, steps)


def _scaled_cost(position: Array, arguments: tuple[Problem, Array, Array]) -> Array:
    problem, size, amount = arguments
    return cost_with_gradient(position * size, problem) / amount


def _cost(point: Array, problem: Problem) -> Array:
    return problem.cost(point)


def _whole_box(problem: Problem, start: Point) -> tuple[np.ndarray, np.ndarray]:
    unknowns = problem.unknowns
    if not np.all(np.isfinite(unknowns.upper - unknowns.lower) | unknowns.circular):
        raise MosquitoJaxError("A population method needs finite bounds on every free parameter.")
    return unknowns.search_box(start)


def _genetic_algorithm(problem: Problem, begun: Run, search: Search) -> _End:
    settings, start = search.method, np.asarray(begun.end.point)
    if not isinstance(settings, GeneticAlgorithm):
        settings = GeneticAlgorithm(generations=search.iterations or GeneticAlgorithm().generations)
    box, fast = _whole_box(problem, start), on_fast_path(problem, start, search.seed)
    fixed, show = isinstance(fast.solver, Fixed), search.batch.progress
    found = evolve(_cost, fast, *box, settings, search.seed, start, vectorize=fixed, progress=show)
    return found.best, found.history, found.evaluations


def _differential_evolution(problem: Problem, begun: Run, search: Search) -> _End:
    box, unit = _whole_box(problem, begun.end.point), float(begun.end.unit)
    atol = GAP_OF_AN_OPTIMUM / 10 * min(unit, 1) if math.isfinite(unit) else 0
    return differential_evolution(
        lambda x: _compiled_cost(x, problem), box, search.iterations or 1000, atol, search.seed
    )


_compiled_cost = packed_jit(_cost)


def on_fast_path(problem: Problem, start: Point, seed: int) -> Problem:
    """The problem with the longest RK4 step that is accurate at most of a few trial points.

    A solver that the user chose is kept, and so is the adaptive one for a stiff model.
    """
    if problem.solver is not DEFAULT_SOLVER:
        return problem
    probes = np.vstack([start, random_points(problem.unknowns, start, 7, seed)])
    span, coarse = float(problem.observations.grid[-1]), np.array(np.nan)
    for steps in 2 ** np.arange(5, int(math.log2(_MOST_FAST_STEPS)) + 2) if span > 0 else ():
        fine = np.asarray(_predictions(_with_step(problem, span / steps), probes))
        with np.errstate(all="ignore"):
            errors = np.max(np.abs(fine - coarse), axis=1) / np.max(np.abs(fine), axis=1)
        if np.mean(np.all(errors < _FAST_PATH_ERROR, axis=1)) >= 0.75:
            return _with_step(problem, 2 * span / steps)
        coarse = fine
    return problem


def _with_step(problem: Problem, step: float) -> Problem:
    return with_fields(problem, {"solver": as_choice(RK4(step))})


@jit
def _predictions(problem: Problem, points: np.ndarray) -> Array:
    return jax.vmap(lambda point: problem.unscaled(point)[0])(points)
