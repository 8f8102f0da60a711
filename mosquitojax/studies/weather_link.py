"""Transmission rebuilt from the weather (Wijaya, Aldila and Schäfer, section 5)."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Array

from mosquitojax.core.dates import dates_at, model_times
from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.model import DAYS_PER_UNIT, Model, ModelSource
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.estimation.problem.observations import DataLike
from mosquitojax.forcings import Measured, Seasonal
from mosquitojax.optimisers.scipy_methods import brent_root
from mosquitojax.runtime.programs import jit
from mosquitojax.solvers.simulation import model_of

_Fill: TypeAlias = Literal["climatology", "mean", "interpolate"] | None
# A cosine reaches ±1, where Fisher's transform is infinite.
_LARGEST_COSINE = 0.99
_WEAK_LINK = 0.5


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class WeatherLink(Summarised):
    """How each cycle of a rate follows the weather. The tables are cycle by factor.

    Attributes:
        lags: At which each factor is most correlated with each cycle, in model time.
        correlations: At those lags.
        weights: Each row has length 1.
        match: For each cycle, its correlation with the weighted factors.
        rate: The `fitted` rate and the one `rebuilt` from weather, over the times compared.
        model: With the rebuilt rate, for all the times that the weather covers.
    """

    lags: pd.DataFrame
    correlations: pd.DataFrame
    weights: pd.DataFrame
    match: pd.Series
    rate: pd.DataFrame
    model: Model
    origin: pd.Timestamp | None
    parameter: str
    warnings: tuple[str, ...]

    def summary(self) -> Summary:
        unit, findings = self.model.time_unit, []
        for row, (period, match) in enumerate(self.match.items()):
            column = int(self.weights.iloc[row].abs().argmax())
            findings.append(
                f"The cycle of {period:.4g} {unit}s has a correlation of {match:.2f} with the "
                f"weather. {self.weights.columns[column]}, {self.lags.iloc[row, column]} {unit}s "
                "earlier, weighs most."
            )
        findings.append(
            f"Rebuilt from weather, {self.parameter} has a correlation of "
            f"{self.rate['fitted'].corr(self.rate['rebuilt']):.2f} with the fitted one. Any two "
            "yearly cycles match at some lag, so this alone shows no cause."
        )
        tables = {f"Lags in {unit}s, by period": self.lags, "Weights": self.weights.round(3)}
        return Summary("Link to the weather", tuple(findings), tables, self.warnings)


def link_weather(
    model: ModelSource,
    weather: DataLike,
    *,
    parameter: str = "transmission",
    max_lag: int | None = None,
    smoothing: float = 1.0,
    fill: _Fill = None,
) -> WeatherLink:
    """Explain each cycle of a seasonal rate by lagged weather, and rebuild the rate from it.

    Each cosine is Fisher-transformed and normalised. Each factor is normalised at the lag where
    its correlation with that is largest in size. Least squares then gives weights whose squares
    sum to 1, and the steps are undone.

    Args:
        model: A fit, which is compared with the weather over its own data's times; or a model,
            whose time 0 is then the weather's first date.
        weather: A column for each factor.
        parameter: The rate, which must be a `Seasonal`.
        max_lag: In the model's time unit, which is also the step between lags. By default
            half a year.
        smoothing: The width of each factor's moving mean, in the model's time unit.
        fill: For long gaps in the weather, as for `Measured`.
    """
    source, model = model, model_of(model)
    if not isinstance(cycle := model[parameter], Seasonal):
        raise MosquitoJaxError(f"{parameter} must be an mj.Seasonal. Fit its cycles first.")
    unit = DAYS_PER_UNIT[model.time_unit]
    max_lag = whole_number("max_lag", int(182.7 / unit) if max_lag is None else max_lag, 0)
    origin, times, factors = _on_grid(source, weather, unit, smoothing, fill)
    compared = _rows_to_compare(source, origin, times, model.time_unit, max_lag)
    waves = np.cos(math.tau * times[compared, None] / cycle.periods() - np.ravel(cycle.phase))
    links = [_link(wave, factors, compared, max_lag) for wave in waves.T]
    lags, correlations, weights, match, rebuilt = map(np.array, zip(*links, strict=True))

    sizes = np.ravel(cycle.amplitude * (cycle.mean if cycle.relative else 1))
    index = (
        pd.Index(times, name="time") if origin is None else dates_at(times, origin, model.time_unit)
    )
    rate = pd.Series(cycle.mean + sizes @ rebuilt, index)
    periods = pd.Index(np.asarray(cycle.periods()), name="period")
    doubts = [
        f"The weather explains little of the cycle of {period:.4g} {model.time_unit}s "
        f"(correlation {found:.2f}). Weights of length 1 then add noise to the rebuilt rate."
        for period, found in zip(periods, match, strict=True)
        if found < _WEAK_LINK
    ]
    for doubt in doubts:
        warn(doubt)
    return WeatherLink(
        lags=pd.DataFrame(lags, periods, factors.columns),
        correlations=pd.DataFrame(correlations, periods, factors.columns),
        weights=pd.DataFrame(weights, periods, factors.columns),
        match=pd.Series(match, periods),
        rate=pd.DataFrame({"fitted": cycle.mean + waves @ sizes, "rebuilt": rate.iloc[compared]}),
        model=model.replace({parameter: Measured(rate)}).anchored(origin),
        origin=origin,
        parameter=parameter,
        warnings=tuple(doubts),
    )


def least_squares_on_sphere(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The global minimiser of |design @ w − target| among w of length 1.

    It solves (DᵀD + λ) w = Dᵀ target for the one λ that gives length 1 and leaves that matrix
    positive semi-definite.
    """
    values, axes = np.linalg.eigh(design.T @ design)
    pulls, gaps = axes.T @ design.T @ target, values - values[0]
    least = 1e-12 * (values[-1] + np.linalg.norm(pulls))

    def excess(log_shift: float) -> float:
        return float(np.linalg.norm(pulls / (gaps + math.exp(log_shift)))) - 1

    if excess(math.log(least)) > 0:
        log_shift = brent_root(excess, math.log(least), math.log(2 * np.linalg.norm(pulls)))
        return axes @ (pulls / (gaps + math.exp(log_shift)))
    # Nothing pulls along the flattest axis, which then takes up the missing length.
    rest = pulls[1:] / (gaps[1:] + least)
    return axes @ np.append(math.sqrt(1 - rest @ rest), rest)


