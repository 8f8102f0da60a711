"""Times that a spreadsheet has rewritten, and labels that only look like times."""

import re

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading import labels
from mosquitojax.data.reading.account import Account, quoted
from mosquitojax.data.reading.cells import lone_number
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.table import Table, spread
from mosquitojax.data.reading.times import calendars
from mosquitojax.data.reading.words import is_only_time, time_role

_NAMED_MONTH_BETWEEN = re.compile(r"\d\d\W?[^\W\d]+\W{0,2}\d\d?")


def unswap(dates: np.ndarray, parsed: np.ndarray, name: str, account: Account) -> np.ndarray:
    """Undo a spreadsheet set to the other date order, which swaps the dates that it can read."""
    converted = parsed["form"] == labels.DATE
    left_as_text = parsed[parsed["form"] == labels.UNORDERED]
    swapped = calendars.dates_of(parsed["year"], parsed["second"], parsed["first"])
    if (
        (np.maximum(left_as_text["first"], left_as_text["second"]) <= 12).any()
        or np.isnat(swapped[converted]).any()
        or (swapped == dates)[converted].all()
        or calendars.is_even(dates)
    ):
        return dates
    mended = np.where(converted, swapped, dates)
    even = calendars.is_even(mended)
    account.doubt(
        f"In {quoted(name)} a spreadsheet seems to have swapped day and month wherever the day "
        "is 12 or less. "
        + ("They were swapped back, which spaces them evenly." if even else "Check them.")
    )
    return mended if even else dates


def weeks_taken_for_months(parsed: np.ndarray, name: str, account: Account) -> np.ndarray:
    """Which labels were weeks like 2010-01 until a spreadsheet made them Jan-10 or a date."""
    forms = parsed["form"]
    intact = parsed[forms == labels.PAIR]
    firsts = (forms == labels.DATE) & (parsed["second"] == 1)
    turned = firsts | np.isin(forms, (labels.MONTH, labels.SHORT_MONTH))
    if not turned.any() or ((intact["first"] >= 1) & (intact["first"] <= 12)).any():
        return np.zeros_like(turned)
    account.doubt(
        f"In {quoted(name)} a spreadsheet seems to have turned weeks 1 to 12 into months. "
        "They were read as weeks."
    )
    return turned


def check_meaning(parsed: np.ndarray, form: int, example: str) -> None:
    """Refuse labels that only look like a year with a week or a month."""
    year, number = parsed["year"].astype(np.int64), parsed["first"]
    if form == labels.PAIR and len(parsed) > 1 and ((year + 1) % 100 == number).all():
        raise MosquitoJaxError(
            f"Times like {quoted(example)} are seasons. Add a column with each one's first date."
        )
    if form != labels.SHORT_MONTH or year.min() < 2001 or year.max() > 2031:
        return
    # Jan-19 is a month, but the same shape holds the 19th of January.
    is_sparse = len(parsed) < 0.3 * (np.ptp(12 * year + number) + 1)
    one_day = year.max() == year.min() and (year[0] == 2001 or example[0].isdigit())
    if is_sparse or one_day or np.ptp(year) >= 27:
        raise MosquitoJaxError(
            f"In times like {quoted(example)} the number could be a day or a year. Write the "
            "year in full, as in 2019-01-31."
        )


def check_not_short_dates(parsed: np.ndarray, example: str) -> None:
    """Refuse dates like 190131, which have the shape of week 31 of 1901."""
    years = np.unique(parsed["year"])
    are_months = ((years % 100 >= 1) & (years % 100 <= 12)).all()
    if len(years) > 1 and are_months and 12 < parsed["first"].max() <= 31:
        raise MosquitoJaxError(
            f"Times like {quoted(example)} look like dates with a two-digit year. Write the year "
            f"in full, or if they are weeks give {option('time_step', 'week')}."
        )


def expand_short_years(
    dates: np.ndarray, parsed: np.ndarray, texts: np.ndarray, request: Request, account: Account
) -> np.ndarray:
    """Dates like 19-Jan-06 are day first, unless the year first packs them far more closely."""
    known = ~np.isnat(dates)
    if not known.any() or not all(map(_NAMED_MONTH_BETWEEN.fullmatch, texts[known])):
        return dates
    year = np.where(known, labels.full_year(parsed["second"]), -1)
    turned = calendars.dates_of(year, parsed["first"], parsed["year"] % 100)
    if request.date_order == "ymd":
        account.note("Dates are year first, as asked.")
        return turned
    if request.date_order is None and not np.isnat(turned[known]).any():
        closer = 3 * np.ptp(turned[known]) < np.ptp(dates[known])
        if closer and not calendars.is_even(dates):
            raise MosquitoJaxError(
                f"Dates like {quoted(texts[known][0])} could be year first or day first. Give "
                f"{option('date_order', 'ymd', 'dmy')}."
            )
    return dates


def check_last_part(table: Table, parts: dict[str, int], account: Account) -> None:
    """Doubt a month, week or day, such as "age in months", that the rows do not need."""
    *coarser, last = parts.values()
    if not coarser or is_only_time(table.names[last]):
        return
    periods = list(zip(*(table.sample[position] for position in coarser), strict=True))
    if len(set(periods)) == len(periods) > 2:
        names = ",".join(table.names[position] for position in coarser)
        account.doubt(
            f"{quoted(table.names[last])} was taken as the {list(parts)[-1]} of each row. If it "
            f"is a measurement, give {option('time', names)}."
        )


def check_against_weeks(times: np.ndarray, table: Table, account: Account) -> None:
    """Doubt dates, such as those of reports, that are not in the weeks written beside them."""
    roles = [time_role(name) if is_only_time(name) else None for name in table.names]
    if "year" not in roles or "week" not in roles:
        return
    rows, position = spread(len(table), 1), roles.index("week")
    written = np.array([lone_number(table.cell(row, position)) for row in rows])
    known = (written <= 53) & ~np.isnat(times[rows])
    dated = (times[rows] - times[rows].astype("M8[Y]")) / np.timedelta64(7, "D") + 1
    apart = np.abs((dated - written + 26) % 52 - 26)[known]
    if known.any() and written[known].max() > 6 and np.mean(apart > 2.5) > 0.2:
        names = f"{table.names[roles.index('year')]},{table.names[position]}"
        account.doubt(
            f"The dates do not fall in the weeks of {quoted(table.names[position])}. To use the "
            f"weeks, give {option('time', names)}."
        )
