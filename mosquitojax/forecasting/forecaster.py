"""A trained model run through a series, ready to look ahead from any row."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.estimation.filtering.kalman import Filtered, Rows, run_filter
from mosquitojax.estimation.filtering.reports import Counts, Readings
from mosquitojax.estimation.filtering.state_space import StateSpace
from mosquitojax.estimation.problem.drift import unfollowed_jumps
from mosquitojax.forcings import LogLinear, measured_in
from mosquitojax.forecasting.defaults import check_weather
from mosquitojax.forecasting.paths import sample_signals
from mosquitojax.forecasting.problem import check_values, rows_of
from mosquitojax.forecasting.scores import LEVELS
from mosquitojax.forecasting.timeline import Timeline, label
from mosquitojax.forecasting.trained import Trained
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
    space: StateSpace
    series: pd.Series
    rows: Rows
    beliefs: Filtered
    horizon: int
    effort: pd.Series | None
    unfollowed: list[str]
    refinements_left: int = _MOST_REFINEMENTS
    _unsteady_rows: list[int] = dataclasses.field(default_factory=list)

    @classmethod
    def of(
        cls, trained: Trained, series: pd.Series, horizon: int, effort: pd.Series | None = None
    ) -> "Forecaster":
        """Filter `series`, of which `trained` may have seen only the beginning."""
        check_values(trained.cycled, series)
        timeline = trained.timeline
        series = timeline.with_gaps(series)
        rows = rows_of(series, effort, trained.usual_effort, timeline, trained.accumulated)
        edges = np.append(rows.starts[0], rows.ends)
        check_weather(trained.cycled, timeline, edges[0], edges[-1] + horizon * timeline.step)
        space, unfollowed = trained.space_over(edges, horizon)
        beliefs = _followed(space, rows, series.index)
        return cls(trained, space, series, rows, beliefs, horizon, effort, unfollowed)

    @property
    def reports(self) -> Counts | Readings:
        """How a report scatters."""
        return self.space.reports[0]  # type: ignore[return-value]

    @property
    def noise(self) -> np.ndarray:
        """The size of that scatter."""
        return np.asarray(self.space.settings["report_noise"][0])

    @functools.cached_property
    def by_member(self) -> list[Filtered]:
        """The beliefs under each member's values."""
        return [run_filter(each, self.rows) for each in self.trained.members.spaces(self.space)]

    @functools.cached_property
    def _finer(self) -> "Forecaster":
        space, left = self.space.refined(_REFINEMENT), self.refinements_left - 1
        beliefs = _followed(space, self.rows, self.series.index)
        return dataclasses.replace(self, space=space, beliefs=beliefs, refinements_left=left)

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
        space, random = self.space, np.random.default_rng([seed, row])
        edges = self.rows.ends[row] + self.trained.step * np.arange(self.horizon + 1)
        # A member that has lost the data starts from the best estimate's belief.
        each = [
            found if np.isfinite(found.covariance[row]).all() else self.beliefs
            for found in self.by_member
        ]
        beliefs = np.array([b.mean[row] for b in each]), np.array([b.covariance[row] for b in each])
        signals, overshot = sample_signals(
            space, self.trained.members, beliefs, edges, paths, random
        )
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
        return signals, self.reports.draw(signals, self.noise, random, self.effort_ahead(row))

    def log_score(self, row: int, values: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """The log probability of each value after a row, under the signals that were sampled."""
        return self.reports.log_score(values, signals, self.noise, self.effort_ahead(row))

    def warnings(self, given: pd.Series) -> list[str]:
        """Reasons to distrust the forecasts sampled so far of the series as it was `given`."""
        trained, timeline, space = self.trained, self.trained.timeline, self.space
        found = skip_warnings(given, timeline, trained.accumulated)
        found += [
            f"The weather has no effect on {name}, because its slope is 0. Give the slope a "
            f"value, or fit it: free={{'{name}.slope': (-1, 1)}} (--free {name}.slope=-1:1)."
            for name, forcing in space.model.forcings().items()
            if _ignores_weather(getattr(forcing, "base", forcing))
        ]
        found += [unfollowed_jumps(self.unfollowed)] if self.unfollowed else []
        states = space.states(self.beliefs.mean.T).T
        found += level_warnings(space.model, self.rows.ends, states, space.control, "forecast")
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
        if space.model[space.drift].cosine.any() and trained.years < 1.9:
            found.append(
                f"The annual cycle was learnt from only {trained.years:.1f} years, so forecasts "
                "far ahead are less sure than their intervals say."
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
            "observe": trained.observe,
            "drift": trained.drift,
            "period": trained.timeline.period_name,
            "effort": self.recent_effort(len(self.series) - 1),
            "treatments": trained.control,
        }

    def knows_later_weather(self, row: int) -> bool:
        """Whether forecasts from a row use weather that was measured after it."""
        reach = self.horizon * self.trained.timeline.step
        return any(
            each.lag < reach and each.measured_span()[1] - each.lag > self.rows.ends[row]
            for each in measured_in(self.space.model)
        )


def _followed(space: StateSpace, rows: Rows, index: pd.Index) -> Filtered:
    beliefs = run_filter(space, rows)
    if not (finite := np.isfinite(beliefs.covariance).all(axis=(1, 2))).all():
        raise MosquitoJaxError(
            f"The filter lost the data at {label(index[np.argmin(finite)])}. Check the values up "
            "to there, or pass a solver with a shorter step."
        )
    return beliefs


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
