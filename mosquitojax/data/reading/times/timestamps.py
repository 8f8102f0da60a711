"""Reading the time of every row from the columns that hold it."""

import dataclasses
import re

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading import labels
from mosquitojax.data.reading.account import Account, listed, quoted
from mosquitojax.data.reading.cells import lone_number
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.times import calendars, mending, weeks
from mosquitojax.data.reading.times.columns import TimeColumns
from mosquitojax.data.reading.times.roles import padded_period, part_numbers
from mosquitojax.data.reading.times.years import unwritten_year
from mosquitojax.data.reading.values.numbers import column_numbers
from mosquitojax.data.reading.words import is_only_time, time_role, words_of

_A_YEAR = {"week": 53, "month": 12, "day": 0}
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_BUDDHIST = re.compile(r"(?<![\d.])25\d\d")
_EARLY_SERIAL = 25_204  # 1 January 1969 in a spreadsheet, and a day of 2039 in R


@dataclasses.dataclass(frozen=True)
class Times:
    """Each row's time (NaT or NaN if unreadable), and the week convention if they are weeks."""

    values: np.ndarray
    weeks: str | None = None


def read_times(
    table: Table, columns: TimeColumns, values: list[int], request: Request, account: Account
) -> Times:
    """The times of a table's rows: datetime64[us], or floats for model time."""
    reader = _TimeReader(table, columns, values, request, account)
    times = reader.read()
    if request.year and not reader.took_year:
        account.doubt(
            f"{option('year')} is for weeks, months or days that have no year, and was not used. "
            f"To keep a part of the series, give {option('start')} and {option('until')}."
        )
    if times.dtype.kind == "f":
        return Times(times)
    cells = (cell for j in columns.parts.values() for cell in table.sample[j][:5])
    if "serial" not in columns.parts and any(map(_BUDDHIST.search, cells)):
        account.note("Years from 2500 on are Buddhist, and 543 was taken from them.")
    if columns.clock is not None:
        account.note(f"The time of day comes from {quoted(table.names[columns.clock])}.")
        codes, texts = table.distinct(columns.clock)
        seconds = np.array([labels.clock_seconds(text) for text in texts])
        times = times + seconds.astype("m8[s]")[codes]
    if not request.time and reader.weeks is None:
        mending.check_against_weeks(times, table, account)
    return Times(times.astype("M8[us]"), reader.weeks)


