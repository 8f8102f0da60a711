"""Which rows count: those that pass the filter, have a time, and lie in the span asked for."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading import labels
from mosquitojax.data.reading.account import Account, counted, listed, quoted, row_list, time_text
from mosquitojax.data.reading.cells import EMPTY, NUMBER, as_text, kind_of, lone_number
from mosquitojax.data.reading.request import Request, option, where_option
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.times import calendars, weeks
from mosquitojax.data.reading.times.timestamps import Times
from mosquitojax.data.reading.words import (
    STATISTICS,
    is_total,
    is_unknown,
    key,
    matches,
    near_misses,
    not_found,
    time_role,
)

_TICK = np.timedelta64(1, "us")


def fill_down(table: Table, position: int, account: Account) -> Table:
    """Repeat labels that stand only at the top of their blocks, as merged cells leave them."""
    sample = table.sample[position]
    if sample.count("") <= len(sample) / 3:
        return table
    cells = table.column(position)
    written = cells != ""
    heads = cells[written]
    is_year = time_role(table.names[position]) == "year"
    if not written[:2].any() or (heads[1:] == heads[:-1]).any() or (len(heads) < 2 and not is_year):
        return table
    account.note(f"Empty cells of {quoted(table.names[position])} repeat the label above them.")
    above = np.maximum.accumulate(np.where(written, np.arange(len(cells)), 0))
    return table.with_column(position, cells[above])


def filter_rows(table: Table, request: Request, account: Account) -> Table:
    """The rows that `where` asks for."""
    before = table
    for name, wanted in request.where.items():
        position = table.find(name)
        codes, texts = table.distinct(position)
        known, chosen = texts.tolist(), []
        for label in wanted:
            found = _matching(label, known)
            if not found:
                among = "" if table is before else " (in the rows that the other filters leave)"
                raise not_found(f"{quoted(table.names[position])} label{among}", label, known)
            chosen += found
        near = {code for label in wanted for code in near_misses(label, known)} - set(chosen)
        if near:
            others = texts[sorted(near)]
            account.doubt(
                f"Rows where {quoted(table.names[position])} is {listed(others)} were left out. If "
                f"that is another spelling, add {where_option(name, *wanted, *others)}, with "
                f"{option('aggregate', request.aggregate or 'sum')} to make one series."
            )
        table = table.only(np.isin(codes, chosen))
        account.note(f"Only rows where {quoted(table.names[position])} is {listed(texts[chosen])}.")
    if request.where:
        account.note(f"The filter keeps {len(table):,} of {counted(len(before), 'row')}.")
    return table


def _matching(label: str, known: list[str]) -> list[int]:
    found = matches(label.removesuffix(" 00:00:00"), known)
    number = lone_number(label)
    if found or np.isnan(number):
        return found
    return [code for code, text in enumerate(known) if lone_number(text) == number]


def timed_rows(
    table: Table,
    times: Times,
    time_columns: list[int],
    value_columns: list[int],
    request: Request,
    account: Account,
) -> np.ndarray:
    """Which rows have a time. Totals and notes are set aside; a value with a bad time fails."""
    timed = ~np.isnan(times.values)
    last = np.flatnonzero(timed)[-1] if timed.any() else len(table)
    markers = set(map(key, request.missing))
    undated = []
    for row in map(int, np.flatnonzero(~timed)):
        cells = table.row(row)
        when = [cells[position] for position in time_columns]
        values = [
            cells[position] for position in value_columns if kind_of(cells[position]) == NUMBER
        ]
        blank = kind_of(when[-1]) == EMPTY
        if request.aggregate == "count":
            if not (reason := _no_case(cells, when, markers)):
                raise _unreadable(table, row, time_columns, times)
            if reason == "no time":
                undated.append(row)
        elif any(map(is_total, cells if blank else when)) or _spans_years(when[0]):
            reason = "a total"
        elif table.headings is not None and not any(map(lone_number, values)):
            continue  # the 30 February, or the week 53, that a grid has room for
        elif times.weeks and when[-1].endswith("53") and not any(map(lone_number, values)):
            reason = "an empty week 53 that the year does not have"
        elif len(when) == 1 and not blank and _heads_a_year(when[0], row, times):
            reason = "a year's total"
        elif not values or (cells[0].startswith("#") and not blank):
            reason = "no time and no value" if values == [] else "a comment"
        elif any(key(cell) in markers for cell in when):
            reason = "time marked as missing"
        elif blank or any(map(is_unknown, when)) or (row > last and _is_prose(when)):
            reason = "no time"
            undated.append(row)
        else:
            raise _unreadable(table, row, time_columns, times)
        account.leave_out(table.number(row), reason, cells)
    inside = [
        row for row in undated if row < last and kind_of(table.cell(row, time_columns[-1])) == EMPTY
    ]
    if request.aggregate != "count" and len(inside) > max(1, len(table) / 20):
        raise MosquitoJaxError(
            f"Values have no time in {row_list(table.rows[inside])}. Fill in "
            f"{quoted(table.names[time_columns[-1]])}, or name another column with "
            f"{option('time')}."
        )
    if not timed.any():
        raise _unreadable(table, 0, time_columns, times)
    if undated and request.aggregate == "count":
        account.doubt(
            f"Undated, and so not counted: {len(undated):,} of "
            f"{counted(len(undated) + int(timed.sum()), 'case')}, in "
            f"{row_list(table.rows[undated])}."
        )
    elif undated:
        account.doubt(f"Values with no time were left out: {row_list(table.rows[undated])}.")
    return timed


def _heads_a_year(text: str, row: int, times: Times) -> bool:
    """Whether a bare year stands just before or just after the rows of that year."""
    label = labels.parse_label(text)
    if label.form != labels.YEAR or times.values.dtype.kind == "f":
        return False
    beside = times.values[max(row - 1, 0) : row + 2] + np.timedelta64(3 if times.weeks else 0, "D")
    years = beside.astype("M8[Y]")
    return bool((years == np.datetime64(str(label.year))).sum() == 1)


def _spans_years(text: str) -> bool:
    """Whether a label is like 1991-2020, the row of a climate's normals."""
    span = re.fullmatch(r"([12]\d{3}) ?[-–] ?([12]\d{3})", text)
    return span is not None and int(span[2]) - int(span[1]) > 1


