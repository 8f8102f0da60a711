"""`read_traps`: the count and the effort in each period, from a row for each trap and species."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.data.effort import join_effort
from mosquitojax.data.periods import Period, period_starts
from mosquitojax.data.reading.account import Account, counted, listed, quoted
from mosquitojax.data.reading.limits import check_shape
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.rows.binning import check_finer
from mosquitojax.data.reading.rows.review import review
from mosquitojax.data.reading.rows.totals import total_rows
from mosquitojax.data.reading.steps import Rows, read_rows
from mosquitojax.data.records.catches import Filters, chosen_rows, read_counts, unsorted
from mosquitojax.data.records.collections import Collections, find_collections
from mosquitojax.data.records.columns import is_of_catch, is_of_collection, label_codes
from mosquitojax.data.records.doubts import check_exposures, check_faults, check_totals
from mosquitojax.data.records.efforts import read_efforts
from mosquitojax.data.sampling import DAY


def read_traps(
    source: str | os.PathLike[str] | IO[Any] | pd.DataFrame,
    value: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    *,
    only: Mapping[str, Any] | None = None,
    trap: str | Sequence[str] | None = None,
    effort: str | Sequence[str] | None = None,
    per: Period | None = None,
    by: str | None = None,
    blank: Literal["zero", "missing"] | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    member: str | None = None,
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
) -> pd.DataFrame:
    """Read raw trap records into the count and the effort for each period.

    A collection is one trap at one time. Its effort counts once, however many rows it has, and
    if it has no row of the chosen catch it caught zero. The options that are not described
    here are those of `read_series`.

    Args:
        value: The column of counts, or a list of them, such as one for each species.
        where: The catch: the label, or labels to add up, of columns such as species and sex.
        only: The collections: the label or labels of columns such as the type of trap.
        trap: The column that names the trap, or several that do so together. By default, the
            columns whose names speak of traps and places.
        effort: The column of each collection's effort, such as its hours, or several to
            multiply. By default each collection has an effort of 1.
        per: Gather the collections into days, weeks or months. By default, the table's own times.
        by: A column, such as the zone or the species, each of whose labels gives a series.
        blank: Whether an empty count means that nothing was caught, or that it is not known.

    Returns:
        A DataFrame with "count" and "effort", and a row for each period that had a collection.
        With several series, each of the two has a column for each. `mj.fit`, the recipes and
        `mj.forecast` take it whole. `.attrs["reading"]` says how the table was understood.

    >>> records = pd.DataFrame(
    ...     {"date": "2024-06-04", "site": ["A", "A", "B"], "species": ["x", "y", "y"], "n": 5}
    ... )
    >>> read_traps(records, "n", where={"species": "x"}, trap="site").to_dict("list")
    {'count': [5.0], 'effort': [2.0]}
    """
    options = dict(locals())
    traps, account = traps_with_account(options.pop("source"), TrapRequest.checked(**options))
    for doubt in account.doubts:
        warn(doubt)
    return traps


@dataclasses.dataclass(frozen=True)
class TrapRequest:
    """The arguments of `read_traps`. Those for the reader have `only` as their filter."""

    reading: Request
    where: Filters
    blank: str | None

    @classmethod
    def checked(cls, **given: Any) -> "TrapRequest":
        """A request from arguments as users write them."""
        own = {name: given.pop(name, None) for name in ("only", "blank")}
        if own["blank"] not in (None, "zero", "missing"):
            choices = option("blank", "zero", "missing")
            raise MosquitoJaxError(f"Cannot use {own['blank']!r} for blank. Give {choices}.")
        if not isinstance(own["only"] or {}, Mapping):
            raise MosquitoJaxError(
                f'only must be a dict like {{"trap type": "CO2"}}; got {own["only"]!r}.'
            )
        request, only = Request.checked(**given), Request.checked(where=own["only"] or {}).where
        reading = dataclasses.replace(request, where=only, aggregate="sum")
        return cls(reading, request.where, own["blank"])


def traps_with_account(source: Any, asked: TrapRequest) -> tuple[pd.DataFrame, Account]:
    """What `read_traps` returns, and the full account, in which doubts are not yet warnings."""
    account = Account()
    return traps_of(read_rows(source, asked.reading, account), asked, account), account


def traps_of(rows: Rows, asked: TrapRequest, account: Account) -> pd.DataFrame:
    """The counts and efforts of rows that the reader has found."""
    names = rows.table.names
    trap = list(dict.fromkeys(map(rows.table.find, rows.request.trap)))
    effort = list(dict.fromkeys(map(rows.table.find, rows.request.effort)))
    if not rows.values or set(rows.values) & {*trap, *effort}:
        raise MosquitoJaxError(
            f"Trap records need a column of counts, which is neither the trap nor the effort. "
            f"Name one of {listed(names, 40)} with {option('value')}."
        )
    account.note(f"Counts come from {listed(names[j] for j in rows.values)}.")
    picked = list(map(rows.table.find, asked.where))
    sorting = [j for j in rows.labels if is_of_catch(names[j]) and j not in trap] or picked
    rows = _without_totals(rows, trap, account)
    collections = find_collections(rows, trap, bool(effort), account)
    efforts = read_efforts(rows, effort, collections, account)
    check_faults(rows, account)
    if not effort:
        check_exposures(rows, account)
    chosen = chosen_rows(rows, asked.where, collections, account)
    chosen &= ~total_rows(rows.table, [j for j in sorting if j not in picked], rows.by, account)
    # A row that names no catch speaks for the whole collection: it was empty, or it is not known.
    nameless, worked = unsorted(rows, sorting), efforts > 0
    wanted = (chosen | nameless) & worked[collections.of_row]
    periods = _periods(rows, account)[collections.first_rows]
    groups = list(_groups(rows, collections, chosen, [*sorting, *picked], account))
    check_shape(periods.nunique(), 2 * len(groups) * len(rows.values))

    series, used, zeros, caught = {}, np.zeros(len(collections), dtype=bool), 0, np.zeros(0)
    for position in rows.values:
        counts = read_counts(rows, position, sorting, wanted, asked.blank, account)
        caught = np.append(caught, np.flatnonzero(collections.any(counts > 0)))
        unknown = collections.any(nameless & np.isnan(counts))
        for label, own, members in groups:
            catch = np.bincount(collections.of_row[own], counts[own], len(collections))
            known = members & worked & ~unknown & ~np.isnan(catch)
            table = pd.DataFrame({"count": catch, "effort": efforts}, periods)[known]
            parts = [names[position]] if len(rows.values) > 1 or not label else []
            series[" ".join([*parts, label]).strip()] = table.groupby(level=0).sum()
            used, zeros = used | known, zeros + int((catch[known] == 0).sum())
    empty = ~np.isin(np.arange(len(collections)), caught)
    _report_idle(collections, efforts == 0, empty, account)
    if not used.any():
        raise MosquitoJaxError(
            f"No collection has both a count and an effort above 0. Check {option('value')}, "
            f"{option('effort')} and {option('blank')}."
        )
    found = _census(int(used.sum()), zeros, int((used & empty).sum()), len(series))
    account.note(found)
    traps = _joined(series, rows, account)
    traps.attrs |= {"collections": int(used.sum()), "zeros": zeros, "found": found}
    traps.attrs["reading"] = account.sentences()
    return traps


def _without_totals(rows: Rows, trap: list[int], account: Account) -> Rows:
    """The rows less those that add up several traps."""
    table, filtered = rows.table, set(map(rows.table.find, rows.request.where))
    places = [j for j in rows.labels if j in trap or is_of_collection(table.names[j])]
    kept = ~total_rows(table, [j for j in places if j not in filtered], rows.by, account)
    check_totals(rows, kept, account)
    times = dataclasses.replace(rows.times, values=rows.times.values[kept])
    return dataclasses.replace(rows, table=table.only(kept), times=times)


def _periods(rows: Rows, account: Account) -> pd.Index:
    """The period of each row. One that is partial needs no care, since its effort shows it."""
    request, weeks, stamps = rows.request, rows.times.weeks, rows.times.values
    if request.per is None:
        return (
            period_starts(stamps, "day")
            if stamps.dtype.kind == "M"
            else pd.Index(stamps, name="time")
        )
    check_finer(pd.Index(stamps), weeks, request, account)
    if weeks and request.per == "month":
        account.note("A week belongs to the month that holds most of its days.")
        return period_starts(pd.DatetimeIndex(stamps) + 3 * DAY, "month")
    return period_starts(stamps, request.per, request.week_system or weeks)


def _groups(
    rows: Rows, collections: Collections, chosen: np.ndarray, sorting: list[int], account: Account
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """For each series: its label, the rows of its catch, and the collections that it rests on."""
    every = np.ones(len(collections), dtype=bool)
    if rows.by is None:
        yield "", chosen, every
        return
    table, name = rows.table, rows.table.names[rows.by]
    of_catch = rows.by in sorting and not is_of_collection(name)
    if not of_catch and collections.differ_in(rows.by).any():
        of_catch = True
        account.doubt(
            f"The rows of a collection differ in {quoted(name)}, which was taken to sort the "
            f"catch. If it tells traps apart, give {collections.trap_option(rows.by)}."
        )
    codes = label_codes(table, rows.by)
    if not of_catch:  # a zone that stands on one row of a collection is that of them all
        codes = pd.Series(codes).groupby(collections.of_row).transform("max").to_numpy()
    cells = pd.Series(table.column(rows.by).astype(object))
    labels = cells.where(cells != "").groupby(codes).first()
    for code in pd.unique(codes[chosen] if of_catch else codes):
        own = codes == code
        if code >= 0 or not of_catch:
            label = labels[code] if code >= 0 else "(empty)"
            yield label, chosen & own, every if of_catch else collections.any(own)


def _report_idle(
    collections: Collections, idle: np.ndarray, empty: np.ndarray, account: Account
) -> None:
    if (quiet := idle & empty).any():
        account.note(f"Left out, with an effort of 0: {counted(int(quiet.sum()), 'collection')}.")
    if (odd := idle & ~empty).any():
        account.doubt(
            f"Left out, with a catch but an effort of 0: {counted(int(odd.sum()), 'collection')} "
            f"({collections.rows_of(odd)}). Correct the effort."
        )


def _census(collections: int, zeros: int, empty: int, series: int) -> str:
    over = f" over the {series} series" if series > 1 else ""
    listing = (
        f"{empty:,} caught nothing of any kind" if empty else "Each caught something, of some kind"
    )
    return (
        f"Found {counted(collections, 'collection')}, with {counted(zeros, 'zero')}{over}. "
        f"{listing}. A file may not list empty traps, and then the catch per trap is too high."
    )


def _joined(series: dict[str, pd.DataFrame], rows: Rows, account: Account) -> pd.DataFrame:
    counts, efforts = (
        pd.concat({name: table[part] for name, table in series.items()}, axis=1, sort=True)
        for part in ("count", "effort")
    )
    review(counts, account, counted_here=True)
    if rows.by is None and not rows.request.wants_frame:
        return join_effort(counts.iloc[:, 0], efforts.iloc[:, 0])
    return join_effort(counts, efforts.fillna(0))
