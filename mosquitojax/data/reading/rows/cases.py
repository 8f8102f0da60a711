"""Lists with a row for each case: recognising one, and what can go wrong in counting it."""

import dataclasses

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import Account, listed, quoted, row_list, time_text
from mosquitojax.data.reading.cells import is_missing
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.rows.columns import (
    describes,
    holds_values,
    is_age,
    is_count,
    is_numeric,
    repeats,
    times_repeat,
)
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.words import key, matches, vocabulary, words_of
from mosquitojax.data.sampling import DAY

_DENIALS = vocabulary("0 0.0 no n nao false negative negativo neg")


def with_cases_counted(table: Table, request: Request, account: Account) -> Request:
    """The request, set to count the rows if it asks for the sum of a list of cases."""
    named = {j for name in request.time for j in matches(name, table.names)}
    columns = [j for j in range(len(table.names)) if j not in named]
    personal = [j for j in columns if _is_personal(table, j)]
    account.private |= bool(personal) or request.aggregate == "count"
    count = option("aggregate", "count")
    if request.aggregate == "count":
        return request
    if request.value:
        for position in map(table.find, request.value):
            if request.adds and describes(table, position):
                account.doubt(
                    f"{quoted(table.names[position])} was added up, but it seems to describe a "
                    f"row. For the number of cases, leave out {option('value')} and give {count}."
                )
        return request

    values = [j for j in columns if holds_values(table, j)]
    counts = [j for j in columns if is_count(table.names[j]) and not describes(table, j)]
    if personal:  # among people's details, a "case number" that never repeats is no count
        counts = [j for j in counts if j in values and (repeats(table, j) or not _of_one(table, j))]
    numbered = any(_identifies(table, j) for j in columns)
    alike = numbered or not values or _same_but_for(table, values)
    if counts or not (personal or (alike and times_repeat(table))):
        return request
    if values or not request.adds:
        other = option("value", *[table.names[j] for j in values if len(values) == 1])
        raise MosquitoJaxError(
            f"This looks like a list with a row for each case. Count them with {count}, and by "
            f"week with {option('per', 'week')}."
            + (f" If it is no such list, name the values with {other}." if values else "")
        )
    account.private = True
    account.doubt(
        "This is a list with a row for each case and nothing to add, so the rows were counted. "
        f"Confirm with {count}."
    )
    return dataclasses.replace(request, aggregate="count")


def cases_in(table: Table, times: pd.Index, values: list[int], account: Account) -> pd.DataFrame:
    """A one for each row, or for each that has something in the column named as the value."""
    if len(values) > 1:
        raise MosquitoJaxError(f"Rows are counted once each, so leave out {option('value')}.")
    ones = np.ones(len(table))
    for position in values:
        codes, texts = table.distinct(position)
        ones = np.array([not is_missing(text) for text in texts], dtype=float)[codes]
        account.note(f"Only rows with something in {quoted(table.names[position])} are counted.")
        if denials := [text for text in texts if key(text) in _DENIALS]:
            account.doubt(
                f"Rows where {quoted(table.names[position])} is {listed(denials)} were counted "
                f"too. To count only the others, name their label with {option('where')}."
            )
    account.note(f"Each row is one case: there are {int(ones.sum()):,}.")
    for position, name in enumerate(table.names):
        if is_count(name) and holds_values(table, position):
            several = set(table.sample[position]) - {"", "1", "1.0"}
            if several and (repeats(table, position) or not _of_one(table, position)):
                account.doubt(
                    f"Each row counted as one, whatever {quoted(name)} says. To add that column, "
                    f"give {option('value', name)} and {option('aggregate', 'sum')}."
                )
        elif _identifies(table, position):
            codes, texts = table.distinct(position)
            again = pd.Index(codes).duplicated()
            again[again] = [not is_missing(text) for text in texts[codes[again]]]
            if again.any():
                account.doubt(
                    f"{quoted(name)} repeats an earlier row's in {row_list(table.rows[again])}. "
                    "Every row was counted: remove any that is the same case again."
                )
    if isinstance(times, pd.DatetimeIndex):
        _check_strays(times, table, account)
    return pd.DataFrame({"cases": ones}, index=times)


def _check_strays(times: pd.DatetimeIndex, table: Table, account: Account) -> None:
    """Doubt a few dates far from the rest: a mistyped year would bring years of false zeros."""
    ordered = times.unique().sort_values()  # A placeholder may stand in many rows.
    gaps, few = np.diff(ordered.to_numpy()) / DAY, max(1, len(ordered) // 50)
    if len(times) < 6 or len(ordered) < 4:
        return
    far = np.flatnonzero(gaps > max(300, 2 * gaps[few:-few].max()))
    early, late = far[far < few], far[far >= len(gaps) - few]
    for name, found in (("start", early[-1:] + 1), ("until", late[:1])):
        for edge in ordered[found]:
            rows = table.rows[times < edge if name == "start" else times > edge]
            month = time_text(edge)[:7]
            account.doubt(
                f"The date in {row_list(rows)} is far from all the others, and the time between "
                f"counts as zero. If it is a slip, give {option(name, month)}."
            )


def _is_personal(table: Table, position: int) -> bool:
    """Whether a column tells of single people: their exact ages, births, or case numbers."""
    name = table.names[position]
    if is_age(name):
        return is_numeric(table, position)
    if _of_one(table, position) and _identifies(table, position):
        return True
    return means(name, "person", "birth") and describes(table, position)


def _of_one(table: Table, position: int) -> bool:
    return bool({"case", "caso", "caseid"} & set(words_of(table.names[position])))


def _same_but_for(table: Table, values: list[int]) -> bool:
    """Whether rows of one sex or onset are alike in all but their numbers, as no tally's are."""
    others = [j for j in range(len(table.names)) if j not in values]
    rows = list(zip(*(table.sample[j] for j in others), strict=True))
    of_people = any(means(table.names[j], "stratum", "onset") for j in others)
    return (
        of_people and len(set(rows)) < len(rows) and not any(means(n, "trap") for n in table.names)
    )


def _identifies(table: Table, position: int) -> bool:
    """Whether a column gives nearly every row a mark of its own."""
    name, cells = table.names[position], table.sample[position]
    marks = describes(table, position) and not is_age(name) and not means(name, "birth")
    is_place = any(word.startswith(("lat", "lon", "lng", "zip", "post")) for word in words_of(name))
    return marks and not is_place and len(set(cells)) > 0.8 * len(cells) > 1