class _TimeReader:
    def __init__(
        self,
        table: Table,
        columns: TimeColumns,
        values: list[int],
        request: Request,
        account: Account,
    ):
        self.table, self.parts, self.request, self.account = table, columns.parts, request, account
        self.names = [table.names[position] for position in self.parts.values()]
        self.last, self.values = columns.positions[-1], values
        self.weeks: str | None = None
        self.took_year = False

    def read(self) -> np.ndarray:
        parts = self.parts
        if "date" in parts or "period" in parts:
            return self._from_labels()
        if (running := self._running()) is not None:
            return running
        if "number" in parts:
            return self._model_time()
        if "serial" in parts:
            self._say("dates as spreadsheets number them (days since 1899-12-30)")
            days = column_numbers(self.table, self.last, self.request, self.account)
            if np.nanmax(days) < _EARLY_SERIAL:
                self.account.doubt(
                    f"Read as a spreadsheet's dates, {quoted(self.names[0])} ends before 1969. If "
                    "it counts days from 1970 or 1960, as R and Stata do, export it as dates."
                )
            seconds = np.rint(np.where((days > 60) & (days < 1e6), days, np.nan) * 86_400)
            return _EXCEL_EPOCH + seconds.astype("m8[s]")
        if "calendar month" in parts:
            self._say("month and day")
            codes, texts = self.table.distinct(parts["calendar month"])
            months = labels.parse_labels(texts)[codes]
            years = np.where(months["form"] == labels.MONTH, months["year"], -1)
            return calendars.dates_of(years, months["first"], self._part("day"))
        if set(parts) == {"year"}:
            return self._years()
        year = self._year()
        if year is None:
            return self._model_time()
        self._say(" and ".join(parts))
        if not self.request.time:
            mending.check_last_part(self.table, parts, self.account)
        if "day of year" in parts:
            return calendars.days_of_year(year, self._part("day of year"))
        if "day" in parts:
            return calendars.dates_of(year, self._part("month"), self._part("day"))
        role = list(parts)[-1]
        return self._periods(year, self._part(role), role, self.table.cell(0, self.last))

    def _running(self) -> np.ndarray | None:
        """Weeks, months or days that are numbered on from the start of the year asked for."""
        unit = self.request.time_step or time_role(self.names[-1])
        if len(self.parts) > 1 or not self.request.year or unit not in _A_YEAR:
            return None
        numbers = column_numbers(self.table, self.last, self.request, Account())
        if "week" in self.parts:  # Week 54
            numbers = np.where(self._part("week") > 0, self._part("week"), numbers)
        numbers = np.where((numbers % 1 == 0) & (numbers < 10_000), numbers, np.nan)
        if np.isnan(numbers).all() or (
            "number" not in self.parts and np.nanmax(numbers) <= _A_YEAR[unit]
        ):
            return None
        year, self.took_year = np.array([labels.common_era(self.request.year)]), True
        first = min(1, np.nanmin(numbers))
        self._say(f"{unit}s numbered on, where {unit} {first:g} is the first of {year[0]}")
        start, passed = calendars.dates_of(year, 1, 1), numbers - first
        if unit == "month":
            return (start.astype("M8[M]") + passed.astype("m8[M]")).astype("M8[D]")
        if unit == "week":
            one, names = np.ones(1, int), self.names[-1]
            self.weeks = weeks.week_system(year, one, one > 0, names, self.request, self.account)
            start, passed = weeks.week_starts(year, one, self.weeks), 7 * passed
        return start + passed.astype("m8[D]")

    def _say(self, what: str) -> None:
        source = listed(self.names)
        if self.table.headings is not None:
            source = "the columns' names" + (" and the rows' labels" if len(self.parts) > 1 else "")
        self.account.note(f"Time comes from {source}: {what}.")

    def _part(self, role: str) -> np.ndarray:
        return part_numbers(self.table, self.parts[role], role)

    def _year(self) -> np.ndarray | None:
        if "year" not in self.parts:
            self.took_year = True
            return unwritten_year(self.table, self.parts, self.request, self.account)
        years = self._part("year")
        if ((years >= 0) & (years < 100)).any():
            self.account.doubt(
                f"The two-digit years of {quoted(self.names[0])} were taken as 1950 to 2049."
            )
        return np.where(years < 0, years, labels.full_year(years))

    def _periods(self, year: np.ndarray, number: np.ndarray, unit: str, example: str) -> np.ndarray:
        if unit not in ("week", "month"):
            known = (year > 0) & (number > 0)
            if not known.any():
                return np.full(len(year), calendars.NO_DATE)
            said = self.request.time_step or time_role(self.names[-1])
            unit = calendars.week_or_month(year[known], number[known], said, example, self.account)
        year = weeks.years_by_order(year, number, unit, self.account)
        if unit == "month":
            self.account.note("Each month is dated by its first day.")
            return calendars.dates_of(year, number, 1)
        if self.request.time_step is None:
            weeks.check_length_of_year(year, number, self.account)
        counted = np.isin(number, (0, 53))
        edge = self.table.only(counted)
        if self.request.aggregate != "count":
            cells = [edge.column(j).tolist() for j in self.values]
            counted[counted] = np.any([[abs(lone_number(c)) > 0 for c in cs] for cs in cells], 0)
        names = " ".join(self.names)
        if {"season", "temporada"} & set(words_of(self.names[-1])):
            self.account.doubt(
                f"The weeks of {quoted(self.names[-1])} were counted from New Year. If they count "
                f"from the start of a season, name a column of dates with {option('time')}."
            )
        self.weeks = weeks.week_system(year, number, counted, names, self.request, self.account)
        return weeks.week_starts(year, number, self.weeks)

    def _from_labels(self) -> np.ndarray:
        codes, texts = self.table.distinct(self.last)
        if "period" in self.parts:
            texts = np.array([padded_period(text) for text in texts], dtype=object)
        parsed = labels.parse_labels(texts)
        forms = parsed["form"]
        dated = np.isin(forms, (labels.DATE, labels.UNORDERED))
        periods = np.isin(forms, (labels.PAIR, labels.WEEK, labels.MONTH, labels.SHORT_MONTH))
        if dated.sum() >= periods.sum():
            self._say(f"dates like {quoted(texts[np.argmax(dated)])}")
            seconds = np.rint(parsed["seconds"] * 1e6).astype("m8[us]")
            return (self._dates(parsed, texts) + seconds)[codes]

        form = int(np.bincount(forms[periods]).argmax())
        usable = forms == form
        example = texts[np.argmax(usable)]
        self._say(f"labels like {quoted(example)}")
        if form in (labels.MONTH, labels.SHORT_MONTH):
            usable = np.isin(forms, (labels.MONTH, labels.SHORT_MONTH))
        mending.check_meaning(parsed[usable], form, example)
        if form == labels.PAIR:
            if example.isdecimal() and self.request.time_step is None:
                mending.check_not_short_dates(parsed[usable], example)
            usable |= mending.weeks_taken_for_months(parsed, self.names[0], self.account)
        year = np.where(usable, parsed["year"], -1).astype(np.int64)[codes]
        unit = {labels.WEEK: "week", labels.PAIR: "week or month"}.get(form, "month")
        starts = self._periods(year, parsed["first"].astype(np.int64)[codes], unit, example)
        weekday = np.clip(parsed["second"] - 1, 0, 6)  # of 2020-W01-3
        return starts + weekday.astype("m8[D]")[codes]

    def _dates(self, parsed: np.ndarray, texts: np.ndarray) -> np.ndarray:
        plain, unordered = parsed["form"] == labels.DATE, parsed["form"] == labels.UNORDERED
        year = np.where(plain, parsed["year"], -1)
        dates = calendars.dates_of(year, parsed["first"], parsed["second"])
        if not unordered.any():
            return mending.expand_short_years(dates, parsed, texts, self.request, self.account)
        # Rows that the filter dropped may be the ones that show the order.
        evidence = parsed
        if self.request.where:
            evidence = labels.parse_labels(self.table.whole().distinct(self.last)[1])
        evidence = evidence[evidence["form"] == labels.UNORDERED]
        example = texts[np.argmax(unordered)]
        order = calendars.date_order(evidence, example, self.request, self.account)
        dates[unordered] = calendars.ordered_dates(parsed[unordered], order)
        if (evidence["year"] < 100).any():
            self.account.note("Two-digit years are taken as 1950 to 2049.")
        return mending.unswap(dates, parsed, self.names[0], self.account)

    def _model_time(self) -> np.ndarray:
        numbers = column_numbers(self.table, self.last, self.request, self.account)
        known = numbers[np.isfinite(numbers)]
        role = time_role(self.names[-1])
        if role == "date" and len(known) and known.min() > 1e8 and known.max() < 1e13:
            unit = "s" if known.max() < 1e10 else "ms"
            self._say(f"Unix time ({unit} since 1970, UTC)")
            return np.datetime64("1970-01-01", "us") + numbers.astype(f"m8[{unit}]")
        name = quoted(self.names[-1])
        if role in ("date", "week", "month") and len(known) and known.min() > 1800:
            raise MosquitoJaxError(
                f"The times in {name}, such as {known[0]:.12g}, could be read in several ways. "
                "Write them like 2019-W01 or 2019-01-31, or call a column of years 'year'."
            )
        if role in ("week", "month"):
            self.account.doubt(
                f"The {role}s in {name} have no year, so they are model time, which is right only "
                f"for a model that counts in {role}s. For dates, add a column of years, or give "
                f"the year of {role} 1 with {option('year')}."
            )
        elif any(
            is_only_time(n) and time_role(n) == "year" for n in {*self.table.names} - {*self.names}
        ):
            self.account.doubt(
                f"The numbers in {name} were taken as model time, and the years were not used. If "
                f"they are weeks or months, name both columns with {option('time')}."
            )
        elif len(known) and known.min() > max(1800, np.ptp(known)):
            self.account.doubt(
                f"The numbers in {name} were taken as model time, from {known.min():.14g} on. If "
                "they are years, call the column 'year'; if Unix times or a spreadsheet's dates, "
                "call it 'date'."
            )
        self._say("plain numbers, taken as model time in the model's own unit")
        return np.where(np.isfinite(numbers), numbers, np.nan)

    def _years(self) -> np.ndarray:
        years = column_numbers(self.table, self.last, self.request, self.account)
        labelled = np.where(np.isnan(years), self._part("year"), -1)  # such as 2019*
        years = np.where((years >= 1000) & (years < 9999), years, labelled)
        years = np.array(list(map(labels.common_era, years)))
        whole, fraction = np.divmod(years, 1)
        self._say("years with a fraction" if fraction.any() else "years, each dated 1 January")
        first = calendars.dates_of(whole, 1, 1)
        length = (calendars.dates_of(whole + 1, 1, 1) - first).astype(np.int64)
        return first + np.floor(fraction * length + 1e-6).astype("m8[D]")
