"""Between dates and model time."""

import re

import numpy as np
import pandas as pd

from mosquitojax.core.model import DAYS_PER_UNIT
from mosquitojax.core.types import Numbers

# The year first, or a month's name and a whole year.
_PLAIN_DATE = re.compile(r"\d{4}(\d{4})?(?!\d)|(?=.*[A-Za-z]{3}).*\d{4}")


def as_date(date: object) -> pd.Timestamp | None:
    """A date by the local clock; None for anything else, such as 01/02/2010, which has two."""
    if isinstance(date, (int, float, np.number)):
        return None
    if isinstance(date, str) and not _PLAIN_DATE.match(date.strip()):
        return None
    try:
        stamp = date.to_timestamp() if isinstance(date, pd.Period) else pd.Timestamp(date)
    except (TypeError, ValueError):
        return None
    return None if stamp is pd.NaT else stamp.tz_localize(None)


def model_times(dates: pd.DatetimeIndex, origin: pd.Timestamp, time_unit: str) -> np.ndarray:
    """The time from `origin` to each date, in `time_unit`."""
    return np.asarray((dates - origin) / np.timedelta64(1, "D")) / DAYS_PER_UNIT[time_unit]


def dates_at(times: Numbers, origin: pd.Timestamp, time_unit: str) -> pd.DatetimeIndex:
    """The date at each model time, to the second."""
    seconds = np.round(np.atleast_1d(times) * DAYS_PER_UNIT[time_unit] * 86400)
    return pd.DatetimeIndex(origin + pd.TimedeltaIndex(seconds.astype("m8[s]")), name="date")
