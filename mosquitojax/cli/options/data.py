"""The options of every command that reads a table."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import mosquitojax as mj
from mosquitojax.cli.options.groups import option
from mosquitojax.core.errors import MosquitoJaxError

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass
class DataOptions:
    """Which series of a file, and how to read whatever the file leaves open."""

    value: Annotated[
        list[str] | None,
        option("NAME", "The column to read, or a wide table's row. May be repeated."),
    ] = None
    time: Annotated[
        list[str] | None, option("NAME", "The column of times, or several, as in year,week.")
    ] = None
    where: Annotated[
        list[str] | None,
        option("COLUMN=LABEL", "Keep only the rows with this label. May be repeated."),
    ] = None
    by: Annotated[str | None, option("COLUMN", "Make a series of each label of this column.")] = (
        None
    )
    since: Annotated[
        str | None, option("TIME", "The first date, week, month or year to keep.", "--from")
    ] = None
    until: Annotated[str | None, option("TIME", "The last date, week, month or year to keep.")] = (
        None
    )
    missing: Annotated[
        list[str] | None, option("MARKER", "Another marker of a missing value. May be repeated.")
    ] = None
    sheet: Annotated[str | None, option("NAME", "The workbook's sheet.")] = None
    aggregate: Annotated[
        str | None, option("sum|mean|keep", "What to do with rows that share a time.")
    ] = None
    year: Annotated[
        int | None, option("YEAR", "The year of weeks or months that have none.", "--year")
    ] = None
    date_order: Annotated[
        str | None, option("dmy|mdy|ymd", "The order in dates like 01/02/2024.")
    ] = None
    week_system: Annotated[
        str | None, option("epi|iso|january", "Weeks run from Sunday, Monday or 1 January.")
    ] = None
    time_step: Annotated[str | None, option("week|month", "What times like 2010-01 count.")] = None
    decimal: Annotated[str | None, option(".|,", "The decimal mark in numbers like 1.234.")] = None
    dash: Annotated[str | None, option("zero|missing", "What a lone - stands for.")] = None
    header: Annotated[
        int | None, option("ROW", "The header's row, from 1; 0 if there is none.")
    ] = None
    separator: Annotated[
        str | None, option("MARK", "The character between fields, tab or space.")
    ] = None
    encoding: Annotated[str | None, option("NAME", "The text's encoding, such as cp1251.")] = None

    def read(self, path: str | Path, **changes: Any) -> "pd.Series | pd.DataFrame":
        """The file's Series, or a DataFrame of several. `changes` replace `read_series` options."""
        return mj.read_series(path, **self.arguments() | changes)

    def arguments(self) -> dict[str, Any]:
        """The options as `read_series` takes them."""
        given = dataclasses.asdict(self)
        values = self.value or ()
        return {
            "start": given.pop("since"),
            **given,
            "value": values if len(values) > 1 else next(iter(values), None),
            "where": self._filters(),
        }

    def _filters(self) -> dict[str, list[str]]:
        filters: dict[str, list[str]] = {}
        for setting in self.where or ():
            column, equals, label = (part.strip() for part in setting.partition("="))
            if not (column and equals):
                raise MosquitoJaxError(f"--where takes COLUMN=LABEL; got {setting!r}.")
            filters.setdefault(column, []).append(label)
        return filters
