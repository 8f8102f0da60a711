"""Cells as text: a `Grid` as it stands in the file, and a `Table` once its header is known."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from mosquitojax.data.reading.account import quoted
from mosquitojax.data.reading.cells import NUMBER, TIME, kind_of
from mosquitojax.data.reading.limits import check_shape
from mosquitojax.data.reading.words import position_of

STRINGS = np.dtypes.StringDType()  # 16 bytes a short cell, where a Python str takes 60
_SAMPLE_CELLS = 20_000


@dataclasses.dataclass(frozen=True)
class Grid:
    """Trimmed cells, row by column. Delimited text also has each row's number of fields."""

    cells: np.ndarray
    description: str
    sheet: str = ""
    separator: str = ""
    widths: np.ndarray | None = None


def stack_blocks(blocks: Iterable[list[list[str]]]) -> tuple[np.ndarray, np.ndarray]:
    """Blocks of ragged rows as one array of trimmed cells, and the length of each row."""
    parts, widths, height, width = [], [np.zeros(0, np.int32)], 0, 1
    for rows in blocks:
        widths.append(np.fromiter(map(len, rows), np.int32, len(rows)))
        widest = int(widths[-1].max(initial=1))
        height, width = height + len(rows), max(width, widest)
        check_shape(height, width)
        for short in np.flatnonzero(widths[-1] < widest):
            rows[short] += [""] * (widest - len(rows[short]))
        parts.append(np.array(rows, dtype=STRINGS).reshape(len(rows), widest))
    cells = np.zeros((height, width), dtype=STRINGS)
    while parts:
        part = parts.pop()
        height -= len(part)
        cells[height : height + len(part), : part.shape[1]] = np.strings.strip(part)
    return cells, np.concatenate(widths)


def spread(length: int, width: int) -> np.ndarray:
    """Positions of enough rows, from first to last, to judge what the columns hold."""
    count = min(length, int(np.clip(_SAMPLE_CELLS // max(width, 1), 20, 400)))
    if count == length:
        return np.arange(length)
    # Not evenly spaced, which could fall in step with the table and see one district only.
    inner = np.random.default_rng(0).choice(length, count, replace=False)
    return np.unique(np.concatenate([[0, 1, length - 1], inner]))


@dataclasses.dataclass(frozen=True)
class Table:
    """Named columns of text, of which the rows at `kept` are in play.

    `numbers` are the rows' numbers in the file, `titles` the lines above the header, and
    `surroundings` all the text around the table, in which a publisher may be recognised.
    """

    names: list[str]
    columns: list[np.ndarray]
    numbers: np.ndarray
    kept: np.ndarray
    titles: tuple[str, ...] = ()
    surroundings: str = ""
    sheet: str = ""
    separator: str = ""
    headings: np.ndarray | None = None  # of a wide table: the column that each value came from
    sheets: np.ndarray | None = None  # of joined sheets: the one that each row came from

    def __len__(self) -> int:
        return len(self.kept)

    @property
    def rows(self) -> np.ndarray:
        """The number in the file of each row."""
        return self.numbers[self.kept]

    def find(self, name: str) -> int:
        """The position of a column."""
        return position_of("column", name, self.names)

    def column(self, position: int) -> np.ndarray:
        """The cells of a column."""
        return self.columns[position][self.kept]

    def distinct(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        """A column as (codes, texts), so that each different text is worked on once."""
        cells = self.columns[position]
        few = 4 * len(self) < len(cells)  # picking from a StringDType array is the slower step
        return pd.factorize(
            cells[self.kept].astype(object) if few else cells.astype(object)[self.kept]
        )

    def cell(self, row: int, position: int) -> str:
        """One cell."""
        return self.columns[position][self.kept[row]]

    def row(self, row: int) -> list[str]:
        """The cells of a row."""
        return [column[self.kept[row]] for column in self.columns]

    def number(self, row: int) -> int:
        """The number in the file of one row."""
        return int(self.numbers[self.kept[row]])

    def place(self, row: int, position: int) -> str:
        """Where a cell stands in the file, for a message."""
        name = self.names[position]
        if self.headings is not None and position == len(self.names) - 1:
            name = self.headings[self.kept[row]]
        sheet = "" if self.sheets is None else f" of sheet {quoted(self.sheets[self.kept[row]])}"
        return f"Row {self.number(row)}{sheet}, column {quoted(name)}"

    def only(self, rows: np.ndarray) -> "Table":
        """The table with some of its rows, by mask or position."""
        return dataclasses.replace(self, kept=self.kept[rows])

    def whole(self) -> "Table":
        """The table with all its rows again."""
        return dataclasses.replace(self, kept=np.arange(len(self.numbers)))

    def with_column(self, position: int, cells: np.ndarray) -> "Table":
        """The table with the cells of one column replaced, in the rows in play."""
        columns = list(self.columns)
        columns[position] = columns[position].copy()
        columns[position][self.kept] = cells
        return dataclasses.replace(self, columns=columns)

    @functools.cached_property
    def sample(self) -> Sequence[list[str]]:
        """Column by column, some of the rows that look like data."""
        rows = [self.row(row) for row in spread(len(self), len(self.names))]
        data = [row for row in rows if any(kind_of(cell) in (NUMBER, TIME) for cell in row)]
        return [[row[position] for row in data] for position in range(len(self.names))]
