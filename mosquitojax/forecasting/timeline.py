"""A series laid out for the filter: a row for each reporting period, seen or not."""

import dataclasses
from typing import TypeAlias

import numpy as np
import pandas as pd

from mosquitojax.core.dates import model_times
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import DAYS_PER_UNIT
from mosquitojax.data.effort import per_effort, split_effort
from mosquitojax.data.sampling import check_lead, elapsed, measurements, usual_step
from mosquitojax.estimation.problem.observations import DataLike, as_data

Label: TypeAlias = pd.Timestamp | float
WithEffort: TypeAlias = tuple[pd.Series, pd.Series | None]
_MONTH = 365.25 / 12
_MOST_ROWS = 200_000
_PERIOD_NAMES = {1: "day", 7: "week", _MONTH: "month", 3 * _MONTH: "quarter", 12 * _MONTH: "year"}


def one_series(data: DataLike) -> pd.Series:
    """The data as one sorted Series of floats. Missing values at its end are periods too."""
    data = as_data(data)
    if isinstance(data, pd.DataFrame):
        if data.shape[1] > 1:
            raise MosquitoJaxError(f"A forecast takes one series; got {data.shape[1]}. Pick one.")
        data = data.iloc[:, 0]
    elapsed(data.index)
    series = pd.Series(measurements(data), data.index, name=data.name).sort_index()
    if not series.index.is_unique:
        raise MosquitoJaxError(
            f"The data have several values at {label(series.index[series.index.duplicated()][0])}. "
            "Add them up or choose one series."
        )
    return series


def series_and_effort(data: DataLike) -> WithEffort:
    """`one_series`, and None; or for counts with effort, the count per unit and the effort."""
    counts, effort = split_effort(as_data(data))
    series = one_series(counts)
    if effort is None:
        return series, None
    known = one_series(effort).reindex(series.index)
    series = one_series(per_effort(series, known).rename(series.name))
    return series, known[series.dropna().index]


def extended(old: WithEffort, new: WithEffort, timeline: "Timeline") -> WithEffort:
    """Earlier data with later ones, whose values stand where both have a row."""
    if (old[1] is None) != (new[1] is None):
        raise MosquitoJaxError(
            "Give the new reports as the earlier ones were: with effort or without."
        )
    if isinstance(new[0].index, pd.DatetimeIndex) != (timeline.origin is not None):
        raise MosquitoJaxError("Give the new reports dates if, and only if, the earlier had them.")
    added = new[0].index.difference(old[0].index)
    periods = (timeline.times(added) - timeline.times(old[0].index[-1:])) / timeline.step
    if (wrong := (periods < 0.5) | (np.abs(periods - periods.round()) > 0.3)).any():
        raise MosquitoJaxError(
            f"The report at {label(added[wrong.argmax()])} is not of a {timeline.period_name} that "
            f"the forecast has seen, nor of one after {label(old[0].index[-1])}. Date the reports "
            "as before, or make a new forecast."
        )

    def joined(earlier: pd.Series, later: pd.Series) -> pd.Series:
        kept = earlier[~earlier.index.isin(new[0].index)]
        return pd.concat([kept, later]).sort_index().rename(earlier.name)

    return joined(old[0], new[0]), None if old[1] is None else joined(old[1], new[1])


def label(time: pd.Timestamp | float) -> str:
    """A date or a time in a sentence."""
    return f"{time:%Y-%m-%d}" if isinstance(time, pd.Timestamp) else f"time {time:g}"


@dataclasses.dataclass(frozen=True)
class Timeline:
    """How a series' index maps to model time.

    Attributes:
        origin: The date of time 0, or None for a numeric index.
        step: One reporting period, in model time.
    """

    origin: pd.Timestamp | None
    step: float
    time_unit: str

    @classmethod
    def of(cls, index: pd.Index, time_unit: str, origin: pd.Timestamp | None) -> "Timeline":
        """The timeline of a sorted index."""
        step = usual_step(elapsed(index))
        if not isinstance(index, pd.DatetimeIndex):
            return cls(None, step, time_unit)
        check_lead(origin or index[0], index[0])
        months = round(step / _MONTH)
        if months and abs(step - months * _MONTH) < 2.5 and step % 7:
            step = months * _MONTH
        return cls(origin or index[0], step / DAYS_PER_UNIT[time_unit], time_unit)

    @property
    def year(self) -> float:
        """A year in model time."""
        return 365.25 / DAYS_PER_UNIT[self.time_unit]

    @property
    def period_name(self) -> str:
        """What a reporting period is called, such as "week"."""
        named = (name for days, name in _PERIOD_NAMES.items() if np.isclose(days, self._days))
        return next(named, "period")

    def times(self, index: pd.Index) -> np.ndarray:
        """The model time of each label."""
        if self.origin is None:
            return index.to_numpy(float)
        return model_times(index, self.origin, self.time_unit)

    def ahead(self, last: pd.Timestamp | float, horizon: int) -> pd.Index:
        """The labels of the periods that follow `last`."""
        steps = np.arange(1, horizon + 1)
        if not isinstance(last, pd.Timestamp):
            return pd.Index(last + steps * self.step, name="time")
        months = round(self._days / _MONTH)
        if np.isclose(self._days, months * _MONTH, atol=0):
            offset = pd.offsets.MonthEnd if last.is_month_end else lambda n: pd.DateOffset(months=n)
            dates = [last + offset(int(step) * months) for step in steps]
        else:
            dates = last + pd.to_timedelta(np.round(steps * self._days * 86400), "s")
        return pd.DatetimeIndex(dates, name="date")

    def last_days(self, labels: pd.Index) -> pd.Index:
        """The last day of each period. A date starts one, unless it ends a month."""
        if not isinstance(labels, pd.DatetimeIndex) or self._days <= 1:
            return labels
        if self._days >= 28 and labels.is_month_end.all():
            return labels
        following = {label: self.ahead(label, 1)[0] for label in labels.unique()}
        return labels.map(following) - pd.Timedelta(days=1)

    def skipped(self, index: pd.Index) -> np.ndarray:
        """How many periods lie between each label and the next."""
        return np.rint(np.diff(self.times(index)) / self.step).astype(int) - 1

    def with_gaps(self, series: pd.Series) -> pd.Series:
        """`series` with a missing value for each period that it skips."""
        skipped = self.skipped(series.index)
        if len(series) + skipped.clip(0).sum() > _MOST_ROWS:
            raise MosquitoJaxError(
                f"The data span more than {_MOST_ROWS:,} reporting periods. Look for a mistyped "
                "time, or use a recent part."
            )
        added = [self.ahead(series.index[row], skipped[row]) for row in np.flatnonzero(skipped > 0)]
        return series.reindex(series.index.append(added).sort_values()) if added else series

    def edges(self, index: pd.Index, accumulated: bool) -> np.ndarray:
        """The filter's start, then the time at which each row is read.

        A count is read when its period ends: a date starts a period, and a time ends one.
        """
        times = self.times(index)
        if not accumulated:
            return np.append(times[0], times)
        times = times + (0 if self.origin is None else self.step)
        start = times[0] - self.step
        return np.append(max(start, 0) if self.origin is None and times[0] >= 0 else start, times)

    @property
    def _days(self) -> float:
        return self.step * DAYS_PER_UNIT[self.time_unit]
