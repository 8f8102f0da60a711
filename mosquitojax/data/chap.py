"""The long table that Chap, the forecasting platform of DHIS2, hands to a model."""

import contextlib
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.types import FilePath
from mosquitojax.data.reading.account import listed
from mosquitojax.data.reading.cells import is_missing
from mosquitojax.data.reading.words import key

_NO_WEATHER = ("time_period", "location", "disease_cases", "population", "parent", "date")
_USUAL_POPULATION = 1e6  # Forecasts barely depend on it, since the share reported is fitted.


class ChapTable(NamedTuple):
    """Tables by date and location, and each location's population."""

    cases: pd.DataFrame
    weather: dict[str, pd.DataFrame]
    population: pd.Series


def read_rows(path: FilePath) -> pd.DataFrame:
    """Every cell as text, with the first day of each period as `date`."""
    try:
        rows = pd.read_csv(path, dtype=str, keep_default_na=False)
    except (OSError, ValueError) as error:
        raise MosquitoJaxError(f"Cannot read {path} as Chap's CSV file: {error}") from error
    if rows.empty or not {"time_period", "location"} <= set(rows):
        raise MosquitoJaxError(f"{path} needs rows, with the columns time_period and location.")
    dates = {text: _first_day(text) for text in rows["time_period"].unique()}
    return rows.assign(date=pd.to_datetime(rows["time_period"].map(dates)))


def read_chap(path: FilePath) -> ChapTable:
    """The cases. Every other column of numbers is taken as weather."""
    rows = read_rows(path)
    if "disease_cases" not in rows:
        raise MosquitoJaxError(f"{path} has no column disease_cases.")
    if len(twice := rows[rows.duplicated(["date", "location"])]):
        period, place = twice[["time_period", "location"]].iloc[0]
        raise MosquitoJaxError(f"{path} has two rows for {place} in {period}.")
    tables = {}
    for name, cells in rows.drop(columns=["time_period", "location", "date"]).items():
        cells = cells.str.normalize("NFKC").str.strip()
        values = pd.to_numeric(cells, errors="coerce").replace([np.inf, -np.inf], np.nan)
        if not (wrong := [cell for cell in cells[values.isna()].unique() if not is_missing(cell)]):
            tables[str(name)] = (
                values.astype(float).set_axis([rows["date"], rows["location"]]).unstack()
            )
        elif name in ("disease_cases", "population"):
            raise MosquitoJaxError(f"In {path}, {name} holds {wrong[0]!r}, which is no number.")
        elif name not in _NO_WEATHER and values.count() > len(values) / 2:
            warn(f"In {path}, {name} holds {wrong[0]!r}, so it was left out of the weather.")
    places = pd.Series(rows["location"].unique())
    if len(alike := places[places.map(key).duplicated(keep=False)]):
        warn(f"In {path}, {listed(alike)} are separate places. If they are one, spell them alike.")
    cases = tables["disease_cases"]
    if len(cases) < 2:
        raise MosquitoJaxError(f"{path} holds only one period.")
    people = tables.get("population", 0 * cases).where(lambda each: each > 0).median()
    weather = {
        name: table
        for name, table in tables.items()
        if name not in _NO_WEATHER and not name.startswith("Unnamed") and table.count().any()
    }
    return ChapTable(cases, weather, people.fillna(people.median()).fillna(_USUAL_POPULATION))


def _first_day(period: str) -> pd.Timestamp:
    """Chap numbers its weeks as ISO does, and a week from Sunday starts a day before."""
    with contextlib.suppress(ValueError):
        if week := re.fullmatch(r"(\d{4})-?(W|S|SunW)(\d\d?)", period):
            monday = pd.Timestamp.fromisocalendar(int(week[1]), int(week[3]), 1)
            return monday - pd.Timedelta(days=int(week[2] != "W"))
        if day := re.fullmatch(r"(\d{4})-?(\d\d)(?:-(\d\d)(?:/[\d-]{10})?)?", period):
            return pd.Timestamp(int(day[1]), int(day[2]), int(day[3] or 1))
    raise MosquitoJaxError(
        f"The time_period {period!r} is none of Chap's: 2024-01, 2024-W01 or 2024-01-01/2024-01-07."
    )
