"""A series' times as plain numbers, and how often it was sampled."""

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError

DAY = pd.Timedelta(days=1).as_unit("us")  # In nanoseconds, as pandas 2 has it, dates end in 2262.
_YEAR = 365.25
# A model is solved through every gap, so a mistyped year costs minutes and spoils the answer.
_GAP_TO_A_FEW, _GAP_TO_MANY, _FEW = 50 * _YEAR, 150 * _YEAR, 3
_GAP_IN_MODEL_TIME = 100_000
_LONGEST_LEAD = 500 * _YEAR


def elapsed(index: pd.Index) -> np.ndarray:
    """Days since the earliest date of a dated index; a numeric index as it is."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        times = np.asarray((index - index.min()) / DAY, dtype=float)
    elif index.dtype.kind in "iuf":
        times = index.to_numpy(dtype=float)
    else:
        raise MosquitoJaxError(
            f"The index must hold dates or numbers, not {index.dtype}. "
            "read_series turns a table into such a series."
        )
    if not np.isfinite(times).all():
        raise MosquitoJaxError("The index has a missing or infinite time. Drop that row.")
    return times


def measurements(series: pd.Series) -> np.ndarray:
    """The values as floats, NaN where missing."""
    try:
        values = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise MosquitoJaxError(f"The values of {series.name!r} must be numbers.") from None
    if np.isinf(values).any():
        raise MosquitoJaxError(f"{series.name!r} has an infinite value. Replace it with NaN.")
    return values


def usual_step(times: np.ndarray) -> float:
    """The (lower) median step between distinct times, or 1 if there is no step."""
    steps = np.diff(np.unique(times))
    return float(np.quantile(steps, 0.5, method="lower")) if steps.size else 1.0


def check_no_stray_time(index: pd.Index) -> None:
    """Raise for times that lie absurdly far from the rest, as when a year is typed as 3025.

    The gap must dwarf both the usual step and the rest of the record, so long records pass.
    """
    dated = isinstance(index, pd.DatetimeIndex)
    if not (dated or index.dtype.kind in "iuf"):
        return
    labels = np.unique(index.to_numpy())
    times = (labels - labels[0]) / np.timedelta64(1, "D") if dated else labels.astype(float)
    steps = np.diff(times)
    far = steps > (_GAP_TO_A_FEW if dated else _GAP_IN_MODEL_TIME)
    if not far.any() or not np.isfinite(steps).all():
        return
    # Model times may be spaced in powers of ten, so they need a far wider margin.
    rest = 2 * steps[~far].sum() if dated else 1000 * (steps.sum() - steps)
    far &= (steps > rest) & (steps > 50 * usual_step(times))
    for gap in np.flatnonzero(far):
        before, after = gap + 1, len(steps) - gap
        if dated and min(before, after) > _FEW and steps[gap] < _GAP_TO_MANY:
            continue
        stray, side = (labels[gap], "before") if before < after else (labels[gap + 1], "after")
        if dated:
            what = f"date {np.datetime_as_string(stray, 'D')} lies {steps[gap] / _YEAR:,.0f} years"
        else:
            what = f"time {stray:.12g} lies {steps[gap]:,.0f} units"
        alike = min(before, after) - 1
        raise MosquitoJaxError(
            f"The {what} {side} the rest of the data{f', with {alike} more' if alike else ''}. "
            "Correct it, or leave it out (on the command line, with --from or --until)."
        )


def check_lead(origin: pd.Timestamp, date: pd.Timestamp) -> None:
    """Raise if a model would have to run for centuries from its `origin` to reach `date`."""
    if (days := date.toordinal() - origin.toordinal()) > _LONGEST_LEAD:
        raise MosquitoJaxError(
            f"The date {date.date()} lies {days / _YEAR:,.0f} years after the model starts, on "
            f"{origin.date()}. Correct the year that is mistyped."
        )
