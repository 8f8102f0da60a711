"""Years with months, days or weeks as dates, and the conventions that a whole column reveals."""

import numpy as np
from epiweeks import Year

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import Account, quoted
from mosquitojax.data.reading.labels import full_year
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.words import folded, words_of

NO_DATE = np.datetime64("NaT", "D")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SYSTEMS = {
    "epi": "epidemiological (Sunday to Saturday), each dated by its Sunday",
    "iso": "ISO (Monday to Sunday), each dated by its Monday",
}


def dates_of(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> np.ndarray:
    """Dates from their parts; NaT where there is no such day."""
    year, month, day = (np.asarray(part, dtype=np.int64) for part in (year, month, day))
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (year > 0) & (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(real, dates, NO_DATE)


def days_of_year(year: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Dates from the day's number in its year; NaT where there is no such day."""
    first = dates_of(year, 1, 1)
    dates = first + (day - 1).astype("timedelta64[D]")
    return np.where(dates.astype("datetime64[Y]") == first.astype("datetime64[Y]"), dates, NO_DATE)


def week_starts(year: np.ndarray, week: np.ndarray, system: str) -> np.ndarray:
    """The first day of each week, "epi" or "iso"; NaT where the year has no such week."""
    starts = np.full(len(year), NO_DATE)
    for number in np.unique(year[(year > 1) & (year < 9999)]):
        calendar = Year(int(number), "cdc" if system == "epi" else "iso")
        real = (year == number) & (week >= 1) & (week <= calendar.totalweeks())
        days = (7 * (week[real] - 1)).astype("timedelta64[D]")
        starts[real] = np.datetime64(calendar.startdate()) + days
    return starts


def week_system(
    year: np.ndarray, week: np.ndarray, names: str, request: Request, account: Account
) -> str:
    """Which weeks these are: as asked, as the columns' names say, or as week 53 shows."""
    last = (week == 53) & (year > 0)
    lacking = {
        system: np.isnat(week_starts(year[last], week[last], system)).any() for system in _SYSTEMS
    }
    if request.week_system:
        system, reason = request.week_system, "as asked"
    elif any(word.startswith("iso") for word in words_of(names)):
        system, reason = "iso", "as the header says"
    elif lacking["epi"] != lacking["iso"]:
        system = "iso" if lacking["epi"] else "epi"
        reason = f"since {year[last][0]} has a week 53"
    elif "epi" in folded(names) or "mmwr" in folded(names):
        system, reason = "epi", "as the header says"
    else:
        system, reason = "epi", f"by default; for ISO weeks give {option('week_system', 'iso')}"
    account.note(f"Weeks are {_SYSTEMS[system]}, {reason}.")
    return system


def ordered_dates(labels: np.ndarray, order: str) -> np.ndarray:
    """Labels like 01/02/24 as dates, in one order of day, month and year."""
    a, b, c = labels["first"], labels["second"], labels["year"]
    year, month, day = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}[order]
    return dates_of(full_year(year), month, day)


def date_order(labels: np.ndarray, example: str, request: Request, account: Account) -> str:
    """The one order in which a column's dates exist, or failing that are evenly spaced."""
    if request.date_order:
        account.note(f"Dates are {_ORDERS[request.date_order]}, as asked.")
        return request.date_order
    readings = {order: ordered_dates(labels, order) for order in _ORDERS}
    impossible = {order: int(np.isnat(dates).sum()) for order, dates in readings.items()}
    # 24/01/31 is rare, and most dates can be read that way, so it must earn its place.
    needed = impossible["ymd"] == 0 < min(impossible["dmy"], impossible["mdy"])
    steps = _steps(readings["ymd"])
    if not needed and (impossible["ymd"] or not len(steps) or steps.max() > 62):
        del impossible["ymd"]
    orders = [order for order, count in impossible.items() if count == min(impossible.values())]
    reason = "since no other order fits the whole column"
    if len(orders) > 1 and not impossible[orders[0]]:
        same = all((readings[order] == readings[orders[0]]).all() for order in orders)
        even = orders[:1] if same else [order for order in orders if is_even(readings[order])]
        if len(even) != 1:
            raise MosquitoJaxError(
                f"Dates like {quoted(example)} could be "
                f"{' or '.join(_ORDERS[order] for order in orders)}, and the column does not show "
                f"which. Give {option('date_order', *orders)}."
            )
        orders, reason = even, "since only that order spaces them evenly"
    account.note(f"Dates are {_ORDERS[orders[0]]}, {reason}.")
    return orders[0]


def is_even(dates: np.ndarray) -> bool:
    """Whether there are enough dates, about equally far apart, to rule out chance."""
    steps = _steps(dates)
    return len(steps) >= 5 and bool(steps.max() <= 1.35 * steps.min())


def week_or_month(
    year: np.ndarray, number: np.ndarray, said: str | None, example: str, account: Account
) -> str:
    """Whether the second number of labels like 2010-01 is a week or a month."""
    if said in ("week", "month"):
        return said
    beyond = len(np.unique(number[number > 12]))
    if beyond > 1 or (beyond and number.min() > 12):
        account.note(f"Times like {quoted(example)} are weeks, since the numbers pass 12.")
        return "week"
    years, remedy = len(np.unique(year)), f"Give {option('time_step', 'week', 'month')}"
    if beyond or (years == 1 and len(np.unique(number)) < 12):
        raise MosquitoJaxError(f"Times like {quoted(example)} could be weeks or months. {remedy}.")
    if years == 1 or number.max() < 12:
        account.doubt(
            f"Times like {quoted(example)} were read as months, but could be early weeks. "
            f"{remedy} to say which."
        )
    else:
        account.note(f"Times like {quoted(example)} are months, since each year ends at 12.")
    return "month"


def _steps(dates: np.ndarray) -> np.ndarray:
    return np.diff(np.unique(dates[~np.isnat(dates)])).astype(np.int64)
