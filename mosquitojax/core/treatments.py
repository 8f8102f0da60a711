"""A record of what was applied."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike

from mosquitojax.core.controls import Control, check_proportional
from mosquitojax.core.dates import as_date, dates_at, model_times
from mosquitojax.core.doses import DoseTable
from mosquitojax.core.errors import MosquitoJaxError, check_known
from mosquitojax.core.layout import whole_name
from mosquitojax.core.model import DAYS_PER_UNIT, Model
from mosquitojax.core.quantities import controls_of, dose_ranges
from mosquitojax.core.types import DateLike, DoseVector, Time

Record: TypeAlias = pd.Series | pd.DataFrame | Mapping[float | DateLike, float]


class Treatments(Control):
    """What was applied, and when. Give it as `control=`.

    Args:
        doses: For each control, a Series of doses by date or by model time; or a table with a
            column for each. A blank is no treatment, and treatments that overlap add up. For an
            array of controls, name an element, as in "spray[3]", or give a table with a column
            for each; a Series under its whole name treats all alike.
        duration: How long each treatment lasts, in the model's time unit, or a dict by control.
            A dose is the control's value for that long. With 0 it is an amount given at once.
        origin: The date of the model's time 0. A fit or a forecast of dated data knows it.

    >>> import mosquitojax as mj
    >>> past = mj.Treatments({"release": {0: 1000}}, duration=0)
    >>> round(float(mj.simulate(mj.models.SterileMales(), [10], past)["sterile"][0]), 1)
    301.2
    """

    doses: dict[str, pd.Series]
    duration: dict[str, float]
    origin: pd.Timestamp | None

    def __init__(
        self,
        doses: Mapping[str, Record] | pd.DataFrame,
        *,
        duration: Mapping[str, float] | float = 1.0,
        origin: DateLike | None = None,
    ) -> None:
        if not isinstance(doses, Mapping | pd.DataFrame) or not len(doses.keys()):
            raise MosquitoJaxError(
                'Treatments takes doses by control name, as in {"aerosol": series}.'
            )
        self.doses = {}
        for name, record in doses.items():
            if isinstance(record, pd.DataFrame):
                self.doses |= {f"{name}[{key}]": _checked(name, s) for key, s in record.items()}
            else:
                self.doses[str(name)] = _checked(name, record)
        if isinstance(duration, Mapping):
            check_known("control", duration, {*self.doses, *map(whole_name, self.doses)})
        self.duration = {name: _duration_of(name, duration) for name in self.doses}
        self.origin = as_date(origin)
        if origin is not None and self.origin is None:
            raise MosquitoJaxError(f"origin must be a date, such as '2010-01-31'; got {origin!r}.")

    def __call__(self, t: Time, state: ArrayLike | None = None) -> DoseVector:
        raise MosquitoJaxError("Treatments need a model. Give them as control=.")

    def for_model(
        self, model: Model, origin: pd.Timestamp | None = None, end: float = math.inf
    ) -> DoseTable:
        layout, origin = controls_of(model), self.origin if origin is None else origin
        check_known("control", self.doses, layout.places)
        rows = []
        for name, record in self.doses.items():
            starts = _times(name, record.index, origin, model.time_unit)
            for column in np.flatnonzero(layout.mask([name])):
                parts = column, starts, starts + self.duration[name], record.to_numpy()
                rows.append(np.broadcast_arrays(*parts))
        columns, starts, ends, doses = np.concatenate(rows, axis=1)
        _check_within_run(starts, end, model, origin)
        # Rounding must not make one treatment reach into the next.
        starts, ends = starts.round(11), np.where(ends > starts, ends.round(11), starts.round(11))
        table = DoseTable.of(layout.names, columns.astype(int), starts, ends, doses)
        _check_ranges(table, model, origin)
        if table.amounts is not None:
            check_proportional(model, table.amounts.max(axis=0))
        return table.padded()


def _checked(name: object, record: object) -> pd.Series:
    try:
        if not isinstance(record, pd.Series | Mapping):
            raise TypeError
        series = pd.Series(record).astype(float).dropna()
    except (TypeError, ValueError):
        raise MosquitoJaxError(
            f"The doses of {name} must be a Series of numbers, indexed by date or model time."
        ) from None
    if series.index.dtype.kind not in "iuf":
        dates = [as_date(label) for label in series.index]
        if None in dates:
            raise MosquitoJaxError(
                f"{series.index[dates.index(None)]!r}, a time of {name}, is neither a number nor a "
                "date such as '2010-01-31'."
            )
        series = series.set_axis(pd.DatetimeIndex(dates))
    elif not np.isfinite(series.index).all():
        raise MosquitoJaxError(f"A dose of {name} has no time.")
    return series[series != 0]


def _duration_of(name: str, given: Mapping[str, float] | float) -> float:
    length = (
        given.get(name, given.get(whole_name(name), 1)) if isinstance(given, Mapping) else given
    )
    if not (isinstance(length, (int, float, np.number)) and 0 <= length < math.inf):
        raise MosquitoJaxError(
            f"The duration of {name} must be a number, 0 or more; got {length!r}."
        )
    return float(length)


def _times(name: str, index: pd.Index, origin: pd.Timestamp | None, unit: str) -> np.ndarray:
    if not isinstance(index, pd.DatetimeIndex) or index.empty:
        return np.array(list(index), float)
    if origin is None:
        raise MosquitoJaxError(
            f"The treatments with {name} have dates, and this run has none. Give the date of the "
            "model's time 0, as in mj.Treatments(..., origin='2010-01-31')."
        )
    return model_times(index, origin, unit)


def _when(time: float, model: Model, origin: pd.Timestamp | None) -> str:
    if origin is None:
        return f"{model.time_unit} {time:g}"
    return f"{dates_at(time, origin, model.time_unit)[0]:%Y-%m-%d}"


def _check_within_run(
    starts: np.ndarray, end: float, model: Model, origin: pd.Timestamp | None
) -> None:
    """A record may go on after a run, for what is to follow, but not as far as a wrong year."""
    if not starts.size:
        return
    if starts.min() < 0:
        raise MosquitoJaxError(
            f"The treatment on {_when(starts.min(), model, origin)} comes before the run, which "
            f"starts on {_when(0, model, origin)}. Correct it, leave it out, or start the model "
            "earlier with origin=."
        )
    later = np.sort(np.append(starts[starts > end], min(end, starts.max())))
    far = np.diff(later) > 365 / DAYS_PER_UNIT[model.time_unit]
    if starts.min() > end or far.any():
        stray = starts.min() if starts.min() > end else later[1:][far][0]
        raise MosquitoJaxError(
            f"The treatment on {_when(stray, model, origin)} comes after the run, which ends on "
            f"{_when(end, model, origin)}. Correct it, or leave it out."
        )


def _check_ranges(table: DoseTable, model: Model, origin: pd.Timestamp | None) -> None:
    lows, highs = np.array(list(dose_ranges(model).values())).T
    for times, doses in ((table.times, table.rates[1:]), (table.instants, table.amounts)):
        if times is None or doses is None:
            continue
        inside = (lows <= doses) & (doses <= highs + 1e-12 * np.abs(highs)) & np.isfinite(doses)
        if (outside := np.argwhere(~inside & (doses != 0))).size:
            row, column = outside[0]
            raise MosquitoJaxError(
                f"Doses of {table.names[column]} must be from {lows[column]:g} to "
                f"{highs[column]:g}, but on {_when(times[row], model, origin)} they come to "
                f"{doses[row, column]:g}. Treatments that overlap add up."
            )
