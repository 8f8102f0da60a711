"""Three forecasts that need no model. Each is normal on the stabilised scale, log(1 + count).

Like the model, each learns from the training rows alone and is then told the data up to its
origin. With too few rows for a horizon, each falls back on something simpler.
"""

import dataclasses

import numpy as np
import pandas as pd
from scipy import special

from mosquitojax.core.types import Numbers
from mosquitojax.estimation.filtering.reports import LARGEST_SIGNAL, Counts, Readings

Reports = Counts | Readings
_LAGS, _HARMONICS = 4, 2
_SEASON_WINDOW = 2.5 / 52  # Years on either side that count as the same time of year.
_FEWEST_SPARE_ROWS = 5
_NARROWEST = 1e-3


@dataclasses.dataclass(frozen=True)
class Baselines:
    """Each method gives the mean and standard deviation `horizon` rows after each origin.

    Attributes:
        values: On the stabilised scale; NaN is missing.
        years: The time of each row, in years.
        step: One row, in years.
        training: How many of the first rows may be learnt from.
    """

    values: np.ndarray
    years: np.ndarray
    step: float
    training: int

    def persistence(self, origins: np.ndarray, horizon: int) -> tuple[np.ndarray, float]:
        """The last value, give or take the usual change over that time."""
        past = self.values[: self.training]
        changes = _known(past[horizon:] - past[:-horizon])
        if changes.size < _FEWEST_SPARE_ROWS:
            changes = np.diff(_known(past)) * np.sqrt(horizon)
        return self._latest()[origins], max(np.sqrt(np.mean(changes**2)), _NARROWEST)

    def climatology(self, origins: np.ndarray, horizon: int) -> tuple[np.ndarray, Numbers]:
        """What the same time of year brought in the training years."""
        rows = np.flatnonzero(~np.isnan(self.values[: self.training]))
        targets = self.years[origins] + horizon * self.step
        apart = np.abs((targets[:, None] - self.years[rows] + 0.5) % 1 - 0.5)
        alike = apart <= max(_SEASON_WINDOW, self.step / 2)
        alike |= alike.sum(axis=1, keepdims=True) < _FEWEST_SPARE_ROWS
        counts = alike.sum(axis=1)
        mean = alike @ self.values[rows] / counts
        variance = (alike * (self.values[rows] - mean[:, None]) ** 2).sum(axis=1) / (counts - 1)
        return mean, np.maximum(np.sqrt(variance * (1 + 1 / counts)), _NARROWEST)

    def autoregression(self, origins: np.ndarray, horizon: int) -> tuple[np.ndarray, Numbers]:
        """Least squares on the last four values and two annual harmonics, for each horizon."""
        first = np.isnan(self.values).argmin()
        rows = np.arange(first + _LAGS - 1, self.training - horizon)
        rows = rows[~np.isnan(self.values[rows] + self.values[rows + horizon])]
        design, targets = self._design(rows, horizon), self.values[rows + horizon]
        spare = len(rows) - design.shape[1]
        if spare < max(_FEWEST_SPARE_ROWS, design.shape[1]):
            return self.climatology(origins, horizon)
        if np.ptp(self.years[rows]) < 0.9:
            # Harmonics fitted to part of a year say nothing sound about the rest of it.
            design[:, 1 + _LAGS :] = 0
        weights = np.linalg.lstsq(design, targets)[0]
        deviation = np.sqrt(np.sum((targets - design @ weights) ** 2) / spare)
        return self._design(origins, horizon) @ weights, max(deviation, _NARROWEST)

    def _design(self, rows: np.ndarray, horizon: int) -> np.ndarray:
        latest, angle = self._latest(), 2 * np.pi * (self.years[rows] + horizon * self.step)
        waves = [wave(k * angle) for k in range(1, _HARMONICS + 1) for wave in (np.cos, np.sin)]
        lags = [latest[rows - lag] for lag in range(_LAGS)]
        return np.column_stack([np.ones(len(rows)), *lags, *waves])

    def _latest(self) -> np.ndarray:
        """The last value seen at each row. Rows before the first of all take that one."""
        return pd.Series(self.values).ffill().bfill().to_numpy()


def stabilise(reports: Reports, values: np.ndarray) -> np.ndarray:
    """Reports on the scale on which the baselines are normal."""
    return np.log1p(values / reports.unit) if reports.logarithmic else values / reports.unit


def restore(reports: Reports, values: np.ndarray) -> np.ndarray:
    """The inverse of `stabilise`, to the nearest count."""
    if reports.logarithmic:
        values = np.rint(np.expm1(np.clip(values, 0, LARGEST_SIGNAL)))
    return values * reports.unit


def normal_log_score(
    reports: Reports, values: np.ndarray, mean: np.ndarray, deviation: np.ndarray
) -> np.ndarray:
    """The log probability that a normal on the stabilised scale gives, or rounds to, each value."""
    if isinstance(reports, Readings):
        return reports.log_density(values, mean, deviation)
    counts = values / reports.unit
    upper = (np.log(counts + 1.5) - mean) / deviation
    lower = np.where(counts < 0.5, -np.inf, (np.log(counts + 0.5) - mean) / deviation)
    # Mirrored into the lower tail, where the difference does not cancel.
    lower, upper = np.where(lower > 0, (-upper, -lower), (lower, upper))
    below, within = special.log_ndtr(lower), special.log_ndtr(upper)
    return within + np.log(-np.expm1(below - within) / reports.unit)


def _known(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]
