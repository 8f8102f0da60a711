"""The fitting problem as pure functions of a point, which every method shares."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from mosquitojax.core import mistakes, validity
from mosquitojax.core.controls import Control
from mosquitojax.core.model import Model
from mosquitojax.core.pytrees import STATIC, pytree
from mosquitojax.core.types import Scalar
from mosquitojax.estimation.likelihoods import LeastSquares, Likelihood
from mosquitojax.estimation.penalties import ModelFunction, Penalty
from mosquitojax.estimation.problem.filtered import FilterProblem
from mosquitojax.estimation.problem.observations import Observations
from mosquitojax.estimation.problem.unknowns import Point, Unknowns
from mosquitojax.solvers import Adaptive, Fixed
from mosquitojax.solvers.simulation import solve
from mosquitojax.solvers.stepping.integration import Differentiation

# Beyond about this many inputs, one backward pass is cheaper than carrying their derivatives.
_MOST_FORWARD = 24


@pytree
class Problem:
    """A model, data, and how the two are compared: by one solve, or with drift by a filter."""

    model: Model
    observations: Observations
    unknowns: Unknowns
    likelihood: Likelihood
    control: Control | None
    solver: Adaptive | Fixed
    penalties: tuple[Penalty | ModelFunction, ...]
    constraints: tuple[ModelFunction, ...]
    filtering: FilterProblem | None = None
    has_priors: bool = dataclasses.field(metadata=STATIC, default=False)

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
        total: Scalar = self._misfit(point, mean) + self.penalty(point)
        if self.has_priors:
            total = self.in_log_likelihood(total) + self.unknowns.surprise(point)
        return jnp.where(jnp.all(self.margins(point) >= 0), 1, jnp.nan) * total

    def in_log_likelihood(self, cost: Scalar) -> Scalar:
        """A cost on the scale of a log-likelihood. That of least squares keeps its minimum."""
        if not isinstance(self.likelihood, LeastSquares):
            return cost
        count = jnp.sum(~jnp.isnan(self.observations.values))
        return count / 2 * jnp.log(2 * cost / count)

    def margins(self, point: Point) -> Array:
        """The user's constraints, then the forcings' own limits. None may be negative."""
        return jnp.append(self.own_margins(point), validity.forcing_margins(self.model_at(point)))

    def own_margins(self, point: Point) -> Array:
        """The user's constraints."""
        model = self.model_at(point)
        values = [mistakes.call("a constraint", c, model, model=model) for c in self.constraints]
        return jnp.concatenate([jnp.zeros(0), *(jnp.ravel(jnp.asarray(x, float)) for x in values)])

    def _misfit(self, point: Point, mean: Array) -> Scalar:
        dispersion = self.unknowns.nuisance(point)[1]
        return self.likelihood.cost(self.observations.values, mean, dispersion)

    def penalty(self, point: Point) -> Scalar:
        """The sum of the penalties."""
        model, own = self.model_at(point), slice(self.unknowns.in_model)
        free = self.unknowns.values(point)[own], self.unknowns.low[own], self.unknowns.high[own]
        return sum(
            term.of(model, *free)
            if isinstance(term, Penalty)
            else jnp.sum(mistakes.call("the penalty", term, model, model=model))
            for term in self.penalties
        ) + jnp.zeros(())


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
