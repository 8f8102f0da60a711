"""The result of `fit_together`."""

import dataclasses
import functools
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosquitojax.core.errors import unknown_name
from mosquitojax.core.model import Model
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.estimation.penalties import ModelFunction
from mosquitojax.estimation.problem.statement import Statement
from mosquitojax.estimation.uncertainty import propagation
from mosquitojax.estimation.uncertainty.wald import Curvature, curvature_of, listed


class Effect(NamedTuple):
    """A share, with its 95% limits."""

    estimate: float
    lower: float
    upper: float


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class JointFit(Summarised):
    """A model fitted to several sites. `fit["north"]` is that site's own model.

    Attributes:
        params: The shared estimates by name. For one that varies, it is the typical site's.
        sites: A row for each site, with its own value of each parameter that varies.
        spreads: For those, the standard deviation between sites, of the log if it is positive;
            and any drift's `drift_size` and `drift_memory`.
        models: Each site's model, without the drift.
        curves: For each site, its first series per unit of effort: `observed`, `fitted`, and
            `untreated`, which is the fit without that site's treatments.
        drift: The factor by which all the sites' rate had drifted, by time; or None.
        log_likelihood: Of all the data, at the estimates.
        warnings: Reasons for doubt.
    """

    statement: Statement
    params: dict[str, float]
    information: np.ndarray
    from_priors: np.ndarray
    sites: pd.DataFrame
    spreads: dict[str, float]
    models: dict[Hashable, Model]
    curves: dict[Hashable, pd.DataFrame]
    drift: pd.Series | None
    fall_limits: tuple[float, float, float] | None
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...]

    def __getitem__(self, site: Hashable) -> Model:
        if site not in self.models:
            raise unknown_name("site", site, map(str, self.models))
        return self.models[site]

    @property
    def model(self) -> Model:
        """The model of a typical site."""
        return self.statement.model

    @property
    def origin(self) -> pd.Timestamp | None:
        """The date of time 0 at every site, or None."""
        return self.statement.origin

    @property
    def effect(self) -> Effect | None:
        """The share by which the treatments lowered the first series where and once they began."""
        return None if self.fall_limits is None else Effect(*self.fall_limits)

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the shared estimates: the larger of the model's own and that between the sites."""
        root = (
            self._curvature.root
            * self._curvature.problem.unknowns.slopes(self._curvature.point)[:, None]
        )
        return pd.DataFrame(root @ root.T, list(self.params), list(self.params))

    def intervals(self, *, level: float = 0.95) -> pd.DataFrame:
        """As for a fit, with Student's t for the number of sites."""
        return self._curvature.intervals(level)

    def interval_of(
        self, quantity: ModelFunction, level: float = 0.95
    ) -> tuple[float, float, float]:
        """As for a fit, of a function of the typical site's model."""
        return propagation.delta_method(self.model, self._curvature, quantity, level)

    def draws(self, count: int, seed: int = 0) -> pd.DataFrame:
        """As for a fit, of the typical site's parameters."""
        drawn = propagation.normal_draws(self._curvature, count, seed)
        return drawn.iloc[:, : self._curvature.problem.unknowns.in_model]

    def summary(self) -> Summary:
        count, findings = len(self.models), []
        if (effect := self.effect) is not None:
            verdict = "" if effect.lower > 0 else " The data do not show that they work."
            findings.append(
                f"The treatments lowered what was counted by {effect.estimate:.0%}, with a 95% "
                f"interval from {effect.lower:.0%} to {effect.upper:.0%}.{verdict}"
            )
        findings.append(
            f"Intervals allow for the variation between the {count} sites, and not only between "
            "their counts."
        )
        if varying := list(self.sites):
            sizes = [f"{name} ({self.spreads[name]:.2g})" for name in varying]
            findings.append(
                f"Sites differ in {listed(sizes)}: standard deviations, relative if positive."
            )
        if self.drift is not None:
            findings.append(
                f"At all the sites together, {self.drift.name} wanders from {self.drift.min():.2g} "
                f"to {self.drift.max():.2g} times its usual value."
            )
        table = self.intervals()
        tables = {f"Shared parameters, with {table.attrs['caption']}": table}
        tables |= {"Sites": self.sites} if varying else {}
        title = f"Fit of {type(self.model).__name__} to {count} sites"
        return Summary(title, (*findings, *self._curvature.combinations()), tables, self.warnings)

    @functools.cached_property
    def _curvature(self) -> Curvature:
        problem = self.statement.prepare(alone=False).problem
        point = curvature_of(problem, self.params, self.information).point
        slopes = problem.unknowns.slopes(point)
        precision, pull = self.information * np.outer(slopes, slopes), self.from_priors * slopes**2
        return Curvature(
            problem, list(self.params), point, precision, freedom_of(len(self.models)), pull=pull
        )


FEWEST_TO_COMPARE = 4


def freedom_of(sites: int) -> float:
    """The degrees of freedom of the variation between sites. Too few show none."""
    return sites - 1.0 if sites >= FEWEST_TO_COMPARE else np.inf
