"""`backtest`: forecasts from a rolling origin, scored beside three baselines."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from mosquitojax.core.controls import Control
from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.lineage import Lineage, last_date_in
from mosquitojax.core.model import Model, ModelSource
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.core.types import Bounds, DateLike
from mosquitojax.estimation.filtering.timeline import label, series_and_effort
from mosquitojax.estimation.filtering.training import (
    FEWEST_VALUES,
    check_values,
    train,
)
from mosquitojax.estimation.problem.observations import DataLike
from mosquitojax.forecasting.baselines import Baselines, normal_log_score, restore, stabilise
from mosquitojax.forecasting.forecaster import Forecaster, quantiles_of
from mosquitojax.forecasting.forecasts import as_label, shown_horizons
from mosquitojax.forecasting.scores import LEVELS, coverage, hub_layout, scores_by_horizon
from mosquitojax.runtime.progress import progress_bar
from mosquitojax.solvers.choices import Solver

BASELINES = ("persistence", "climatology", "autoregression")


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

    def to_frame(self) -> pd.DataFrame:
        """The model's quantiles in the forecast hubs' layout."""
        return hub_layout(self.quantiles)

    def summary(self) -> Summary:
        scores = self.scores[self.scores["forecasts"] > 0]
        methods, origins = ["model", *BASELINES], self.quantiles.index.unique("reference_date")
        wis = scores["wis"].unstack("method")[methods]
        overall = scores.drop(columns="forecasts").groupby("method").mean().loc[methods]
        rival = overall["wis"].drop("model").idxmin()
        ours, theirs = overall["wis"][["model", rival]]
        verdict = "better than" if ours < theirs else "worse than"
        if abs(ours - theirs) <= 0.01 * theirs:
            verdict = "about the same as"
        wins = int((wis["model"] < wis[list(BASELINES)].min(axis=1)).sum())
        findings: tuple[str, ...] = (
            f"{type(self.model).__name__} learnt from the data before {label(origins[0])}, and "
            f"then forecast from each of {len(origins):,} {self.period}s.",
            f"Its mean weighted interval score (lower is better) is {ours:.3g}: {verdict} the "
            f"{theirs:.3g} of the best baseline, {rival}. It beats all three baselines at {wins} "
            f"of {len(wis)} horizons.",
            f"Its 95% intervals held {self.calibration['model'][0.95]:.0%} of the values, and its "
            f"50% intervals {self.calibration['model'][0.5]:.0%}.",
        )
        if self.same_targets:
            findings += (
                f"Every horizon is scored on those same {self.period}s, so the first of them were "
                "forecast from within the data that were learnt from.",
            )
        if self.effort is not None:
            findings += ("All values are per unit of effort, at the effort that was then made.",)
        shown = wis[wis.index.isin(shown_horizons(wis.index[-1]))]
        tables = {
            f"Weighted interval score by {self.period}s ahead": shown.round(3),
            "Means over all horizons": overall.round(3),
        }
        return Summary("Backtest", findings, tables, self.warnings)


def backtest(
    model: ModelSource,
    data: DataLike,
    *,
    start: DateLike | float,
    horizon: int = 12,
    same_targets: bool = False,
    observe: str | None = None,
    drift: str | None = None,
    free: Mapping[str, Bounds] | None = None,
    harmonics: int = 2,
    imports: bool = True,
    paths: int = 2000,
    solver: Solver | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Backtest:
    """Fit to the data before `start`, forecast from every later period, and score the forecasts.

    A forecast knows the data up to and including its reference date, and none after it. The
    baselines learn from the same data as the model. The other arguments are those of `forecast`.

    Args:
        start: The first reference date, or the first time if the data have no dates.
        same_targets: Score every period from `start` on at every horizon, as some papers do.
            The first are then forecast from before `start`, with parameters that have seen the
            data up to `start`. Those forecasts count in the scores, but are not in `quantiles`.
    """
    (series, effort), horizon = series_and_effort(data), whole_number("horizon", horizon)
    paths, seed = whole_number("paths", paths, 100), whole_number("seed", seed, 0)
    whole_number("paths times horizon", paths * horizon)
    start = as_label(series.index, start, "The backtest's start")
    past, later = series[series.index < start], series[series.index >= start]
    if past.empty or len(later) < 2:
        raise MosquitoJaxError(
            f"The backtest starts at {label(start)} and needs data on both sides of that. They "
            f"run from {label(series.index[0])} to {label(series.index[-1])}."
        )
    trained = train(
        model, past, observe, drift, free, harmonics, imports, solver, effort, series, horizon
    )
    check_values(trained.space.model, later)
    forecaster = Forecaster.of(trained, series, horizon, effort=effort)
    rows = forecaster.series.index.get_indexer(later.index)
    periods = rows[0] - forecaster.series.notna().argmax()
    if same_targets and periods < horizon + FEWEST_VALUES:
        raise MosquitoJaxError(
            f"With same_targets, a horizon of {horizon} needs {horizon + FEWEST_VALUES} periods "
            f"before the start; got {periods}. Start later, or shorten the horizon."
        )
    origins = np.arange(rows[0] - horizon, rows[-1] + 1) if same_targets else rows
    truth = np.append(forecaster.series, np.full(horizon, np.nan))
    truth[: rows[0]] = np.nan  # What was learnt from is never scored.
    truth = truth[origins[:, None] + np.arange(1, horizon + 1)]
    if np.isnan(truth).all():
        raise MosquitoJaxError(
            "No forecast has a value to be scored by. Start the backtest earlier."
        )

    forecasts = {"model": _model_forecasts(forecaster, origins, truth, paths, seed, progress)}
    forecasts |= _baseline_forecasts(forecaster, origins, truth, training=rows[0])
    scores = {name: scores_by_horizon(*each, truth) for name, each in forecasts.items()}
    doubts = forecaster.warnings(series, past)
    if _has_seen(model, start):
        doubts.append(
            f"The model was fitted to data from {label(start)} on, which flatters its scores. "
            "Pass the model itself, or a fit to the earlier data."
        )
    if forecaster.knows_later_weather(origins[0]):
        doubts.append(
            "These forecasts use weather measured after their reference dates, which real ones "
            "cannot. The scores are those of a perfect weather forecast."
        )
    for doubt in doubts:
        warn(doubt)
    levels = [later.index, range(1, horizon + 1)]
    index = pd.MultiIndex.from_product(levels, names=["reference_date", "horizon"])
    quantiles = forecasts["model"][0][np.isin(origins, rows)]
    return Backtest(
        scores=pd.concat(scores, names=["method"]),
        calibration=pd.DataFrame({name: coverage(q, truth) for name, (q, _) in forecasts.items()}),
        quantiles=pd.DataFrame(quantiles.reshape(len(index), -1), index, list(LEVELS)),
        **forecaster.result_fields(),
        seed=seed,
        warnings=tuple(doubts),
        same_targets=bool(same_targets),
    )


def _has_seen(source: ModelSource, start: pd.Timestamp | float) -> bool:
    """Whether an earlier result learnt from the times that are to be forecast."""
    data = getattr(source, "data", None)
    if not isinstance(data, (pd.Series, pd.DataFrame)):
        return False
    last = data.index.max()
    return isinstance(last, pd.Timestamp) == isinstance(start, pd.Timestamp) and last >= start


def _model_forecasts(
    forecaster: Forecaster,
    origins: np.ndarray,
    truth: np.ndarray,
    paths: int,
    seed: int,
    progress: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The model's quantiles and log scores. Only one origin's paths are held at a time."""
    space, quantiles, logs = forecaster.trained.space, [], []
    with progress_bar("Backtest", len(origins), progress) as advance:
        for row, values in zip(origins, truth, strict=True):
            signals, reports = forecaster.sample(row, paths, seed)
            quantiles.append(quantiles_of(reports))
            noise, effort = space.settings["report_noise"], forecaster.effort_ahead(row)
            logs.append(space.reports.log_score(values, signals, noise, effort))
            advance(1)
    return np.array(quantiles), np.array(logs)


def _baseline_forecasts(
    forecaster: Forecaster, origins: np.ndarray, truth: np.ndarray, training: int
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    reports, timeline = forecaster.trained.space.reports, forecaster.trained.timeline
    years = timeline.times(forecaster.series.index) / timeline.year
    values = stabilise(reports, forecaster.series.to_numpy())
    baselines = Baselines(values, years, timeline.step / timeline.year, training)
    found = {}
    for name in BASELINES:
        normals = [
            np.broadcast_arrays(*getattr(baselines, name)(origins, horizon))
            for horizon in range(1, forecaster.horizon + 1)
        ]
        mean, deviation = np.transpose(normals, (1, 2, 0))
        quantiles = mean[..., None] + deviation[..., None] * special.ndtri(LEVELS)
        found[name] = restore(reports, quantiles), normal_log_score(reports, truth, mean, deviation)
    return found
