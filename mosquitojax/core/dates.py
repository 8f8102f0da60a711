"""Between dates and model time."""

from typing import Any

import numpy as np
import pandas as pd

from mosquitojax.core.model import DAYS_PER_UNIT


def model_times(dates: pd.DatetimeIndex, origin: pd.Timestamp, time_unit: str) -> np.ndarray:
    """The time from `origin` to each date, in `time_unit`."""
    return np.asarray((dates - origin) / pd.Timedelta(days=1)) / DAYS_PER_UNIT[time_unit]


def dates_at(times: Any, origin: pd.Timestamp, time_unit: str) -> pd.DatetimeIndex:
    """The date at each model time, to the second."""
    seconds = np.round(np.atleast_1d(times) * DAYS_PER_UNIT[time_unit] * 86400)
    return pd.DatetimeIndex(origin + pd.to_timedelta(seconds, unit="s"), name="date")
