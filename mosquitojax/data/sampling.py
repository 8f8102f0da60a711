"""A series' times as plain numbers, and how often it was sampled."""

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError

DAY = pd.Timedelta(days=1)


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
