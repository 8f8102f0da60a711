"""Reading a time series from a file as its publisher wrote it."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.data.periods import Period, every_period, every_step, period_starts
from mosquitojax.data.reading.account import Account, listed
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.rows import binning, traps
from mosquitojax.data.reading.rows.cases import cases_in
from mosquitojax.data.reading.rows.columns import is_numeric
from mosquitojax.data.reading.rows.repeats import one_row_per_time
from mosquitojax.data.reading.rows.review import review
from mosquitojax.data.reading.rows.selection import filter_rows, in_span
from mosquitojax.data.reading.steps import Rows, read_rows
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.times.timestamps import Times
from mosquitojax.data.reading.values.numbers import read_values
from mosquitojax.data.reading.values.temperatures import in_celsius
from mosquitojax.data.sampling import elapsed, usual_step


def read_series(
    source: str | os.PathLike[str] | IO[Any] | pd.DataFrame,
    value: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    *,
    by: str | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    member: str | None = None,
    aggregate: Literal["sum", "sum_reported", "mean", "count", "keep"] | None = None,
    per: Period | None = None,
    absent: Literal["zero"] | None = None,
    unit: Literal["C", "F", "K", "tenths"] | None = None,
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
        sheet: The name of a workbook's sheet, or a list of sheets to join, such as one a year.
        member: The file to read, of several in a zip.
        aggregate: What to do with rows that share a time: "sum" or "mean"; "sum_reported", which
            skips missing parts; "count", for a list with a row for each case; or "keep" them all.
        per: Gather the values into days, weeks or months. A partial period at either end is left
            out, or flagged if the table does not show where it stops.
        absent: With "zero", a time that has no row, between the first and the last, had none.
        unit: The file's unit of temperature, to convert to °C: Fahrenheit, kelvin or tenths of °C.
        missing: More markers of missing values, such as 0 or ["M", 999.9].
        start: The first time to keep: a number, a date, or a week, month or year.
        until: The last time to keep. All of a day, week, month or year is included.
        year: The year of weeks or months that have none, or of the first if they run on.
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
    account = Account()
    rows = read_rows(source, request, account, all_catches=True)
    request, stamps = rows.request, rows.times.values
    times = pd.Index(stamps, name="time" if stamps.dtype.kind == "f" else "date")
    times = binning.without_clock(times, request, account)
    if request.per:
        binning.check_finer(times, rows.times.weeks, request, account)
    if request.aggregate == "count":
        data = cases_in(rows.table, times, rows.values, account)
    else:
        data, table = _measurements(rows, times, account)
        rows = dataclasses.replace(rows, table=table)
    names = list(data)
    data = _series_of(data, rows, account)
    if not data.count().any():
        raise MosquitoJaxError(
            f"Every value of {listed(names)} is missing. Check {option('value')}, "
            f"{option('where')} and {option('missing')}."
            + (
                f" To add what is there, give {option('aggregate', 'sum_reported')}."
                if request.adds
                else ""
            )
        )
    review(data, account, counted_here=request.aggregate == "count")
    account.hide_private_cells()
    result = data if request.wants_frame or rows.by is not None else data.iloc[:, 0]
    result.attrs["reading"] = account.sentences()
    return result, account


def value_names(source: str | os.PathLike[str]) -> tuple[list[str], list[str]]:
    """The names of a table's columns that are not its time, and of those that hold numbers."""
    rows = read_rows(source, Request.checked(aggregate="count"), Account())
    numeric = [place for place in rows.labels if is_numeric(rows.table, place)]
    return [rows.table.names[j] for j in rows.labels], [rows.table.names[j] for j in numeric]


def _measurements(rows: Rows, times: pd.Index, account: Account) -> tuple[pd.DataFrame, Table]:
    """The columns of values, and the table with a row for each of theirs."""
    table, request = rows.table, rows.request
    chosen = filter_rows(table, dataclasses.replace(request, where=rows.catch), account)
    caught = np.isin(table.kept, chosen.kept) if rows.catch else np.ones(len(table), dtype=bool)
    names = [table.names[position] for position in rows.values]
    if table.headings is None:
        account.note(f"Values come from {listed(names)}.")
    columns = np.zeros((len(table), len(names)))
    for column, position, name in zip(columns.T, rows.values, names, strict=True):
        own, part = (slice(None), table) if means(name, "effort") else (caught, chosen)
        values = read_values(part, position, request, account)
        column[own] = in_celsius(values, name, request.unit, account)
    data = pd.DataFrame(columns, index=times, columns=names)
    data, table = traps.as_collections(
        data, table, rows.times.values, caught, rows.by, request, account
    )
    if request.adds:
        system = request.week_system or rows.times.weeks
        periods = period_starts(data.index, request.per, system) if request.per else data.index
        traps.check_coverage(data, table, periods, rows.by, request, account)
    return data, table


def _series_of(data: pd.DataFrame, rows: Rows, account: Account) -> pd.DataFrame:
    """Rows combined by time, then zeros for the times skipped, then gathered into periods."""
    request, weeks = rows.request, rows.times.weeks
    system, is_list = request.week_system or weeks, request.aggregate == "count"
    steps, open_ends = None, (False, False)
    if is_list or request.absent:
        uncut = binning.without_clock(pd.Index(rows.uncut), request, Account())
        every = every_step(uncut.append(data.index[:1]), weeks).rename(data.index.name)
        inside = in_span(Times(every.to_numpy(), weeks), request, Account())
        steps = every[inside].union(data.index.unique())
        skipped = len(steps) - data.index.nunique()
        account.note(f"A time with no row counts as zero: {skipped:,} of the {len(steps):,}.")
        if is_list or skipped:
            open_ends = (bool(inside[0]), bool(inside[-1]))
    elif request.per and request.aggregate == "mean" and not (weeks or data.index.is_unique):
        data = data.set_axis(period_starts(data.index, request.per, system))  # rows weigh the same

    checked = bool(request.adds and traps.trap_columns(rows.table, request))

    def finished(series: pd.DataFrame) -> pd.DataFrame:
        if steps is not None:
            series = series.reindex(steps, fill_value=0.0)
        if request.per is None:
            return series
        series = binning.per_period(series, weeks, open_ends, request, account, checked=checked)
        if steps is None and request.adds and not (weeks or checked):
            binning.check_skipped(series, request, account)
        # Weeks of 7 to 9 days now and then step over a Sunday, which is no week without cases.
        if steps is None or (request.per == "week" and usual_step(elapsed(steps)) == 7):
            return series
        return series.reindex(every_period(series.index, request.per, system), fill_value=0.0)

    return one_row_per_time(data, rows.table, rows.labels, rows.by, request, account, finished)
