"""Dates and the tables of pandas and xarray, taken apart into arrays and put together again."""

import datetime
import zoneinfo
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError

_Attrs = dict[Hashable, object]


def take_apart(value: Any) -> tuple[str, dict[str, object]]:
    """A key of `BUILDERS`, and the arguments from which that builder makes `value`."""
    if value is pd.NaT or value is pd.NA:
        return "missing", {"date": value is pd.NaT}
    if isinstance(value, datetime.date):
        return "date", {"text": value.isoformat(), "zone": _zone_of(value)}
    if isinstance(value, datetime.timedelta):
        return "duration", {"text": pd.Timedelta(value).isoformat()}
    if isinstance(value, pd.MultiIndex):
        return "levels", {"items": [value.get_level_values(i) for i in range(value.nlevels)]}
    if isinstance(value, pd.Index):
        return "index", {"values": value.to_numpy(), "name": value.name}
    if isinstance(value, pd.Series):
        parts = {"index": value.index, "values": value.to_numpy(), "name": value.name}
        return "series", parts | {"attrs": value.attrs}
    if isinstance(value, pd.DataFrame):
        parts = {"index": value.index, "columns": value.columns, "attrs": value.attrs}
        return "frame", parts | {"values": [column.to_numpy() for _, column in value.items()]}
    # Told by name, so that saving a fit does not import xarray.
    if type(value).__module__.startswith("xarray") and type(value).__name__ in _LABELLED:
        return _LABELLED[type(value).__name__], {"contents": value.to_dict(data="array")}
    raise MosquitoJaxError(
        f"A {type(value).__name__} cannot be saved. Convert it to numbers, text, a list, a dict, "
        "an array or a table."
    )


def _zone_of(date: datetime.date) -> str | None:
    """The name of a zone such as "America/Lima". A fixed offset is already in the date's text."""
    zone = getattr(date, "tzinfo", None)
    return getattr(zone, "key", None) or getattr(zone, "zone", None)  # pandas 2 uses pytz.


def _date(text: str, zone: str | None = None) -> pd.Timestamp:
    date = pd.Timestamp(text)
    # ZoneInfo checks the name, and pandas then makes its own kind of zone.
    return date if zone is None else date.tz_convert(zoneinfo.ZoneInfo(zone).key)


def _series(index: pd.Index, values: np.ndarray, name: Hashable, attrs: _Attrs) -> pd.Series:
    series = pd.Series(values, index, name=name)
    series.attrs = attrs
    return series


def _frame(index: pd.Index, columns: pd.Index, values: list[object], attrs: _Attrs) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(values)), index=index).set_axis(columns, axis=1)
    frame.attrs = attrs
    return frame


def _xarray(kind: str, contents: dict[str, object]) -> object:
    import xarray

    return getattr(xarray, kind).from_dict(contents)


_LABELLED = {"Dataset": "dataset", "DataArray": "data_array"}
BUILDERS: dict[str, Callable[..., object]] = {
    "data_array": lambda contents: _xarray("DataArray", contents),
    "dataset": lambda contents: _xarray("Dataset", contents),
    "date": _date,
    "duration": lambda text: pd.Timedelta(text),
    "frame": _frame,
    "index": lambda values, name: pd.Index(values, name=name),
    "levels": lambda items: pd.MultiIndex.from_arrays(items),
    "missing": lambda date: pd.NaT if date else pd.NA,
    "series": _series,
}
