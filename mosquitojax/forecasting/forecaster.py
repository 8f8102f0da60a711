"""A trained model run through a series, ready to look ahead from any row."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.estimation.filtering.defaults import check_weather
from mosquitojax.estimation.filtering.kalman import Filtered, run_filter
from mosquitojax.estimation.filtering.timeline import Timeline, label
from mosquitojax.estimation.filtering.training import Trained, effort_shares
from mosquitojax.forcings import LogLinear, measured_in
from mosquitojax.forecasting.paths import sample_signals
from mosquitojax.forecasting.scores import LEVELS
from mosquitojax.solvers.jumps import level_warnings

_MOST_PATHS_LOST = 0.02
# Half the lowest quantile's level, so that failed paths cannot become a quantile.
_MOST_PATHS_FAILED = 0.005
_REFINEMENT, _MOST_REFINEMENTS = 4, 2
_TELLING_SKIPS = 6
_RECENT_REPORTS = 8


@dataclasses.dataclass(frozen=True)
class Forecaster:
    """The filter's beliefs at every row of `series`, which has a row for each period.

    The step suits the best estimate on the training data. Other members, or later data, can be
    too fast for it. From the row at which that shows, and no earlier, a finer one takes over.
    With `effort`, which has a row for each value seen, the series holds counts per unit of it.
    """

    trained: Trained
    series: pd.Series
    edges: np.ndarray
    beliefs: Filtered
    by_member: list[Filtered]
    horizon: int
    refinements_left: int
    effort: pd.Series | None = None
    _unsteady_rows: list[int] = dataclasses.field(default_factory=list)

    @classmethod
    def of(
        cls,
        trained: Trained,
        series: pd.Series,
        horizon: int,
        refinements: int = _MOST_REFINEMENTS,
        effort: pd.Series | None = None,
    ) -> "Forecaster":
        """Filter `series`, of which `trained` may have seen only the beginning."""
        space, timeline = trained.space, trained.timeline
        series = timeline.with_gaps(series)
        edges = timeline.edges(series.index, space.accumulated)
        check_weather(space.model, timeline, edges[0], edges[-1] + horizon * timeline.step)
        values = space.mask_empty_periods(edges, series.to_numpy())
        shares = effort_shares(effort, series.index, trained.usual_effort)
        beliefs = run_filter(space, edges, values, shares)
        if not (finite := np.isfinite(beliefs.covariance).all(axis=(1, 2))).all():
            raise MosquitoJaxError(
                f"The filter lost the data at {label(series.index[np.argmin(finite)])}. Check the "
                "values up to there, or pass a solver with a shorter step."
            )
        others = (trained.prior.apply(space, member) for member in trained.members)
        by_member = [run_filter(other, edges, values, shares) for other in others]
        return cls(trained, series, edges, beliefs, by_member, horizon, refinements, effort)

    @functools.cached_property
    def _finer(self) -> "Forecaster":
        trained = dataclasses.replace(self.trained, space=self.trained.space.refined(_REFINEMENT))
        finer = Forecaster.of(
            trained, self.series, self.horizon, self.refinements_left - 1, self.effort
        )
        return dataclasses.replace(finer, _unsteady_rows=self._unsteady_rows)

    @functools.cached_property
    def _failed_by(self) -> np.ndarray:
        """Whether any member's step has failed, by each row."""
        failed = [b.overshot | ~np.isfinite(b.covariance).all(axis=(1, 2)) for b in self.by_member]
        return np.logical_or.accumulate(np.any(failed, axis=0))

    def recent_effort(self, row: int) -> float | None:
        """The median effort of the last few reports up to a row, if effort is known."""
        if self.effort is None:
            return None
        return float(self.effort.loc[: self.series.index[row]].tail(_RECENT_REPORTS).median())

    def effort_ahead(self, row: int) -> np.ndarray:
        """As shares of the usual, the effort made in each period after a row, else the recent."""
        if self.effort is None:
            return np.ones(self.horizon)
        made = self.effort.reindex(self.series.index[row + 1 : row + 1 + self.horizon])
        ahead = made.reset_index(drop=True).reindex(range(self.horizon))
        return ahead.fillna(self.recent_effort(row)).to_numpy() / self.trained.usual_effort

    def sample(self, row: int, paths: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The signals and the reports after a row, each horizon by path.

        The random numbers depend on the seed and the row alone, and so not on later data.
        """
        if self._failed_by[row] and self.refinements_left:
            return self._finer.sample(row, paths, seed)
        space, random = self.trained.space, np.random.default_rng([seed, row])
        edges = self.edges[row + 1] + self.trained.timeline.step * np.arange(self.horizon + 1)
        # A member that has lost the data starts from the best estimate's belief.
        each = [
            found if np.isfinite(found.covariance[row]).all() else self.beliefs
            for found in self.by_member
        ]
        beliefs = np.array([b.mean[row] for b in each]), np.array([b.covariance[row] for b in each])
        ensemble = self.trained.prior, self.trained.members
        signals, overshot = sample_signals(space, *ensemble, beliefs, edges, paths, random)
        sound = np.isfinite(signals).all(axis=0)
        if np.mean(overshot | ~sound) > _MOST_PATHS_FAILED:
            if self.refinements_left:
                return self._finer.sample(row, paths, seed)
            self._unsteady_rows.append(row)
        # A rare path meets noise so large that the fixed step fails. Another takes its place.
        if np.mean(~sound) > _MOST_PATHS_LOST:
            raise MosquitoJaxError(
                f"{np.mean(~sound):.0%} of the paths from {label(self.series.index[row])} became "
                "undefined. Shorten the horizon, or pass a solver with a shorter step."
            )
        signals = signals[:, np.resize(np.flatnonzero(sound), paths)]
        noise = space.settings["report_noise"]
        return signals, space.reports.draw(signals, noise, random, self.effort_ahead(row))

    def warnings(self, given: pd.Series, learnt_from: pd.Series) -> list[str]:
        """Reasons to distrust the forecasts sampled so far of the series as it was `given`."""
        trained, timeline = self.trained, self.trained.timeline
        found = skip_warnings(given, timeline, trained.space.accumulated)
        found += [
            f"The weather has no effect on {name}, because its slope is 0. Give the slope a "
            f"value, or fit it: free={{'{name}.slope': (-1, 1)}} (--free {name}.slope=-1:1)."
            for name, forcing in trained.space.model.forcings().items()
            if _ignores_weather(getattr(forcing, "base", forcing))
        ]
        if trained.unfollowed:
            names = ", ".join(path.replace(".base", "", 1) for path in trained.unfollowed)
            found.append(
                f"The times at which the rates jump depend on {names}, in a way that the filter "
                "cannot learn. Give free= without that, or write each switch as a smooth one, "
                "such as jax.nn.sigmoid((t - self.day) / width)."
            )
        space = trained.space
        states = space.states(self.beliefs.mean.T).T
        found += level_warnings(space.model, self.edges[1:], states, space.control, "forecast")
        if not trained.converged:
            found.append("The fit of the filter did not converge. Free fewer parameters.")
        finest = self
        while finest._failed_by[-1] and finest.refinements_left:
            finest = finest._finer
        if (failed := finest._failed_by).any():
            found.append(
                f"At {label(self.series.index[failed.argmax()])} a state fell below 0 or became "
                "undefined, so forecasts from then on may be far out. Check the values there, "
                "or pass a solver with a shorter step."
            )
        elif self._unsteady_rows:
            found.append(
                f"On over {_MOST_PATHS_FAILED:.1%} of the paths from "
                f"{label(self.series.index[min(self._unsteady_rows)])} a state fell below 0 or "
                "became undefined, so the outer quantiles may be wrong. Shorten the horizon, or "
                "pass a solver with a shorter step."
            )
        gaps = np.diff(timeline.times(learnt_from.dropna().index))
        years = gaps.clip(0, max(timeline.year / 2, timeline.step)).sum() / timeline.year
        if trained.space.model[trained.space.drift].cosine.any() and years < 1.9:
            found.append(
                f"The annual cycle was learnt from only {years:.1f} years, so forecasts far ahead "
                "are less sure than their intervals say."
            )
        if self.beliefs.outlier_probability[-1] > 0.5:
            found.append(
                f"The last value, {self.series.iloc[-1]:g} at {label(self.series.index[-1])}, is "
                "so far from those before it that it was given little weight. If that report is "
                "incomplete, leave it out; if it is right, the forecast is too sure."
            )
        return found

    def result_fields(self) -> dict[str, Any]:
        """The attributes that a `Forecast` and a `Backtest` both take from the fit."""
        trained = self.trained
        return {
            "data": self.series,
            "model": trained.model,
            "params": trained.params,
            "log_likelihood": trained.log_likelihood,
            "converged": trained.converged,
            "origin": trained.timeline.origin,
            "observe": trained.space.observe,
            "drift": trained.space.drift,
            "period": trained.timeline.period_name,
            "effort": self.recent_effort(len(self.series) - 1),
            "treatments": trained.space.control,
        }

    def knows_later_weather(self, row: int) -> bool:
        """Whether forecasts from a row use weather that was measured after it."""
        reach = self.horizon * self.trained.timeline.step
        return any(
            each.lag < reach and each.measured_span()[1] - each.lag > self.edges[row + 1]
            for each in measured_in(self.trained.space.model)
        )


def skip_warnings(series: pd.Series, timeline: Timeline, accumulated: bool) -> list[str]:
    """Signs that the periods which a series skips are not simply missing."""
    skips, name, found = timeline.skipped(series.index) > 0, timeline.period_name, []
    runs = np.convolve(skips, np.ones(_TELLING_SKIPS), "valid") == _TELLING_SKIPS
    if accumulated and runs.any():
        found.append(
            f"From {label(series.index[runs.argmax()])} the reports are more than a {name} apart, "
            f"and each was read as one {name}'s count. If they cover longer, leave them out."
        )
    beside = series[np.append(skips, False) | np.append(False, skips)]
    if skips.sum() >= _TELLING_SKIPS and series.min() == 1 and beside.median() <= 2:
        found.append(
            f"The data skip {name}s where counts are low, and never show 0. Skipped {name}s were "
            "taken as missing: if they had no cases, add them as 0, or the forecast is too high."
        )
    return found


def _ignores_weather(forcing: object) -> bool:
    return isinstance(forcing, LogLinear) and not (callable(forcing.slope) or np.any(forcing.slope))


def quantiles_of(reports: np.ndarray) -> np.ndarray:
    """The hubs' quantiles of each row of samples. They are samples, so counts stay whole."""
    ranks = np.ceil(np.round(np.array(LEVELS) * reports.shape[1], 6)).astype(int) - 1
    return np.sort(reports, axis=1)[:, ranks]
