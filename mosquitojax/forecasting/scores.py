"""Scores of quantile forecasts, as the forecast hubs compute them."""

import numpy as np
import pandas as pd

from mosquitojax.core.types import Numbers

LEVELS = (0.01, 0.025, *(round(0.05 * k, 2) for k in range(1, 20)), 0.975, 0.99)
"""The 23 quantile levels of the forecast hubs."""

_MEDIAN = len(LEVELS) // 2
INTERVALS = tuple(round(1 - 2 * level, 2) for level in LEVELS[:_MEDIAN])


def weighted_interval_score(
    quantiles: Numbers, observed: Numbers, levels: Numbers = LEVELS
) -> np.ndarray:
    """Bracher et al.'s (2021) score: twice the mean pinball loss. Lower is better.

    Args:
        quantiles: One for each of `levels`, along the last axis.
        observed: A value for each forecast.

    >>> float(weighted_interval_score([8, 10, 12], 13, levels=[0.25, 0.5, 0.75]).round(3))
    2.333
    """
    misses = np.asarray(observed, float)[..., None] - np.asarray(quantiles, float)
    return 2 * np.mean(misses * (np.asarray(levels) - (misses < 0)), axis=-1)


def scores_by_horizon(quantiles: np.ndarray, logs: np.ndarray, truth: np.ndarray) -> pd.DataFrame:
    """Mean scores over the origins (rows) whose truth is known, for each horizon (columns)."""
    inside = _inside(quantiles, truth)
    each = {
        "wis": weighted_interval_score(quantiles, truth),
        "log_score": logs,
        "absolute_error": np.abs(quantiles[..., _MEDIAN] - truth),
        "coverage_50": inside[..., INTERVALS.index(0.5)],
        "coverage_95": inside[..., INTERVALS.index(0.95)],
    }
    known = ~np.isnan(truth)
    counts = known.sum(axis=0)
    means = {
        name: np.where(known, score, 0).sum(axis=0) / np.where(counts, counts, np.nan)
        for name, score in each.items()
    }
    horizons = pd.RangeIndex(1, truth.shape[1] + 1, name="horizon")
    return pd.DataFrame(means | {"forecasts": counts}, horizons)


def coverage(quantiles: np.ndarray, truth: np.ndarray) -> pd.Series:
    """The share of all known values inside each central interval."""
    shares = _inside(quantiles, truth)[~np.isnan(truth)].mean(axis=0)
    return pd.Series(shares, pd.Index(INTERVALS, name="interval")).sort_index()


def _inside(quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    lower, upper = quantiles[..., :_MEDIAN], quantiles[..., :_MEDIAN:-1]
    return (lower <= truth[..., None]) & (truth[..., None] <= upper)
