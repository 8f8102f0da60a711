"""A fit's cost to second order. The model's derivatives are compiled; the rest is NumPy's."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.core.paths import with_fields
from mosquitojax.core.status import Status
from mosquitojax.estimation.likelihoods import LeastSquares
from mosquitojax.estimation.problem.objective import Problem
from mosquitojax.estimation.problem.prediction import Prediction, Predictor
from mosquitojax.runtime.packing import packed_jit

Vector = Float[np.ndarray, " unknowns"]
_LONGEST_LOG_OR_ANGLE_STEP = 2.0


class Expansion(NamedTuple):
    """The problem at one point. A failed solve has an infinite cost.

    Attributes:
        information: The expected Hessian of the cost.
        unit: The change in cost that equals one unit of log-likelihood.
        jacobian: The derivatives of `mean` by the coordinates.
        margins, normals: `Problem.margins`, and their derivatives.
        negative: For each state, whether it is an amount that falls below 0.
    """

    point: Vector
    cost: float
    gradient: Vector
    information: Float[np.ndarray, "unknowns unknowns"]
    unit: float
    mean: Float[np.ndarray, "rows series"]
    jacobian: Float[np.ndarray, "rows series unknowns"]
    noise: Float[np.ndarray, "series ..."]
    margins: Float[np.ndarray, " limits"]
    normals: Float[np.ndarray, "limits unknowns"]
    negative: np.ndarray
    status: int


class Expander:
    """Called with a point, it gives the problem's `Expansion` there."""

    gap_to_stop = 1e-7

    def __init__(self, problem: Problem) -> None:
        self.problem, self._predict, unknowns = problem, Predictor(problem), problem.unknowns
        linked = unknowns.logarithmic | unknowns.logistic | unknowns.circular
        self.longest = np.where(linked, _LONGEST_LOG_OR_ANGLE_STEP, np.inf)

    @np.errstate(all="ignore")
    def __call__(self, point: Vector, calibrate: bool = False, rough: bool = False) -> Expansion:
        """With `calibrate`, each scale is first moved to match the total of its series."""
        problem, values = self.problem, self.problem.observations.values
        unknowns, likelihood = problem.unknowns, problem.likelihood
        point, mean, jacobian, found = self.predict(point, calibrate, rough)
        dispersion = np.asarray(unknowns.nuisance(point)[1])
        noise = np.asarray(likelihood.noise(values, mean, dispersion))
        cost = misfit = float(likelihood.cost(values, mean, dispersion))
        gradient = likelihood.slopes(values, mean, noise).ravel() @ jacobian.reshape(-1, len(point))
        information = likelihood.information(values, mean, noise, jacobian)
        if chosen := list(unknowns.dispersed):
            # Observed, since its expectation has no closed form. It is orthogonal to the rest.
            last = np.arange(len(point))[unknowns.dispersions]
            slope, bend = likelihood.by_dispersion(values, mean, dispersion)
            gradient[last], information[last, last] = slope[chosen], np.abs(bend[chosen])
        margins, normals = found.margins[0], np.zeros((found.margins.shape[1], len(point)))
        normals[:, : unknowns.in_model] = found.margins[1:].T
        normals *= unknowns.slopes(point)
        if problem.penalties or problem.constraints:
            own = jax.device_get(_own_terms(without_data(problem), point))
            cost, gradient = cost + float(own[0]), gradient + own[1]
            information = information + positive_part(own[2])
            margins, normals = np.append(own[3], margins), np.vstack([own[4], normals])
        unit = np.float64(likelihood.unit(noise))
        if problem.has_priors:
            if isinstance(likelihood, LeastSquares):
                count = problem.observations.count
                unit += 2 * (cost - misfit) / count
                cost = count / 2 * np.log(unit)
                gradient, information, unit = gradient / unit, information / unit, np.float64(1)
            surprise, pull, bend = unknowns.pull(point)
            cost, gradient, information = (
                cost + surprise,
                gradient + pull,
                information + np.diag(bend),
            )
        status = found.status
        if status == Status.OK and not np.isfinite(cost + gradient.sum() + information.sum()):
            status = Status.BLEW_UP
        cost = cost if status == Status.OK else np.inf
        fitted = mean, jacobian, noise, margins, normals, found.negative
        return Expansion(point, cost, np.asarray(gradient), information, unit, *fitted, status)

    def predict(
        self, point: Vector, calibrate: bool = False, rough: bool = False
    ) -> tuple[Vector, np.ndarray, np.ndarray, Prediction]:
        """The point, the predictions, their derivatives by the coordinates, and the solve."""
        unknowns, count = self.problem.unknowns, self.problem.unknowns.in_model
        found = self._predict(np.asarray(unknowns.values(point))[:count], rough)
        if calibrate and unknowns.scaled:
            point = self._calibrated(point, found.unscaled[0])
        scaled = found.unscaled * np.asarray(unknowns.nuisance(point)[0])
        jacobian = np.zeros((*scaled.shape[1:], len(point)))
        jacobian[..., :count] = scaled[1:].transpose(1, 2, 0) * unknowns.slopes(point)[:count]
        for place, series in enumerate(unknowns.scaled, count):
            jacobian[:, series, place] = scaled[0, :, series]
        return point, scaled[0], jacobian, found

    def _calibrated(self, point: Vector, unscaled: np.ndarray) -> Vector:
        values, unknowns = self.problem.observations.values, self.problem.unknowns
        logs = np.log(np.nansum(np.abs(values), 0) / np.nansum(np.abs(unscaled) + 0 * values, 0))
        place, point = unknowns.scales, point.copy()
        logs = np.where(np.isfinite(logs), logs, 0)[list(unknowns.scaled)]
        point[place] = np.clip(logs, unknowns.lower[place], unknowns.upper[place])
        return point


def without_data(problem: Problem) -> Problem:
    """For programs that read only the model, and so need not compile for each data set."""
    return with_fields(
        problem, dict.fromkeys(("observations", "likelihood", "control", "filtering"))
    )


@packed_jit
def _own_terms(problem: Problem, point: Array) -> tuple[Array, ...]:
    """The user's penalty with two derivatives, and their constraints with one."""
    penalty, pull = jax.value_and_grad(problem.penalty)(point)
    normals, margins = jax.jacfwd(lambda x: (problem.own_margins(x),) * 2, has_aux=True)(point)
    return penalty, pull, jax.hessian(problem.penalty)(point), margins, normals


def positive_part(matrix: np.ndarray, size: np.ndarray | None = None) -> np.ndarray:
    """A symmetric matrix without its negative eigenvalues, once its rows are divided by `size`."""
    if not np.isfinite(matrix).all():
        return matrix
    size = np.sqrt(np.abs(np.diag(matrix))) if size is None else size
    sizes = np.outer(*(np.where(size > 0, size, 1),) * 2)
    values, vectors = np.linalg.eigh(matrix / sizes)
    return (vectors * np.maximum(values, 0)[None]) @ vectors.T * sizes