def _is_prose(cells: list[str]) -> bool:
    return not any(letter.isdigit() for cell in cells for letter in cell)


def _no_case(cells: list[str], when: list[str], markers: set[str]) -> str:
    """Why a row of a list of cases has no time; nothing if it has one that cannot be read."""
    filled = list(filter(None, cells)) or [""]
    if len(filled) < 3 and is_total(filled[0]) and key(filled[0]) not in STATISTICS:
        return "a total"
    if len(filled) == 1 and re.search(r"^[#*†]|: |( \S+){4}", filled[0]):
        return "a note"
    unsaid = any(kind_of(cell) == EMPTY or key(cell) in markers for cell in when)
    is_placeholder = re.fullmatch(r"[0\W]+|[9\W]+", when[-1])  # 00/00/0000
    return "no time" if unsaid or is_placeholder or _is_prose(when) else ""


def _unreadable(table: Table, row: int, time_columns: list[int], times: Times) -> MosquitoJaxError:
    text = " ".join(table.cell(row, position) for position in time_columns)
    remedy = (
        f"Correct it, name another column with {option('time')}, or leave the row out with "
        f"{option('missing', table.cell(row, time_columns[-1]))}"
    )
    if times.weeks and "53" in text:
        other = "iso" if times.weeks == "epi" else "epi"
        others = option("week_system", other, "january")
        remedy = f"That year has 52 such weeks: correct it, or try {others}"
    elif labels.parse_label(text).form == labels.UNORDERED:
        remedy = f"Write all dates in one order, and check {option('date_order')}"
    return MosquitoJaxError(
        f"{table.place(row, time_columns[-1])}: {quoted(text)} is not a time like the others, or "
        f"does not exist. {remedy}."
    )


def in_span(times: Times, request: Request, account: Account) -> np.ndarray:
    """Which times lie from `start` to `until`, both included."""
    values = times.values
    inside = np.ones(len(values), dtype=bool)
    if request.start is not None:
        inside &= values >= _bound("start", request.start, times)[0]
    if request.until is not None:
        inside &= values <= _bound("until", request.until, times)[1]
    if not inside.any():
        raise MosquitoJaxError(
            f"No row lies between {option('start')} and {option('until')}: the table runs from "
            f"{time_text(values.min())} to {time_text(values.max())}."
        )
    if not inside.all():
        account.note(f"The span asked for leaves out {counted(int((~inside).sum()), 'row')}.")
    return inside


def _bound(name: str, given: Any, times: Times) -> tuple[Any, Any]:
    """The first and last instants of the day, week, month or year that an option names."""
    if times.values.dtype.kind == "f":
        time = lone_number(str(given))
        if np.isnan(time):
            raise MosquitoJaxError(
                f"The times are plain numbers, so {option(name)} must be one; got {given!r}."
            )
        return time, time
    is_instant = isinstance(given, datetime.date | np.datetime64)
    text = as_text(pd.Timestamp(given)) if is_instant else str(given).strip()
    label = labels.parse_label(text)
    year, number = np.array([label.year]), np.array([label.first])
    first, unit = calendars.NO_DATE, "D"
    if label.form == labels.DATE:
        first = calendars.dates_of(year, number, label.second)[0]
        if ":" in text and not np.isnat(first):
            instant = first + round(label.seconds * 1e6) * _TICK
            return instant, instant
    elif label.form == labels.WEEK or (label.form == labels.PAIR and times.weeks):
        first, unit = weeks.week_starts(year, number, times.weeks or "epi")[0], "W"
    elif label.form in (labels.MONTH, labels.PAIR):
        first, unit = calendars.dates_of(year, number, 1)[0], "M"
    elif label.form == labels.YEAR and times.weeks:
        first, following = weeks.week_starts(year + np.arange(2), np.ones(2, int), times.weeks)
        return first, following - _TICK
    elif label.form == labels.YEAR:
        first, unit = calendars.dates_of(year, 1, 1)[0], "Y"
    if np.isnat(first):
        raise MosquitoJaxError(
            f"Cannot read {given!r} as a time. Write it like "
            f"{option(name, '2019-01-31', '2019-W05', '2019')}."
        )
    if unit in "DW":
        return first, first + np.timedelta64(7 if unit == "W" else 1, "D") - _TICK
    following = first.astype(f"M8[{unit}]") + np.ones((), f"m8[{unit}]")
    return first, following.astype("M8[us]") - _TICK
