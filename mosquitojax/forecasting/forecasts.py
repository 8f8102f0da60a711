"""The forecast of one series."""

import contextlib
import dataclasses

import numpy as np
import pandas as pd

from mosquitojax.core.controls import Control
from mosquitojax.core.dates import as_date
from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.lineage import Lineage, last_date_in
from mosquitojax.core.model import Model
from mosquitojax.core.quantities import states_of
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.core.types import DateLike
from mosquitojax.estimation.problem.observations import DataLike
from mosquitojax.forecasting.forecaster import Forecaster, quantiles_of
from mosquitojax.forecasting.hubs import hub_layout
from mosquitojax.forecasting.scores import LEVELS
from mosquitojax.forecasting.timeline import Timeline, extended, label, series_and_effort
from mosquitojax.forecasting.trained import Trained

_HORIZONS_SHOWN = (1, 2, 3, 4, 8, 12, 26, 52)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Forecast(Summarised):
    """What may be reported in each period after the data.

    Attributes:
        quantiles: A row for each period ahead, and a column for each of the hubs' 23 levels.
        paths: The same rows, and a column for each equally likely course.
        data: The series that was seen.
        filtered: For each of its periods, the expected report, the factor by which the rate had
            drifted, and the model's states, given the data up to then.
        model: With its fitted values and annual cycle, and without the drift.
        params: The estimates by name.
        origin: The date of the model's time 0, or None.
        period: What a reporting period is called, such as "week".
        effort: For data that came with their effort, the recent effort in a period, which the
            forecast assumes. All values are then per unit of effort.
        treatments: The control of the fit or the plan that it came from, or None.
        trained, efforts: What `updated` needs: all that was learnt, and each report's effort.
    """

    quantiles: pd.DataFrame
    paths: pd.DataFrame
    data: pd.Series
    filtered: pd.DataFrame
    model: Model
    params: dict[str, float]
    log_likelihood: float
    converged: bool
    origin: pd.Timestamp | None
    observe: str
    drift: str
    period: str
    seed: int
    warnings: tuple[str, ...]
    effort: float | None = None
    treatments: Control | None = None
    trained: Trained | None = None
    efforts: pd.Series | None = None

    @property
    def lineage(self) -> Lineage:
        """What analyses, plans and later forecasts keep of this one."""
        scale = self.params.get("scale", 1.0)
        return Lineage(last_date_in(self.data), self.observe, scale, treatments=self.treatments)

    def updated(self, data: DataLike) -> "Forecast":
        """The forecast after more reports, with the same parameters, horizon and number of paths.

        Args:
            data: The whole series as it now stands, or only its new and its corrected reports.
        """
        if self.trained is None:
            raise MosquitoJaxError(
                "This forecast was saved without what an update needs. Make it again from the "
                "whole series: mj.forecast(saved, data)."
            )
        series, effort = extended(
            (self.data, self.efforts), series_and_effort(data), self.trained.timeline
        )
        horizon, paths = self.paths.shape
        return ahead_of(self.trained, series, effort, horizon, paths, self.seed)

    def season(
        self, start: DateLike | float | None = None, end: DateLike | float | None = None
    ) -> pd.DataFrame:
        """For each path: the `peak_time`, the `peak` and the `total` from `start` to `end`.

        By default the season is the periods forecast. An earlier `start` takes in the data
        seen since then, with the filter's expected report for any that is missing.
        """
        index = self.paths.index
        first = index[0] if start is None else as_label(index, start, "start")
        last = index[-1] if end is None else as_label(index, end, "end")
        seen = self.data.fillna(self.filtered["expected"])
        every = seen.index.append(index)
        inside, step = (every >= first) & (every <= last), every[-1] - every[-2]
        if not inside.any() or first <= every[0] - step or last >= every[-1] + step:
            raise MosquitoJaxError(
                f"The season must lie between {label(every[0])} and {label(every[-1])}, and hold "
                f"a {self.period}. For a later end, lengthen the horizon."
            )
        past = np.broadcast_to(seen.to_numpy()[:, None], (len(seen), self.paths.shape[1]))
        values = np.concatenate([past[inside[: len(seen)]], self.paths[inside[len(seen) :]]])
        columns = {"peak_time": every[inside][values.argmax(axis=0)], "peak": values.max(axis=0)}
        return pd.DataFrame(columns | {"total": values.sum(axis=0)}, self.paths.columns)

    def chance_above(self, threshold: float) -> pd.DataFrame:
        """The chance of a report above `threshold`: in each period (`then`), and `by_then`."""
        if not isinstance(threshold, (int, float, np.number)) or np.isnan(threshold):
            raise MosquitoJaxError(f"threshold must be a number; got {threshold!r}.")
        above = self.paths > threshold
        return pd.DataFrame({"then": above.mean(axis=1), "by_then": above.cummax().mean(axis=1)})

    def to_frame(
        self, *, samples: int = 0, location: str = "all", target: str | None = None
    ) -> pd.DataFrame:
        """The quantiles, and that many paths as `samples`, in the forecast hubs' layout.

        Args:
            location, target: The hub's names for the place and for what is counted.
        """
        levels = [[self.data.index[-1]], range(1, len(self.quantiles) + 1)]
        index = pd.MultiIndex.from_product(levels, names=["reference_date", "horizon"])
        if whole_number("samples", samples, 0) > self.paths.shape[1]:
            raise MosquitoJaxError(f"There are only {self.paths.shape[1]:,} paths to be samples.")
        # A path's mirror image comes later, so a shuffle makes any number of them a fair sample.
        chosen = np.random.default_rng(self.seed).permutation(self.paths.shape[1])[:samples]
        tables = self.quantiles.set_axis(index), self.paths.iloc[:, chosen].set_axis(index)
        timeline = Timeline.of(self.data.index, self.model.time_unit, self.origin)
        ends = timeline.last_days(self.quantiles.index)
        return hub_layout(*tables, ends, location, target or self.observe)

    def summary(
        self, *, threshold: float | None = None, season_start: DateLike | float | None = None
    ) -> Summary:
        """The findings, with the chance of passing `threshold` and the season's outlook."""
        count, name = len(self.quantiles), self.period
        season, ahead = self.season(season_start), f"the next {count} {name}s"
        span = f"Over {ahead}" if season_start is None else f"From {season_start} through {ahead}"
        timing = season["peak_time"].sort_values().iloc[[len(season) * k // 4 for k in (1, 2, 3)]]
        early, middle, late = map(label, timing)
        seen = self.data.dropna()
        last, first = f"{seen.iloc[-1]:,.6g}", self.quantiles.index[0]
        if self.effort is not None:
            last = f"{_amount(seen.iloc[-1])} per unit of effort"
        findings = [
            f"The last {name} seen, {label(seen.index[-1])}, had {last}. "
            f"For {label(first) if np.isnan(self.data.iloc[-1]) else 'the next'}, "
            f"expect {_range(self.paths.iloc[0])}."
        ]
        if count > 1 or season_start is not None:
            findings += [
                f"{span}, expect a total of {_range(season['total'])}.",
                f"The highest {name} of these should have {_range(season['peak'])}. It comes "
                f"around {middle}, with even odds of {early} to {late}.",
            ]
        if threshold is not None:
            chance = self.chance_above(threshold)["by_then"].iloc[-1]
            odds = "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
            within = f"at least once in {ahead}" if count > 1 else f"next {name}"
            findings.append(f"The chance of more than {threshold:,g} {within} is {odds}.")
        if self.effort is not None:
            findings.append(
                "All values are per unit of effort: per collection, unless the file gave one. "
                f"Their scatter is that of the recent effort, {self.effort:,.4g} a {name}."
            )
        findings.append(
            f"The data are read as the {self.observe} of {type(self.model).__name__}, with "
            f"{self.drift} drifting. Intervals are the middle 95% of {len(season):,} paths."
        )
        if self.treatments is not None:
            findings.append(
                "The treatments are followed as written, after the data too: a calendar or a "
                "record ends with its last dose, and a constant dose or a function goes on."
            )
        shown = np.array(shown_horizons(count))
        table = self.quantiles.iloc[shown - 1][[0.025, 0.25, 0.5, 0.75, 0.975]]
        table = table.set_axis(["2.5%", "25%", "median", "75%", "97.5%"], axis=1)
        table.insert(0, f"{name}s ahead", shown)
        return Summary("Forecast", tuple(findings), {"Quantiles": table}, self.warnings)


def forecast_of(
    forecaster: Forecaster, given: pd.Series, reports: np.ndarray, seed: int
) -> Forecast:
    """The result for these `reports` after the last row, of the series as it was `given`."""
    space, means, series = forecaster.space, forecaster.beliefs.mean, forecaster.series
    index = forecaster.trained.timeline.ahead(series.index[-1], forecaster.horizon)
    history = {"expected": forecaster.reports.expected(means[:, -1]), "drift": np.exp(means[:, -3])}
    states = dict(zip(states_of(space.model).names, space.states(means.T).tolist(), strict=True))
    doubts = forecaster.warnings(given)
    if late := len(series.loc[series.last_valid_index() :]) - 1:
        period = forecaster.trained.timeline.period_name
        doubts.append(
            f"There is no report for the last {f'{late} {period}s' if late > 1 else period}, up to "
            f"{label(series.index[-1])}. The forecast starts after that, and is less sure. To "
            "forecast from the last report instead, leave the empty rows out."
        )
    doubts += _out_of_season(series, index)
    return Forecast(
        quantiles=pd.DataFrame(quantiles_of(reports), index, list(LEVELS)),
        paths=pd.DataFrame(reports, index).rename_axis(columns="path"),
        filtered=pd.DataFrame(states | history, series.index),
        **forecaster.result_fields(),
        seed=seed,
        warnings=tuple(doubts),
        trained=forecaster.trained,
        efforts=forecaster.effort,
    )


def _out_of_season(series: pd.Series, ahead: pd.Index) -> list[str]:
    """For years of data that stop each winter, as traps do, and a forecast that runs into it."""
    seen = series.dropna().index
    if not isinstance(seen, pd.DatetimeIndex) or (seen[-1] - seen[0]).days < 366:
        return []
    apart = ahead.day_of_year.to_numpy()[:, None] - seen.day_of_year.unique().to_numpy()
    if not (unseen := np.abs((apart + 182) % 365 - 182).min(axis=1) > 31).any():
        return []
    return [
        f"No year has a report within a month of the season of {label(ahead[unseen.argmax()])}, so "
        "the forecast for that time of year rests on the model alone."
    ]


def ahead_of(
    trained: Trained,
    series: pd.Series,
    effort: pd.Series | None,
    horizon: int,
    paths: int,
    seed: int,
) -> Forecast:
    """The forecast of one series, with its warnings given."""
    forecaster = Forecaster.of(trained, series, horizon, effort)
    reports = forecaster.sample(len(forecaster.series) - 1, paths, seed)[1]
    result = forecast_of(forecaster, series, reports, seed)
    for doubt in result.warnings:
        warn(doubt)
    return result


def as_label(index: pd.Index, value: DateLike | float, name: str) -> pd.Timestamp | float:
    """A user's date or time, of the kind that `index` holds."""
    dated = isinstance(index, pd.DatetimeIndex)
    if dated and (date := as_date(value)) is not None:
        return date
    with contextlib.suppress(TypeError, ValueError):
        if not dated and np.isfinite(time := float(value)):  # type: ignore[arg-type]
            return time
    kind = "a date such as 2009-04-30" if dated else "a number, as the data's times are"
    raise MosquitoJaxError(f"{name} must be {kind}; got {value!r}.")


def shown_horizons(last: int) -> list[int]:
    """A few horizons for a summary, ending with the last."""
    return [horizon for horizon in _HORIZONS_SHOWN if horizon < last] + [last]


def _range(samples: pd.Series) -> str:
    low, middle, high = np.quantile(samples, [0.025, 0.5, 0.975], method="inverted_cdf")
    return f"about {_amount(middle)} ({_amount(low)} to {_amount(high)})"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
