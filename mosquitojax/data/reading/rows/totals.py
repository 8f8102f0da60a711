"""Rows that are sums of other rows, and so must not be added to them."""

import numpy as np
import pandas as pd

from mosquitojax.data.reading.account import Account, counted, listed, time_text
from mosquitojax.data.reading.cells import TEXT, kind_of, notation
from mosquitojax.data.reading.request import option
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.words import STATISTICS, is_total, key

_MOST_PLACES = 6000


def total_rows(
    table: Table, label_columns: list[int], by: int | None, account: Account
) -> np.ndarray:
    """Which rows are labelled as totals."""
    found = np.zeros(len(table), dtype=bool)
    for position in label_columns:
        codes, texts = table.distinct(position)
        marked = np.array([not notation(text) and is_total(text) for text in texts])
        if marked.all():
            continue
        unsure = [code for code in np.flatnonzero(marked) if key(texts[code]) in STATISTICS]
        if position == by:
            marked[unsure] = False  # As series of their own they are added to nothing.
        elif unsure:
            account.doubt(
                f"Rows labelled {listed(texts[unsure])} were left out as summaries of the others. "
                f"To keep them, list the labels that you want with {option('where')}."
            )
        found |= marked[codes]
    if found.all():
        return ~found
    for row in np.flatnonzero(found).tolist():
        account.leave_out(table.number(row), "a total", table.row(row))
    return found


def subtotal_rows(
    data: pd.DataFrame,
    table: Table,
    label_columns: list[int],
    totals: pd.DataFrame,
    account: Account,
) -> np.ndarray:
    """Which rows are regions that stand before or after their own towns, and equal their sum."""
    texts = [j for j in label_columns if any(kind_of(cell) == TEXT for cell in table.sample[j])]
    none = np.zeros(len(table), dtype=bool)
    if not texts or data.index.nunique() < 2:
        return none
    codes = pd.DataFrame({j: table.distinct(j)[0] for j in texts})
    places = codes.groupby(texts, sort=False).ngroup().to_numpy()
    moments, times = pd.factorize(data.index)
    count = places.max() + 1
    if not 2 < count <= _MOST_PLACES or count * len(times) > 20 * len(table):
        return none
    grid = np.zeros((count, len(times)))
    np.add.at(grid, (places, moments), data.iloc[:, 0].fillna(0).to_numpy())
    if grid.min() < 0:
        return none
    heads = _heads(grid)
    heads = heads if heads.any() else _heads(grid[::-1])[::-1]
    stated = totals.iloc[:, 0].groupby(level=0).max().reindex(times).to_numpy()
    confirmed = np.allclose(grid[~heads].sum(axis=0), stated, rtol=0.01)
    dotted = [np.strings.startswith(table.column(j), "..") for j in texts]  # TabNet's indent
    confirmed |= any(rows.any() and not rows[heads[places]].any() for rows in dotted)
    # Small counts add up by chance, so without confirmation it takes many that do.
    beyond_chance = heads.sum() > 1 and len(times) > 2 and (grid[heads] > 1).sum() > 5
    if not (heads.any() and (confirmed or beyond_chance)):
        return none
    found = heads[places]
    for row in np.flatnonzero(found).tolist():
        account.leave_out(table.number(row), "a subtotal", table.row(row))
    (account.note if confirmed else account.doubt)(
        f"Each of {counted(int(heads.sum()), 'label')} equals the sum of those beside it at every "
        "time, and was left out as a subtotal."
        + ("" if confirmed else f" To keep them, list all the labels in {option('where')}.")
    )
    return found


def _heads(grid: np.ndarray) -> np.ndarray:
    """The rows that equal the sum of the next few, if such blocks make up most of the grid."""
    heads = np.zeros(len(grid), dtype=bool)
    while True:  # once for each level, from the smallest regions up
        rows = np.flatnonzero(~heads & grid.any(axis=1))
        running = np.cumsum(grid[rows], axis=0)
        sums, blocks, first = running.sum(axis=1), {}, 0
        while first < len(rows) - 1:
            own = grid[rows[first]]
            last = int(np.searchsorted(sums, (sums[first] + own.sum()) * (1 - 1e-12)))
            if first < last < len(rows) and np.allclose(running[last] - running[first], own, 1e-9):
                blocks[first], first = last, last
            first += 1
        in_blocks = 2 * grid[rows[list(blocks)]].sum()
        several = any(last > first + 1 for first, last in blocks.items())
        if not several or in_blocks < 0.6 * sums[-1]:
            return heads
        heads[rows[list(blocks)]] = True


def check_sum(
    parts: pd.DataFrame, sums: pd.DataFrame, totals: pd.DataFrame, account: Account
) -> None:
    """Doubt a sum that counts regions and their own districts together."""
    remedy = f"Some rows may be subtotals of others: choose the rows to add with {option('where')}."
    if len(totals) and totals.index.is_unique:
        stated = totals.reindex(sums.index)
        differs = ((sums - stated).abs() > 0.01 * stated.abs()).any(axis=1)
        if differs.any():
            when = time_text(differs.idxmax())
            account.doubt(f"At {when} the sum differs from the table's own total. {remedy}")
    groups = parts.groupby(level=0)
    telling = (sums > 0) & ((parts > 0).groupby(level=0).sum() > 2)
    doubled = (2 * groups.max() - sums).abs() <= 1e-9 * sums
    if ((telling.sum() >= 3) & (doubled | ~telling).all()).any():
        account.doubt(f"At every time, one row equals the sum of the rest. {remedy}")
