"""Fitted curves between the data, where a straight line from row to row would mislead."""

import contextlib
from typing import TypeVar

import numpy as np
import pandas as pd

from mosquitojax.data.sampling import elapsed, usual_step
from mosquitojax.estimation import Fit

Table = TypeVar("Table", pd.Series, pd.DataFrame)

_POINTS = 1024, 4096  # Few sizes, since each compiles.
_ENOUGH_ROWS = 50
_GAP = 2.5  # usual steps


def fitted_curve(fit: Fit, rows: pd.DataFrame) -> pd.DataFrame:
    """`fit.predict` from the first to the last of `rows`, which are its predictions at some times.

    The rows themselves serve where they are close together. They are broken at each gap where the
    model cannot be asked for more.
    """
    times = np.unique(elapsed(rows.index))
    longest = np.diff(times).max(initial=0)
    close = longest <= min(_GAP * usual_step(times), np.ptp(times) / _ENOUGH_ROWS)
    if close or _totals_leave_no_gap(fit):
        return rows.sort_index()
    count = _POINTS[0] if np.ptp(times) < _POINTS[0] * usual_step(times) else _POINTS[1]
    first, last = rows.index.min(), rows.index.max()
    between = (np.linspace if fit.origin is None else _dates)(first, last, count)
    # A saved fit has lost the user's functions, and a function may suit only the data's own rows.
    with contextlib.suppress(ValueError, TypeError):
        return fit.predict(between)
    return broken_at_gaps(rows)


def broken_at_gaps(rows: Table) -> Table:
    """The rows in order, with a blank one in each gap, where Matplotlib then lifts the pen."""
    rows = rows.sort_index()
    times = elapsed(rows.index)
    before = np.flatnonzero(np.diff(times) > _GAP * usual_step(times))
    blanks = rows.iloc[before] * np.nan
    return pd.concat([rows, blanks]).sort_index(kind="stable")


def _dates(first: pd.Timestamp, last: pd.Timestamp, count: int) -> pd.DatetimeIndex:
    return pd.date_range(first, last, periods=count)


def _totals_leave_no_gap(fit: Fit) -> bool:
    """Whether each row is a total since its neighbour. No curve passes through uneven totals."""
    laid, observe = fit.statement.observations(), fit.statement.observe
    spans = {
        (start, end)
        for interval in filter(None, laid.intervals[:1])
        for start, end in laid.grid[np.column_stack(interval)]
    }
    return not callable(observe) and sum(b - a for a, b in spans) > 0.999 * np.ptp(laid.grid)
