"""Days, weeks and months: the one that holds a time, and the steps that a series skips."""

from typing import Literal

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.sampling import DAY

Period = Literal["day", "week", "month"]

_MOST_STEPS = 5_000_000


def period_starts(
    times: pd.Index | np.ndarray, per: str, week_system: str | None = None
) -> pd.DatetimeIndex:
    """The first day of the day, week or month that holds each time.

    Weeks run from Sunday, or from Monday ("iso"), or from 1 January ("january"), where the
    year's last day or two join week 52 and so make no short week.

    >>> str(period_starts(pd.to_datetime(["2024-03-05 14:00"]), "week")[0])
    '2024-03-03 00:00:00'
    """
    if times.dtype.kind != "M":
        raise MosquitoJaxError(
            f'per="{per}" (--per {per}) needs dates, and these times are plain numbers. Leave it '
            "out, or if they count weeks, months or days give the first one's year= (--year)."
        )
    days = pd.DatetimeIndex(times, name="date").normalize()
    if per == "day":
        return days
    if per == "month":
        past = days.day - 1
    elif week_system == "january":
        past = days.day_of_year - 1 - 7 * np.minimum((days.day_of_year - 1) // 7, 51)
    else:
        past = (days.day_of_week + (week_system != "iso")) % 7
    return days - past.to_numpy().astype("m8[D]")


def period_ends(
    starts: pd.DatetimeIndex, per: str, week_system: str | None = None
) -> pd.DatetimeIndex:
    """The first day of the period that follows each of `starts`."""
    return period_starts(starts + {"day": 1, "week": 9, "month": 31}[per] * DAY, per, week_system)


def every_period(
    times: pd.Index | np.ndarray, per: str, week_system: str | None = None
) -> pd.DatetimeIndex:
    """The first day of every period from the earliest time's to the latest's."""
    days = period_starts(times, "day")
    return period_starts(pd.date_range(days.min(), days.max()), per, week_system).unique()


def every_step(times: pd.Index, week_system: str | None = None) -> pd.Index:
    """The distinct times in order, with those that they skip at their own step.

    `week_system` is given if the times are known to be weeks.

    >>> every_step(pd.Index([1.0, 2.0, 5.0])).tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0]
    """
    times = times.unique().sort_values()
    if len(times) < 2:
        return times
    dated = isinstance(times, pd.DatetimeIndex)
    if dated and are_months(times):
        months = np.diff(12 * times.year + times.month)
        stride = int(np.gcd.reduce(months)) if len(times) > 4 or months.min() >= 12 else 1
        ends = times.is_month_end.all()
        offset = pd.offsets.MonthEnd(stride) if ends else pd.DateOffset(months=stride)
        return pd.date_range(times[0], times[-1], freq=offset, name=times.name)
    gaps = np.diff(times.to_numpy())
    step = gaps.min()
    if dated and (gaps % np.timedelta64(1, "D") == np.timedelta64(0, "D")).all():
        step = np.timedelta64(7 if week_system else _days_apart(gaps // DAY), "D")
    elif not dated and (gaps == np.rint(gaps)).all():
        step = _days_apart(gaps.astype(np.int64))
    elif not np.allclose(gaps / step, np.rint(gaps / step), 0, 1e-3):
        raise MosquitoJaxError(
            "The times have no regular step, so there is no telling which were skipped. "
            + ('Gather them with per="day" (--per day).' if dated else "Round them to one.")
        )
    counts = np.maximum(np.rint(gaps / step), 1).astype(np.int64)
    if counts.sum() > _MOST_STEPS:
        raise MosquitoJaxError(f"The times span {counts.sum():,} steps. Check the first and last.")
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return (times[:-1].repeat(counts) + within * step).append(times[-1:])


def are_months(times: pd.DatetimeIndex) -> bool:
    """Whether distinct dates in order stand for months: all one day of theirs, or the last."""
    one_day = times.day.nunique() == 1 and (times.day[0] == 1 or len(times) > 4)
    one_day = one_day or times.is_month_end.all()
    return len(times) > 1 and bool(one_day) and np.diff(times.to_numpy()).min() >= 28 * DAY


def weeks_as_days(weekly: pd.DataFrame, *, shared: bool) -> pd.DataFrame:
    """Each week's value on each of its days, or `shared` among them, keeping whole numbers."""
    gaps = np.append(np.diff(weekly.index.to_numpy()) // DAY, 7).astype(np.int64)
    lengths = np.where(gaps <= 9, gaps, 7)  # weeks that restart at New Year
    day = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    values = weekly.to_numpy().repeat(lengths, axis=0)
    if shared:
        before, after = (values * ((day + n) / lengths.repeat(lengths))[:, None] for n in (0, 1))
        whole = (weekly.fillna(0) % 1 == 0).all().to_numpy()
        values = np.where(whole, np.rint(after) - np.rint(before), after - before)
    index = weekly.index.repeat(lengths) + day.astype("m8[D]")
    return pd.DataFrame(values, index, weekly.columns)


def _days_apart(gaps: np.ndarray) -> int:
    """The step of whole days. Few of them may share a divisor by chance."""
    common = int(np.gcd.reduce(gaps))
    if len(gaps) > 3 and common > 1:
        return common
    nearly_weekly = gaps.min() >= 6 and np.mean(gaps % 7 == 0) > 0.7
    return 7 if nearly_weekly else 1
