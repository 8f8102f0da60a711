"""The result of a fit."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, unknown_name, warn
from mosquitojax.core.lineage import Lineage, Scenarios, continued, last_date_in
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import element_name
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.core.types import Bounds
from mosquitojax.estimation.findings.description import summarise
from mosquitojax.estimation.findings.doubts import is_always_present
from mosquitojax.estimation.findings.reproduction import Reproduction, reproduction_of
from mosquitojax.estimation.likelihoods import SHARES
from mosquitojax.estimation.penalties import ModelFunction
from mosquitojax.estimation.problem.objective import Problem
from mosquitojax.estimation.problem.observations import Data, shaped_like
from mosquitojax.estimation.problem.statement import Statement
from mosquitojax.estimation.search.batches import Batch
from mosquitojax.estimation.uncertainty import profiles, propagation, states
from mosquitojax.estimation.uncertainty.wald import Curvature, curvature_of

if TYPE_CHECKING:
    from distributed import Client

    from mosquitojax.estimation.posterior import Posterior

IntervalMethod: TypeAlias = Literal["wald", "profile", "bootstrap"]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Summarised):
    """A fitted model, how well it matches the data, and how sure its parameters are.

    Attributes:
        params: The estimates by path, with "scale" and "dispersion" where those were fitted.
        log_likelihood: At the estimates, with all constants and without any penalty.
        converged: Whether the estimates are within about 0.03 standard errors of a local optimum.
        cost: What was minimised: minus the log-likelihood, or half the sum of squares, plus any
            penalty.
        start_costs: The cost at which each start ended; infinite where it failed.
        starts_at_best: How many starts reached the best cost.
        history: The cost after each step or generation of the best start.
        solves: How often the model was solved, with or without derivatives.
        noise: The covariance of the series' errors (of their logarithms, if log-normal), or
            the dispersion of each series of counts.
        warnings: The reasons to doubt the estimates or their intervals.
        phase_limits: A recipe's own 95% limits for a phase, which replace Wald's.
        from_priors: The part of the diagonal of `information` that is the priors', or None.
        followed: With drift, what the filter found; otherwise None.
    """

    statement: Statement
    params: dict[str, float]
    log_likelihood: float
    converged: bool
    cost: float
    method: str
    seed: int
    start_costs: np.ndarray
    starts_at_best: int
    history: np.ndarray
    solves: int
    mean: np.ndarray
    mean_error: np.ndarray
    noise: np.ndarray
    information: np.ndarray
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    phase_limits: dict[str, Bounds] | None = None
    from_priors: np.ndarray | None = None
    followed: states.Followed | None = None
    _prepared: dataclasses.InitVar[Problem | None] = None

    def __post_init__(self, _prepared: Problem | None) -> None:
        # A new fit has its problem at hand. A loaded one prepares it on first use.
        if _prepared is not None:
            object.__setattr__(self, "_problem", _prepared)

    @property
    def model(self) -> Model:
        """The model with the estimates in place."""
        return self.statement.model

    @property
    def data(self) -> Data:
        """What it was fitted to."""
        return self.statement.data

    @property
    def origin(self) -> pd.Timestamp | None:
        """The date of the model's time 0, or None if the data were not dated."""
        return self.statement.origin

    @property
    def lineage(self) -> Lineage:
        """What analyses, plans and forecasts keep of this fit."""
        scale = self.statement.scale
        problem, unknowns = self._problem, self._problem.unknowns
        counted = [i for i, kind in enumerate(self.statement.kinds()) if kind not in SHARES]
        series = counted[0] if len(counted) == 1 else 0 if unknowns.series == 1 else None
        observe = None if series is None else problem.observations.observe[series]
        if len(unknowns.scaled) == 1:
            scale = list(self.params.values())[unknowns.in_model]
        in_order = self._values[problem.observations.rows.argsort(kind="stable"), series or 0]
        return Lineage(
            last_date_in(self.data),
            element_name(self.model, observe),
            (1.0 if scale is None or isinstance(scale, bool) else float(scale))
            * (1.0 if self.followed is None else self.followed.last_reporting),
            self.warnings,
            continued(problem.control),
            tuple(self.params)[: unknowns.in_model],
            is_always_present(in_order),
            self.followed.last_time if self.followed else None,
            self.followed.last_state if self.followed else None,
            per_effort=self.statement.effort is not None,
        )

    @property
    def drift(self) -> str | None:
        """The parameter that wanders, or None."""
        return self.statement.drift.rate if self.statement.drift else None

    @property
    def predicted(self) -> Data:
        """The prediction for each row of the data, missing ones too, with scale and effort.

        With drift, each is from the rows before it alone, and so are the residuals and R².
        """
        return shaped_like(self.data, self.mean)

    @property
    def residuals(self) -> Data:
        """Observed minus predicted, in standard deviations."""
        if self.followed is not None:
            return shaped_like(self.data, self.followed.residuals)
        found = self._problem.likelihood.residuals(self._values, self.mean, self.noise)
        return shaped_like(self.data, found)

    @property
    def n_observations(self) -> int:
        """How many values were not missing."""
        return self._problem.observations.count

    @property
    def r_squared(self) -> float:
        """The share of the variation around each series' mean that the model explains."""
        total = np.nansum((self._values - np.nanmean(self._values, axis=0)) ** 2)
        return float(1 - np.nansum((self._values - self.mean) ** 2) / total) if total else math.nan

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the variances too. Lower is better, on the same data."""
        count = len(self.params)
        count += 0 if self.drift else self._problem.likelihood.variances(self.mean.shape[1])
        return 2 * count - 2 * self.log_likelihood

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates, from the information matrix."""
        curvature = self._curvature
        root = curvature.root * self._problem.unknowns.slopes(curvature.point)[:, None]
        return pd.DataFrame(root @ root.T, index=curvature.names, columns=curvature.names)

    def intervals(
        self,
        method: IntervalMethod = "wald",
        *,
        level: float = 0.95,
        count: int = 400,
        seed: int = 0,
    ) -> pd.DataFrame:
        """A table by parameter: estimate, lower, upper and a verdict in words.

        Args:
            method: "wald" reads the curvature at the estimate, at no cost. "profile" follows the
                likelihood itself. "bootstrap" refits `count` simulated data sets.
            level: The share of such intervals that hold the truth.
        """
        if method not in get_args(IntervalMethod):
            raise unknown_name("kind of interval", method, get_args(IntervalMethod))
        for doubt in self.warnings:
            warn(doubt)
        if method == "profile":
            return self.profiles(level=level).intervals
        if method == "bootstrap":
            return propagation.percentiles(self._curvature, self.bootstrap(count, seed=seed), level)
        return self._curvature.intervals(level)

    def profiles(
        self, names: Iterable[str] | None = None, *, level: float = 0.95
    ) -> profiles.Profiles:
        """The profile likelihood of the named parameters, or of all. `mj.plot` draws it."""
        return profiles.profile_likelihood(self._curvature, names, level)

    def bootstrap(
        self, count: int = 400, *, seed: int = 0, client: "Client | None" = None
    ) -> pd.DataFrame:
        """The estimates from `count` data sets simulated from this fit, refitted in one batch."""
        batch = Batch(client, progress=True)
        return propagation.bootstrap(self._curvature, self.mean, self.noise, count, seed, batch)

    def draws(self, count: int, seed: int = 0) -> pd.DataFrame:
        """Valid values of the model's free parameters, drawn from the normal approximation."""
        drawn = propagation.normal_draws(self._curvature, count, seed)
        return drawn.iloc[:, : self._problem.unknowns.in_model]

    def scenarios(self, count: int, seed: int = 0) -> Scenarios:
        """`draws`, each with its scale and, under drift, its state at the end of the data."""
        drawn = propagation.normal_draws(self._curvature, count, seed)
        return states.scenarios(self._problem, drawn, self.lineage.scale, seed)

    def sample(
        self, draws: int = 1000, chains: int = 4, *, warmup: int = 300, seed: int = 0
    ) -> "Posterior":
        """Draw from the posterior by NUTS, with chains on every core.

        A parameter without a prior is uniform between its bounds. A scale or a dispersion without
        one is uniform in its logarithm.

        Args:
            draws: How many each chain keeps.
            warmup: How many each first spends on tuning its steps.
        """
        from mosquitojax.estimation.posterior import posterior_of

        return posterior_of(self, draws, chains, warmup, seed)

    def share_from_data(self) -> pd.Series:
        """For each parameter, and R0 if there is one, how much of what is known the data gave.

        It is 0 where an interval is the priors' doing alone, and 1 where they play no part.
        """
        shares = self._curvature.share_from_data(np.eye(len(self.params)))
        found = dict(zip(self.params, shares, strict=True))
        if self._reproduction is not None:
            found["R0"] = self._reproduction.from_data
        return pd.Series(found, name="from_data")

    def through_time(
        self, times: "propagation.Times | None" = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """With drift: each state, the rate that drifts, and R(t) as "R", given all the data.

        Each has the columns `estimate`, `lower` and `upper`, which allow for the drift and the
        parameters alike. By default the rows are the data's.
        """
        if self.drift is None:
            raise MosquitoJaxError(
                "through_time is for a fit with drift. Otherwise use mj.simulate(fit.model, ...) "
                "and mj.effective_number(fit, ...)."
            )
        index = self.data.index.unique().sort_values() if times is None else times
        blank, rows = propagation.blank_at(self.statement, index)
        return states.through_time(self._curvature, rows, level).set_axis(blank.index)

    def interval_of(
        self, quantity: ModelFunction, level: float = 0.95
    ) -> tuple[float, float, float]:
        """The estimate, lower and upper limit of a function of the model, by the delta method.

        `fit.interval_of(mj.reproduction_number)` is the interval of R0. It shows what the data
        allow, and so may reach past what the parameters' bounds do.
        """
        return propagation.delta_method(self.model, self._curvature, quantity, level)

    def predict(
        self, times: "propagation.Times | None" = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Predictions with bands, at the data's rows or at other times or dates with effort 1.

        An accumulated output covers the data's own reporting interval, or their usual one.
        `lower` and `upper` hold a new observation; `curve_lower` and `curve_upper` hold the
        model's own curve. With several series, the columns have a level for the series.
        With drift, `times` are predicted from all the data, and the data's own rows each from those
        before it.
        """
        mean, error, data = self.mean, self.mean_error, self.data
        if times is not None:
            data, rows = propagation.blank_at(self.statement, times)
            mean, error = (states if self.drift else propagation).predict_at(self._curvature, rows)
        return propagation.bands(
            self._curvature, data, mean, error, self.noise, level, times is None
        )

    def summary(self, intervals: pd.DataFrame | None = None) -> Summary:
        """The findings in words, with Wald intervals unless others are given."""
        table = self._curvature.intervals(0.95) if intervals is None else intervals
        notes = self._curvature.combinations()
        if self._problem.has_priors and self._reproduction is not None:
            notes.insert(0, self._reproduction.sentence())
        return summarise(self, table, notes)

    @functools.cached_property
    def _reproduction(self) -> Reproduction | None:
        return reproduction_of(self.model, self._curvature)

    @functools.cached_property
    def _problem(self) -> Problem:
        return self.statement.prepare().problem

    @property
    def _values(self) -> np.ndarray:
        return self._problem.observations.values

    @functools.cached_property
    def _curvature(self) -> Curvature:
        curvature = curvature_of(self._problem, self.params, self.information, self.from_priors)
        return dataclasses.replace(curvature, phase_limits=self.phase_limits or {})
