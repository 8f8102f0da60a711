"""From a pandas Series to times and values with no long gap. Dates become days since 1970."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from mosquitojax.core.dates import as_date
from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.core.types import DateLike

YEAR = 365.25
FILLS = ("climatology", "mean", "interpolate")
# Beyond each end a fill is tabulated over one cycle, which then repeats. A margin on both
# sides of that cycle gives the interpolant the same slope where it wraps.
CYCLE_POINTS, MARGIN = 52, 2
PADDING = CYCLE_POINTS + 2 * MARGIN + 1

EPOCH, DAY = pd.Timestamp("1970-01-01"), pd.Timedelta(days=1).as_unit("us")
_STEPS_BRIDGED, _DAYS_BRIDGED = 3.5, 10.0
_CLIMATE_WIDTH, _LONGEST_UNSEEN = 7.0, 45.0


def day_number(date: DateLike) -> float:
    """Days since 1970, by the local clock."""
    if (stamp := as_date(date)) is None:
        raise MosquitoJaxError(f"{date!r} is not a date. Write one like '2010-01-31'.")
    return (stamp - EPOCH) / DAY


def observations(series: pd.Series) -> tuple[np.ndarray, np.ndarray, bool]:
    """The sorted times and values that are not missing, and whether the times are dates."""
    if not isinstance(series, pd.Series):
        raise MosquitoJaxError(
            f"Weather must be one pandas Series; got {type(series).__name__}. Pick a column, or "
            "use pd.Series(values, index=times)."
        )
    index = series.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    dated = isinstance(index, pd.DatetimeIndex)
    if not dated and index.dtype.kind not in "iuf":
        raise MosquitoJaxError(f"The weather's index must be dates or numbers, not {index.dtype}.")
    times = np.asarray((index.tz_localize(None) - EPOCH) / DAY if dated else index, float)
    try:
        values = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise MosquitoJaxError("The weather's values must be numbers.") from None
    if np.isinf(values).any() or not np.isfinite(times).all():
        raise MosquitoJaxError("The weather has an infinite value or a missing time. Drop it.")
    order = np.argsort(times)
    order = order[~np.isnan(values[order])]
    times, values = times[order], values[order]
    if times.size < 2:
        raise MosquitoJaxError("The weather needs at least two values that are not missing.")
    if (repeated := np.flatnonzero(np.diff(times) == 0)).size:
        raise MosquitoJaxError(
            f"The weather has several values at {_label(times[repeated[0]], dated)}. Choose one "
            "station, or average them with series.groupby(level=0).mean()."
        )
    return times, values, dated


def filled(
    times: np.ndarray, values: np.ndarray, dated: bool, fill: str | None, max_gap: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The series with its long gaps filled and `PADDING` points beyond each end.

    Without a fill it is returned as it is, or refused if it has a long gap.
    """
    steps = np.diff(times)
    step = float(np.quantile(steps, 0.5, method="lower"))
    if max_gap is None:
        max_gap = max(_STEPS_BRIDGED * step, _DAYS_BRIDGED * dated)
    if not (isinstance(max_gap, (int, float, np.number)) and max_gap > 0):
        raise MosquitoJaxError(f"max_gap must be a number above 0; got {max_gap!r}.")
    gaps = np.flatnonzero(steps > max_gap)
    if fill is None:
        if gaps.size:
            worst = np.argmax(steps)
            raise MosquitoJaxError(
                f"The weather has no value between {_label(times[worst], dated)} and "
                f"{_label(times[worst + 1], dated)}, the longest of {gaps.size} gap(s) above "
                f"{max_gap:g}{' days' if dated else ''}. Choose a fill ({', '.join(FILLS)}), or "
                "use only a part of the series."
            )
        return times, values
    guess = _filler(fill, times, values, dated)
    beyond = np.arange(1, PADDING + 1) * (YEAR / CYCLE_POINTS if dated else step)
    inside = [
        np.linspace(times[gap], times[gap + 1], round(steps[gap] / step) + 1)[1:-1] for gap in gaps
    ]
    added = np.concatenate([times[0] - beyond, *inside, times[-1] + beyond])
    order = np.argsort(every := np.concatenate([times, added]))
    return every[order], np.concatenate([values, guess(added)])[order]


def _filler(
    fill: str, times: np.ndarray, values: np.ndarray, dated: bool
) -> Callable[[np.ndarray], np.ndarray]:
    if fill == "mean":
        return lambda at: np.full(at.shape, values.mean())
    if fill == "interpolate":
        return lambda at: np.interp(at, times, values)
    if fill != "climatology":
        raise unknown_name("fill", fill, FILLS)
    season = np.sort(times % YEAR)
    if not dated or np.diff(season, append=season[0] + YEAR).max() > _LONGEST_UNSEEN:
        raise MosquitoJaxError(
            "A climatology needs dated values from every part of the year. Use a longer series, "
            "or the fill 'mean' or 'interpolate'."
        )
    days = np.linspace(0, YEAR, 366)[:-1]
    slots = np.rint(times % YEAR / days[1]).astype(int) % days.size
    apart = (days[:, None] - days + YEAR / 2) % YEAR - YEAR / 2
    weights = np.exp(-0.5 * (apart / _CLIMATE_WIDTH) ** 2)
    totals, counts = (np.bincount(slots, each, days.size) for each in (values, None))
    usual = weights @ totals / (weights @ counts)
    return lambda at: np.interp(at, days, usual, period=YEAR)


def _label(time: float, dated: bool) -> str:
    return f"{EPOCH + time * DAY:%Y-%m-%d}" if dated else f"time {time:g}"
