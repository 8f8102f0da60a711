"""A plain sum that was asked of trap records, read by collections where it would mislead."""

import dataclasses
from typing import Any

import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import Account
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.request import Request
from mosquitojax.data.reading.rows.traps import trap_columns
from mosquitojax.data.reading.steps import Rows, read_rows
from mosquitojax.data.reading.words import words_of
from mosquitojax.data.records.columns import is_of_catch, is_of_collection
from mosquitojax.data.records.traps import TrapRequest, traps_of


def sum_by_collections(source: Any, request: Request) -> tuple[pd.DataFrame, Account] | None:
    """The counts and their effort, if these are trap records whose rows cannot simply be added.

    Adding rows repeats any effort for each species. Without one, it follows the number of traps.
    """
    where = {name: labels for name, labels in request.where.items() if is_of_catch(name)}
    only = {name: labels for name, labels in request.where.items() if name not in where}
    reading = dataclasses.replace(request, where=only, aggregate="sum")
    account, effort = Account(), request.effort
    try:
        rows = read_rows(source, reading, account)
    except MosquitoJaxError:  # the plain reading has the same fault, or filters it out
        return None
    if account.private or not _are_trap_records(rows, bool(effort)):
        return None
    traps = traps_of(rows, TrapRequest(reading, where, None), account)
    made = pd.DataFrame(traps["effort"].where(traps["effort"] > 0))
    if effort and (where or len(rows.table) > traps.attrs["collections"]):
        fault = "Adding up the rows would repeat a collection's effort for each row that it has"
    elif not effort and (made.max() > made.min()).any():
        least, most = made.min().min(), made.max().max()
        fault = f"Sums would rise and fall with the number of collections, {least:g} to {most:g}"
    else:
        return None
    account.doubt(
        f"{fault}. So the file was read as trap records, for the catch per unit of effort. To "
        "confirm this, give --trap with the trap's column in place of --aggregate."
    )
    traps.attrs["reading"] = account.sentences()
    return traps, account


def _are_trap_records(rows: Rows, has_effort: bool) -> bool:
    names = rows.table.names
    if any(means(names[j], "cases", "level", "rain", "temperature") for j in rows.values):
        return False
    species = any(means(names[j], "catch") for j in rows.labels)
    sites = [names[j] for j in trap_columns(rows.table, rows.request) if is_of_collection(names[j])]
    if has_effort:
        return species or bool(sites)
    # A site may as well be a clinic, so alone it is not enough.
    return any(species or not {"site", "sitio"} & set(words_of(name)) for name in sites)
