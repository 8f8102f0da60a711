"""When a plan starts: at time 0, after a fit's data, or on a date."""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosquitojax.control.checks import check_controlled, number
from mosquitojax.core.dates import dates_at, model_times
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import common_span
from mosquitojax.core.lineage import Lineage, lineage_of, treatments_of
from mosquitojax.core.model import Model, ModelSource
from mosquitojax.core.paths import with_fields
from mosquitojax.core.types import DateLike, Time
from mosquitojax.data.sampling import check_lead
from mosquitojax.solvers.simulation import model_of


class Timing(NamedTuple):
    """A model, the date of its time 0 if it has one, and the model time at which a plan starts.

    The lineage's treatments are those that lead up to that time.
    """

    model: Model
    origin: pd.Timestamp | None
    start: float
    lineage: Lineage

    def time_of(self, moment: float | DateLike) -> float:
        """The model time of a date, or of a number counted from the start of the plan."""
        if not _is_date(moment):
            return self.start + number("The start or end of a limit", moment)
        if self.origin is None:
            raise MosquitoJaxError(
                f"The plan has no dates, so {moment!r} cannot be placed. Give start= a date too."
            )
        return _time_at(_date(moment), self.origin, self.model)

    def span(self, horizon: float) -> np.ndarray:
        """The first and last model time of the plan, which the forcings must cover."""
        span = np.array([self.start, self.start + horizon], float)
        for name, forcing in self.model.forcings().items():
            known = common_span([forcing])
            if known is not None and not (known[0] <= 0 and span[1] <= known[1]):
                raise MosquitoJaxError(
                    f"{name} is known from {self._text(known[0])} to {self._text(known[1])}, and "
                    f"the plan runs from {self._text(span[0])} to {self._text(span[1])}. Give the "
                    "forcing a fill, or start the plan earlier or make it shorter."
                )
        return span

    def _text(self, time: Time) -> str:
        if self.origin is None or not np.isfinite(time):
            return f"{self.model.time_unit} {time:g}"
        return f"{dates_at(float(time), self.origin, self.model.time_unit)[0]:%Y-%m-%d}"


def controlled_model(source: ModelSource) -> Model:
    """The model itself or that of a result, checked to have controls."""
    check_controlled(model := model_of(source))
    return model


def timing_of(
    subject: ModelSource, start: float | DateLike | None = None, origin: DateLike | None = None
) -> Timing:
    """The timing of a plan for a model, or for a result that has one, such as a fit."""
    model, is_result = controlled_model(subject), not isinstance(subject, Model)
    epoch = getattr(subject, "origin", None) if is_result and origin is None else None
    if epoch is None and (origin is not None or _is_date(start)):
        epoch = _date(start if origin is None else origin)
        model = model.anchored(epoch)
    if start is None:
        start = 0.0 if isinstance(subject, Model) else default_start(subject)
    if not _is_date(start):
        time = number("start", start, least=0)
    elif (time := _time_at(_date(start), epoch, model)) < 0:
        raise MosquitoJaxError(
            f"The plan cannot start on {_date(start):%Y-%m-%d}: the model begins on "
            f"{epoch:%Y-%m-%d}. Give that date or a later one."
        )
    lineage = with_fields(lineage_of(subject), {"treatments": treatments_of(subject, time)})
    return Timing(model, epoch, time, lineage)


def default_start(result: ModelSource) -> float | pd.Timestamp:
    """The start of an earlier plan, the day after a fit's dated data, or else time 0."""
    if hasattr(result, "control") and hasattr(result, "start"):
        return result.start
    lineage, origin = lineage_of(result), getattr(result, "origin", None)
    if lineage.last_date is None or origin is None:
        return lineage.last_time or 0.0
    after = lineage.last_date.normalize() + pd.Timedelta(days=1)
    if lineage.last_time is None:
        return after
    # With drift the state is known where the last report's period ends.
    end = dates_at(lineage.last_time, origin, model_of(result).time_unit)[0]
    return max(after, end.round("min").ceil("D"))


def _is_date(moment: object) -> bool:
    return isinstance(moment, (str, datetime.date, np.datetime64))


def _date(moment: object) -> pd.Timestamp:
    try:
        # Other forms would leave it open whether the day or the month comes first.
        date = datetime.datetime.fromisoformat(moment) if isinstance(moment, str) else moment
        if _is_date(date):
            return pd.Timestamp(date).tz_localize(None)
    except ValueError:
        pass
    raise MosquitoJaxError(f"{moment!r} is not a date. Write it as 2025-03-31.")


def _time_at(date: pd.Timestamp, origin: pd.Timestamp, model: Model) -> float:
    check_lead(origin, date)
    times = model_times(pd.DatetimeIndex([date]), origin.tz_localize(None), model.time_unit)
    return float(times[0])
