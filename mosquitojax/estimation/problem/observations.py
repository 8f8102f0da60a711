"""Data as a fit sees it: what was observed, when, and with what effort."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float, Int

from mosquitojax.core import mistakes
from mosquitojax.core.dates import as_date, model_times
from mosquitojax.core.errors import MosquitoJaxError, check_known, unknown_name, warn
from mosquitojax.core.model import DAYS_PER_UNIT, Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.pytrees import pytree
from mosquitojax.core.quantities import element_name, is_accumulated, observable_names
from mosquitojax.core.types import DateLike, FloatArray, Numbers
from mosquitojax.data.effort import split_effort
from mosquitojax.data.sampling import (
    check_lead,
    check_no_stray_time,
    elapsed,
    measurements,
    usual_step,
)
from mosquitojax.estimation.problem.reporting_intervals import reporting_intervals
from mosquitojax.solvers import Trajectory

Data: TypeAlias = pd.Series | pd.DataFrame
DataLike: TypeAlias = Data | Mapping[Any, pd.Series]
Observable: TypeAlias = str | Callable[[Trajectory], ArrayLike]
Observe: TypeAlias = Observable | Sequence[Observable] | Mapping[Any, Observable]
Effort: TypeAlias = Data | Numbers | Mapping[Any, pd.Series | Numbers]
_Interval: TypeAlias = tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " rows"]] | None
_YEAR_NAME = re.compile(r"(?i)(?<![a-z])(years?|yr|a[nñ]os?|ann[eé]e|jahr)(?![a-z])")
_ANY_YEARS = (1500, 2700)  # With those of the Buddhist era.
_LIKELY_YEARS = (1850, 2100)


@pytree
class Observations:
    """A table of values, with the times that a solve must report to predict them.

    Missing values keep their rows, so predictions line up with the data.

    Attributes:
        values: Rows by series; NaN is missing.
        effort: What multiplies each prediction: the known effort and scale.
        grid: The sorted times to solve for.
        rows: Each row's place in `grid`.
        intervals: For each series, the places in `grid` where each row's reporting interval
            starts and ends; None where nothing accumulates.
        observe: For each series, a name or a function of the run.
    """

    values: Float[np.ndarray, "rows series"]
    effort: Float[np.ndarray, "rows series"]
    grid: Float[np.ndarray, " times"]
    rows: Int[np.ndarray, " rows"]
    intervals: tuple[_Interval, ...]
    observe: tuple[Observable, ...]

    @property
    def count(self) -> int:
        """How many values are not missing."""
        return int(np.sum(~np.isnan(self.values)))

    def read(self, model: Model, run: Trajectory) -> Float[Array, "rows series"]:
        """What a run over `grid` predicts for each value, before any fitted scale."""
        columns = []
        for observe, interval in zip(self.observe, self.intervals, strict=True):
            at_rows = self._at_rows(model, run, interval)
            if isinstance(observe, str):
                column: ArrayLike = at_rows[observe]
            else:
                column = mistakes.call("observe", observe, at_rows, model=model)
            if jnp.shape(column) != self.rows.shape:
                raise MosquitoJaxError(
                    "observe must give one number for each time, as in "
                    f'lambda run: 2 * run["{run.states[0]}"]; got the shape {jnp.shape(column)}.'
                )
            columns.append(column)
        return jnp.stack(columns, axis=1) * self.effort

    def read_series(self, tables: Float[np.ndarray, "any times series"]) -> np.ndarray:
        """`read` for named series that have been picked out already, and for their derivatives."""
        read = np.empty((len(tables), len(self.rows), tables.shape[2]))
        for place, interval in enumerate(self.intervals):
            if interval is None:
                read[..., place] = tables[..., place].take(self.rows, axis=1)
            else:
                total = tables[..., place].cumsum(axis=1)
                read[..., place] = total.take(interval[1], axis=1) - total.take(interval[0], axis=1)
        return read * self.effort

    def _at_rows(self, model: Model, run: Trajectory, interval: _Interval) -> Trajectory:
        outputs = {}
        for name, series in run.outputs.items():
            if interval is not None and model.outputs()[name].accumulated:
                total = jnp.cumsum(series, axis=0)
                outputs[name] = total[interval[1]] - total[interval[0]]
            else:
                outputs[name] = series[self.rows]
        controls = {name: series[self.rows] for name, series in run.controls.items()}
        states = {"times": run.times[self.rows], "values": run.values[self.rows]}
        return with_fields(run, states | {"outputs": outputs, "controls": controls})


def as_data(data: DataLike) -> Data:
    """A Series or DataFrame with a plain index. A dict of Series is joined on their times."""
    if isinstance(data, Mapping) and data and all(isinstance(s, pd.Series) for s in data.values()):
        data = _join({name: as_data(series) for name, series in data.items()})
    if not isinstance(data, Data):
        raise MosquitoJaxError(
            "data must be a pandas Series, a DataFrame or a dict of Series, indexed by time or "
            f"date, as in pd.Series(counts, index=times); got {type(data).__name__}."
        )
    if data.empty:
        raise MosquitoJaxError("The data are empty. Check the file, and any filter on its rows.")
    if isinstance(data.index, pd.PeriodIndex):
        data = data.to_timestamp()
    if isinstance(data.index, pd.DatetimeIndex) and data.index.tz is not None:
        data = data.tz_localize(None)
    if isinstance(data, pd.DataFrame) and not data.columns.is_unique:
        raise MosquitoJaxError("Two columns of the data have the same name. Rename one.")
    check_no_stray_time(data.index)
    return data


def data_and_effort(data: DataLike, effort: Effort | None) -> tuple[Data, Effort | None]:
    """The values to fit and their effort, which a table from `read_traps` brings with it."""
    values, own = split_effort(as_data(data))
    if own is not None and effort is not None:
        raise MosquitoJaxError(
            'The data have a column "effort" already. Leave out effort=, or fit data["count"].'
        )
    return values, effort if own is None else own


def series_names(data: Data) -> list[Hashable]:
    """The name of each series."""
    return list(data.columns) if isinstance(data, pd.DataFrame) else [data.name]


def values_of(data: Data) -> np.ndarray:
    """The values, rows by series."""
    if isinstance(data, pd.Series):
        return measurements(data)[:, None]
    return np.column_stack([measurements(column) for _, column in data.items()])


def shaped_like(data: Data, values: FloatArray) -> Data:
    """Rows by series as a Series or DataFrame with the labels of `data`."""
    if isinstance(data, pd.Series):
        return pd.Series(values[:, 0], index=data.index, name=data.name)
    return pd.DataFrame(values, index=data.index, columns=data.columns)


def origin_of(data: Data, origin: "DateLike | None" = None) -> pd.Timestamp | None:
    """The date of model time 0, or None for data in model time."""
    if not isinstance(data.index, pd.DatetimeIndex):
        if origin is not None:
            raise MosquitoJaxError("origin is for dated data, and these are indexed by number.")
        return None
    if origin is not None and as_date(origin) is None:
        raise MosquitoJaxError(f"origin must be a date, such as '2010-01-31'; got {origin!r}.")
    return data.index.min() if origin is None else as_date(origin)


def check_not_years(index: pd.Index, time_unit: str) -> None:
    """Raise for calendar years taken as model time; warn where they may be late days or weeks."""
    if index.dtype.kind not in "iuf" or index.name == "model time":
        return
    times, name = index.to_numpy(float), str(index.name)
    certain = time_unit == "year" or bool(_YEAR_NAME.search(name))
    earliest, latest = _ANY_YEARS if certain else _LIKELY_YEARS
    first, last = times.min(), times.max()
    if not earliest <= first <= last <= latest:
        return
    if not certain and (usual_step(times) > 1 or time_unit in name.lower()):
        return
    if np.all(times % 1 == 0) and last <= _LIKELY_YEARS[1]:
        fix = 'Give them dates: data.index = pd.to_datetime([f"{y:.0f}-01-01" for y in data.index])'
    else:
        factor = DAYS_PER_UNIT["year"] / DAYS_PER_UNIT[time_unit]
        since = f"data.index - {first:.10g}"
        fix = "Count from the model's start: data.index = "
        fix += since if factor == 1 else f"({since}) * {factor:.8g}"
    message = (
        f"The times {first:g} to {last:g} look like calendar years, but numbers are model time: "
        f"the model would start {first:g} {time_unit}s before the data. {fix}. If they are model "
        'time, say so: data.index.name = "model time".'
    )
    if certain:
        raise MosquitoJaxError(message)
    warn(message)


def times_of(index: pd.Index, origin: pd.Timestamp | None, time_unit: str) -> np.ndarray:
    """The model time of each row."""
    times = elapsed(index)
    if origin is not None and isinstance(index, pd.DatetimeIndex):
        check_lead(origin, index.min())
        times = model_times(index, origin, time_unit)
    if times.min() < 0:
        start = "time 0" if origin is None else f"{origin:%Y-%m-%d}"
        raise MosquitoJaxError(f"The model starts at {start}, and some times lie before that.")
    return times


def lay_out(
    model: Model,
    data: Data,
    observe: Observe | None,
    effort: Effort | None,
    origin: pd.Timestamp | None,
    at: pd.Index | None = None,
) -> Observations:
    """Check the data against the model, and lay out their rows or blank ones `at` other times."""
    values, times = values_of(data), times_of(data.index, origin, model.time_unit)
    chosen = _observables(model, series_names(data), observe)
    totals = {name for name, method in model.outputs().items() if method.accumulated}
    index = data.index if at is None else at
    wanted = times if at is None else times_of(at, origin, model.time_unit)
    marks, accumulates = [wanted], []
    for column, what in zip(values.T, chosen, strict=True):
        accumulates.append(is_accumulated(model, what) if isinstance(what, str) else bool(totals))
        if accumulates[-1]:
            seen = ~np.isnan(column)
            reported = times[seen] if len(chosen) > 1 and seen.any() else times
            start, end = reporting_intervals(index, wanted, reported, model.time_unit)
            if at is None and isinstance(what, str) and np.any((end == 0) & (np.abs(column) > 0)):
                raise MosquitoJaxError(
                    f"{what} is counted up to each time, so the value at time 0 covers no time. "
                    "Give each count the time at which its interval ends, or a date."
                )
            marks += [start, end]
    grid = np.concatenate(marks)
    order = np.argsort(grid, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(grid))
    rows, *limits = places.reshape(len(marks), -1)
    intervals = tuple((limits.pop(0), limits.pop(0)) if yes else None for yes in accumulates)
    if at is not None:
        values, effort = np.full((len(at), len(chosen)), np.nan), None
    effort = effort_for(effort, data, values)
    values = np.where(effort > 0, values, np.nan)
    return Observations(values, effort, grid[order], rows, intervals, chosen)


def _join(series: Mapping[Any, Data]) -> pd.DataFrame:
    if len({isinstance(item.index, pd.DatetimeIndex) for item in series.values()}) > 1:
        raise MosquitoJaxError("Some series are dated and some are not. Give all the same kind.")
    numbered = {
        name: item.set_axis([item.index, item.groupby(level=0).cumcount()])
        for name, item in series.items()
    }
    return pd.concat(numbered, axis=1, sort=True).droplevel(1)


def _observables(
    model: Model, names: Sequence[Hashable], observe: Observe | None
) -> tuple[Observable, ...]:
    known = observable_names(model)
    if observe is None:
        if len(known) > 1 and not all(element_name(model, name) for name in names):
            raise MosquitoJaxError(
                f"Say what the data count, with observe= or --observe: {', '.join(known[:30])}."
            )
        observe = [str(name) for name in names] if len(known) > 1 else known[0]
    if isinstance(observe, Mapping):
        if set(observe) != set(names):
            raise MosquitoJaxError(f"observe needs a key for each column of the data: {names}.")
        observe = [observe[name] for name in names]
    chosen: tuple = tuple(observe) if isinstance(observe, list | tuple) else (observe,) * len(names)
    if len(chosen) != len(names):
        raise MosquitoJaxError(f"observe names {len(chosen)} series; the data have {len(names)}.")
    for what in chosen:
        if not callable(what) and not element_name(model, what):
            if what in (*model.states, *model.outputs()):
                raise MosquitoJaxError(
                    f'{what} is an array. Observe an element, as in "{what}[0]", or its total, '
                    f'as in lambda run: run["{what}"].sum(axis=1).'
                )
            raise unknown_name("state or output", what, known)
    return chosen


def effort_for(effort: Effort | None, data: Data, values: np.ndarray) -> np.ndarray:
    """The effort behind each of the `values` of `data`, checked. It is 0 where there was none."""
    if effort is None:
        return np.ones_like(values)
    if isinstance(effort, Mapping):
        check_known("series", effort, names := series_names(data))  # type: ignore[arg-type]
        alone = data if data.ndim == 1 else data.iloc[:, 0]
        columns = zip(names, values.T[..., None], strict=True)
        return np.hstack([effort_for(effort.get(name), alone, own) for name, own in columns])
    if isinstance(effort, Data):
        known = as_data(effort)
        if not known.index.equals(data.index):
            if not known.index.is_unique:
                raise MosquitoJaxError("effort has repeated times, so it needs the data's index.")
            known = known.reindex(data.index)
        if isinstance(known, pd.DataFrame) and set(series_names(data)) <= set(known.columns):
            known = known[series_names(data)]
        effort = values_of(known)
    try:
        table = np.asarray(effort, float)
        table = np.broadcast_to(table[:, None] if table.ndim == 1 else table, values.shape)
    except (TypeError, ValueError):
        raise MosquitoJaxError("effort needs one number for each row of the data.") from None
    usable = np.isfinite(table) & ((table > 0) | ((table == 0) & (values == 0)))
    if (unusable := np.any(~usable & ~np.isnan(values), axis=1)).any():
        raise MosquitoJaxError(
            f"The value at {data.index[unusable.argmax()]} needs an effort above 0. Correct the "
            "effort, or mark the value as missing."
        )
    return np.where(np.isfinite(table) & (table >= 0), table, 0.0)
