"""Reading a time series from a file as its publisher wrote it."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.data.reading.account import Account, listed
from mosquitojax.data.reading.cells import EMPTY, NUMBER, kind_of
from mosquitojax.data.reading.files.containers import open_grids
from mosquitojax.data.reading.layout import wide
from mosquitojax.data.reading.layout.tables import choose_sheet, find_table
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.rows.repeats import one_row_per_time
from mosquitojax.data.reading.rows.review import review
from mosquitojax.data.reading.rows.selection import fill_down, filter_rows, in_span, timed_rows
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.times.columns import find_time
from mosquitojax.data.reading.times.roles import role_of
from mosquitojax.data.reading.times.timestamps import read_times
from mosquitojax.data.reading.values.numbers import read_values
from mosquitojax.data.reading.words import is_only_time, matches, time_role


def read_series(
    source: str | os.PathLike[str] | IO[Any] | pd.DataFrame,
    value: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    *,
    by: str | None = None,
    sheet: str | int | None = None,
    aggregate: Literal["sum", "mean", "keep"] | None = None,
    missing: Any = None,
    start: Any = None,
    until: Any = None,
    year: int | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    week_system: Literal["epi", "iso", "january"] | None = None,
    time_step: Literal["week", "month"] | None = None,
    decimal: Literal[".", ","] | None = None,
    dash: Literal["zero", "missing"] | None = None,
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Read a time series from a table, or say what is ambiguous and which option settles it.

    Names and labels match regardless of case, accents and spaces. The options from `year` on
    are needed only when an error or a warning asks for them.

    Args:
        source: A delimited text file, an Excel or ODS workbook, a zip or gzip of one, or a
            DataFrame.
        value: The column to read (in a wide table, the row), or a list of them. It may be left
            out if there is only one.
        time: The column of times, or those of year and week, or of year, month and day.
        where: The label, or list of labels, that rows must have in each column. Several labels
            give a series for each, unless they are aggregated.
        by: A column, such as the district, each of whose labels gives a series.
        sheet: The name of a workbook's sheet.
        aggregate: What to do with rows that share a time: "sum", "mean" or "keep" them all.
        missing: More markers of missing values, such as 0 or ["T", 999.9].
        start: The first time to keep: a number, a date, or a week, month or year.
        until: The last time to keep. All of a day, week, month or year is included.
        year: The year of weeks or months that have none.
        date_order: The order of day, month and year in dates like 01/02/2024.
        week_system: Epidemiological weeks, from Sunday; ISO weeks, from Monday; or weeks
            counted from 1 January.
        time_step: Whether times like 2010-01 are weeks or months.
        decimal: The decimal mark in numbers like 1.234.
        dash: What a lone "-" stands for.
        header: The header's row, counting from 1, or 0 if there is none.
        separator: The character between fields, or "tab" or "space".
        encoding: The name of the text's encoding.

    Returns:
        A Series of floats in order of time, or a DataFrame for a list of values or a series per
        label. The index holds dates (a week or month is dated by its first day) or model times.
        Missing values are NaN. `.attrs["reading"]` says how the table was understood.

    >>> table = pd.DataFrame({"epi week": ["2014-W53", "2015-W01"], "cases": [158, 256]})
    >>> read_series(table).to_dict()
    {Timestamp('2014-12-28 00:00:00'): 158.0, Timestamp('2015-01-04 00:00:00'): 256.0}
    """
    options = dict(locals())
    data, account = read_with_account(options.pop("source"), Request.checked(**options))
    for doubt in account.doubts:
        warn(doubt)
    return data


def read_with_account(source: Any, request: Request) -> tuple[Any, Account]:
    """What `read_series` returns, and the full account, in which doubts are not yet warnings."""
    if isinstance(source, pd.DataFrame | pd.Series) and request.header is None:
        request = dataclasses.replace(request, header=1)
    account = Account()
    table, values, request = _long_table(source, request, account)
    by = _splitting_column(table, request)

    time_columns = find_time(table, request, values)
    for position in list(time_columns.parts.values())[:-1]:
        table = fill_down(table, position, account)
    used = time_columns.positions
    values = values or [_only_value(table, used, by, request)]
    times = read_times(table, time_columns, values, request, account)
    timed = timed_rows(table, times, used, values, request, account)
    table, times = table.only(timed), dataclasses.replace(times, values=times.values[timed])
    inside = in_span(times, request, account)
    table, stamps = table.only(inside), times.values[inside]

    names = [table.names[position] for position in values]
    if table.headings is None:
        account.note(f"Values come from {listed(names)}.")
    data = pd.DataFrame(
        np.column_stack([read_values(table, position, request, account) for position in values]),
        index=pd.Index(stamps, name="time" if stamps.dtype.kind == "f" else "date"),
        columns=names,
    )
    others = [j for j in range(len(table.names)) if j not in used and j not in values]
    data = one_row_per_time(data, table, others, by, request, account)
    if not data.count().any():
        raise MosquitoJaxError(
            f"Every value of {listed(names)} is missing. Check {option('value')}, "
            f"{option('where')} and {option('missing')}."
        )
    review(data, account)
    result = data if request.wants_frame or by is not None else data.iloc[:, 0]
    result.attrs["reading"] = account.sentences()
    return result, account


def _long_table(
    source: Any, request: Request, account: Account
) -> tuple[Table, list[int], Request]:
    """The filtered table with a row for each time, and the value columns if they are known."""
    grid = choose_sheet(open_grids(source, request), request)
    account.note(grid.description)
    table = find_table(grid, request, account)
    headings = wide.time_headings(table, request)
    if headings:
        table = wide.without_notes(table, headings, account)
        request = wide.rows_as_series(table, headings, request)
    merged = [*request.where, *filter(None, [request.by])]
    if merged or request.aggregate:  # a time, too, may stand only above the first of its rows
        merged += filter(is_only_time, table.names)
    for name in merged:
        table = fill_down(table, table.find(name), account)
    table = filter_rows(table, request, account)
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


def _only_value(table: Table, time_columns: list[int], by: int | None, request: Request) -> int:
    """The one column of numbers that is neither a time nor a label."""
    filters = [position for name in request.where for position in matches(name, table.names)]
    free = [j for j in range(len(table.names)) if j not in (*time_columns, *filters, by)]
    candidates = []
    for position in free:
        kinds = [kind for kind in map(kind_of, table.sample[position]) if kind != EMPTY]
        role = role_of(table, position)
        is_time = role in ("date", "period", "serial") or (
            role and is_only_time(table.names[position])
        )
        if kinds and kinds.count(NUMBER) >= len(kinds) / 2 and not is_time:
            candidates.append(position)
    if len(candidates) > 1 and table.names[candidates[0]] == "column 1":
        del candidates[0]  # the row numbers that pandas and R write
    candidates = candidates or (free if len(free) == 1 else [])
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise MosquitoJaxError(
            f"Found no column of values among {listed(table.names, 40)}. Check the file, or name "
            f"one with {option('value')}."
        )
    names = [table.names[position] for position in candidates]
    likeliest = min(names, key=lambda name: time_role(name) is not None)
    raise MosquitoJaxError(
        f"Several columns hold values: {listed(names, 100)}. "
        f"Choose with {option('value', likeliest)}."
    )
