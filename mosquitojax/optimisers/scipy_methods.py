"""Each call to `scipy.optimize`, which is slow to import and so is loaded on first use."""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple, TypeAlias

import numpy as np

from mosquitojax.core.types import Bounds

ValueAndGradient: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]
Box: TypeAlias = tuple[np.ndarray, np.ndarray]
"""The lower and the upper bound of each variable."""


class Minimum(NamedTuple):
    """Where a local method stopped. SLSQP also gives the multipliers of its constraints."""

    best: np.ndarray
    value: float
    iterations: int
    multipliers: np.ndarray | float = 0.0


def bfgs(
    objective: ValueAndGradient, start: np.ndarray, iterations: int, gtol: float
) -> tuple[Minimum, np.ndarray, np.ndarray]:
    """BFGS without bounds: the minimum, its gradient, and the estimate of the inverse Hessian."""
    options = {"gtol": gtol, "maxiter": iterations}
    found = _scipy().minimize(objective, start, jac=True, method="BFGS", options=options)
    return Minimum(found.x, found.fun, found.nit), found.jac, found.hess_inv


def lbfgsb(
    objective: ValueAndGradient,
    start: np.ndarray,
    box: Box,
    iterations: int,
    enough: Callable[[np.ndarray], bool] | None = None,
) -> Minimum:
    """L-BFGS-B to tight tolerances, or until an iterate is good `enough`."""

    def watch(trial: np.ndarray) -> None:
        if enough is not None and enough(trial):
            raise StopIteration

    options = {"maxiter": iterations, "ftol": 1e-13, "gtol": 1e-7, "maxcor": 20}
    bounds = np.transpose(box)
    found = _scipy().minimize(
        objective,
        start,
        method="L-BFGS-B",
        jac=True,
        bounds=bounds,
        callback=watch,
        options=options,
    )
    return Minimum(np.array(found.x), found.fun, found.get("nit", 0))


def slsqp(
    objective: ValueAndGradient,
    start: np.ndarray,
    box: Box,
    margins: Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray], np.ndarray],
    iterations: int,
    ftol: float,
) -> Minimum:
    """SLSQP subject to `margins(x) >= 0`, whose derivative is `jacobian(x)`."""
    found = _scipy().minimize(
        objective,
        start,
        method="SLSQP",
        jac=True,
        bounds=np.transpose(box),
        constraints={"type": "ineq", "fun": margins, "jac": jacobian},
        options={"maxiter": iterations, "ftol": ftol},
    )
    # Where the bounds fix every variable, SciPy reports neither of the last two.
    return Minimum(found.x, found.fun, found.get("nit", 0), found.get("multipliers", 0.0))


def differential_evolution(
    objective: Callable[[np.ndarray], float], box: Box, generations: int, atol: float, seed: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The best member, each generation's best value, and the evaluations. NaN is the worst."""
    history: list[float] = []
    found = _scipy().differential_evolution(
        lambda point: np.nan_to_num(objective(point), nan=np.inf),
        np.transpose(box),
        maxiter=generations,
        tol=0,
        atol=atol,
        rng=seed,
        polish=False,
        callback=lambda intermediate_result: history.append(intermediate_result.fun),
    )
    return found.x, np.array(history), found.nfev


def linear_multipliers(
    gradient: np.ndarray, rows: np.ndarray, room: np.ndarray, box: Box
) -> np.ndarray:
    """Of `rows @ x <= room` where `gradient @ x` is least; zeros if there is no such point."""
    found = _scipy().linprog(gradient, rows, room, bounds=np.transpose(box))
    return -found.ineqlin.marginals if found.success else np.zeros(len(room))


def bounded_least_squares(matrix: np.ndarray, target: np.ndarray, box: Box | Bounds) -> np.ndarray:
    """The x within `box` at which |matrix @ x − target| is least."""
    return np.clip(_scipy().lsq_linear(matrix, target, box, method="bvls").x, *box)


def nonnegative_residual(matrix: np.ndarray, target: np.ndarray) -> float:
    """The least |matrix @ x − target| among x >= 0."""
    return _scipy().nnls(matrix, target)[1]


def brent_root(f: Callable[[float], float], low: float, high: float, xtol: float = 2e-12) -> float:
    """A root of `f`, which must change sign between `low` and `high`."""
    return _scipy().brentq(f, low, high, xtol=xtol)


def _scipy() -> ModuleType:
    from scipy import optimize

    return optimize
