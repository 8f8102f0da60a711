"""Finding the column, or the columns, that hold a table's times."""

import dataclasses
from collections import Counter
from collections.abc import Collection

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading import labels
from mosquitojax.data.reading.account import listed
from mosquitojax.data.reading.cells import lone_number
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.times.calendars import dates_of
from mosquitojax.data.reading.times.clocks import clock_column, is_clock
from mosquitojax.data.reading.times.roles import has_year, part_numbers, role_of
from mosquitojax.data.reading.words import (
    is_only_time,
    vocabulary,
    words_of,
)

# The ways to make a time, best first. Those with no year take it from the title.
_RECIPES = (
    ("date",),
    ("serial",),
    ("year", "month", "day"),
    ("year", "day of year"),
    ("calendar month", "day"),
    ("year", "week"),
    ("period",),
    ("year", "month"),
    ("month", "day"),
    ("number",),
    ("week",),
    ("month",),
    ("day of year",),
    ("year",),
)
_PER_YEAR = {"month": 12, "week": 52, "day of year": 365}
_DAILY = {"date", "serial", "day", "day of year"}
_SECONDARY = vocabulary(
    "end ending ends fin fim final to until hasta ate update updated modified created version "
    "versao export exported extracted extraction published download downloaded atualizacao "
    "actualizacion issue release"
)


@dataclasses.dataclass(frozen=True)
class TimeColumns:
    """The position of each part of the time, by role, and of the time of day if it stands apart."""

    parts: dict[str, int]
    clock: int | None = None

    @property
    def positions(self) -> list[int]:
        """The columns used, ending with the finest part of the calendar."""
        return [*([] if self.clock is None else [self.clock]), *self.parts.values()]


def find_time(table: Table, request: Request, values: Collection[int]) -> TimeColumns:
    """The columns that the user named, or else the finest time that the table offers."""
    asked = [table.find(name) for name in _asked_names(table, request)]
    if set(asked) & set(values):
        raise MosquitoJaxError(f"One column cannot be both {option('time')} and {option('value')}.")
    if len(asked) > 1 and is_clock(table, asked[-1]):
        return TimeColumns(_calendar_columns(table, asked[:-1], values).parts, asked[-1])
    found = _calendar_columns(table, asked, values)
    # With `aggregate`, the hours of a day are what the user wants combined.
    if asked or request.aggregate or not found.parts.keys() & _DAILY:
        return found
    others = [j for j in range(len(table.names)) if j not in (*values, *found.positions)]
    return TimeColumns(found.parts, clock_column(table, found.positions, others))


def _calendar_columns(table: Table, asked: list[int], values: Collection[int]) -> TimeColumns:
    if len(asked) > 1:
        return _from_parts(table, asked)
    roles: dict[str, list[int]] = {}
    by_plainness = sorted(range(len(table.names)), key=lambda j: not is_only_time(table.names[j]))
    for position in by_plainness:
        if position in values or (means(table.names[position], "birth") and position not in asked):
            continue
        role = role_of(table, position, named=position in asked)
        if role:
            roles.setdefault(role, []).append(position)
    if asked:
        return _complete(table, asked[0], roles)

    def variety(positions: Collection[int]) -> int:
        return len(set(zip(*(table.sample[position] for position in positions), strict=True)))

    for role in roles.keys() & {"date", "serial", "period"}:
        most = max(variety([j]) for j in roles[role])
        varied = [j for j in roles[role] if variety([j]) > most / 2]
        main = [j for j in varied if not _SECONDARY & set(words_of(table.names[j]))]
        roles[role] = main or varied
    _drop_lookalikes(table, roles)
    days = [j for j in roles.get("day", ()) if is_only_time(table.names[j])]
    if days and (months := [j for j in roles.get("period", ()) if _has_month_names(table, j)]):
        roles["calendar month"] = months
    found = [
        {role: roles[role][0] for role in recipe}
        for recipe in _RECIPES
        if all(role in roles for role in recipe)
    ]
    if not found:
        return _unnamed_numbers(table, roles, values)
    # A date of export, the same in every row, must not win over the year and week.
    calendar = [parts for parts in found if "number" not in parts]
    most = max((variety(parts.values()) for parts in calendar), default=0)
    if most <= 1 or set(calendar[0]) == {"year"}:
        most = max(variety(parts.values()) for parts in found)
    best = next(parts for parts in found if variety(parts.values()) > most / 2)
    for role in best:
        _check_alone(table, role, roles[role])
    return TimeColumns(best)


