"""Forecasts of many places from a rolling origin, with their scores pooled."""

import dataclasses
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.core.types import DateLike
from mosquitojax.estimation.problem.observations import DataLike
from mosquitojax.forecasting import backtests
from mosquitojax.forecasting.backtests import Backtest, Rolling, Scored
from mosquitojax.forecasting.forecaster import Forecaster, quantiles_of
from mosquitojax.forecasting.places import tables
from mosquitojax.forecasting.places.ensemble import Ensemble, blended_log_score, blended_reports
from mosquitojax.forecasting.places.fitting import Workers
from mosquitojax.forecasting.places.forecasts import filtered_places, trained_places
from mosquitojax.forecasting.problem import Options
from mosquitojax.forecasting.timeline import label

if TYPE_CHECKING:
    from distributed import Client


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Backtests(Summarised):
    """How forecasts of many places would have fared. `result["north"]` is that place's `Backtest`.

    Attributes:
        scores, calibration: As for one place, over the forecasts of all. Two methods are added:
            "mechanistic", the model without the regression, and "pooled_autoregression".
        places, status, weights: As for `Forecasts`.
    """

    scores: pd.DataFrame
    calibration: pd.DataFrame
    places: dict[Hashable, Backtest]
    status: pd.DataFrame
    weights: pd.DataFrame
    warnings: tuple[str, ...]

    def __getitem__(self, place: Hashable) -> Backtest:
        if place not in self.places:
            raise tables.absent(place, self.status)
        return self.places[place]

    @property
    def period(self) -> str:
        """What a reporting period is called."""
        return self._first.period

    @property
    def quantiles(self) -> pd.DataFrame:
        """The model's, by place, reference date and horizon."""
        return pd.concat({p: each.quantiles for p, each in self.places.items()}, names=["place"])

    @property
    def by_place(self) -> pd.DataFrame:
        """The mean weighted interval score, by place and method."""
        wis = {p: f.scores["wis"].groupby("method").mean() for p, f in self.places.items()}
        return pd.DataFrame(wis).T[list(self.calibration)].rename_axis("place")

    def to_frame(self, *, target: str | None = None) -> pd.DataFrame:
        """The model's quantiles in the forecast hubs' layout."""
        parts = [f.to_frame(location=str(p), target=target) for p, f in self.places.items()]
        return pd.concat(parts, ignore_index=True)

    def summary(self) -> Summary:
        first, wis = self._first, self.by_place
        origins = first.quantiles.index.unique("reference_date")
        wins = (wis["model"] < wis["autoregression"]).sum()
        findings, shown = backtests.judged(self.scores, self.calibration, self.period)
        findings = (
            f"{type(first.model).__name__} learnt from {len(wis)} places before "
            f"{label(origins[0])}, and then forecast from each of {len(origins):,} {self.period}s.",
            *findings,
            f"It beats a place's own autoregression at {wins} places. Scores are in the data's "
            "units, so large places count for most.",
        )
        shown["Weighted interval score by place"] = wis.round(2)
        return Summary(f"Backtest of {len(wis)} places", findings, shown, self.warnings)

    @property
    def _first(self) -> Backtest:
        return next(iter(self.places.values()))


def backtest_places(
    models: tables.Models,
    data: DataLike,
    options: Options,
    start: DateLike | float,
    same_targets: bool,
    sizes: tuple[int, int, int],
    weather: tables.Weather | None,
    client: "Client | None",
    progress: bool,
) -> Backtests:
    """`backtest` of several places. The `sizes` are the horizon, the paths and the seed."""
    given, workers, horizon = tables.by_place(data), Workers(client, progress), sizes[0]
    split = backtests.split_at(next(iter(given.values())).index.sort_values(), start)
    series, index, trained = trained_places(
        models, given, options, horizon, weather, workers, split
    )
    forecasters = filtered_places(trained, series, horizon, workers)
    training = int(np.sum(next(iter(forecasters.values())).series.index < split))
    ensemble = Ensemble.of(forecasters, tables.checked_weather(weather, given, index), training)
    pooled = ensemble.panel.autoregression()

    def scored(place: Hashable) -> tuple[Backtest, dict[str, Scored], np.ndarray]:
        own = forecasters.pop(place)  # Its members' beliefs are large.
        rolling = Rolling.of(own.series, split, horizon, same_targets)
        if np.isnan(rolling.truth).all():
            raise MosquitoJaxError(backtests.NOTHING_TO_SCORE)
        found = _of_the_model(place, own, ensemble, rolling, *sizes[1:])
        found |= backtests.baseline_forecasts(own, rolling)
        normals = [part[rolling.origins, ensemble.places.index(place)] for part in pooled]
        # A place too short to have a cycle falls back on its own.
        found["pooled_autoregression"] = (
            found["autoregression"]
            if np.isnan(normals).any()
            else backtests.scored_normals(own, rolling, *normals)
        )
        source = tables.model_at(models, place)
        result = backtests.backtest_of(source, own, series[place][0], rolling, found, sizes[2])
        return result, found, rolling.truth

    done = workers.each("Backtest", scored, {place: place for place in forecasters})
    places = {place: result for place, (result, _, _) in done.items()}
    status = tables.status_of(given, {p: f.warnings for p, f in places.items()}, workers.failures)
    _, each, truths = zip(*done.values(), strict=True)
    together = {
        method: tuple(np.concatenate([found[method][part] for found in each]) for part in (0, 1))
        for method in each[0]
    }
    scores = backtests.scores_and_calibration(together, np.concatenate(truths))  # type: ignore[arg-type]
    return Backtests(*scores, places, status, ensemble.weights, tables.announced(status))


def _of_the_model(
    place: Hashable, own: Forecaster, ensemble: Ensemble, rolling: Rolling, paths: int, seed: int
) -> dict[str, Scored]:
    together, alone = [], []
    for row, values in zip(rolling.origins, rolling.truth, strict=True):
        signals, reports = own.sample(row, paths, seed)
        alone.append((quantiles_of(reports), own.log_score(row, values, signals)))
        blend = ensemble.blend(place, row, own.reports, signals, reports)
        logs = alone[-1][1] if blend is None else blended_log_score(own.reports, blend, values)
        together.append((quantiles_of(blended_reports(own.reports, blend, reports)), logs))
    return {
        name: (np.array([q for q, _ in found]), np.array([logs for _, logs in found]))
        for name, found in (("model", together), ("mechanistic", alone))
    }
