"""Smoothing and regridding. Both are explicit: reading and fitting never do either."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, whole_number
from mosquitojax.data.sampling import DAY, elapsed, measurements, usual_step

_MAX_GRID_POINTS = 20_000_000


def moving_average(data: pd.Series | pd.DataFrame, window: int) -> Any:
    """The centred mean over `window` usual steps (13 on weekly data is a quarter of a year).

    The window is measured in time, so it never reaches across a long gap. The result is NaN
    where the series is, and where less than half of the window was observed; near the ends it
    averages the part that exists. An even window gives its two end points half weight.

    >>> moving_average(pd.Series([1.0, 2.0, 6.0, 4.0]), 3).tolist()
    [1.5, 3.0, 4.0, 5.0]
    """
    window = whole_number("window", window)
    if isinstance(data, pd.DataFrame):
        return data.apply(moving_average, window=window)
    if not isinstance(data, pd.Series) or data.empty:
        raise MosquitoJaxError("moving_average needs a pandas Series or DataFrame with some rows.")
    times, values = elapsed(data.index), measurements(data)
    distinct, position = np.unique(times, return_inverse=True)
    # Whole steps, so that months and weeks of 7 to 9 days all count as one.
    steps = np.rint(np.diff(distinct) / usual_step(distinct)).astype(np.int64)
    slots = np.concatenate([[0], np.cumsum(steps)])
    if window > slots[-1] + 1:
        raise MosquitoJaxError(
            f"The window of {window} steps is longer than the series ({slots[-1] + 1}). Shorten it."
        )
    slots = np.concatenate([[0], np.cumsum(np.minimum(steps, window))])[position]
    seen = ~np.isnan(values)
    weights = np.ones(window + 1 - window % 2)
    if window % 2 == 0:
        weights[[0, -1]] = 0.5

    def windowed(by_slot: np.ndarray) -> np.ndarray:
        return np.convolve(by_slot, weights)[slots + window // 2]

    counts = np.bincount(slots, seen)
    totals = windowed(np.bincount(slots, np.where(seen, values, 0.0)))
    enough = seen & (windowed(counts > 0) >= window / 2)
    means = np.divide(totals, windowed(counts), out=np.full(len(values), np.nan), where=enough)
    smooth = pd.Series(means, index=data.index, name=data.name)
    smooth.attrs = data.attrs
    return smooth


def regrid(
    data: pd.Series | pd.DataFrame | Mapping[str, pd.Series],
    step: float,
    *,
    extrapolate: bool = False,
) -> Any:
    """Interpolate series linearly onto one grid t_j = t_0 + j step (Wijaya et al. 2016, §3).

    The grid runs from the earliest observation to the latest; `step` is in days for dates.
    Each series, a column or an entry of a dict, may have its own times, and repeated times are
    averaged. Outside its own span a series is NaN, or with `extrapolate` its nearest value.
    Interpolated points are not observations: intervals from a fit to them are too narrow.

    >>> regrid(pd.Series([0.0, 6.0], index=[0, 3]), 1).tolist()
    [0.0, 2.0, 4.0, 6.0]
    """
    if not isinstance(step, numbers.Real) or not 0 < float(step) < np.inf:
        raise MosquitoJaxError(f"step must be a positive number (days, for dates); got {step!r}.")
    if isinstance(data, pd.Series):
        return regrid({"": data}, step, extrapolate=extrapolate)[""].rename(data.name)
    columns = dict(data.items()) if isinstance(data, pd.DataFrame | Mapping) else {}
    if not columns or not all(isinstance(series, pd.Series) for series in columns.values()):
        raise MosquitoJaxError("regrid needs a Series, a DataFrame or a dict of Series.")
    observed = {}
    for name, series in columns.items():
        elapsed(series.index)
        values = pd.Series(measurements(series), index=series.index).dropna()
        if values.empty:
            raise MosquitoJaxError(f"The series {name!r} has no values to regrid. Leave it out.")
        observed[name] = values.groupby(level=0).mean()
    if len({series.index.dtype.kind in "iuf" for series in observed.values()}) > 1:
        raise MosquitoJaxError("Some series are dated and some are not. Give all the same kind.")
    table = pd.concat(observed, axis=1, sort=True)
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()

    times = elapsed(table.index)
    points = np.floor((times[-1] - times[0]) / step + 1e-9) + 1
    if points > _MAX_GRID_POINTS:
        raise MosquitoJaxError(f"A step of {step:g} gives {points:.3g} points. Use a longer one.")
    grid = np.minimum(times[0] + step * np.arange(points), times[-1])
    outside = None if extrapolate else np.nan
    slack = 1e-9 * step
    gridded = {}
    for name, column in table.items():
        seen = column.notna().to_numpy()
        known = times[seen]
        nearest = np.clip(grid, known[0], known[-1])
        at = np.where(np.abs(nearest - grid) < slack, nearest, grid)
        gridded[name] = np.interp(at, known, column[seen], left=outside, right=outside)
    dated = isinstance(table.index, pd.DatetimeIndex)
    index = table.index[0] + (pd.Index(grid) * DAY).round("ms") if dated else pd.Index(grid)
    return pd.DataFrame(gridded, index=index.rename(table.index.name))
