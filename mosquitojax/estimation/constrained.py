"""Inequality constraints, by SciPy's SQP on derivatives from JAX."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from scipy import optimize

from mosquitojax.core.status import Status
from mosquitojax.estimation.problem import Local, Problem
from mosquitojax.estimation.scoring import GAP_OF_AN_OPTIMUM, HISTORY, Run, Task

_ROUNDS = 6
# Aim this far inside, so that rounding leaves a forcing valid and a constraint met.
_INSIDE = 1e-9
_ACTIVE = 1e-4
_FAILED = 1e12


def solve_constrained(problem: Problem, task: Task) -> Run:
    """Descend from one start, which need not meet the constraints."""
    history: list[float] = []
    latest: dict[bytes, Any] = {}

    def at(point: np.ndarray, calibrate: Any = False) -> tuple[Local, np.ndarray, np.ndarray]:
        point = np.clip(point, task.lower, task.upper)
        if point.tobytes() not in latest:
            latest.clear()
            found = jax.device_get(_evaluated(problem, point, np.bool_(calibrate)))
            latest[found[0].point.tobytes()] = found
            history.append(float(found[0].cost))
        return next(iter(latest.values()))

    here, margins, normals = at(task.start, task.calibrate)
    gap = np.inf
    # Each round measures the coordinates in standard errors anew, which SLSQP needs.
    for _ in range(_ROUNDS if np.isfinite(here.cost) else 0):
        here, margins, normals = at(_round(at, here, normals, task))
        gap = _gap(here, margins, normals, task) if np.isfinite(here.cost) else np.inf
        if gap < 1e-3 * GAP_OF_AN_OPTIMUM or not np.isfinite(here.cost):
            break
    if np.isfinite(here.cost) and not np.all(margins >= 0):
        here = here._replace(cost=np.float64(np.inf), status=np.int32(Status.INVALID_PARAMETER))
        gap = np.inf
    padded = np.pad(history, (0, HISTORY), constant_values=np.nan)[:HISTORY]
    return Run(here, gap, len(history), padded, True)


@eqx.filter_jit
def _evaluated(problem: Problem, point: Any, calibrate: Any) -> Any:
    normals, margins = jax.jacfwd(lambda x: (problem.margins(x),) * 2, has_aux=True)(point)
    return problem.around(point, calibrate, strict=False), margins, normals


def _steps(here: Local, task: Task) -> np.ndarray:
    """About one standard error of each coordinate, and no more than its range."""
    width = np.where(task.upper > task.lower, task.upper - task.lower, 1)
    width = np.where(np.isfinite(width), width, np.abs(here.point) + 1)
    return 1 / np.sqrt(np.diag(here.information) / here.unit + 1 / width**2)


def _round(at: Any, start: Local, normals: np.ndarray, task: Task) -> np.ndarray:
    steps = _steps(start, task)
    sizes = np.linalg.norm(normals * steps, axis=1)
    sizes = np.where(sizes > 0, sizes, 1)

    def local(x: np.ndarray) -> Any:
        return at(start.point + steps * x)

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        here = local(x)[0]
        if not np.isfinite(here.cost):
            return _FAILED, np.zeros_like(x)
        return (here.cost - start.cost) / start.unit, here.gradient * steps / start.unit

    limits = {
        "type": "ineq",
        "fun": lambda x: local(x)[1] / sizes - 100 * _INSIDE,
        "jac": lambda x: local(x)[2] * steps / sizes[:, None],
    }
    found = optimize.minimize(
        cost,
        np.zeros_like(steps),
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(*((limit - start.point) / steps for limit in task[1:3])),
        constraints=[limits],
        options={"ftol": _INSIDE, "maxiter": min(int(task.steps), 200)},
    )
    return start.point + steps * found.x


def _gap(here: Local, margins: np.ndarray, normals: np.ndarray, task: Task) -> float:
    """The scoring method's gap, for the part of the gradient that no active limit holds back."""
    steps, each = _steps(here, task), np.eye(len(here.point))
    walls = np.concatenate([normals * steps, each, -each])
    room = np.concatenate(
        [margins, (here.point - task.lower) / steps, (task.upper - here.point) / steps]
    )
    if not np.all(room >= 0):
        return np.inf
    active = walls[room <= _ACTIVE * np.linalg.norm(walls, axis=1)]
    width = np.where(task.upper > task.lower, task.upper - task.lower, 1)
    ridge = np.diag(1e-2 * (steps / width) ** 2 + 1e-12)
    root = np.linalg.cholesky(here.information / here.unit * np.outer(steps, steps) + ridge)
    pull = np.linalg.solve(root, here.gradient * steps / here.unit)
    if not len(active):
        return float(pull @ pull)
    return float(optimize.nnls(np.linalg.solve(root, active.T), pull)[1] ** 2)
