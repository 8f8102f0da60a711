"""Regressions whose weights all places share, on the scale of the baselines.

Each learns from the first rows alone, and its forecast from a row uses no later one. The choices
here were made on the provinces of Laos and Vietnam, from 1998 to 2006.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

_LAGS, _HARMONICS, _WEATHER_LAGS = 4, 2, (0, 1, 2)  # The last are in months.
_ROWS_PER_WEIGHT = 10
_OWN_SPREAD = 20  # A place's own scatter counts for half once it has this many errors.
_LEVEL_WINDOW, _NARROWEST = 0.6, 1e-3
# Places share their weather, so their rows are far from independent, and its weights are shrunk.
_WEATHER_RIDGE = 0.3


class Normals(NamedTuple):
    """Forecasts by row, place and period ahead. They are NaN where there is too little to learn."""

    mean: np.ndarray
    deviation: np.ndarray


@dataclasses.dataclass(frozen=True)
class Panel:
    """Values by row and place; NaN is missing.

    Attributes:
        years: The time of each row, and then of each period ahead.
        training: How many of the first rows may be learnt from.
    """

    values: np.ndarray
    years: np.ndarray
    training: int

    @property
    def horizon(self) -> int:
        return len(self.years) - len(self.values)

    @functools.cached_property
    def usual(self) -> np.ndarray:
        """Each place's annual cycle, at every time."""
        return self._cycles(self.values)

    @functools.cached_property
    def departures(self) -> np.ndarray:
        """From that cycle. A missing one is taken to be as the one before it."""
        return pd.DataFrame(self.values - self._usual_at(0)).ffill().fillna(0).to_numpy()

    def autoregression(self) -> Normals:
        """The baseline: the last four departures, with the same weights at every place."""
        terms = np.stack([_lagged(self.departures, lag) for lag in range(_LAGS)], axis=-1)
        found = []
        for ahead in range(1, self.horizon + 1):
            mean, errors, _ = self._regress(terms, ahead, np.ones(self.values.shape), 0)
            found.append((mean, np.sqrt(_mean_of(errors**2)) + 0 * mean))
        return _normals(found)

    def correction(
        self, central: np.ndarray, weather: Mapping[str, np.ndarray]
    ) -> tuple[Normals, pd.DataFrame]:
        """The forecast from a model's own, its recent misses at neighbours, and the weather.

        Args:
            central: The model's forecasts, by row, place and period ahead.

        Returns:
            The forecasts, and the weight of each term by horizon.
        """
        own, month = self.departures, self._rows_in(1 / 12)
        misses = np.nan_to_num(self.values - np.roll(central[..., 0], 1, axis=0))
        misses[0] = 0
        terms = {"last": own, "neighbours": self._of_neighbours(_smoothed(misses, (month - 1) / 2))}
        for rows in sorted({2, 2 * month, 12 * month}):
            terms[f"last {rows}"] = _smoothed(own, rows)
        ridge = [0.0] * (len(terms) + 1)
        for name, table in weather.items():
            unusual = np.nan_to_num(table - self._cycles(table)[: len(table)])
            least = 1e-6 * np.abs(np.nan_to_num(table[: self.training])).max() + 1e-300
            unusual = _smoothed(unusual / (unusual[: self.training].std(axis=0) + least), month / 2)
            terms |= {
                f"{name}, lag {k * month}": _lagged(unusual, k * month) for k in _WEATHER_LAGS
            }
            ridge += [_WEATHER_RIDGE] * len(_WEATHER_LAGS)
        # Scores are in cases, so times and places with many count for more.
        importance = 0.1 + np.nan_to_num(_smoothed(self.values, month)).clip(0)
        found, weights = [], {}
        for ahead in range(1, self.horizon + 1):
            model = np.nan_to_num(central[..., ahead - 1] - self._usual_at(ahead))
            design = np.stack([model, *terms.values()], axis=-1)
            mean, errors, weights[ahead] = self._regress(design, ahead, importance, np.array(ridge))
            found.append((mean, _scatter(mean, errors)))
        table = pd.DataFrame(weights, ["mechanistic", *terms])
        return _normals(found), table.rename_axis(index="term", columns="horizon")

    def _regress(
        self, terms: np.ndarray, ahead: int, importance: np.ndarray, ridge: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The forecasts, their errors within the training rows, and the weights."""
        targets = np.full(self.values.shape, np.nan)
        rows = np.arange(_LAGS - 1, self.training - ahead)
        targets[rows] = (self.values - self._usual_at(0))[rows + ahead] + 0 * self.values[rows]
        known, count = ~np.isnan(targets), terms.shape[-1]
        weights = np.full(count, np.nan)
        if known.sum() >= _ROWS_PER_WEIGHT * count:
            weighted = terms[known].T * importance[known] / importance[known].sum()
            square = weighted @ terms[known] + np.diag(ridge + np.full(count, 1e-4))
            weights = np.linalg.solve(square, weighted @ targets[known])
        return terms @ weights + self._usual_at(ahead), targets - terms @ weights, weights

    def _usual_at(self, ahead: int) -> np.ndarray:
        return self.usual[ahead : ahead + len(self.values)]

    def _rows_in(self, years: float) -> int:
        return max(round(years / (self.years[-1] - self.years[-2])), 1)

    def _cycles(self, table: np.ndarray) -> np.ndarray:
        """A mean and two harmonics for each column, or NaN if it has under two years of values."""
        angles = 2 * np.pi * np.outer(self.years, range(1, _HARMONICS + 1))
        waves = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
        seen, past = ~np.isnan(table[: self.training]), waves[: self.training]
        squares = np.einsum("tp,ti,tj->pij", seen, past, past) + np.diag(
            [1e-9, *[0.5] * 2 * _HARMONICS]
        )
        totals = np.nan_to_num(table[: self.training]).T @ past
        cycles = waves @ np.linalg.solve(squares, totals[..., None])[..., 0].T
        return np.where(seen.sum(axis=0) >= max(self._rows_in(1.9), 8), cycles, np.nan)

    def _of_neighbours(self, table: np.ndarray) -> np.ndarray:
        """Each place's mean over the others, weighted by how closely they have moved with it.

        A training year takes its weights from the other years, or they would flatter it.
        """
        rows, year = np.arange(self.training), self._rows_in(1)

        def weights(chosen: np.ndarray) -> np.ndarray:
            own = self.departures[chosen]
            own = own / (np.linalg.norm(own, axis=0) + 1e-9)
            alike = (own.T @ own).clip(0) ** 2
            np.fill_diagonal(alike, 0)
            return alike / (alike.sum(axis=0) + 1e-9)

        found = table @ weights(rows)
        for first in rows[::year]:
            near = (rows >= first - year / 4) & (rows < first + 1.25 * year)
            own = slice(first, min(first + year, self.training))
            found[own] = table[own] @ weights(rows[~near])
        return found


def _scatter(mean: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """What errors were at each level of forecast, times a factor for each place."""
    if not (known := ~np.isnan(errors)).any():
        return mean * np.nan
    levels = np.linspace(mean[known].min(), mean[known].max(), 40)
    near = [np.exp(-(((level - mean[known]) / _LEVEL_WINDOW) ** 2) / 2) + 1e-12 for level in levels]
    by_level = [np.average(errors[known] ** 2, weights=each) for each in near]
    variance = np.interp(mean, levels, by_level) + _NARROWEST**2
    own = (np.nansum(errors**2 / variance, axis=0) + _OWN_SPREAD) / (
        known.sum(axis=0) + _OWN_SPREAD
    )
    return np.sqrt(variance * own)


def _normals(found: list[tuple[np.ndarray, np.ndarray]]) -> Normals:
    mean, deviation = np.moveaxis(np.array(found), 0, -1)
    return Normals(mean + 0 * deviation, np.maximum(deviation, _NARROWEST))


def _mean_of(table: np.ndarray) -> np.ndarray:
    return pd.DataFrame(table).mean().to_numpy()


def _smoothed(table: np.ndarray, half_life: float) -> np.ndarray:
    return pd.DataFrame(table).ewm(halflife=half_life).mean().to_numpy() if half_life else table


def _lagged(table: np.ndarray, rows: int) -> np.ndarray:
    return np.pad(table, ((rows, 0), (0, 0)))[: len(table)]
