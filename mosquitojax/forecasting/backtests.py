"""Forecasts of one series from a rolling origin, scored beside three baselines."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from mosquitojax.core.controls import Control
from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.lineage import Lineage, last_date_in
from mosquitojax.core.model import Model, ModelSource
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.core.types import DateLike
from mosquitojax.estimation.problem.observations import DataLike
from mosquitojax.forecasting.baselines import Baselines, normal_log_score, restore, stabilise
from mosquitojax.forecasting.forecaster import Forecaster, quantiles_of
from mosquitojax.forecasting.forecasts import as_label, shown_horizons
from mosquitojax.forecasting.hubs import hub_layout
from mosquitojax.forecasting.problem import FEWEST_VALUES, Options, check_values, pose
from mosquitojax.forecasting.scores import LEVELS, coverage, scores_by_horizon
from mosquitojax.forecasting.timeline import Label, Timeline, label, series_and_effort
from mosquitojax.forecasting.training import train
from mosquitojax.runtime.progress import progress_bar
from mosquitojax.solvers.simulation import model_of

BASELINES = ("persistence", "climatology", "autoregression")
NOTHING_TO_SCORE = "No forecast has a value to be scored by. Start the backtest earlier."
Scored: TypeAlias = tuple[np.ndarray, np.ndarray]
"""A method's quantiles and log scores, by origin and horizon."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Backtest(Summarised):
    """How forecasts would have fared. The other attributes are those of a `Forecast`.

    Attributes:
        scores: By method and horizon: `wis`, `log_score`, `absolute_error`, `coverage_50`,
            `coverage_95`, and how many `forecasts` were scored. The methods are "model",
            "persistence", "climatology" and "autoregression".
        calibration: By central interval and method, the share of all values that fell inside.
        quantiles: The model's, by reference date and horizon, from the start on.
        same_targets: Whether earlier forecasts were scored too, as `backtest` describes.
    """

    scores: pd.DataFrame
    calibration: pd.DataFrame
    quantiles: pd.DataFrame
    data: pd.Series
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
    same_targets: bool = False
    effort: float | None = None
    treatments: Control | None = None

    @property
    def lineage(self) -> Lineage:
        """What analyses, plans and later forecasts keep of this one."""
        scale = self.params.get("scale", 1.0)
        return Lineage(last_date_in(self.data), self.observe, scale, treatments=self.treatments)

    def to_frame(self, *, location: str = "all", target: str | None = None) -> pd.DataFrame:
        """The model's quantiles in the forecast hubs' layout, as for a forecast."""
        index, horizons = self.data.index, self.quantiles.index.get_level_values("horizon")
        timeline = Timeline.of(index, self.model.time_unit, self.origin)
        every = index.append(timeline.ahead(index[-1], horizons.max()))
        ends = every[index.get_indexer(self.quantiles.index.get_level_values(0)) + horizons]
        return hub_layout(
            self.quantiles, None, timeline.last_days(ends), location, target or self.observe
        )

    def summary(self) -> Summary:
        origins = self.quantiles.index.unique("reference_date")
        findings, tables = judged(self.scores, self.calibration, self.period)
        findings = (
            f"{type(self.model).__name__} learnt from the data before {label(origins[0])}, and "
            f"then forecast from each of {len(origins):,} {self.period}s.",
            *findings,
        )
        if self.same_targets:
            findings += (
                f"Every horizon is scored on those same {self.period}s, so the first of them were "
                "forecast from within the data that were learnt from.",
            )
        if self.effort is not None:
            findings += ("All values are per unit of effort, at the effort that was then made.",)
        return Summary("Backtest", findings, tables, self.warnings)


