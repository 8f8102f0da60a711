"""Signs in the other columns of trap records that the counts or the efforts mislead."""

import dataclasses

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import Account, listed, quoted, row_list
from mosquitojax.data.reading.request import option
from mosquitojax.data.reading.steps import Rows
from mosquitojax.data.reading.times.columns import find_time
from mosquitojax.data.reading.times.roles import role_of
from mosquitojax.data.reading.times.timestamps import read_times
from mosquitojax.data.reading.values.numbers import column_numbers
from mosquitojax.data.reading.words import key, vocabulary, words_of
from mosquitojax.data.records.columns import is_effort
from mosquitojax.data.sampling import DAY

_OF_FAULTS = vocabulary("problem malfunction failure failed fault")
_OF_STATUS = _OF_FAULTS | vocabulary("status condition")
_FAULTS = _OF_FAULTS | vocabulary("fail stolen broken damaged lost vandalized compromised")
_YES = vocabulary("true yes y 1")
_SETTING = vocabulary("set start setup deployed deployment installed placed instalacion")


def check_totals(rows: Rows, kept: np.ndarray, account: Account) -> None:
    """Doubt rows that are labelled as totals and are smaller than a single other row."""
    if kept.all():
        return
    counts = pd.Series(column_numbers(rows.table, rows.values[0], rows.request, Account()))
    times = pd.Series(rows.times.values)
    totals, parts = counts[~kept].groupby(times).sum(), counts[kept].groupby(times).max()
    if (totals < parts.reindex(totals.index)).mean() > 0.5:
        account.doubt(
            f"The label in {row_list(rows.table.rows[~kept])} reads as a total, which is left out, "
            "but the count is too small for one. If it names a trap, list the traps that you want "
            f"with {option('only')}."
        )


def check_faults(rows: Rows, account: Account) -> None:
    """Doubt collections that are marked as failed, whose zeros are no true ones."""
    table, filtered = rows.table, set(map(rows.table.find, rows.request.where))
    for position in (j for j in rows.labels if j not in filtered):
        words = set(words_of(name := table.names[position]))
        if not words & _OF_STATUS:
            continue
        failed = [
            text
            for text in table.distinct(position)[1]
            if (words & _OF_FAULTS and key(text) in _YES)
            or (_FAULTS & (said := set(words_of(text))) and not said & {"no", "none"})
        ]
        if failed:
            account.doubt(
                f"Collections where {quoted(name)} is {listed(failed, 4)} count like the rest. If "
                f"those traps did not work, name the label of the others with {option('only')}."
            )


def check_exposures(rows: Rows, account: Account) -> None:
    """With no effort given, doubt traps that were set for different numbers of days."""
    table = rows.table
    if rows.times.values.dtype.kind != "M" or any(is_effort(table.names[j]) for j in rows.labels):
        return
    setting = [j for j in range(len(table.names)) if _SETTING & set(words_of(table.names[j]))]
    for position in rows.labels:
        paired = position in setting or set(setting) & set(rows.time_columns)
        if not paired or role_of(table, position) != "date":
            continue
        request = dataclasses.replace(rows.request, time=(table.names[position],))
        try:
            columns = find_time(table, request, rows.values)
            other = read_times(table, columns, rows.values, request, Account()).values
        except MosquitoJaxError:
            continue
        days = pd.Series(np.abs(rows.times.values - other) / DAY).dropna()
        if days.max() - days.min() >= 1:
            account.doubt(
                f"Each collection was given an effort of 1, though by "
                f"{quoted(table.names[position])} traps ran for {days.min():.3g} to "
                f"{days.max():.3g} days. Add a column of those days, and name it with "
                f"{option('effort')}."
            )
            return
