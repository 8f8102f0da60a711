"""From a grid to a table: the header, and the rows that belong under it."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import Account, listed, quoted, row_list
from mosquitojax.data.reading.cells import NUMBER, TEXT, TIME, kind_of
from mosquitojax.data.reading.layout.headers import (
    Profile,
    find_header,
    joined_names,
    needs_both,
    numbers_periods,
)
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.table import Grid, Table
from mosquitojax.data.reading.words import columns_named, key


def choose_sheet(grids: Iterable[Grid], request: Request) -> Grid:
    """The only grid, or the only sheet that holds the table asked for."""
    first, tables, holding = None, [], []
    for grid in grids:
        first = first or grid
        filled = (grid.cells != "").any(axis=1) if grid.sheet else None
        if filled is not None and filled.any() and Profile(grid.cells[filled]).has_data:
            tables.append(grid)
            texts = [*grid.cells[:50].ravel().tolist(), *grid.cells[:5000, :3].ravel().tolist()]
            if all(columns_named(name, texts) for name in request.value):
                holding.append(grid)
    if first is None:
        raise MosquitoJaxError(
            f"The workbook has no visible sheet. Name one with {option('sheet')}."
        )
    sheets = holding or tables or [first]
    if len(sheets) > 1:
        raise MosquitoJaxError(
            f"Several sheets hold a table: {listed((grid.sheet for grid in sheets), 40)}. "
            f"Choose one with {option('sheet', sheets[0].sheet)}. To join several, such as one "
            "for each year, give a list (repeat --sheet)."
        )
    return sheets[0]


def find_table(grid: Grid, request: Request, account: Account) -> Table:
    """The table in a grid. Titles, units and repeated headers go to the account."""
    filled = (grid.cells != "").any(axis=1)
    numbers = np.flatnonzero(filled) + 1
    if not len(numbers):
        raise MosquitoJaxError("The table is empty. Check the file, or the choice of sheet.")
    cells = grid.cells[: len(numbers)] if numbers[-1] == len(numbers) else grid.cells[filled]
    header, profile = _header(cells, numbers, request)
    top, below, names = _names(cells, header, profile)
    if header is None:
        account.note(
            "There is no header, so the columns are called 'column 1', 'column 2' and so on."
        )
    else:
        account.note(f"The header is {row_list(numbers[top:below])}.")
    for position in range(top):
        account.leave_out(numbers[position], "above the header", cells[position].tolist())
    if request.header is None and sum(map(profile.is_data, cells[:top].tolist())) > 1:
        account.doubt(
            f"Rows above the header (row {numbers[top]}) look like data and were left out. If "
            f"the header is elsewhere, give its row with {option('header')}."
        )

    body = np.arange(below, len(cells))
    if header is not None:
        body = _under_header(cells, numbers, header, body, profile, request, account)
    if not len(body):
        raise MosquitoJaxError("The table has a header but no rows of data. Export it again.")
    if grid.widths is not None:
        widths = grid.widths[filled]
        expected = int(np.bincount(widths).argmax() if header is None else widths[top:below].max())
        if header is not None and _has_row_names(cells, body, widths, expected):
            names, expected = ["", *names[:-1]], expected + 1
        _check_widths(cells, numbers, body, widths, expected, grid.separator, profile, account)
    blank = np.setdiff1d(
        np.arange(numbers[body[0]], numbers[body[-1]]), numbers, assume_unique=True
    )
    if len(blank):
        account.note(f"Blank and skipped: {row_list(blank)}.")

    def lines(rows: np.ndarray) -> list[str]:
        return [" ".join(filter(None, row)) for row in rows.tolist()]

    shown = [j for j, name in enumerate(names) if name or (cells[below:, j] != "").any()]
    for j in _copies(names, cells, below):
        shown.remove(j)
        account.note(f"Column {j + 1} repeats an earlier {quoted(names[j])} and was left out.")
    return Table(
        names=_distinct([(names[j], j) for j in shown]),
        columns=[cells[:, j] for j in shown],
        numbers=numbers,
        kept=body,
        titles=tuple(lines(cells[:top])),
        surroundings="\n".join(lines(cells[:top]) + lines(cells[-60:, :2])),
        sheet=grid.sheet,
        separator=grid.separator,
    )


def _header(cells: np.ndarray, numbers: np.ndarray, request: Request) -> tuple[int | None, Profile]:
    if request.header:
        if request.header not in numbers:
            raise MosquitoJaxError(
                f"Row {request.header} is empty. Give the header's row, counting from 1, with "
                f"{option('header')}."
            )
        header = int(np.searchsorted(numbers, request.header))
        return header, Profile(cells[min(header + 1, len(cells) - 1) :][:200])
    profile = Profile(cells)
    if not profile.measures.any():
        raise MosquitoJaxError(
            f"The table has no rows of data: no numbers or dates follow {quoted(cells[0, 0])}. "
            f"Check the file, or give its {option('separator')}."
        )
    if request.header == 0:
        return None, profile
    wanted = [*request.value, *request.time, *request.where]
    header_found = find_header(cells, profile, wanted, earliest=request.aggregate == "count")
    if header_found is None and not profile.has_data and kind_of(cells[0, 0]) not in (NUMBER, TIME):
        return 0, profile
    return header_found, profile


def _names(cells: np.ndarray, header: int | None, profile: Profile) -> tuple[int, int, list[str]]:
    """The header's first row, the row after its last, and the names."""
    if header is None:
        rows = enumerate(cells[:500].tolist())
        first = next((i for i, row in rows if kind_of(row[0]) == TIME or profile.is_data(row)), 0)
        return first, first, [""] * cells.shape[1]
    row = cells[header].tolist()
    if header + 1 < len(cells):
        lower = cells[header + 1].tolist()
        if (profile.coverage(lower) and not profile.is_data(lower)) or numbers_periods(row, lower):
            unnamed = any(b and not a for a, b in zip(row, lower, strict=True))
            if unnamed and needs_both(row, lower, profile.used):
                return header, header + 2, joined_names(row, lower)
    if header and needs_both(cells[header - 1].tolist(), row, profile.used):
        return header - 1, header + 1, joined_names(cells[header - 1].tolist(), row)
    return header, header + 1, row


