"""A table with a column for each place, taken apart; and what became of each place."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, unknown_name, warn
from mosquitojax.core.model import ModelSource
from mosquitojax.data.effort import join_effort, split_effort
from mosquitojax.data.reading.account import listed
from mosquitojax.data.sampling import measurements
from mosquitojax.estimation.problem.observations import DataLike, as_data

Models: TypeAlias = ModelSource | Mapping[Any, ModelSource]
Weather: TypeAlias = Mapping[str, pd.DataFrame]
_MOST_PLACES = 10_000


def by_place(data: DataLike) -> dict[Hashable, pd.Series | pd.DataFrame]:
    """Each place's own data, with its effort if there is any. All have the same rows."""
    counts, effort = split_effort(as_data(data))
    if counts.ndim == 1 or counts.columns.nlevels > 1 or counts.shape[1] > _MOST_PLACES:
        raise MosquitoJaxError(
            f"Several places need a table with one column for each, and at most {_MOST_PLACES:,}, "
            "as mj.read_series(path, value=..., by=...) gives."
        )
    if (twice := counts.columns.duplicated()).any():
        raise MosquitoJaxError(f"The place {counts.columns[twice][0]!r} has two columns.")
    # A place's name must not be taken for that of a state.
    own = {place: series.rename(None) for place, series in counts.items()}
    return own if effort is None else {p: join_effort(own[p], effort[p]) for p in own}


def model_at(models: Models, place: Hashable) -> ModelSource:
    """The one model, or this place's."""
    if not isinstance(models, Mapping):
        return models
    if place not in models:
        raise MosquitoJaxError(f"The dict of models has none for {place!r}.")
    return models[place]


def checked_weather(
    weather: Weather | None, places: Iterable[Hashable], index: pd.Index
) -> dict[str, pd.DataFrame]:
    """Each table as floats. It must be laid out as the data are, though it may have gaps."""
    if weather is None:
        return {}
    if not isinstance(weather, Mapping) or not all(
        isinstance(table, pd.DataFrame) for table in weather.values()
    ):
        raise MosquitoJaxError('weather gives a table like the data by name: {"rainfall": table}.')
    found, places = {}, list(places)
    for name, table in weather.items():
        if not table.columns.isin(places).any():
            raise MosquitoJaxError(f"The weather {name!r} needs a column for each place.")
        within = table.index.isin(index)
        if not within.any() or not table.index.is_unique or _is_finer(table.index, index):
            raise MosquitoJaxError(
                f"The weather {name!r} needs one row for each period, dated as the data are. "
                "Gather it with per= and aggregate= when reading."
            )
        found[str(name)] = pd.DataFrame(measurements(table), table.index, table.columns)
    return found


def _is_finer(own: pd.Index, index: pd.Index) -> bool:
    return len(own) > 1 < len(index) and bool(
        np.median(np.diff(own.sort_values())) < np.diff(index.sort_values()).min() / 2
    )


def status_of(
    places: Iterable[Hashable],
    doubts: Mapping[Hashable, Iterable[str]],
    failures: Mapping[Hashable, str],
) -> pd.DataFrame:
    """By place, a `status` and a `message`. It raises if every place failed."""
    if not doubts:
        place, reason = next(iter(failures.items()))
        raise MosquitoJaxError(f"No place could be forecast. At {place!r}: {reason}")
    rows = {}
    for place in places:
        message = " ".join(doubts[place]) if place in doubts else failures[place]
        rows[place] = "failed" if place not in doubts else "warning" if message else "ok", message
    table = pd.DataFrame(rows.values(), columns=["status", "message"])
    return table.set_axis(pd.Index(rows, name="place", tupleize_cols=False))


def announced(status: pd.DataFrame, others: Iterable[str] = ()) -> tuple[str, ...]:
    """One warning for the places that failed and one for those in doubt, given and returned."""
    doubts = list(others)
    for kind, what in (("failed", "There is no forecast"), ("warning", "There are doubts")):
        if len(rows := status[status["status"] == kind]):
            doubts.append(
                f"{what} for {len(rows)} of {len(status)} places: {listed(map(str, rows.index))}. "
                f"The status table has each reason. At {rows.index[0]}: {rows['message'].iloc[0]}"
            )
    for doubt in doubts:
        warn(doubt)
    return tuple(doubts)


def absent(place: Hashable, status: pd.DataFrame) -> MosquitoJaxError:
    """The error for asking after a place that has no result."""
    if place in status.index:
        return MosquitoJaxError(f"{place!r} has no forecast. {status['message'][place]}")
    return unknown_name("place", place, status.index.astype(str))
