"""Rows that share a time: split into series, or combined, but only as the user says."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import Account, counted, listed, quoted, row_list, time_text
from mosquitojax.data.reading.cells import NUMBER, TEXT, kind_of
from mosquitojax.data.reading.limits import check_shape
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.request import Request, option, where_option
from mosquitojax.data.reading.rows import traps
from mosquitojax.data.reading.rows.totals import check_sum, subtotal_rows, total_rows
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.words import key, vocabulary, words_of

_SUBJECTS = vocabulary(
    "country state province region district county city municipality location site station adm "
    "disease species sex variable indicator element parameter unit units res resolution pais "
    "estado provincia departamento distrito municipio ciudad cidade uf estacion estacao "
    "enfermedad doenca evento especie sexo trap town village barrio bairro"
)


def one_row_per_time(
    data: pd.DataFrame,
    table: Table,
    label_columns: list[int],
    by: int | None,
    request: Request,
    account: Account,
    finished: Callable[[pd.DataFrame], pd.DataFrame] = lambda series: series,
) -> pd.DataFrame:
    """`data`, whose rows are the table's, in order of time and with a column for each `by`.

    Each label's series passes through `finished` before it joins the others.
    """
    totals = data.iloc[:0]
    if request.aggregate != "count" and (request.combines or by is not None):
        chosen = {table.find(name) for name in request.where}
        free = [j for j in label_columns if j not in chosen]
        is_sum = total_rows(table, free, by, account)
        data, totals, table = data[~is_sum], data[is_sum], table.only(~is_sum)
        if by is None and not data.index.is_unique:
            is_sum = subtotal_rows(data, table, free, totals, account)
            data, table = data[~is_sum], table.only(~is_sum)
    if by is None:
        combined = _combine(data, table, label_columns, request, account)
        if request.aggregate is None:
            _check_one_subject(table, label_columns, request, account)
        if request.adds:
            check_sum(data, combined, totals, account)
        return finished(combined)

    if request.aggregate == "keep":
        raise MosquitoJaxError(f"{option('by')} cannot go with {option('aggregate', 'keep')}.")
    codes, texts = table.distinct(by)
    spellings, _ = pd.factorize(np.array([key(text) for text in texts], dtype=object))
    groups = pd.Series(np.arange(len(table))).groupby(spellings[codes]).indices
    check_shape(data.index.nunique(), len(groups) * data.shape[1])
    series = {}
    for rows in groups.values():
        label = texts[codes[rows[0]]] or "(empty)"
        part = _combine(data.iloc[rows], table.only(rows), label_columns, request, account)
        for name, column in finished(part).items():
            series[label if part.shape[1] == 1 else f"{name} {label}"] = column
    account.note(f"There is a series for each {quoted(table.names[by])}: {listed(series)}.")
    return pd.concat(series, axis=1, sort=True)


def _combine(
    data: pd.DataFrame, table: Table, label_columns: list[int], request: Request, account: Account
) -> pd.DataFrame:
    if data.index.is_unique or request.aggregate == "keep":
        return data.sort_index(kind="stable")
    if request.aggregate is None:
        raise _repeated_time_error(data, table, label_columns, request)
    groups = data.groupby(level=0)
    if request.aggregate == "mean":
        account.note("Rows with the same time are averaged, over the values that are there.")
        return groups.mean()
    if request.aggregate == "count":
        return groups.sum()
    reported = request.aggregate == "sum_reported"
    rule = "missing parts are skipped" if reported else "a sum with a missing part is missing"
    account.note(f"Rows with the same time are added; {rule}.")
    sizes = groups.size()
    if sizes.min() < sizes.max():
        account.note(
            f"The sums are over differing numbers of rows, {sizes.min()} to {sizes.max()}."
        )
    sums = groups.sum().where(groups.count().eq(sizes, axis=0))
    lost = int((sums.isna() & (groups.count() > 0)).any(axis=1).sum())
    if reported:
        if lost:
            account.note(f"At {counted(lost, 'time')} only some of the rows have a value.")
        return groups.sum(min_count=1)
    if lost:
        account.doubt(
            f"At {counted(lost, 'time')} some rows have no value, so the sum is missing too. "
            f"To add what was reported, give {option('aggregate', 'sum_reported')}."
        )
    return sums


def _check_one_subject(
    table: Table, label_columns: list[int], request: Request, account: Account
) -> None:
    """Doubt a series pieced together from places or diseases whose times happen not to meet."""
    chosen = {table.find(name) for name in request.where}
    for position in label_columns:
        name = table.names[position]
        if position in chosen or not _SUBJECTS & set(words_of(name)):
            continue
        if any(kind_of(cell) == TEXT for cell in table.sample[position]):
            found = {key(text): text for text in table.distinct(position)[1] if text}
            if len(found) > 1:
                account.doubt(
                    f"The series joins rows that differ in {quoted(name)}: "
                    f"{listed(found.values(), 6)}. To read one, give "
                    f"{where_option(name, next(iter(found.values())))}."
                )
                return


def _repeated_time_error(
    data: pd.DataFrame, table: Table, label_columns: list[int], request: Request
) -> MosquitoJaxError:
    index = data.index
    shared = index.duplicated(keep=False)
    when = index[shared][0]
    problem = f"Times repeat: {time_text(when)} is in {row_list(table.rows[index == when])}."
    is_level = means(data.columns[0], "temperature", "level", "rain")
    is_trapped = not is_level and traps.trap_columns(table, request)
    ways = ("mean", "sum") if is_level or is_trapped else ("sum", "mean")
    combine = f"combine them with {option('aggregate', *ways)}"
    if is_trapped:
        problem += f" If these are trap records, read them by {traps.advice(table, request)}."
    if table.sheets is not None and len(sheets := set(table.sheets[table.kept[index == when]])) > 1:
        return MosquitoJaxError(
            f"{time_text(when)} is in the sheets {listed(sorted(sheets))}. Read them one by one, "
            f"or {combine}."
        )
    times, table = pd.factorize(index[shared])[0], table.only(shared)

    ranked = []
    for position in label_columns:
        codes, texts = table.distinct(position)
        groups = len(pd.unique(times * len(texts) + codes))
        if groups > times.max() + 1:
            is_figures = all(kind_of(text) == NUMBER for text in texts[:50] if text)
            ranked.append((is_figures, -groups, len(texts), position, texts))
    if not ranked:
        return MosquitoJaxError(
            f"{problem} No other column tells these rows apart. Correct them, {combine}, or keep "
            f"each with {option('aggregate', 'keep')}."
        )
    ranked.sort(key=lambda entry: entry[:4])
    ranked = [entry for entry in ranked if not entry[0]] or ranked
    columns = "; ".join(
        f"{quoted(table.names[position])} ({counted(len(texts), 'label')}: {listed(texts, 6)})"
        for *_, position, texts in ranked[:4]
    )
    name = table.names[ranked[0][3]]
    label = min(ranked[0][4], key=lambda text: not text)
    return MosquitoJaxError(
        f"{problem} The rows differ in {columns}. Choose with {where_option(name, label)}, get a "
        f"series for each with {option('by', name)}, or {combine}."
    )
