"""Plots of forecasts and backtests."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.forecasting import Backtest, Backtests, Forecast, Forecasts
from mosquitojax.reporting.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    legend_below,
    literal,
    panels,
    time_label,
)

_MOST_FANS = 18
_BANDS = {"95%": (0.025, 0.975, 0.16), "80%": (0.1, 0.9, 0.22), "50%": (0.25, 0.75, 0.32)}


def fan(
    result: Forecast, ax: Axes, history: int | None = None, threshold: float | None = None
) -> None:
    """The last `history` reports, and the forecast's median and intervals."""
    _reports(result, _recent(result, history), ax)
    _bands(result.quantiles, ax)
    if threshold is not None:
        ax.axhline(threshold, color=ORANGE, linewidth=1, label="threshold")
    ax.set_title(f"Forecast of the next {len(result.quantiles)} {result.period}s")
    legend_below(ax, 6)


def fans(result: Forecasts, ax: Axes, places: list[Hashable] | None = None) -> None:
    """A small fan for some places: by default the 18 likeliest to pass their usual level."""
    chances = result.outlook()["chance"]
    chosen = {place: result[place] for place in places or chances.index[:_MOST_FANS]}
    for panel, (place, own) in zip(panels(ax, len(chosen)), chosen.items(), strict=True):
        recent = own.data.tail(max(24, 4 * len(own.quantiles)))
        panel.plot(recent, ".-", color="black", markersize=3, linewidth=0.6)
        _bands(own.quantiles, panel)
        chance = "" if np.isnan(chances[place]) else f": {chances[place]:.0%} to pass the usual"
        panel.set_title(literal(f"{place}{chance}"), size="small")
        panel.tick_params(labelsize="x-small")
        if own.origin is not None:
            panel.xaxis.set_major_locator(ticks := AutoDateLocator(minticks=2, maxticks=5))
            panel.xaxis.set_major_formatter(ConciseDateFormatter(ticks, show_offset=False))


def paths(result: Forecast, ax: Axes, history: int | None = None, count: int = 20) -> None:
    """A few of the equally likely courses."""
    _reports(result, _recent(result, history), ax)
    lines = ax.plot(result.paths.iloc[:, :count], color=BLUE, alpha=0.4, linewidth=0.8)
    ax.set_title(f"{len(lines)} possible courses")


def drift(result: Forecast, ax: Axes) -> None:
    """How far the drifting rate was from its usual value for the time of year."""
    ax.plot(result.filtered["drift"], linewidth=1)
    ax.axhline(1, color=GREY, linewidth=0.8)
    ax.set(title=f"Drift of {result.drift}", ylabel="times the usual for the season")
    _label_time(result, ax)


def rolling(result: Backtest, ax: Axes, horizon: int | None = None) -> None:
    """Every forecast at one horizon, against what was then reported."""
    horizons = result.quantiles.index.unique("horizon")
    reach = len(result.data.loc[result.quantiles.index[0][0] :]) - 1
    horizon = min(4, reach, int(horizons[-1])) if horizon is None else horizon
    if horizon not in horizons:
        raise MosquitoJaxError(f"horizon must be from 1 to {horizons[-1]}; got {horizon!r}.")
    quantiles = result.quantiles.xs(horizon, level="horizon")
    rows = result.data.index.get_indexer(quantiles.index)
    targets = rows[rows + horizon < len(result.data)] + horizon
    _reports(result, result.data.iloc[rows[0] :], ax)
    _bands(quantiles.iloc[: len(targets)].set_axis(result.data.index[targets]), ax)
    ax.set_title(f"Forecasts made {horizon} {result.period}{'s' if horizon > 1 else ''} before")
    legend_below(ax, 5)


def scores(result: Backtest | Backtests, ax: Axes) -> None:
    """The weighted interval score of each method by horizon."""
    table = result.scores["wis"].unstack("method")
    for method in result.calibration:
        ax.plot(table[method], label=method, **_line(method, len(table) < 15))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel=f"{result.period}s ahead", ylabel="weighted interval score", ylim=(0, None))
    ax.set_title("Error by horizon (lower is better)")
    ax.legend()


def calibration(result: Backtest | Backtests, ax: Axes) -> None:
    """How often each interval held the truth. Below the diagonal is too sure."""
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=0.8)
    for method, shares in result.calibration.items():
        ax.plot(shares, label=method, **_line(method, True))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="interval", ylabel="share of values inside", xlim=(0, 1), ylim=(0, 1.02))
    ax.set_title("Calibration (below the diagonal is too sure)")
    ax.legend()


def _recent(result: Forecast, history: int | None) -> pd.Series:
    return result.data.tail(max(52, 2 * len(result.quantiles)) if history is None else history)


def _reports(result: Forecast | Backtest, data: pd.Series, ax: Axes) -> None:
    ax.plot(data, ".", color="black", markersize=4, label="reported", zorder=3)
    name = literal(result.observe if data.name is None else data.name)
    ax.set_ylabel(name if result.effort is None else f"{name} per unit of effort")
    _label_time(result, ax)


def _label_time(result: Forecast | Backtest, ax: Axes) -> None:
    if result.origin is None:
        ax.set_xlabel(time_label(result.model.time_unit))


def _bands(quantiles: pd.DataFrame, ax: Axes) -> None:
    single = len(quantiles) == 1  # A band over one period has no width to fill.
    ax.plot(quantiles[0.5], "o" if single else "-", color=BLUE, linewidth=1.3, label="median")
    for name, (low, high, shade) in reversed(_BANDS.items()):
        limits = quantiles.index, np.asarray(quantiles[low]), np.asarray(quantiles[high])
        draw = ax.vlines if single else ax.fill_between
        draw(*limits, color=BLUE, alpha=shade, linewidth=8 if single else 0, label=name)


def _line(method: Hashable, marked: bool) -> dict[str, Any]:
    return {"linewidth": 2.4 if method == "model" else 1.2, "marker": "." if marked else None}


PLOTS = {
    Forecast: {"fan": fan, "paths": paths, "drift": drift},
    Backtest: {"rolling": rolling, "scores": scores, "calibration": calibration},
    Forecasts: {"fans": fans},
    Backtests: {"scores": scores, "calibration": calibration},
}
