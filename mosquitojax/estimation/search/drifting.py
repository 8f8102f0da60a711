"""The estimator behind every filter: the most probable point, with its curvature."""

import dataclasses

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.estimation.filtering.kalman import Filtered
from mosquitojax.estimation.filtering.steps import finer_steps
from mosquitojax.estimation.problem.filtered import FilterProblem
from mosquitojax.estimation.search.batches import STEPS
from mosquitojax.estimation.search.fisher_scoring import Run, Task, descend
from mosquitojax.estimation.search.quasi_newton import FilterExpander

GAP_OF_A_FILTER = 0.02  # Its gradient is rougher than a solve's, so its optimum is less sharp.
_MOST_ROUNDS = 4
_NEAR = 0.5  # In squared standard errors: a Hessian from this near serves.


def descend_from(problem: FilterProblem, start: np.ndarray, steps: int = STEPS) -> Run:
    """One search, whose information is only rough."""
    task = Task(start, *_bounds(problem), steps, False)
    with np.errstate(all="ignore"):
        return descend(FilterExpander(problem, start), task)


@np.errstate(all="ignore")
def finished(problem: FilterProblem, run: Run) -> Run:
    """The run, taken on from a true Hessian until that is of the point where it ends."""
    if not np.isfinite(run.end.cost):
        raise MosquitoJaxError(
            f"The filter could not follow the data with {type(problem.space.model).__name__}: its "
            "states became undefined. Check the parameter values and observe=, or pass a solver "
            "with a shorter step."
        )
    expand = FilterExpander(problem, run.end.point)
    for _ in range(_MOST_ROUNDS):
        expand.measure(point := run.end.point)
        hessian = expand(point).information.copy()
        rest = descend(expand, Task(point, *_bounds(problem), STEPS // 4, False))
        solves, history = (
            run.solves + rest.solves + len(point),
            np.append(run.history, rest.history),
        )
        run = Run(rest.end._replace(information=hessian), rest.gap, solves, history)
        if (moved := run.end.point - point) @ hessian @ moved < _NEAR:
            break
    return run


def estimate(
    problem: FilterProblem, run: Run, may_refine: bool
) -> tuple[FilterProblem, Run, Filtered]:
    """A run finished, with steps as short as its estimates call for, and its beliefs."""
    while True:
        found = problem.run(run.end.point)
        space, span = problem.space_at(run.end.point), problem.span
        refine = may_refine and np.isfinite(run.end.cost)
        counts = finer_steps(space, span, problem.rows, found) if refine and span else None
        if counts is None:
            run = finished(problem, run)
            return problem, run, problem.run(run.end.point)
        problem = dataclasses.replace(problem, space=problem.space.with_steps(*counts))
        run = descend_from(problem, run.end.point)


def sigma_points(problem: FilterProblem, run: Run) -> np.ndarray:
    """Points with the mean and covariance of Laplace's approximate posterior.

    They lie in opposite pairs along orthogonal directions, each of which mixes all the unknowns.
    """
    from scipy import fft

    best, unknowns = run.end.point, problem.unknowns
    expand, count = FilterExpander(problem, best), len(best)
    sizes = np.where(
        unknowns.precision > 0, 1 / np.sqrt(unknowns.precision + 1e-300), 3 * expand.sizes
    )
    curvatures, axes = np.linalg.eigh(run.end.information * np.outer(sizes, sizes))
    root = axes / np.sqrt(curvatures.clip(1)) @ axes.T
    offsets = np.sqrt(count) * fft.dct(np.eye(count), norm="ortho") @ root * sizes
    points = np.clip(best + np.concatenate([offsets, -offsets]), unknowns.lower, unknowns.upper)
    for point in points:
        # The approximation expects a rise of count / 2. Far more means that it fails out there.
        while np.any(point != best) and not expand.cost(point) < run.end.cost + 2 * count:
            point[:] = best + 0.7 * (point - best) * (np.abs((point - best) / sizes).max() > 1e-3)
    return points


def _bounds(problem: FilterProblem) -> tuple[np.ndarray, np.ndarray]:
    return np.asarray(problem.unknowns.lower), np.asarray(problem.unknowns.upper)
