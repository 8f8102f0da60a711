"""The forecast of many places."""

import dataclasses
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, whole_number
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.data.reading.account import listed
from mosquitojax.estimation.problem.observations import DataLike
from mosquitojax.forecasting.forecaster import Forecaster
from mosquitojax.forecasting.forecasts import Forecast, forecast_of
from mosquitojax.forecasting.places import tables
from mosquitojax.forecasting.places.ensemble import Ensemble, blended_reports
from mosquitojax.forecasting.places.fitting import Workers, train_places
from mosquitojax.forecasting.problem import Options, pose
from mosquitojax.forecasting.timeline import Label, WithEffort, extended, label, series_and_effort
from mosquitojax.forecasting.trained import Trained

if TYPE_CHECKING:
    from distributed import Client

_YEARS_COMPARED, _FEWEST_YEARS, _USUAL_QUANTILE = 10, 3, 0.75


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Forecasts(Summarised):
    """What may be reported at each place. `ahead["north"]` is that place's `Forecast`.

    Attributes:
        places: Those forecasts, for the places that have one.
        status: For every place, a `status` of "ok", "warning" or "failed", and a `message`.
        weights: By horizon, what the regression over all places makes of the model's own forecast,
            the last reports, the neighbours, and the weather at each lag.
        weather: The tables that were given.
        learnt_until: The last period that was fitted.
    """

    places: dict[Hashable, Forecast]
    status: pd.DataFrame
    weights: pd.DataFrame
    weather: dict[str, pd.DataFrame]
    learnt_until: Label
    warnings: tuple[str, ...]

    def __getitem__(self, place: Hashable) -> Forecast:
        if place not in self.places:
            raise tables.absent(place, self.status)
        return self.places[place]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def quantiles(self) -> pd.DataFrame:
        """A row for each place and period ahead, and a column for each of the hubs' levels."""
        return pd.concat({p: each.quantiles for p, each in self.places.items()}, names=["place"])

    def chance_above(self, threshold: float) -> pd.DataFrame:
        """As for a forecast, by place and period."""
        chances = {place: each.chance_above(threshold) for place, each in self.places.items()}
        return pd.concat(chances, names=["place"])

    def outlook(self) -> pd.DataFrame:
        """By place, the total over the horizon, and its `chance` of passing the `usual` level.

        That level is the upper quartile of the same periods' totals in the last ten years, and it
        needs three of them. The likeliest places come first.
        """
        rows = {}
        for place, each in self.places.items():
            totals, usual = each.paths.sum(), _usual_total(each)
            rows[place] = (
                each.data.iloc[-1],
                *np.quantile(totals, [0.5, 0.025, 0.975], method="inverted_cdf"),
                usual,
                np.nan if np.isnan(usual) else np.mean(totals > usual),
            )
        columns = ["last", "median", "2.5%", "97.5%", "usual", "chance"]
        table = pd.DataFrame(rows.values(), pd.Index(rows, name="place"), columns)
        return table.sort_values(["chance", "median"], ascending=False)

    def to_frame(self, *, samples: int = 0, target: str | None = None) -> pd.DataFrame:
        """As for a forecast, with each place as a `location`."""
        parts = [
            each.to_frame(samples=samples, location=str(place), target=target)
            for place, each in self.places.items()
        ]
        return pd.concat(parts, ignore_index=True)

    def updated(
        self,
        data: DataLike,
        *,
        weather: tables.Weather | None = None,
        horizon: int | None = None,
        progress: bool = True,
    ) -> "Forecasts":
        """The forecasts after more reports, with the same parameters.

        Args:
            data: The whole table as it now stands, or only its new and its corrected rows. A place
                that has no column in it is late.
            weather: Likewise.
            horizon: By default the same.
        """
        new, workers = tables.by_place(data), Workers(progress=progress)
        first, index = self._first, next(iter(new.values())).index
        if not new.keys() & self.places.keys():
            raise MosquitoJaxError("The new reports have no column for a place that was forecast.")
        trained = {place: f.trained for place, f in self.places.items() if f.trained is not None}
        series = {}
        for place, own in trained.items():
            old, later = self.places[place], pd.Series(np.nan, index.difference(first.data.index))
            given = later, None if old.efforts is None else later.dropna()
            given = series_and_effort(new[place]) if place in new else given
            series[place] = extended((old.data, old.efforts), given, own.timeline)
        failed = self.status[self.status["status"] == "failed"]
        workers.failures |= failed["message"].to_dict() | {
            place: "It is new. Make the forecast afresh to take it in."
            for place in new
            if place not in self.status.index
        }
        more = tables.checked_weather(weather, trained, index)
        if unknown := more.keys() - self.weather.keys():
            raise MosquitoJaxError(f"The forecast did not learn from the weather {min(unknown)!r}.")
        joined = {n: more[n].combine_first(t) if n in more else t for n, t in self.weather.items()}
        horizon = len(first.paths) if horizon is None else whole_number("horizon", horizon)
        sizes = horizon, first.paths.shape[1], first.seed
        every = list(dict.fromkeys([*self.status.index, *new]))
        return _ahead(every, trained, series, joined, self.learnt_until, sizes, workers)

    def summary(self) -> Summary:
        first, table = self._first, self.outlook()
        count, likely = len(first.paths), table.index[table["chance"] > 0.5]
        span = f"the {count} {first.period}s" if count > 1 else f"the {first.period}"
        findings = [
            f"In {span} after {label(first.data.index[-1])}, the usual level is likely to be "
            f"passed at {len(likely) or 'none'} of the {len(table)} places"
            + (f": {listed(map(str, likely))}." if len(likely) else "."),
            "The usual level is the upper quartile of the same time of year, over the last "
            f"{_YEARS_COMPARED} years. It is blank with fewer than {_FEWEST_YEARS}.",
            f"The data are read as the {first.observe} of {type(first.model).__name__}, with "
            f"{first.drift} drifting, and were fitted up to {label(self.learnt_until)}.",
        ]
        if self.weights.notna().all(axis=None):
            terms = ", ".join(["the last reports", "the neighbours", *self.weather])
            findings.append(
                f"Its paths are averaged with a regression over all places, on {terms}."
            )
        shown = {f"Totals over {span}": table.round(2)}
        if len(noted := self.status[self.status["status"] != "ok"]):
            shown["Places with a warning, or no forecast"] = noted
        return Summary(f"Forecast of {len(table)} places", tuple(findings), shown, self.warnings)

    @property
    def _first(self) -> Forecast:
        return next(iter(self.places.values()))


