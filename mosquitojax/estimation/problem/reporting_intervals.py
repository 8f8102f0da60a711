"""The stretch of time that each value of an accumulated output covers."""

import numpy as np
import pandas as pd

from mosquitojax.core.errors import warn
from mosquitojax.core.model import DAYS_PER_UNIT
from mosquitojax.data.sampling import usual_step


def reporting_intervals(
    index: pd.Index, times: np.ndarray, reported: np.ndarray, time_unit: str
) -> tuple[np.ndarray, np.ndarray]:
    """The start and end for each row, in a series that has reports at the times `reported`.

    A date starts its interval and a time ends it. Where most steps are equal, a longer one holds
    missing reports. Otherwise intervals reach from report to report, as in `simulate`. A row at
    any other time covers the usual step.
    """
    marks, dated = np.unique(reported), isinstance(index, pd.DatetimeIndex)
    step, gaps, days = usual_step(marks), np.diff(marks), DAYS_PER_UNIT[time_unit]
    regular = 2 * np.sum(np.abs(gaps / step - 1) < 0.12) >= max(len(gaps), 1)
    if regular:
        gaps = np.where(gaps > 1.5 * step, np.nan, gaps)
    elif np.any(gaps > 4 * step):
        warn(
            f"One count is taken to cover {gaps.max():.4g} {time_unit}s, as the times are uneven. "
            "If reports are missing there, add a row of NaN where that count's interval "
            f"{'ends' if dated else 'starts'}."
        )
    own = np.append(gaps, np.nan) if dated else np.append(np.nan if regular else marks[0], gaps)
    place = np.minimum(np.searchsorted(marks, times), len(marks) - 1)
    widths = np.where(marks[place] == times, own[place], np.nan)
    usual = np.full(len(times), step)
    if isinstance(index, pd.DatetimeIndex) and 28 <= round(step * days) <= 31:
        usual = np.where(index.is_month_start, index.days_in_month / days, step)
    widths = np.where(np.isnan(widths), usual, widths)
    return (times, times + widths) if dated else (np.maximum(times - widths, 0), times)