def _link(
    wave: np.ndarray, factors: pd.DataFrame, compared: np.ndarray, max_lag: int
) -> tuple[list[int], list[float], np.ndarray, float, np.ndarray]:
    """One cycle's lags, correlations, weights and match, and its values from all the weather."""
    fisher = np.arctanh(np.clip(wave, -_LARGEST_COSINE, _LARGEST_COSINE))
    target = (fisher - fisher.mean()) / fisher.std()
    lags, correlations, columns = [], [], []
    for name, factor in factors.items():
        windows = factor.to_numpy()[compared - np.arange(max_lag + 1)[:, None]]
        means, spreads = windows.mean(axis=1), windows.std(axis=1)
        if not spreads.min() > 1e-9 * np.abs(means).max():
            raise MosquitoJaxError(f"{name!r} does not vary over those times. Leave it out.")
        each = windows @ target / (spreads * target.size)
        lags.append(lag := int(np.abs(each).argmax()))
        correlations.append(each[lag])
        columns.append((factor.shift(lag).to_numpy() - means[lag]) / spreads[lag])
    design = np.column_stack(columns)
    weights = least_squares_on_sphere(design[compared], target)
    match = np.corrcoef(design[compared] @ weights, target)[0, 1]
    rebuilt = np.tanh(fisher.mean() + fisher.std() * design @ weights)
    return lags, correlations, weights, match, rebuilt


def _on_grid(
    source: ModelSource, weather: DataLike, unit: float, smoothing: float, fill: _Fill
) -> tuple[pd.Timestamp | None, np.ndarray, pd.DataFrame]:
    """The date of time 0, the whole model times that all factors cover, and their values."""
    if isinstance(weather, pd.Series):
        weather = weather.to_frame()
    if not isinstance(weather, (pd.DataFrame, Mapping)) or not dict(weather.items()):
        raise MosquitoJaxError("weather must be a DataFrame with a column for each factor.")
    series = {}
    for name, values in weather.items():
        try:
            series[name] = Measured(values, smoothing=smoothing, fill=fill)
        except MosquitoJaxError as error:
            raise MosquitoJaxError(f"In {name!r}: {error}") from error
    origin, dates = getattr(source, "origin", None), [each.origin for each in series.values()]
    if isinstance(source, Model) and None not in dates:
        origin = pd.DatetimeIndex(dates).min()
    if any((date is None) != (origin is None) for date in dates):
        raise MosquitoJaxError("The fit and all the weather must have dates, or none of them.")
    series = {name: each.anchored(origin, unit) for name, each in series.items()}
    firsts, lasts = zip(*(each.measured_span() for each in series.values()), strict=True)
    times = np.arange(math.ceil(max(firsts)), math.floor(min(lasts)) + 1, dtype=float)
    values = _values_at(list(series.values()), times)
    return origin, times, pd.DataFrame(np.transpose(values), columns=list(series))


def _rows_to_compare(
    source: ModelSource, origin: pd.Timestamp | None, times: np.ndarray, unit: str, max_lag: int
) -> np.ndarray:
    """The rows that lie within the fit's data and have weather at every lag."""
    inside = np.arange(times.size) >= max_lag
    if (data := getattr(source, "data", None)) is not None:
        seen = data.index if origin is None else model_times(data.index, origin, unit)
        inside &= (times >= seen.min()) & (times <= seen.max())
    if inside.sum() < max(10, max_lag):
        raise MosquitoJaxError(
            f"The weather covers only {inside.sum()} steps of the fit, after the longest lag. "
            "Use a longer series, or a smaller max_lag."
        )
    return np.flatnonzero(inside)


@jit
def _values_at(series: list[Measured], times: np.ndarray) -> list[Array]:
    return [each(times) for each in series]
