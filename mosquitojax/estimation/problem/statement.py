"""A fitting problem as the user stated it, and the checks that turn it into a `Problem`."""

import dataclasses
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
import pandas as pd

from mosquitojax.core.arrays import is_traced
from mosquitojax.core.controls import Control, ControlLike, as_control
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.estimation.likelihoods import LikelihoodName, likelihood_for, likelihood_name
from mosquitojax.estimation.penalties import Constraints, Penalties, as_terms
from mosquitojax.estimation.problem import observations as obs
from mosquitojax.estimation.problem.objective import Problem
from mosquitojax.estimation.problem.unknowns import Free, unknowns_of
from mosquitojax.runtime.settings import check_precision
from mosquitojax.solvers.choices import Adaptive, Solver, as_choice
from mosquitojax.solvers.simulation import check_model, check_span

# A trial value that makes the model very stiff should fail soon, not after millions of steps.
DEFAULT_SOLVER = Adaptive(max_steps=200_000)


class Prepared(NamedTuple):
    """A problem, the names of its unknowns, and the point of the model's own values."""

    problem: Problem
    names: list[str]
    start: np.ndarray


class Statement(eqx.Module):
    """The arguments of `fit` that say what is fitted. A saved fit holds these.

    Attributes:
        settling: Whole periods of a periodic model, run before time 0 so that it is on its cycle.
    """

    model: Model
    data: obs.Data
    observe: obs.Observe | None = None
    free: Free | None = None
    likelihood: LikelihoodName = "gaussian"
    scale: bool | float | None = None
    effort: obs.Effort | None = None
    origin: pd.Timestamp | None = None
    control: ControlLike | None = None
    solver: Solver | None = None
    penalty: Penalties | None = None
    constraints: Constraints | None = None
    settling: float = 0.0

    # Equinox would wrap each method in a new module, which a fit of milliseconds can feel.
    __getattribute__ = object.__getattribute__

    def observations(self, at: pd.Index | None = None) -> obs.Observations:
        """The data laid out for the model, with any known scale in the effort."""
        laid = obs.lay_out(self.model, self.data, self.observe, self.effort, self.origin, at)
        if self.settling:
            laid = with_fields(laid, {"grid": laid.grid + self.settling})
        if not is_traced(self.model):
            check_span(self.model, laid.grid[-1])
        if self.scale is None or isinstance(self.scale, bool):
            return laid
        if not (isinstance(self.scale, numbers.Real) and 0 < float(self.scale) < np.inf):
            raise MosquitoJaxError(
                f"scale must be True, to fit it, or a known number above 0; got {self.scale!r}. "
                'To bound it, put "scale": (low, high) in free.'
            )
        return with_fields(laid, {"effort": laid.effort * self.scale})

    def treatments(self) -> Control | None:
        """The control, with any dates in model time."""
        if self.control is None:
            return None
        last = obs.times_of(self.data.index, self.origin, self.model.time_unit).max()
        return as_control(self.model, self.control, self.origin, float(last))

    def prepare(self) -> Prepared:
        """Check everything that can be checked without solving."""
        observations, series = self.observations(), obs.series_names(self.data)
        dispersed = self.likelihood == "negative_binomial"
        unknowns, names, start = unknowns_of(
            self.model, self.free, series, self.scale is True, dispersed
        )
        # This refuses a parameter that a constructor has derived other values from.
        unknowns.put(self.model, np.nextafter(unknowns.values(start), np.inf))
        check_enough(observations.values, series, len(names))
        _check_informative(observations.values, series, len(names), self.likelihood)
        problem = Problem(
            self.model,
            observations,
            unknowns,
            likelihood_for(self.likelihood, observations.values, len(names)),
            self.treatments(),
            DEFAULT_SOLVER if self.solver is None else as_choice(self.solver),
            as_terms(self.penalty, "penalty"),
            as_terms(self.constraints, "constraints"),
        )
        return Prepared(problem, names, start)


def build_statement(model: Model, data: obs.DataLike, **options: Any) -> Statement:
    """A `Statement` with its own copy of the data, and the model's time 0 at the first date."""
    check_precision()
    check_model(model)
    if unknown := options.keys() - {field.name for field in dataclasses.fields(Statement)}:
        raise MosquitoJaxError(f"A fit has no option {min(unknown)!r}.")
    data, observe = obs.as_data(data), options.get("observe")
    # A model may have an effort of its own, which is then one of two series to fit.
    paired = isinstance(observe, Mapping | list | tuple) and len(observe) == data.shape[-1] == 2
    own = observe is None and "effort" in (*model.states, *model.outputs())
    if not (own or (paired and data.ndim == 2 and data.columns.nlevels == 1)):
        data, options["effort"] = obs.data_and_effort(data, options.get("effort"))
    data = data.copy()
    obs.check_not_years(data.index, model.time_unit)
    origin = options["origin"] = obs.origin_of(data, options.get("origin"))
    options["likelihood"] = likelihood_name(options.get("likelihood", "gaussian"))
    return Statement(model if origin is None else model.anchored(origin), data, **options)


def check_enough(values: np.ndarray, series: Sequence[Hashable], unknowns: int) -> None:
    """Raise unless every series has values, and there are more of them than unknowns."""
    counts = np.sum(~np.isnan(values), axis=0)
    for name, count in zip(series, counts, strict=True):
        if count == 0:
            of = "" if name is None else f" of {name!r}"
            raise MosquitoJaxError(f"Every value{of} is missing, so there is nothing to fit.")
    if counts.sum() <= unknowns:
        raise MosquitoJaxError(
            f"{counts.sum()} observations are too few for {unknowns} free parameters. Give more "
            "observations than parameters, or free fewer."
        )


def _check_informative(
    values: np.ndarray, series: Sequence[Hashable], unknowns: int, likelihood: LikelihoodName
) -> None:
    if not (abs(values) > 0).any():
        raise MosquitoJaxError("Every value is 0, so there is nothing to fit.")
    for name, count in zip(series, np.sum(~np.isnan(values), axis=0), strict=True):
        # The fit could pass through them all, and take that series to have no error.
        if count <= unknowns and likelihood in ("gaussian", "log_normal"):
            raise MosquitoJaxError(
                f"{name!r} has {count} values, too few to learn its own variance beside {unknowns} "
                'free parameters. Use "least_squares" or a count likelihood, or leave it out.'
            )