def _copies(names: list[str], cells: np.ndarray, below: int) -> list[int]:
    """The columns that have the name and every cell of an earlier one."""
    first: dict[str, int] = {}
    return [
        j
        for j, name in enumerate(names)
        if kind_of(name) == TEXT
        and first.setdefault(name, j) != j
        and (cells[below:, j] == cells[below:, first[name]]).all()
    ]


def _distinct(names: list[tuple[str, int]]) -> list[str]:
    """Tidy names. One that is absent or repeated gets its column's number."""
    # The apostrophe is the one that write_csv puts before a would-be formula.
    tidy = [(re.sub(r"^'(?=[=+\-@])|^# ", "", " ".join(name.split())), j) for name, j in names]
    repeats = Counter(name for name, _ in tidy)
    return [
        f"column {j + 1}" if not name else f"{name} (column {j + 1})" if repeats[name] > 1 else name
        for name, j in tidy
    ]


def _under_header(
    cells: np.ndarray,
    numbers: np.ndarray,
    header: int,
    body: np.ndarray,
    profile: Profile,
    request: Request,
    account: Account,
) -> np.ndarray:
    """The body without repeats of the header, ending where a different table begins."""
    names = cells[header].tolist()
    echoes = np.zeros(len(cells), dtype=bool)
    for name in [name for name in names if name and kind_of(name) != NUMBER][:2]:
        echoes |= (cells == name).any(axis=1)
    keep = np.ones(len(cells), dtype=bool)
    for position in body[echoes[body]]:
        row = cells[position].tolist()
        if list(map(key, row)) == list(map(key, names)):
            account.leave_out(numbers[position], "header repeated", row)
            keep[position] = False
        elif profile.coverage(row) and any(
            map(profile.is_data, cells[position + 1 :][:3].tolist())
        ):
            if position == body[0]:
                continue  # a row of units
            if request.header is None:
                raise MosquitoJaxError(
                    f"Row {numbers[position]} starts a second table with other columns. Choose a "
                    f"table by its header's row: "
                    f"{option('header', int(numbers[header]), int(numbers[position]))}."
                )
            account.note(f"Another table starts at row {numbers[position]}; it was not read.")
            keep[position:] = False
            break
    return body[keep[body]]


def _has_row_names(cells: np.ndarray, body: np.ndarray, widths: np.ndarray, named: int) -> bool:
    """Whether the rows are numbered in a field that the header lacks, as R's write.table does."""
    first = body[:100]
    if (widths[first] != named + 1).any() or kind_of(cells[body[0], 1]) not in (TIME, TEXT):
        return False
    return (
        cells[first, 0].tolist() == [str(n + 1) for n in range(len(first))]
        and (cells[first, named] != "").any()
    )


def _check_widths(
    cells: np.ndarray,
    numbers: np.ndarray,
    body: np.ndarray,
    widths: np.ndarray,
    expected: int,
    separator: str,
    profile: Profile,
    account: Account,
) -> None:
    """A row of data with too many or too few fields may have its values under the wrong names."""

    def measured(position: int) -> bool:
        return sum(kind_of(cell) in (NUMBER, TIME) for cell in cells[position].tolist()) > 1

    long = body[(cells[:, expected:] != "").any(axis=1)[body]]
    short = body[widths[body] < min(expected, np.median(widths[body]))]
    if separator == " ":
        long, short = body[widths[body] != expected], body[:0]
    for position in long:
        row = cells[position].tolist()
        if profile.is_data(row) or (separator != " " and measured(position)):
            raise MosquitoJaxError(
                f"Row {numbers[position]} has {widths[position]} fields where the table has "
                f"{expected} columns: {quoted(separator.join(row))}. Give every column a name and "
                "every row a field for each, with quotes around any that contains the separator."
            )
    padded = body[widths[body] > max(expected, np.median(widths[body]))][:1000]
    split = [numbers[i] for i in padded if re.search(r"\d,\d", ",".join(cells[i].tolist()[1:]))]
    if split and separator == ",":
        account.doubt(
            f"There are more fields than columns in {row_list(split)}. Check that no number there "
            "has a comma in it without quotes."
        )
    cut = [numbers[position] for position in short[:1000] if measured(position)]
    if cut:
        account.doubt(
            f"There are fewer fields than columns in {row_list(cut)}. The last columns were taken "
            "as empty there; check that the file is whole."
        )
