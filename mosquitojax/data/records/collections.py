"""Which rows belong to one collection: one trap at one time."""

import dataclasses
import shlex

import numpy as np
import pandas as pd

from mosquitojax.data.reading.account import Account, counted, listed, quoted, row_list
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.steps import Rows
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.times.clocks import is_clock
from mosquitojax.data.records.columns import is_of_catch, is_of_collection, label_codes

# Rows that are stamped closer than this were written down at one visit.
_ONE_VISIT = pd.Timedelta(minutes=30)
_NOTICEABLE_SHARE = 0.05


@dataclasses.dataclass(frozen=True)
class Collections:
    """For each row, the number of its collection. `trap` are the columns that tell them apart."""

    table: Table
    of_row: np.ndarray
    trap: tuple[int, ...] = ()

    def __len__(self) -> int:
        return int(self.of_row.max()) + 1

    @property
    def first_rows(self) -> np.ndarray:
        """A row of each collection."""
        return np.unique(self.of_row, return_index=True)[1]

    def any(self, rows: np.ndarray) -> np.ndarray:
        """For each collection, whether it has one of the marked rows."""
        return np.bincount(self.of_row[rows], minlength=len(self)) > 0

    def rows_of(self, marked: np.ndarray) -> str:
        """The file's rows of the marked collections, for a message."""
        return row_list(self.table.rows[marked[self.of_row]])

    def differ_in(self, position: int) -> np.ndarray:
        """For each collection, whether its rows have several labels in a column."""
        codes = pd.Series(label_codes(self.table, position))
        return (codes.where(codes >= 0).groupby(self.of_row).nunique() > 1).to_numpy()

    def split(self, codes: np.ndarray, *trap: int) -> "Collections":
        """The collections divided further, by a number for each row."""
        pairs = self.of_row * (int(codes.max()) + 2) + codes + 1
        return Collections(self.table, pd.factorize(pairs)[0], (*self.trap, *trap))

    def split_by(self, position: int) -> "Collections":
        """The collections divided further, by the labels of a column."""
        return self.split(label_codes(self.table, position), position)

    def trap_option(self, position: int) -> str:
        """How to ask for the collections to be divided by one more column."""
        names = [self.table.names[j] for j in (*self.trap, position)]
        flags = " ".join(f"--trap {shlex.quote(name)}" for name in names)
        shown = ", ".join(f'"{name}"' for name in names)
        return f"trap={shown if len(names) == 1 else f'[{shown}]'} ({flags})"


def find_collections(rows: Rows, trap: list[int], timed: bool, account: Account) -> Collections:
    """The rows grouped by day and by `trap`, or else by the columns that seem to name one.

    `timed` says that the table gives the effort, so that each visit of a day can have its own.
    """
    table, times = rows.table, pd.Index(rows.times.values)
    days = times.normalize() if isinstance(times, pd.DatetimeIndex) else times
    found = Collections(table, pd.factorize(days)[0])
    for position in trap:
        found = found.split_by(position)
    places = [
        j for j in rows.labels if is_of_collection(table.names[j]) or (timed and is_clock(table, j))
    ]
    if rows.by in places and rows.by not in trap:  # each zone may number its traps from 1
        found = found.split(label_codes(table, rows.by))
    if not trap:
        found = _by_likely_columns(found, places)
    if found.trap:
        account.note(f"A collection is one {listed(table.names[j] for j in found.trap)} at a time.")
        if (unnamed := label_codes(table, found.trap[0]) < 0).any():
            account.doubt(
                f"{quoted(table.names[found.trap[0]])} is empty in {row_list(table.rows[unnamed])}"
                ". At each time these rows were taken for one more trap: fill in their names."
            )
    if not days.equals(times):
        found = _by_visit(found, times, rows, timed, account)
    if not found.trap and not any(means(table.names[j], "trap") for j in places):
        return _without_names(found, rows, account)
    for position in places:
        if (mixed := found.differ_in(position)).any():
            account.doubt(
                f"The rows of {counted(int(mixed.sum()), 'collection')} differ in "
                f"{quoted(table.names[position])} ({found.rows_of(mixed)}). If they are separate "
                f"collections, give {found.trap_option(position)}."
            )
            break
    return found


def _by_likely_columns(found: Collections, places: list[int]) -> Collections:
    """Divided by one column after another, the most telling first, until none has more to say."""
    while telling := [j for j in places if found.differ_in(j).any()]:
        merit = {j: (len(found.split_by(j)), means(found.table.names[j], "trap")) for j in telling}
        found = found.split_by(max(telling, key=merit.__getitem__))
    return found


def _by_visit(
    found: Collections, times: pd.Index, rows: Rows, timed: bool, account: Account
) -> Collections:
    """A trap that was emptied twice in a day made two collections, if each has its own effort."""
    ordered = pd.Series(times).sort_values()
    groups = found.of_row[ordered.index]
    visits = (ordered.groupby(groups).diff() >= _ONE_VISIT).groupby(groups).cumsum().sort_index()
    again = found.any(visits.to_numpy() > 0)
    if not again.any():
        return found
    said = f"A trap has several times of day on {counted(int(again.sum()), 'occasion')}"
    if timed:
        account.note(f"{said}. Each is a collection, with its own effort.")
        return found.split(visits.to_numpy())
    if again.mean() > _NOTICEABLE_SHARE and rows.time_columns:
        account.doubt(
            f"{said}, and each such day was taken for one collection. For one at each time, give "
            f"{found.trap_option(rows.time_columns[0])}."
        )
    else:
        account.note(f"{said}. Each such day is one collection.")
    return found


def _without_names(found: Collections, rows: Rows, account: Account) -> Collections:
    """With no trap named, rows of one time that are of the same kind come from separate traps."""
    table, kinds = rows.table, found
    for position in (j for j in rows.labels if is_of_catch(table.names[j])):
        kinds = kinds.split_by(position)
    repeats = pd.Series(kinds.of_row).groupby(kinds.of_row).cumcount().to_numpy()
    if not repeats.any():
        account.note("No column names a trap, so the rows of each time are one collection.")
        return found
    others = [j for j in rows.labels if kinds.differ_in(j).any()]
    remedy = "add a column that names the trap"
    if others:
        fewest = min(others, key=lambda j: (-len(kinds.split_by(j)), len(table.distinct(j)[1])))
        remedy = f"name the trap's column, as in {found.trap_option(fewest)}"
    account.doubt(
        "No column is known to name a trap, so rows that repeat a time and a kind of catch were "
        f"taken for separate traps. To be sure of the number of collections, {remedy}."
    )
    return found.split(repeats)
