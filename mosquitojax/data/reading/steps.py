"""From a source to its rows, each with a time: the steps that every reader of tables shares."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import Account, quoted
from mosquitojax.data.reading.files.containers import open_grids
from mosquitojax.data.reading.layout import wide
from mosquitojax.data.reading.layout.tables import choose_sheet, find_table
from mosquitojax.data.reading.request import Request
from mosquitojax.data.reading.rows.cases import with_cases_counted
from mosquitojax.data.reading.rows.columns import only_value
from mosquitojax.data.reading.rows.selection import fill_down, filter_rows, in_span, timed_rows
from mosquitojax.data.reading.rows.traps import catch_filters
from mosquitojax.data.reading.table import STRINGS, Grid, Table
from mosquitojax.data.reading.times.columns import find_time
from mosquitojax.data.reading.times.roles import role_of
from mosquitojax.data.reading.times.timestamps import Times, read_times
from mosquitojax.data.reading.words import TIME_WORDS, is_only_time, key, vocabulary, words_of

_ENDING = vocabulary("end ending ended ends fin fim")


@dataclasses.dataclass(frozen=True)
class Rows:
    """A table whose every row has a time, and the positions of its columns by their use.

    `request` is the one given, with what the table has settled. `uncut` are the times before
    `start` and `until` were applied, and `catch` the filters that are still to be.
    """

    table: Table
    times: Times
    time_columns: list[int]
    values: list[int]
    by: int | None
    request: Request
    uncut: np.ndarray
    catch: Mapping[str, tuple[str, ...]]

    @property
    def labels(self) -> list[int]:
        """The columns that are neither time nor value."""
        used = {*self.time_columns, *self.values}
        return [j for j in range(len(self.table.names)) if j not in used]


def read_rows(
    source: Any, request: Request, account: Account, *, all_catches: bool = False
) -> Rows:
    """The rows that pass `where`, have a time and lie in the span, from all sheets asked for.

    With `all_catches`, trap records keep the rows of other species, which show the zeros.
    """
    if isinstance(source, pd.DataFrame | pd.Series) and request.header is None:
        request = dataclasses.replace(request, header=1)
    grids = open_grids(source, request)
    if len(request.sheet) > 1:
        rows = _joined([_rows_of_one_sheet(grid, request, account, all_catches) for grid in grids])
    else:
        rows = _rows(choose_sheet(grids, request), request, account, all_catches)
    inside = in_span(rows.times, request, account)
    times = dataclasses.replace(rows.times, values=rows.times.values[inside])
    rows = dataclasses.replace(rows, table=rows.table.only(inside), times=times)
    return _by_first_days(rows, account) if request.per in ("week", "month") else rows


def _by_first_days(rows: Rows, account: Account) -> Rows:
    """Weeks that are dated by their last day, moved to their first before they are gathered."""
    words = {word for j in rows.time_columns for word in words_of(rows.table.names[j])}
    stamps, back = rows.times.values, np.timedelta64(6, "D")
    if stamps.dtype.kind != "M" or rows.times.weeks or not words & _ENDING:
        return rows
    gaps = np.diff(np.unique(stamps)) / np.timedelta64(7, "D")
    if not len(gaps) or (gaps % 1).any() or not words & TIME_WORDS["week"]:
        return rows
    account.note("Each date is the last day of its week.")
    times = dataclasses.replace(rows.times, values=stamps - back)
    return dataclasses.replace(rows, times=times, uncut=rows.uncut - back)


def _rows(grid: Grid, request: Request, account: Account, all_catches: bool) -> Rows:
    account.note(grid.description)
    table = wide.with_days_named(find_table(grid, request, account))
    headings = None if request.aggregate == "count" else wide.time_headings(table, request)
    if headings is None:
        request = with_cases_counted(table, request, account)
    asked = dataclasses.replace(request, value=()) if headings else request  # there, it names a row
    catch = catch_filters(table, asked) if all_catches else {}
    table, values, request = _long_table(table, headings, catch, request, account)
    by = _splitting_column(table, request)
    time_columns = find_time(table, request, values)
    used = time_columns.positions
    if request.aggregate != "count":
        for position in list(time_columns.parts.values())[:-1]:
            table = fill_down(table, position, account)
        values = values or [only_value(table, used if by is None else [*used, by], request)]
    times = read_times(table, time_columns, values, request, account)
    timed = timed_rows(table, times, used, values, request, account)
    times = dataclasses.replace(times, values=times.values[timed])
    return Rows(table.only(timed), times, used, values, by, request, times.values, catch)


def _long_table(
    table: Table,
    headings: wide.TimeHeadings | None,
    spared: Mapping[str, tuple[str, ...]],
    request: Request,
    account: Account,
) -> tuple[Table, list[int], Request]:
    """The filtered table with a row for each time, and the value columns if they are known."""
    if headings:
        table = wide.without_notes(table, headings, account)
        request = wide.rows_as_series(table, headings, request)
    merged = [*request.where, *request.trap, *filter(None, [request.by])]
    if merged or request.aggregate:  # a time, too, may stand only above the first of its rows
        merged += filter(is_only_time, table.names)
    if request.aggregate != "count":  # an empty cell of one patient is not that of the last
        for name in merged:
            table = fill_down(table, table.find(name), account)
    where = {name: labels for name, labels in request.where.items() if name not in spared}
    table = filter_rows(table, dataclasses.replace(request, where=where), account)
    if headings is None:
        return table, list(dict.fromkeys(map(table.find, request.value))), request
    labels = [label for wanted in request.where.values() if len(wanted) == 1 for label in wanted]
    name = request.value[0] if len(request.value) == 1 else " ".join(labels) or "value"
    table = wide.melt(table, headings, name, account)
    # A row's label, such as "2019 Alfenas", must not be taken for the year.
    return table, [len(table.names) - 1], dataclasses.replace(request, value=(), time=())


def _splitting_column(table: Table, request: Request) -> int | None:
    if request.by is not None:
        return table.find(request.by)
    several = [table.find(name) for name, labels in request.where.items() if len(labels) > 1]
    several = [position for position in several if role_of(table, position) is None]
    return several[0] if len(several) == 1 and request.aggregate is None else None


def _rows_of_one_sheet(grid: Grid, request: Request, account: Account, all_catches: bool) -> Rows:
    """The rows of one sheet of several, whose name goes before all that is said of it."""
    own, sheet = Account(), f"Sheet {quoted(grid.sheet)}"
    try:
        rows = _rows(grid, request, own, all_catches)
    except MosquitoJaxError as error:
        raise MosquitoJaxError(f"{sheet}: {error}") from None
    account.private |= own.private
    for note in own.notes:
        account.note(note)
    for sentence in own.rows_left_out():
        account.note(f"{sheet}: {sentence}")
    for doubt in own.doubts:
        account.doubt(f"{sheet}: {doubt}")
    return rows


def _joined(sheets: list[Rows]) -> Rows:
    """Sheets one under another: values by their place in the request, labels by their names."""
    first = sheets[0]
    if len({(rows.times.values.dtype.kind, len(rows.values)) for rows in sheets}) > 1:
        raise MosquitoJaxError("The sheets hold different kinds of table. Read them one by one.")
    places = [{key(rows.table.names[j]): j for j in rows.labels} for rows in sheets]
    names = {
        name: rows.table.names[j]
        for rows, found in zip(sheets, places, strict=True)
        for name, j in found.items()
    }

    def stacked(positions: list[int | None]) -> np.ndarray:
        return np.concatenate(
            [
                np.zeros(len(rows.table), STRINGS) if j is None else rows.table.column(j)
                for rows, j in zip(sheets, positions, strict=True)
            ]
        )

    values = [first.table.names[j] for j in first.values]
    for rows in sheets:
        if (
            own := [rows.table.names[j] for j in rows.values]
        ) != values and not first.request.value:
            raise MosquitoJaxError(
                f"The values are {quoted(values[0])} in the first sheet and {quoted(own[0])} in "
                f"{quoted(rows.table.sheet)}. Give them one name, or read the sheets one by one."
            )
    columns = [stacked([found.get(name) for found in places]) for name in names]
    columns += [stacked([rows.values[i] for rows in sheets]) for i in range(len(values))]
    times = np.concatenate([rows.times.values for rows in sheets])
    table = dataclasses.replace(
        first.table,
        names=[*names.values(), *values],
        columns=columns,
        numbers=np.concatenate([rows.table.rows for rows in sheets]),
        kept=np.arange(len(times)),
        headings=None,
        sheets=np.concatenate([np.full(len(r.table), r.table.sheet, STRINGS) for r in sheets]),
    )
    by = None if first.by is None else list(names).index(key(first.table.names[first.by]))
    positions = list(range(len(names), len(table.names)))
    return Rows(
        table, Times(times, first.times.weeks), [], positions, by, first.request, times, first.catch
    )
