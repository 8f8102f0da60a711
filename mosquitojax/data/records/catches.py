"""Which rows are the catch that was asked for, and what an empty count stands for."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from mosquitojax.data.reading.account import Account, counted, listed, quoted, row_list
from mosquitojax.data.reading.cells import is_missing
from mosquitojax.data.reading.request import option, where_option
from mosquitojax.data.reading.rows.columns import holds_values
from mosquitojax.data.reading.rows.selection import filter_rows
from mosquitojax.data.reading.steps import Rows
from mosquitojax.data.reading.words import key
from mosquitojax.data.records.collections import Collections
from mosquitojax.data.records.columns import is_effort, is_of_catch, is_of_collection, label_codes
from mosquitojax.data.records.efforts import read_amounts

Filters = Mapping[str, tuple[str, ...]]


def chosen_rows(
    rows: Rows, where: Filters, collections: Collections, account: Account
) -> np.ndarray:
    """Which rows pass `where`. A filter that seems to be of the other kind is doubted."""
    table = rows.table
    # Sought in the whole file: a species that these collections never caught is all zeros.
    kept = filter_rows(table.whole(), dataclasses.replace(rows.request, where=where), account).kept
    chosen = np.isin(table.kept, kept)
    for name, labels in where.items():
        position = table.find(name)
        of_catch = is_of_catch(table.names[position]) or collections.differ_in(position).any()
        if not of_catch and label_codes(table, position).max() > 0:
            account.doubt(
                f"Collections with another {quoted(name)} were counted as having caught zero. To "
                f"leave them out, give {where_option(name, labels[0]).replace('where', 'only')} "
                "instead."
            )
    for name, labels in rows.request.where.items():
        if is_of_catch(name):
            account.doubt(
                f"Collections with no row of that {quoted(name)} were left out, so the catch per "
                f"trap is too high. To count them as zeros, give {where_option(name, labels[0])} "
                "instead."
            )
    for position in rows.labels:
        name, texts = table.names[position], table.only(chosen).distinct(position)[1]
        if is_of_catch(name) and position != rows.by and len(kinds := [*filter(None, texts)]) > 1:
            account.note(f"The catch adds up these of {quoted(name)}: {listed(kinds, 6)}.")
    return chosen


def read_counts(
    rows: Rows,
    position: int,
    sorting: list[int],
    wanted: np.ndarray,
    blank: str | None,
    account: Account,
) -> np.ndarray:
    """Each row's count, NaN where it is not known.

    Args:
        sorting: The columns that say what was caught.
        wanted: The rows that matter to the result, about which alone there can be doubt.
        blank: What an empty count stands for, if the user has said.
    """
    table, name = rows.table, quoted(rows.table.names[position])
    counts = read_amounts(table, position, rows.request, account)
    codes, texts = table.distinct(position)
    markers = set(map(key, rows.request.missing))
    empty = np.array([is_missing(text) and key(text) not in markers for text in texts])[codes]
    if blank is not None or not empty.any():
        return np.where(empty & (blank == "zero"), 0, counts)
    for status in (j for j in rows.labels if key(table.names[j]) == "occurrencestatus"):
        absent = empty & (np.strings.lower(table.column(status)) == "absent")
        counts[absent], empty = 0, empty & ~absent
    zero = empty & (unsorted(rows, sorting) | _lists_only_catches(rows, position, sorting))
    if (taken := zero & wanted).any():
        account.doubt(
            f"Empty cells of {name} were read as nothing caught: {row_list(table.rows[taken])}. "
            f"Confirm with {option('blank', 'zero')}, or if the catch is not known give "
            f"{option('blank', 'missing')}."
        )
    if (unknown := empty & ~zero & wanted).any() and table.headings is None:
        account.doubt(
            f"{name} is empty in {counted(int(unknown.sum()), 'row')} "
            f"({row_list(table.rows[unknown])}), so those collections were left out with their "
            f"effort. Confirm with {option('blank', 'missing')}, or if nothing was caught give "
            f"{option('blank', 'zero')}."
        )
    return np.where(zero, 0, counts)


def unsorted(rows: Rows, sorting: list[int]) -> np.ndarray:
    """The rows that name no kind of catch, in a table that has columns for it: empty traps."""
    unnamed = [label_codes(rows.table, position) < 0 for position in sorting]
    return np.all(unnamed, axis=0) if sorting else np.zeros(len(rows.table), dtype=bool)


def _lists_only_catches(rows: Rows, position: int, sorting: list[int]) -> bool:
    """Whether the table has a column for each species, in which a zero is never written."""
    table = rows.table
    sparse = [
        j
        for j, name in enumerate(table.names)
        if holds_values(table, j) and not is_effort(name) and not is_of_collection(name)
        if "" in (texts := set(table.distinct(j)[1])) and not texts & {"0", "0.0"}
    ]
    return not sorting and position in sparse and len(sparse) > 1
