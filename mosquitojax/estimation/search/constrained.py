"""A user's inequality constraints, by SciPy's SQP on derivatives from JAX."""

from collections.abc import Callable

import numpy as np

from mosquitojax.core.status import Status
from mosquitojax.estimation.problem.expansion import Expander, Expansion
from mosquitojax.estimation.problem.objective import Problem
from mosquitojax.estimation.search.fisher_scoring import GAP_OF_AN_OPTIMUM, Run, Task
from mosquitojax.estimation.search.quadratic import INSIDE
from mosquitojax.optimisers.scipy_methods import nonnegative_residual, slsqp

_ROUNDS = 6
# A limit this near, in standard errors, is active.
_ACTIVE = 1e-4
_FAILED = 1e12


def solve_constrained(problem: Problem, task: Task) -> Run:
    """Descend from one start, which need not meet the constraints."""
    expand = Expander(problem)
    latest = expand(task.start, task.calibrate)
    history = [float(latest.cost)]

    def at(point: np.ndarray) -> Expansion:
        nonlocal latest
        point = np.clip(point, task.lower, task.upper)
        if not np.array_equal(point, latest.point):
            latest = expand(point)
            history.append(float(latest.cost))
        return latest

    here, gap = latest, np.inf
    # Each round measures the coordinates in standard errors anew, which SLSQP needs.
    for _ in range(_ROUNDS):
        if np.isfinite(here.cost) and gap > 1e-3 * GAP_OF_AN_OPTIMUM:
            here = at(_round(at, here, task))
            gap = _gap(here, task)
    if np.isfinite(here.cost) and not np.all(here.margins >= 0):
        here = here._replace(cost=np.inf, status=Status.INVALID_PARAMETER)
    return Run(here, gap, len(history), np.array(history))


def _standard_errors(here: Expansion, task: Task) -> np.ndarray:
    """Of each coordinate with the others held, and no more than its range."""
    width = np.where(task.upper > task.lower, task.upper - task.lower, 1)
    width = np.where(np.isfinite(width), width, np.abs(here.point) + 1)
    return 1 / np.sqrt(np.diag(here.information) / here.unit + 1 / width**2)


def _round(at: Callable[[np.ndarray], Expansion], start: Expansion, task: Task) -> np.ndarray:
    steps = _standard_errors(start, task)
    sizes = np.linalg.norm(start.normals * steps, axis=1)
    sizes = np.where(sizes > 0, sizes, 1)

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        here = at(start.point + steps * x)
        if not np.isfinite(here.cost):
            return _FAILED, np.zeros_like(x)
        return float((here.cost - start.cost) / start.unit), steps * here.gradient / start.unit

    def margins(x: np.ndarray) -> np.ndarray:
        return np.divide(at(start.point + steps * x).margins, sizes) - 100 * INSIDE

    def normals(x: np.ndarray) -> np.ndarray:
        return steps * at(start.point + steps * x).normals / sizes[:, None]

    lower, upper = (np.array([task.lower, task.upper]) - start.point) / steps
    found = slsqp(cost, 0 * steps, (lower, upper), margins, normals, int(task.steps), INSIDE)
    return start.point + steps * found.best


def _gap(here: Expansion, task: Task) -> float:
    """The scoring method's gap, for the part of the gradient that no active limit holds back."""
    if not (np.isfinite(here.cost) and np.all(here.margins >= 0)):
        return np.inf
    steps, each = _standard_errors(here, task), np.eye(len(here.point))
    walls = np.concatenate([here.normals * steps, each, -each])
    room = [here.margins, (here.point - task.lower) / steps, (task.upper - here.point) / steps]
    active = walls[np.concatenate(room) <= _ACTIVE * np.linalg.norm(walls, axis=1)]
    width = np.where(task.upper > task.lower, task.upper - task.lower, 1)
    ridge = np.diag(1e-2 * (steps / width) ** 2 + 1e-12)
    root = np.linalg.cholesky(here.information / here.unit * np.outer(steps, steps) + ridge)
    pull = np.linalg.solve(root, here.gradient * steps / here.unit)
    if not len(active):
        return float(pull @ pull)
    return float(nonnegative_residual(np.linalg.solve(root, active.T), pull) ** 2)
