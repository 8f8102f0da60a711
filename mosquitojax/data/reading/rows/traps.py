"""Trap records read as a plain series: the zeros they omit, and the effort they repeat."""

import numpy as np
import pandas as pd

from mosquitojax.data.reading.account import Account, counted, quoted
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.rows.columns import is_count
from mosquitojax.data.reading.rows.totals import total_rows
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.words import vocabulary, words_of

_ABOUT_A_TRAP = vocabulary("type tipo kind model lure bait status problem")
_NUMBERS = vocabulary("n num number numero mosquito")


def trap_columns(table: Table, request: Request) -> list[int]:
    """The columns that name a trap or its site, unless the values are cases or weather."""
    names = request.value or table.names
    other = any(means(name, "cases", "rain", "temperature") for name in names)
    if other and (request.value or not any(means(name, "catch", "count") for name in names)):
        return []
    return [
        position
        for position, name in enumerate(table.names[: None if table.headings is None else -1])
        if means(name, "trap")
        and not means(name, "effort", "count", "level")
        and not _ABOUT_A_TRAP.intersection(words_of(name))
        and position not in map(table.find, request.value)
    ]


def catch_filters(table: Table, request: Request) -> dict[str, tuple[str, ...]]:
    """The part of `where` that picks a catch, such as a species, from trap records."""
    if request.aggregate == "count" or not trap_columns(table, request):
        return {}
    return {
        name: labels
        for name, labels in request.where.items()
        if means(table.names[table.find(name)], "catch", "stratum")
    }


def advice(table: Table, request: Request) -> str:
    """The call that reads trap records rightly."""
    traps = trap_columns(table, request)
    named = min((table.names[j] for j in traps), key=lambda n: "trap" not in n.lower(), default="")
    return f"mj.read_traps with {option('trap', named) if named else option('trap')}"


def as_collections(
    data: pd.DataFrame,
    table: Table,
    stamps: np.ndarray,
    caught: np.ndarray,
    by: int | None,
    request: Request,
    account: Account,
) -> tuple[pd.DataFrame, Table]:
    """A row for each trap and time, where the rows' sum or mean would otherwise mislead.

    `caught` marks the rows of the catch that was chosen. The others hold zeros and their effort.
    """
    traps = trap_columns(table, request)
    efforts = [name for name in data if means(name, "effort")]
    kinds = [j for j, name in enumerate(table.names) if means(name, "catch")]
    if not (traps or (efforts and kinds)) or (caught.all() and not request.combines):
        return data, table
    places = [j for j, name in enumerate(table.names) if means(name, "trap", "place")]
    places = [j for j in places if table.names[j] not in data]
    # A trap with an effort of its own for the night and the day makes two collections.
    timed = any(means(name, "effort") for name in table.names)
    collection = _groups(stamps if timed else data.index, table, places)
    if len(np.unique(collection)) == len(table) and caught.all():
        return data, table
    remedy = f"For the catch beside its effort, use {advice(table, request)}."
    catches = [name for name in data if name not in efforts]
    if not request.combines or (catches and by in kinds):
        rows = np.unique(_groups(collection, table, [] if by is None else [by])[caught])
        series = 1 if by is None else len(table.only(caught).distinct(by)[1])
        if len(rows) < len(np.unique(collection)) * (series if by in kinds else 1):
            account.doubt(f"Zeros are missing where a collection has no row for a catch. {remedy}")
        return data[caught], table.only(caught)
    if catches and request.aggregate == "mean" and caught.all():
        account.doubt(f"A collection has several rows: their mean is no catch per trap. {remedy}")
        return data, table
    if caught.all() and not (efforts and kinds):
        return data, table

    kept = caught | ~total_rows(table, kinds, by, account)
    data, table, caught = data[kept], table.only(kept), caught[kept]
    collection = _groups(collection[kept], table, [] if by is None else [by])
    groups = data.groupby(collection)
    if (groups[efforts].nunique() > 1).any(axis=None) or not all(map(_is_catch, catches)):
        account.doubt(
            "Rows were combined as they stand, though several may be of one collection, and one "
            f"without the chosen catch has no row of zero. {remedy}"
        )
        return data[caught], table.only(caught)
    merged = groups.sum(min_count=1)
    if request.aggregate != "sum_reported":
        merged = merged.where(groups.count().eq(groups.size(), axis=0))
    merged[efforts] = groups[efforts].first()
    if efforts:
        account.doubt(
            f"{quoted(efforts[0])} stands on every row of a collection, and was counted once for "
            f"each of the {len(merged):,}. {remedy}"
        )
    if catches and (empty := len(merged) - len(np.unique(collection[caught]))):
        account.doubt(
            f"Of {counted(len(merged), 'collection')}, {empty:,} had no row for the chosen catch "
            f"and count as zero. The file may not list traps that caught nothing. {remedy}"
        )
    elif catches and request.aggregate == "mean" and len(merged) < caught.sum():
        account.doubt(f"The rows of one collection were added before the mean was taken. {remedy}")
    firsts = np.unique(collection, return_index=True)[1]
    return merged.set_axis(data.index[firsts]), table.only(firsts)


def check_coverage(
    data: pd.DataFrame,
    table: Table,
    periods: pd.Index,
    by: int | None,
    request: Request,
    account: Account,
) -> None:
    """Doubt sums over a changing number of traps, places or rows, which they partly measure."""
    if any(means(name, "effort") for name in data):
        return
    traps = trap_columns(table, request)
    labels = [j for j, name in enumerate(table.names) if name not in data]
    units = traps or [j for j in labels if means(table.names[j], "place")]
    if not traps:
        # Health offices leave out the rows of no cases, and of age groups above all.
        omits_zeros = all(means(name, "cases") for name in data) and not (data == 0).any(axis=None)
        strata = any(means(table.names[j], "age", "stratum", "catch") for j in labels)
        if request.absent or omits_zeros or (strata and not units):
            return
    unit = _groups(data.index, table, units) if units else np.arange(len(data))
    series = np.zeros(len(data)) if by is None else table.distinct(by)[0]
    if traps and request.aggregate == "sum_reported":
        unit = np.where(data.notna().any(axis=1), unit, np.nan)
    sizes = pd.Series(unit).groupby([series, periods if traps else data.index]).nunique()
    sizes = sizes[sizes > 0]
    if (sizes.groupby(level=0).nunique() == 1).all():
        return
    what = (
        "collections"
        if traps
        else f"labels of {quoted(table.names[units[0]])}"
        if units
        else "rows"
    )
    remedy = (
        f"Unless the effort is given too, use {advice(table, request)}."
        if traps
        else f"If one without a row had none, confirm with {option('absent', 'zero')}; if they "
        f"are traps, use {advice(table, request)}."
    )
    account.doubt(
        f"The sums are over {sizes.min()} to {sizes.max()} {what}, so they rise and fall with "
        f"that number. {remedy}"
    )


def _is_catch(name: str) -> bool:
    return is_count(name) or bool(_NUMBERS.intersection(words_of(name)))


def _groups(first: pd.Index | np.ndarray, table: Table, positions: list[int]) -> np.ndarray:
    """A number for each different combination of `first` and the cells of some columns."""
    keys = pd.DataFrame({"first": first} | {str(j): table.distinct(j)[0] for j in positions})
    return keys.groupby(list(keys)).ngroup().to_numpy()
