"""The effort of each collection, which counts once however many rows repeat it."""

import re

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import Account, counted, listed, quoted
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.rows.columns import is_numeric
from mosquitojax.data.reading.steps import Rows
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.values.numbers import read_values
from mosquitojax.data.reading.words import key, words_of
from mosquitojax.data.records.collections import Collections
from mosquitojax.data.records.columns import is_effort, label_codes

_WITH_UNIT = re.compile(r"([\d.,]+)\s*([^\W\d][^\d]*)")
_FEW_SLIPS = 0.05


def read_efforts(
    rows: Rows, columns: list[int], collections: Collections, account: Account
) -> np.ndarray:
    """For each collection the product of the `columns`, or 1. It is NaN where it is not known."""
    efforts = np.ones(len(collections))
    for position in columns:
        efforts *= _of_column(rows, position, collections, account)
    table = rows.table
    if columns:
        product = " times ".join(quoted(table.names[j]) for j in columns)
        account.note(f"The effort is {product}, counted once for each collection.")
    else:
        account.note("Each collection has an effort of 1.")
    for position in (j for j in rows.labels if j not in columns and is_effort(table.names[j])):
        names = [table.names[j] for j in (*columns, position)]
        starts_with_numbers = any(map(_WITH_UNIT.fullmatch, table.sample[position]))
        amounts = is_numeric(table, position) or starts_with_numbers
        if not amounts or label_codes(table, position).max() < 1:
            continue
        if not columns:
            account.doubt(
                f"Each collection was given an effort of 1, though {quoted(names[0])} varies. If "
                f"that is the effort, give {option('effort', names[0])}."
            )
            break
        if len(columns) == 1 and key(names[1]) in ("numtrap", "ntrap"):  # as VectorSurv has it
            account.doubt(
                f"{quoted(names[1])} varies too. If the effort is its product with "
                f"{quoted(names[0])}, give both: effort={names} (--effort, twice)."
            )
    return efforts


def read_amounts(table: Table, position: int, request: Request, account: Account) -> np.ndarray:
    """A column of numbers that cannot be negative."""
    values = read_values(table, position, request, account)
    if (values < 0).any():
        row = int(np.argmax(values < 0))
        raise MosquitoJaxError(
            f"{table.place(row, position)}: {values[row]:g} is below 0. Correct it, or if it "
            f"stands for a missing value give {option('missing', float(values[row]))}."
        )
    return values


def _of_column(rows: Rows, position: int, collections: Collections, account: Account) -> np.ndarray:
    table, name = _without_unit(rows, position), quoted(rows.table.names[position])
    amounts = read_amounts(table, position, rows.request, account)
    if np.isnan(amounts).all():
        raise MosquitoJaxError(f"{name} is empty. Name another {option('effort')}, or none.")
    groups = pd.Series(amounts).groupby(collections.of_row)
    efforts = groups.max().to_numpy(copy=True)
    if (blank := np.isnan(efforts)).any():
        # One night is a fair guess where traps often run for one. One hour, among twelves, is not.
        usual = bool((efforts == 1).any())
        efforts[blank] = 1 if usual else np.nan
        account.doubt(
            f"{name} is empty for {counted(int(blank.sum()), 'collection')} "
            f"({collections.rows_of(blank)}), which "
            f"{'got an effort of 1' if usual else 'had to be left out'}. Fill it in."
        )
    if (clashes := (groups.min() < groups.max()).to_numpy()).any():
        said = (
            f"The rows of {counted(int(clashes.sum()), 'collection')} disagree on {name} "
            f"({collections.rows_of(clashes)})"
        )
        remedy = (
            "Correct them, or if they are separate collections add the column that tells them "
            f"apart to {option('trap')}."
        )
        if clashes.mean() > _FEW_SLIPS:
            raise MosquitoJaxError(f"{said}. {remedy}")
        account.doubt(f"{said}, and were left out. {remedy}")
        efforts[clashes] = np.nan
    return efforts


def _without_unit(rows: Rows, position: int) -> Table:
    """The table with efforts like "2 trap nights" as numbers, which must all be of one unit."""
    table = rows.table
    codes, texts = table.distinct(position)
    parts = [_WITH_UNIT.fullmatch(text) for text in texts]
    units = [part[2] for part in parts if part]
    stem = words_of(table.names[position])[:1]
    for other in rows.labels:  # Darwin Core's sampleSizeUnit, beside its sampleSizeValue
        words = words_of(table.names[other])
        if other != position and words[:1] == stem and words[-1] in ("unit", "units"):
            units += filter(None, table.distinct(other)[1])
    kinds = {"".join(word.removesuffix("s") for word in words_of(unit)): unit for unit in units}
    if len(kinds) > 1:
        raise MosquitoJaxError(
            f"{quoted(table.names[position])} is in several units: {listed(kinds.values())}. "
            f"Convert them to one, or choose collections of one kind with {option('only')}."
        )
    if not any(parts):
        return table
    bare = [part[1] if part else text for part, text in zip(parts, texts, strict=True)]
    return table.with_column(position, np.array(bare, dtype=object)[codes])
