"""The options of every command that reads a table."""

import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from mosquitojax.cli.options.groups import option
from mosquitojax.core.errors import MosquitoJaxError, warn

if TYPE_CHECKING:
    import pandas as pd

    from mosquitojax.data.reading.account import Account
    from mosquitojax.data.reading.request import Request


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
        option(
            "COLUMN=LABEL", "Keep the rows with this label; of traps, the catch. May be repeated."
        ),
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
    sheet: Annotated[
        list[str] | None, option("NAME", "The workbook's sheet. Repeat it to join several.")
    ] = None
    member: Annotated[str | None, option("NAME", "The file to read, of several in a zip.")] = None
    aggregate: Annotated[
        str | None,
        option(
            "HOW",
            "For rows of one time: sum, sum_reported, mean, keep, or count (a list of cases).",
        ),
    ] = None
    per: Annotated[str | None, option("day|week|month", "Gather the data into periods.")] = None
    absent: Annotated[str | None, option("zero", "A time that has no row had none.")] = None
    trap: Annotated[
        list[str] | None,
        option("COLUMN", "Read trap records, whose traps this column names. May be repeated."),
    ] = None
    only: Annotated[
        list[str] | None,
        option("COLUMN=LABEL", "Keep the trap collections with this label. May be repeated."),
    ] = None
    effort: Annotated[
        list[str] | None,
        option("COLUMN", "The known effort, such as trap nights. Several are multiplied."),
    ] = None
    blank: Annotated[
        str | None, option("zero|missing", "What an empty count in trap records stands for.")
    ] = None
    unit: Annotated[
        str | None, option("C|F|K|tenths", "The file's unit of temperature, to convert to °C.")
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

    def read(self, path: str | Path) -> "pd.Series | pd.DataFrame":
        """The data to fit or forecast, with their effort if they have one."""
        data, account = self.read_with_account(path, to_model=True)
        if "found" in data.attrs:
            print(data.attrs["found"], file=sys.stderr)
        for doubt in account.doubts:
            warn(doubt)
        return data

    def read_with_account(
        self, path: str | Path, *, to_model: bool = False
    ) -> tuple["pd.Series | pd.DataFrame", "Account"]:
        """The file's data, and how it was read.

        A sum over traps is what was asked for, unless it goes `to_model`, which would take more
        traps for more mosquitoes.
        """
        from mosquitojax.data.reader import read_with_account
        from mosquitojax.data.reading.request import Request
        from mosquitojax.data.records.sums import sum_by_collections
        from mosquitojax.data.records.traps import TrapRequest, traps_with_account

        options = self._arguments()
        own = {name: options.pop(name) for name in ("only", "blank")}
        effort = tuple(self.effort or ())
        if self.trap or self.only or self.blank or len(effort) > 1:
            self._check_suits_traps()
            return traps_with_account(path, TrapRequest.checked(**options, **own))
        request = Request.checked(**options)
        at_risk = (
            (request.adds or self.aggregate == "mean") if effort else request.adds and to_model
        )
        if at_risk and not self.absent and (found := sum_by_collections(path, request)):
            return found
        if not effort:
            return read_with_account(path, request)
        return _with_effort(path, request)

    def _arguments(self) -> dict[str, Any]:
        """The options as `read_series` and `read_traps` take them."""
        given = dataclasses.asdict(self)
        values = self.value or ()
        return {
            "start": given.pop("since"),
            **given,
            "value": values if len(values) > 1 else next(iter(values), None),
            "where": _filters(self.where, "--where"),
            "only": _filters(self.only, "--only"),
        }

    def _check_suits_traps(self) -> None:
        if self.aggregate not in (None, "sum"):
            raise MosquitoJaxError(
                "Trap records give the count and the effort, whose ratio is the mean catch. Leave "
                "out --aggregate."
            )
        if self.absent or self.unit:
            raise MosquitoJaxError(
                f"--{'absent' if self.absent else 'unit'} does not apply to trap records. Leave it "
                "out: a collection without the catch is a zero, and a period with none is missing."
            )


def _filters(settings: list[str] | None, flag: str) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for setting in settings or ():
        column, equals, label = (part.strip() for part in setting.partition("="))
        if not (column and equals):
            raise MosquitoJaxError(f"{flag} takes COLUMN=LABEL; got {setting!r}.")
        filters.setdefault(column, []).append(label)
    return filters


def _with_effort(path: str | Path, request: "Request") -> tuple["pd.DataFrame", "Account"]:
    """A table that already has a row for each time or place, with its column of effort."""
    from mosquitojax.data.effort import join_effort
    from mosquitojax.data.reader import read_with_account

    counts, account = read_with_account(path, request)
    aggregate = request.aggregate or ("sum" if request.per else None)
    asked = dataclasses.replace(
        request, value=request.effort, wants_frame=False, aggregate=aggregate
    )
    efforts, own = read_with_account(path, asked)
    account.note(f"The effort is {request.effort[0]!r}.")
    for doubt in own.doubts:
        account.doubt(doubt)
    data = join_effort(counts, efforts)
    data.attrs["reading"] = account.sentences()
    return data, account
