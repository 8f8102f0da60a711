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
from mosquitojax.estimation.likelihoods import (
    DISPERSED,
    SHARES,
    LikelihoodName,
    Likelihoods,
    likelihood_for,
    names_by_series,
)
from mosquitojax.estimation.penalties import Constraints, Penalties, as_terms
from mosquitojax.estimation.problem import observations as obs
from mosquitojax.estimation.problem.drift import Drift, filter_problem, noise_priors
from mosquitojax.estimation.problem.freeing import Free, as_bounds, own_label, unknowns_of
from mosquitojax.estimation.problem.objective import Problem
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
    likelihood: Likelihoods = "gaussian"
    scale: bool | float | None = None
    effort: obs.Effort | None = None
    origin: pd.Timestamp | None = None
    control: ControlLike | None = None
    solver: Solver | None = None
    penalty: Penalties | None = None
    constraints: Constraints | None = None
    settling: float = 0.0
    trials: obs.Effort | None = None
    drift: Drift | None = None

    # Equinox would wrap each method in a new module, which a fit of milliseconds can feel.
    __getattribute__ = object.__getattribute__

    def kinds(self) -> list[LikelihoodName]:
        """The name of each series' likelihood."""
        return names_by_series(self.likelihood, obs.series_names(self.data))

    def observations(self, at: pd.Index | None = None) -> obs.Observations:
        """The data laid out for the model, with any known scale or trials in the effort."""
        laid = obs.lay_out(self.model, self.data, self.observe, self.exposure(), self.origin, at)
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
        scales = [1.0 if kind in SHARES else self.scale for kind in self.kinds()]
        return with_fields(laid, {"effort": laid.effort * scales})

    def exposure(self) -> obs.Effort | None:
        """What multiplies each prediction: the effort, or for a share the number tested."""
        series, kinds = obs.series_names(self.data), self.kinds()
        shares = [name for name, kind in zip(series, kinds, strict=True) if kind in SHARES]
        if not shares and self.trials is None:
            return self.effort
        trials = (
            self.trials if isinstance(self.trials, Mapping) else dict.fromkeys(shares, self.trials)
        )
        if self.trials is None or not shares or set(trials) != set(shares):
            raise MosquitoJaxError(
                'trials= gives the number tested for each series whose likelihood is "binomial" or '
                f'"beta_binomial", and for no other. Those are: {shares or "none"}.'
            )
        effort = self.effort if isinstance(self.effort, Mapping) else {}
        if self.effort is not None and not effort:
            given = self.effort
            effort = {
                n: given[n] if isinstance(given, pd.DataFrame) else given
                for n in series
                if n not in shares
            }
        return {**effort, **trials}

    def treatments(self) -> Control | None:
        """The control, with any dates in model time."""
        if self.control is None:
            return None
        last = obs.times_of(self.data.index, self.origin, self.model.time_unit).max()
        return as_control(self.model, self.control, self.origin, float(last))

    def prepare(self, alone: bool = True) -> Prepared:
        """Check all that can be checked without solving. Data `alone` must tell every unknown."""
        observations, series, kinds = self.observations(), obs.series_names(self.data), self.kinds()
        free, control, settings = as_bounds(self.free), self.treatments(), None
        own = own_label(self.model, "scale")
        scales = self.scale is True or any(name.partition("[")[0] == own for name in free)
        scaled = [place for place, kind in enumerate(kinds) if scales and kind not in SHARES]
        dispersed = [place for place, kind in enumerate(kinds) if kind in DISPERSED]
        if self.drift is not None:
            settings = noise_priors(self.model, self.drift, observations, kinds)
        unknowns, names, start = unknowns_of(self.model, free, series, scaled, dispersed, settings)
        # This refuses a parameter that a constructor has derived other values from.
        unknowns.put(self.model, np.nextafter(unknowns.values(start), np.inf))
        count = len(names) - int(unknowns.has_prior.sum())
        check_enough(observations.values, series, count * alone)
        _check_informative(observations.values, series, count * alone, kinds)
        problem = Problem(
            self.model,
            observations,
            unknowns,
            likelihood_for(kinds, observations.values, observations.effort, len(names)),
            control,
            DEFAULT_SOLVER if self.solver is None else as_choice(self.solver),
            as_terms(self.penalty, "penalty"),
            as_terms(self.constraints, "constraints"),
            has_priors=count < len(names),
        )
        if self.drift is None:
            return Prepared(problem, names, start)
        if problem.penalties or problem.constraints:
            raise MosquitoJaxError("A fit with drift takes no penalty or constraints. Use priors.")
        start[unknowns.dispersions] = np.clip(np.log(10), unknowns.lower, unknowns.upper)[
            unknowns.dispersions
        ]
        parts = observations, kinds, unknowns, names, control, self.solver
        filtering = filter_problem(self.model, self.drift, *parts)
        return Prepared(with_fields(problem, {"filtering": filtering}), names, start)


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
    series = obs.series_names(data)
    kinds = names_by_series(options.get("likelihood", "gaussian"), series)
    options["likelihood"] = (
        kinds[0] if len(set(kinds)) == 1 else dict(zip(series, kinds, strict=True))
    )
    if not isinstance(drift := options.get("drift"), Drift | None):
        options["drift"] = Drift(drift)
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
    values: np.ndarray, series: Sequence[Hashable], unknowns: int, kinds: Sequence[LikelihoodName]
) -> None:
    if not (abs(values) > 0).any() and unknowns:
        raise MosquitoJaxError("Every value is 0, so there is nothing to fit.")
    for name, count, kind in zip(series, np.sum(~np.isnan(values), axis=0), kinds, strict=True):
        # The fit could pass through them all, and take that series to have no error.
        if count <= unknowns and kind in ("gaussian", "log_normal"):
            raise MosquitoJaxError(
                f"{name!r} has {count} values, too few to learn its own variance beside {unknowns} "
                'free parameters. Use "least_squares" or a count likelihood, or leave it out.'
            )