def judged(
    scores: pd.DataFrame, calibration: pd.DataFrame, period: str
) -> tuple[tuple[str, ...], dict[str, pd.DataFrame]]:
    """The model's scores beside the baselines', in sentences and tables."""
    scores, methods = scores[scores["forecasts"] > 0], list(calibration)
    rivals = [name for name in methods if name not in ("model", "mechanistic")]
    wis = scores["wis"].unstack("method")[methods]
    overall = scores.drop(columns="forecasts").groupby("method").mean().loc[methods]
    rival = overall["wis"][rivals].idxmin()
    ours, theirs = overall["wis"][["model", rival]]
    verdict = "better than" if ours < theirs else "worse than"
    if abs(ours - theirs) <= 0.01 * theirs:
        verdict = "about the same as"
    wins = int((wis["model"] < wis[rivals].min(axis=1)).sum())
    findings = (
        f"Its mean weighted interval score (lower is better) is {ours:.3g}: {verdict} the "
        f"{theirs:.3g} of the best baseline, {rival}. It beats all "
        f"{'three' if len(rivals) == 3 else 'four'} baselines at {wins} of {len(wis)} horizons.",
        f"Its 95% intervals held {calibration['model'][0.95]:.0%} of the values, and its 50% "
        f"intervals {calibration['model'][0.5]:.0%}.",
    )
    shown = wis[wis.index.isin(shown_horizons(wis.index[-1]))]
    return findings, {
        f"Weighted interval score by {period}s ahead": shown.round(3),
        "Means over all horizons": overall.round(3),
    }


class Rolling(NamedTuple):
    """The rows that are forecast from, and by origin and horizon the values that score them.

    Attributes:
        training: How many of the first rows were learnt from.
    """

    origins: np.ndarray
    truth: np.ndarray
    training: int

    @classmethod
    def of(cls, series: pd.Series, start: Label, horizon: int, same_targets: bool) -> "Rolling":
        """For a series with no gaps."""
        training = int(np.sum(series.index < start))
        periods = training - series.notna().argmax()
        if same_targets and periods < horizon + FEWEST_VALUES:
            raise MosquitoJaxError(
                f"With same_targets, a horizon of {horizon} needs {horizon + FEWEST_VALUES} "
                f"periods before the start; got {periods}. Start later, or shorten the horizon."
            )
        origins = np.arange(training - horizon * same_targets, len(series))
        truth = np.append(series, np.full(horizon, np.nan))
        truth[:training] = np.nan  # What was learnt from is never scored.
        return cls(origins, truth[origins[:, None] + np.arange(1, horizon + 1)], training)


def split_at(index: pd.Index, start: DateLike | float) -> Label:
    """The start of a backtest, checked against the data's sorted index."""
    start = as_label(index, start, "The backtest's start")
    if np.sum(index < start) == 0 or np.sum(index >= start) < 2:
        raise MosquitoJaxError(
            f"The backtest starts at {label(start)} and needs data on both sides of that. They "
            f"run from {label(index[0])} to {label(index[-1])}."
        )
    return start


def backtest_one(
    source: ModelSource,
    data: DataLike,
    options: Options,
    start: DateLike | float,
    same_targets: bool,
    sizes: tuple[int, int, int],
    progress: bool,
) -> Backtest:
    """`backtest` of one series. The `sizes` are the horizon, the paths and the seed."""
    (series, effort), (horizon, paths, seed) = series_and_effort(data), sizes
    start = split_at(series.index, start)
    check_values(model_of(source), series)
    trained = train(
        pose(source, series[series.index < start], effort, options, series.index, horizon)
    )
    forecaster = Forecaster.of(trained, series, horizon, effort)
    rolling = Rolling.of(forecaster.series, start, horizon, same_targets)
    if np.isnan(rolling.truth).all():
        raise MosquitoJaxError(NOTHING_TO_SCORE)
    quantiles, logs = [], []
    with progress_bar("Backtest", len(rolling.origins), progress) as advance:
        # Only one origin's paths are held at a time.
        for row, values in zip(rolling.origins, rolling.truth, strict=True):
            signals, reports = forecaster.sample(row, paths, seed)
            quantiles.append(quantiles_of(reports))
            logs.append(forecaster.log_score(row, values, signals))
            advance(1)
    forecasts = {"model": (np.array(quantiles), np.array(logs))}
    forecasts |= baseline_forecasts(forecaster, rolling)
    result = backtest_of(source, forecaster, series, rolling, forecasts, seed)
    for doubt in result.warnings:
        warn(doubt)
    return result


