"""The fitting problem as pure functions of a point, which every method shares."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from mosquitojax.core import mistakes, validity
from mosquitojax.core.controls import Control
from mosquitojax.core.model import Model
from mosquitojax.core.pytrees import pytree
from mosquitojax.core.status import Status
from mosquitojax.core.types import FloatArray, Scalar
from mosquitojax.estimation.likelihoods import Jacobian, Likelihood, Noise, Table
from mosquitojax.estimation.penalties import ModelFunction, Penalty
from mosquitojax.estimation.problem.observations import Observations
from mosquitojax.estimation.problem.unknowns import Point, Unknowns
from mosquitojax.solvers import Adaptive, Fixed
from mosquitojax.solvers.simulation import solve
from mosquitojax.solvers.stepping.integration import Differentiation

# Beyond about this many inputs, one backward pass is cheaper than carrying their derivatives.
_MOST_FORWARD = 24


class Expansion(NamedTuple):
    """The problem at one point, to second order. A failed solve has an infinite cost.

    Attributes:
        information: The expected Hessian of the cost.
        unit: The change in cost that equals one unit of log-likelihood.
        jacobian: The derivatives of `mean` by the coordinates.
        margins, normals: `Problem.margins`, and their derivatives.
    """

    point: Point
    cost: FloatArray
    gradient: Point
    information: Float[Array | np.ndarray, "unknowns unknowns"]
    unit: FloatArray
    log_likelihood: FloatArray
    mean: Table
    jacobian: Jacobian
    noise: Noise
    margins: Float[Array | np.ndarray, " limits"]
    normals: Float[Array | np.ndarray, "limits unknowns"]
    status: Int[Array | np.ndarray, ""] | Status


@pytree
class Problem:
    """A model, data, and how the two are compared."""

    model: Model
    observations: Observations
    unknowns: Unknowns
    likelihood: Likelihood
    control: Control | None
    solver: Adaptive | Fixed
    penalties: tuple[Penalty | ModelFunction, ...]
    constraints: tuple[ModelFunction, ...]

    def model_at(self, point: Point) -> Model:
        """The model with the point's values, unchecked."""
        return self.unknowns.put(self.model, self.unknowns.values(point))

    def unscaled(self, point: Point, mode: Differentiation = "forward") -> tuple[Array, Array]:
        """The predictions before any fitted scale, and the solve's `Status`."""
        model, grid = self.model_at(point), self.observations.grid
        run = solve(model, grid, self.control, self.solver, mode)
        return self.observations.read(model, run), run.status

    def mean(self, point: Point, unscaled: Array) -> Array:
        """The predictions."""
        return unscaled * self.unknowns.nuisance(point)[0][None]

    def cost(self, point: Point, mode: Differentiation = "forward") -> Array:
        """What is minimised; NaN where the model is invalid or cannot be solved."""
        mean = self.mean(point, self.unscaled(point, mode)[0])
        total = self._misfit(point, mean) + self._penalty(point)
        return total * jnp.where(jnp.all(self.margins(point) >= 0), 1, jnp.nan)

    def margins(self, point: Point) -> Array:
        """The user's constraints, then the forcings' own limits. None may be negative."""
        model = self.model_at(point)
        values = [mistakes.call("a constraint", c, model, model=model) for c in self.constraints]
        own = [jnp.ravel(jnp.asarray(value, float)) for value in values]
        return jnp.concatenate([*own, validity.forcing_margins(model)])

    def expand(self, point: Point, calibrate: ArrayLike = False) -> Expansion:
        """The cost and its derivatives, from one solve in forward mode.

        With `calibrate`, each scale is first moved to match the total of its series.
        """
        count, values = self.unknowns.in_model, self.observations.values

        def predict(free: Array) -> tuple[Array, tuple[Array, Array]]:
            unscaled, status = self.unscaled(jnp.concatenate([free, point[count:]]))
            return unscaled, (unscaled, status)

        slopes, (unscaled, status) = jax.jacfwd(predict, has_aux=True)(point[:count])
        if self.unknowns.scales:
            point = jnp.where(calibrate, self._calibrate_scales(point, unscaled), point)
        mean = self.mean(point, unscaled)
        scales, dispersion = self.unknowns.nuisance(point)
        by_scale = mean[:, :, None] * jnp.eye(mean.shape[1], len(point) - count)[None]
        by_scale *= (jnp.arange(len(point) - count) < self.unknowns.scales)[None, None]
        jacobian = jnp.concatenate([slopes * scales[None, :, None], by_scale], axis=2)

        cost, (direct, by_mean) = jax.value_and_grad(self._misfit, (0, 1))(point, mean)
        gradient = direct + jnp.einsum("rs,rsp->p", by_mean, jacobian)
        noise = self.likelihood.noise(values, mean, dispersion)
        information = self.likelihood.information(values, mean, noise, jacobian)
        if self.unknowns.dispersions:
            information += jnp.diag(self._dispersion_curvature(point, mean))
        if self.penalties:
            extra, pull = jax.value_and_grad(self._penalty)(point)
            cost, gradient = cost + extra, gradient + pull
            information += _positive_part(jax.hessian(self._penalty)(point))

        finite = jnp.isfinite(cost + jnp.sum(gradient) + jnp.sum(information))
        status = jnp.where((status == Status.OK) & ~finite, Status.BLEW_UP, status)
        normals, margins = jax.jacfwd(lambda x: (self.margins(x),) * 2, has_aux=True)(point)
        return Expansion(
            point,
            jnp.where(status == Status.OK, cost, jnp.inf),
            gradient,
            information,
            jnp.asarray(self.likelihood.unit(noise), cost.dtype),
            self.likelihood.log_likelihood(values, mean, dispersion),
            mean,
            jacobian,
            noise,
            margins,
            normals,
            status.astype(jnp.int32),
        )

    def _misfit(self, point: Point, mean: Array) -> Array:
        dispersion = self.unknowns.nuisance(point)[1]
        return self.likelihood.cost(self.observations.values, mean, dispersion)

    def _penalty(self, point: Point) -> Scalar:
        model, own = self.model_at(point), slice(self.unknowns.in_model)
        free = self.unknowns.values(point)[own], self.unknowns.low[own], self.unknowns.high[own]
        return sum(
            term.of(model, *free)
            if isinstance(term, Penalty)
            else jnp.sum(mistakes.call("the penalty", term, model, model=model))
            for term in self.penalties
        )

    def _calibrate_scales(self, point: Point, unscaled: Array) -> Array:
        values, unknowns = self.observations.values, self.unknowns
        ratio = jnp.nansum(jnp.abs(values), 0) / jnp.nansum(jnp.abs(unscaled) + 0 * values, 0)
        logs = jnp.where(jnp.isfinite(jnp.log(ratio)), jnp.log(ratio), 0)
        place = slice(unknowns.in_model, unknowns.in_model + unknowns.scales)
        logs = jnp.clip(logs, unknowns.lower[place], unknowns.upper[place])
        return jnp.asarray(point).at[place].set(logs)

    def _dispersion_curvature(self, point: Point, mean: Array) -> Array:
        """Observed, since its expectation has no closed form. It is orthogonal to the rest."""
        chosen = jnp.arange(len(point)) >= len(point) - self.unknowns.dispersions
        slope = jax.grad(lambda point: self._misfit(point, mean))
        return jnp.abs(jax.jvp(slope, (point,), (chosen.astype(point.dtype),))[1]) * chosen


def cost_with_gradient(point: Point, problem: Problem) -> Array:
    """`problem.cost` for `jax.grad`, in the cheaper mode of differentiation."""
    if problem.unknowns.in_model > _MOST_FORWARD:
        return problem.cost(point, "reverse")
    return _forward_cost(point, problem)


@eqx.filter_custom_jvp
def _forward_cost(point: Point, problem: Problem) -> Array:
    return problem.cost(point)


@_forward_cost.def_jvp
def _forward_cost_jvp(
    primals: tuple[Array, Problem], tangents: tuple[Array, Problem]
) -> tuple[Array, Array]:
    point, problem = primals
    gradient, cost = jax.jacfwd(lambda point: (problem.cost(point),) * 2, has_aux=True)(point)
    return cost, gradient @ tangents[0]


def _positive_part(matrix: Array) -> Array:
    size = jnp.sqrt(jnp.abs(jnp.diag(matrix)))
    sizes = jnp.outer(*(jnp.where(size > 0, size, 1),) * 2)
    values, vectors = jnp.linalg.eigh(matrix / sizes)
    return (vectors * jnp.maximum(values, 0)[None]) @ vectors.T * sizes
