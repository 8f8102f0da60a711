"""A record of treatments: doses by date, with gaps and repeats by its nature."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, check_known
from mosquitojax.data.reader import value_names
from mosquitojax.data.reading.account import Account, listed, quoted, time_text
from mosquitojax.data.reading.cells import DASHES
from mosquitojax.data.reading.request import Request
from mosquitojax.data.reading.steps import Rows, read_rows
from mosquitojax.data.reading.times.roles import role_of
from mosquitojax.data.reading.values.numbers import read_values
from mosquitojax.data.reading.words import columns_named, key, matches, vocabulary, words_of

_NO_DOSE = {"", "na", "n/a", "nan", "none", "null", *DASHES}
_OF_LENGTH = vocabulary("end until stop finish fin duration days")


def read_doses(
    path: str | os.PathLike[str],
    controls: Sequence[str],
    columns: Mapping[str, str],
    *,
    at_once: bool,
) -> tuple[dict[str, pd.Series], list[str]]:
    """Each control's doses, and reasons for doubt. `columns` are those not named as a control."""
    check_known("control", columns, controls)
    (every, numeric), account = value_names(path), Account()
    is_calendar = not columns and bool(matches("control", every) and matches("dose", every))
    if not is_calendar and not columns:
        columns = _columns_of(controls, every, numeric, account)
    wanted = ["dose"] if is_calendar else list(columns.values())
    rows = read_rows(path, Request.checked(value=wanted, aggregate="keep"), account)
    table, others = rows.table, rows.labels
    doses = {name: _doses_in(rows, table.find(column), account) for name, column in columns.items()}
    if is_calendar:
        given, others = _doses_in(rows, rows.values[0], account), []
        names = [
            next((controls[j] for j in matches(label, controls)), label)
            for label in table.column(table.find("control")).tolist()
        ]
        doses = {str(name): own for name, own in given.groupby(np.array(names))}
    for position in () if at_once else others:
        _check_unused(rows, position, doses, account)
    return {name: own.sort_index() for name, own in doses.items()}, account.doubts


def _columns_of(
    controls: Sequence[str], every: list[str], numeric: list[str], account: Account
) -> dict[str, str]:
    columns = {name: every[j] for name in controls for j in columns_named(name, every)}
    if not columns and len(numeric) == len(controls) == 1:
        columns = {controls[0]: numeric[0]}
    if not columns:
        raise MosquitoJaxError(
            f"No column is named as a control ({', '.join(controls[:8])}). Say which holds the "
            f"doses, as in --treatment {controls[0]}={(numeric or every or ['COLUMN'])[-1]}."
        )
    if unused := [name for name in numeric if name not in columns.values()]:
        account.doubt(f"{listed(unused)} is no control, and was left out.")
    return columns


def _doses_in(rows: Rows, position: int, account: Account) -> pd.Series:
    """A mark such as x may be a dose of unknown size, so only a blank is no treatment."""
    table = rows.table
    values = read_values(table, position, rows.request, account)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if key(text := table.cell(row, position)) not in _NO_DOSE:
            raise MosquitoJaxError(
                f"{table.place(row, position)}: {quoted(text)} is no dose. Write the amount, or "
                "leave the cell blank for no treatment."
            )
    return pd.Series(values, rows.times.values)


def _check_unused(
    rows: Rows, position: int, doses: Mapping[str, pd.Series], account: Account
) -> None:
    """Doubt a column that says how long or where a dose was given, since neither is used."""
    table, name = rows.table, quoted(rows.table.names[position])
    if role_of(table, position) == "date" or _OF_LENGTH & set(words_of(table.names[position])):
        account.doubt(
            f"{name} was not used: each dose starts at its row's time, and all last equally long. "
            "Set that with --treatment-duration, or give a row to each day of a campaign."
        )
        return
    labels = pd.Series(table.column(position).astype(object), rows.times.values)
    for own in doses.values():
        kinds = labels[own.fillna(0).to_numpy() != 0].groupby(level=0).nunique()
        if (kinds > 1).any():
            account.doubt(
                f"Doses on {time_text(kinds.idxmax())} differ in {name}, and were added up. If "
                "they went to different places, keep the rows of the place that is modelled."
            )
            return