def _drop_lookalikes(table: Table, roles: dict[str, list[int]]) -> None:
    """Forget a week or a day of the year that a coarser column contradicts.

    SE may be a region or a standard error, and dd a wind direction or degree days.
    """
    if "week" in roles and "month" in roles:
        week, month = (part_numbers(table, roles[role][0], role) for role in ("week", "month"))
        if week.max() <= 6 and ((month > 2) | ((month == 2) & (week < 5)))[month < 12].any():
            del roles["week"]  # weeks of the month, which have no agreed dates
    for pair in (("week", "month"), ("day of year", "month"), ("day of year", "week")):
        if roles.keys() >= set(pair):
            fine, coarse = (part_numbers(table, roles[r][0], r) / _PER_YEAR[r] for r in pair)
            # Numbers count from 1, so a part ends where its number says: compare with its middle.
            years_apart = (fine - coarse + 0.5 / _PER_YEAR[pair[1]] + 0.5) % 1 - 0.5
            if np.mean(np.abs(years_apart[coarse > 0]) > 1 / 8) > 0.3:
                del roles[pair[0]]


def _has_month_names(table: Table, position: int) -> bool:
    return labels.MONTH in labels.parse_labels(table.sample[position])["form"]


def _asked_names(table: Table, request: Request) -> list[str]:
    if len(request.time) == 1 and request.time[0] not in table.names:
        return [name.strip() for name in request.time[0].split(",")]
    return list(request.time)


def _check_alone(table: Table, role: str, positions: list[int]) -> None:
    """Refuse to choose between columns that give different times, such as onset and report."""
    if role not in ("date", "serial", "period"):
        positions = [j for j in positions if is_only_time(table.names[j])] or positions
    if role == "date" and _are_one_week(table, positions):
        return
    if role != "number" and len({tuple(table.sample[j]) for j in positions}) > 1:
        names = [table.names[j] for j in positions]
        starts = [name for name in names if not _SECONDARY & set(words_of(name))]
        if starts != names[:1]:
            raise MosquitoJaxError(
                f"Several columns could give the time: {listed(names)}. Choose with "
                f"{option('time', names[0])}; join a year and a week with a comma."
            )


def _are_one_week(table: Table, positions: list[int]) -> bool:
    """Whether columns of dates stay a fixed few days apart, as two ends of a week do."""
    columns = [labels.parse_labels(table.sample[j]) for j in positions]
    columns = [np.where(c["form"] == labels.DATE, c, np.zeros_like(c)) for c in columns]
    days = np.array([dates_of(c["year"], c["first"], c["second"]) for c in columns])
    apart = (days - days[0])[:, ~np.isnat(days).any(axis=0)].astype(np.int64)
    return apart.shape[1] > 2 and bool(((apart == apart[:, :1]) & (np.abs(apart) < 7)).all())


def _complete(table: Table, position: int, roles: dict[str, list[int]]) -> TimeColumns:
    """One named column, with the year and month that it needs from the others."""
    role = next((role for role, found in roles.items() if position in found), "date")
    for recipe in _RECIPES:
        if recipe[-1] == role and all(part in roles for part in recipe[:-1]):
            for part in recipe[:-1]:
                _check_alone(table, part, roles[part])
            return TimeColumns({part: roles[part][0] for part in recipe[:-1]} | {role: position})
    return TimeColumns({"number": position})


def _from_parts(table: Table, asked: list[int]) -> TimeColumns:
    """Several named columns: by their names where those tell, otherwise largest unit first."""
    roles = [role_of(table, position, named=True) for position in asked]
    for recipe in _RECIPES:
        if Counter(recipe) == Counter(roles):
            return TimeColumns({role: asked[roles.index(role)] for role in recipe})
    usual = {2: ("year", "week or month"), 3: ("year", "month", "day")}.get(len(asked), ())
    if not usual or {"date", "serial", "period"} & set(roles):
        raise MosquitoJaxError(
            f"Cannot make a time from {listed(table.names[j] for j in asked)}. In "
            f"{option('time')} name one column, or year and week, or year, month and day."
        )
    return TimeColumns(dict(zip(usual, asked, strict=True)))


def _unnamed_numbers(
    table: Table, roles: dict[str, list[int]], values: Collection[int]
) -> TimeColumns:
    """Model time: a column of days, or a rising first column with one other or with no name."""
    if "day" in roles and is_only_time(table.names[roles["day"][0]]) and not has_year(table):
        return TimeColumns({"number": roles["day"][0]})
    numbers = np.array([lone_number(text) for text in table.sample[0]])
    rising = len(numbers) > 0 and not np.isnan(numbers).any() and (np.diff(numbers) > 0).all()
    plain = len(table.names) == 2 or (table.names[0] == "column 1" and len(table.names) > 1)
    if rising and plain and 0 not in values:
        return TimeColumns({"number": 0})
    raise MosquitoJaxError(
        f"Found no column of dates, weeks, months or times among {listed(table.names, 40)}. "
        f"Name it with {option('time')}, or give the header's row with {option('header')}."
    )
