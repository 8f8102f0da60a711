"""A problem whose likelihood is a filter's, as a function of a point."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.core import validity
from mosquitojax.core.arrays import array_module
from mosquitojax.core.paths import with_fields
from mosquitojax.core.pytrees import pytree
from mosquitojax.core.types import Bounds
from mosquitojax.estimation.filtering.kalman import Filtered, Rows, filter_rows, run_filter
from mosquitojax.estimation.filtering.state_space import StateSpace
from mosquitojax.estimation.problem.unknowns import Point, Unknowns


@pytree
class FilterProblem:
    """A model with its noise, the reports, and what is unknown.

    A setting "noise", or "noise[i]" among several series, is that series' `report_noise`.

    Attributes:
        span: The first and last time that the space may be run over.
    """

    space: StateSpace
    rows: Rows
    unknowns: Unknowns
    span: Bounds | None

    def space_at(self, point: Point) -> StateSpace:
        """The space with the point's values."""
        return space_at(self.space, self.unknowns, point)

    def run(self, point: Point) -> Filtered:
        """The filter's beliefs under the point's values."""
        return run_filter(self.space_at(point), self.rows)

    def padded(self, size: int | None = None) -> "FilterProblem":
        """In shapes that other data of about this length share, or with `size` rows."""
        return FilterProblem(self.space, self.rows.padded(size), self.unknowns, None)

    def log_likelihood(self, point: Point) -> Array:
        """Of the reports."""
        return filter_rows(self.space_at(point), self.rows).log_likelihood.sum()

    def margins(self, point: Point) -> Array:
        """How far each forcing stays inside its range."""
        return validity.forcing_margins(self.space_at(point).model)


def space_at(space: StateSpace, unknowns: Unknowns, point: Point) -> StateSpace:
    """A space with the values of a point."""
    values, (scales, dispersions) = unknowns.values(point), unknowns.nuisance(point)
    settings = dict(zip(unknowns.settings, values[unknowns.dispersions.stop :], strict=True))
    noises = list(space.settings["report_noise"])
    for series in range(unknowns.series):
        own = settings.pop("noise" if unknowns.series == 1 else f"noise[{series}]", noises[series])
        noises[series] = dispersions[series] ** -0.5 if series in unknowns.dispersed else own
    settings |= {
        "scale": scales * space.settings["scale"],
        "report_noise": array_module(noises).stack(noises),
    }
    return with_fields(space.with_settings(settings), {"model": unknowns.put(space.model, values)})


def slopes(problem: FilterProblem, point: Array) -> tuple[Array, ...]:
    """The log-likelihood with its gradient, and the margins with theirs."""
    normals, margins = jax.jacfwd(lambda x: (problem.margins(x),) * 2, has_aux=True)(point)
    value, gradient = jax.value_and_grad(problem.log_likelihood)(point)
    return jnp.append(gradient, value), jnp.column_stack([normals, margins])


def log_of_effort(rows: Rows) -> float:
    """What the log-likelihood of values per unit of effort exceeds that of the raw ones by."""
    return float(np.log(rows.effort[~np.isnan(rows.values)]).sum())