def backtest_of(
    source: ModelSource,
    forecaster: Forecaster,
    given: pd.Series,
    rolling: Rolling,
    forecasts: Mapping[str, Scored],
    seed: int,
) -> Backtest:
    """The result for each method's forecasts, of the series as it was `given`."""
    (origins, truth, training), doubts = rolling, forecaster.warnings(given)
    index = forecaster.series.index[training:]
    if _has_seen(source, index[0]):
        doubts.append(
            f"The model was fitted to data from {label(index[0])} on, which flatters its scores. "
            "Pass the model itself, or a fit to the earlier data."
        )
    if forecaster.knows_later_weather(origins[0]):
        doubts.append(
            "These forecasts use weather measured after their reference dates, which real ones "
            "cannot. The scores are those of a perfect weather forecast."
        )
    dates = index[index.isin(given.index)]
    levels = [dates, range(1, forecaster.horizon + 1)]
    rows = pd.MultiIndex.from_product(levels, names=["reference_date", "horizon"])
    quantiles = forecasts["model"][0][np.isin(origins, training + index.get_indexer(dates))]
    return Backtest(
        *scores_and_calibration(forecasts, truth),
        quantiles=pd.DataFrame(quantiles.reshape(len(rows), -1), rows, list(LEVELS)),
        **forecaster.result_fields(),
        seed=seed,
        warnings=tuple(doubts),
        same_targets=bool(origins[0] < training),
    )


def scores_and_calibration(
    forecasts: Mapping[str, Scored], truth: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The two tables of a backtest."""
    scores = {name: scores_by_horizon(*each, truth) for name, each in forecasts.items()}
    shares = {name: coverage(quantiles, truth) for name, (quantiles, _) in forecasts.items()}
    return pd.concat(scores, names=["method"]), pd.DataFrame(shares)


def _has_seen(source: ModelSource, start: pd.Timestamp | float) -> bool:
    """Whether an earlier result learnt from the times that are to be forecast."""
    data = getattr(source, "data", None)
    if not isinstance(data, (pd.Series, pd.DataFrame)):
        return False
    last = data.index.max()
    return isinstance(last, pd.Timestamp) == isinstance(start, pd.Timestamp) and last >= start


def baseline_forecasts(forecaster: Forecaster, rolling: Rolling) -> dict[str, Scored]:
    """Those of the three baselines that need only the series itself."""
    reports, timeline = forecaster.reports, forecaster.trained.timeline
    years = timeline.times(forecaster.series.index) / timeline.year
    values = stabilise(reports, forecaster.series.to_numpy())
    baselines = Baselines(values, years, timeline.step / timeline.year, rolling.training)
    found = {}
    for name in BASELINES:
        normals = [
            np.broadcast_arrays(*getattr(baselines, name)(rolling.origins, horizon))
            for horizon in range(1, forecaster.horizon + 1)
        ]
        found[name] = scored_normals(forecaster, rolling, *np.transpose(normals, (1, 2, 0)))
    return found


def scored_normals(
    forecaster: Forecaster, rolling: Rolling, mean: np.ndarray, deviation: np.ndarray
) -> Scored:
    """Of forecasts that are normal on the stabilised scale."""
    quantiles = mean[..., None] + deviation[..., None] * special.ndtri(LEVELS)
    logs = normal_log_score(forecaster.reports, rolling.truth, mean, deviation)
    return restore(forecaster.reports, quantiles), logs