def forecast_places(
    models: tables.Models,
    data: DataLike,
    options: Options,
    sizes: tuple[int, int, int],
    weather: tables.Weather | None,
    client: "Client | None",
    progress: bool,
) -> Forecasts:
    """`forecast` of several places. The `sizes` are the horizon, the paths and the seed."""
    given, workers = tables.by_place(data), Workers(client, progress)
    series, index, trained = trained_places(models, given, options, sizes[0], weather, workers)
    checked = tables.checked_weather(weather, given, index)
    return _ahead(list(given), trained, series, checked, index[-1], sizes, workers)


def trained_places(
    models: tables.Models,
    given: Mapping[Hashable, pd.Series | pd.DataFrame],
    options: Options,
    horizon: int,
    weather: tables.Weather | None,
    workers: Workers,
    before: Label | None = None,
) -> tuple[dict[Hashable, WithEffort], pd.Index, dict[Hashable, Trained]]:
    """Each place's series, their index, and what each has learnt from the rows `before` a time."""
    series = workers.each("Checking", series_and_effort, given)
    index = next(iter(given.values())).index.sort_values()
    tables.checked_weather(weather, given, index)  # Before the wait, and not after it.

    def posed(place: Hashable) -> object:
        own, effort = series[place]
        own = own if before is None else own[own.index < before]
        return pose(tables.model_at(models, place), own, effort, options, index, horizon)

    problems = workers.each("Setting up", posed, {place: place for place in series})
    return series, index, train_places(problems, workers)  # type: ignore[arg-type]


def filtered_places(
    trained: Mapping[Hashable, Trained],
    series: Mapping[Hashable, WithEffort],
    horizon: int,
    workers: Workers,
) -> dict[Hashable, Forecaster]:
    """Each place's filter, run through its series. It raises if none is left."""

    def filtered(place: Hashable) -> Forecaster:
        return Forecaster.of(trained[place], series[place][0], horizon, series[place][1])

    found = workers.each("Filtering", filtered, {place: place for place in trained})
    tables.status_of(found, dict.fromkeys(found, ()), workers.failures)
    return found


def _ahead(
    every: list[Hashable],
    trained: Mapping[Hashable, Trained],
    series: Mapping[Hashable, WithEffort],
    weather: dict[str, pd.DataFrame],
    learnt_until: Label,
    sizes: tuple[int, int, int],
    workers: Workers,
) -> Forecasts:
    horizon, paths, seed = sizes
    forecasters = filtered_places(trained, series, horizon, workers)
    index = next(iter(forecasters.values())).series.index
    ensemble = Ensemble.of(forecasters, weather, int(np.sum(index <= learnt_until)))

    def ahead(place: Hashable) -> Forecast:
        own, row = forecasters.pop(place), len(index) - 1  # Its members' beliefs are large.
        signals, reports = own.sample(row, paths, seed)
        blend = ensemble.blend(place, row, own.reports, signals, reports)
        return forecast_of(
            own, series[place][0], blended_reports(own.reports, blend, reports), seed
        )

    found = workers.each("Forecasting", ahead, {place: place for place in forecasters})
    status = tables.status_of(every, {p: f.warnings for p, f in found.items()}, workers.failures)
    stale = [
        f"There is no {name} for {label(index[-1])}, so it was taken to be as usual."
        for name, table in weather.items()
        if table.reindex(index[-1:]).isna().all(axis=None)
    ]
    return Forecasts(
        found, status, ensemble.weights, weather, learnt_until, tables.announced(status, stale)
    )


def _usual_total(forecast: Forecast) -> float:
    assert forecast.trained is not None
    timeline, values, count = (
        forecast.trained.timeline,
        forecast.data.to_numpy(),
        len(forecast.paths),
    )
    back = np.rint(np.arange(1, _YEARS_COMPARED + 1) * timeline.year / timeline.step).astype(int)
    totals = np.array([values[-k:][:count].sum() for k in back if count <= k <= len(values)])
    totals = totals[~np.isnan(totals)]
    return float(np.quantile(totals, _USUAL_QUANTILE)) if len(totals) >= _FEWEST_YEARS else np.nan
