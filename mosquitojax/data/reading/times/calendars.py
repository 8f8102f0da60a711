"""Years with months or days as dates, and the conventions that a whole column reveals."""

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import Account, quoted
from mosquitojax.data.reading.labels import full_year
from mosquitojax.data.reading.request import Request, option

NO_DATE = np.datetime64("NaT", "D")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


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
    spans = {order: _steps(dates).sum() for order, dates in readings.items()}
    if not needed and (impossible["ymd"] or spans["ymd"] >= max(spans["dmy"], spans["mdy"])):
        del impossible["ymd"]
    orders = [order for order, count in impossible.items() if count == min(impossible.values())]
    reason = "since no other order fits the whole column"
    if len(orders) > 1 and not impossible[orders[0]]:
        same = all((readings[order] == readings[orders[0]]).all() for order in orders)
        even = orders[:1] if same else [order for order in orders if is_even(readings[order])]
        even = even or [order for order in orders if _is_monthly(readings[order])]
        if len(even) != 1:
            raise MosquitoJaxError(
                f"Dates like {quoted(example)} could be "
                f"{' or '.join(_ORDERS[order] for order in orders)}, and the column does not show "
                f"which. Give {option('date_order', *orders)}."
            )
        orders, reason = even, "since only that order spaces them regularly"
    account.note(f"Dates are {_ORDERS[orders[0]]}, {reason}.")
    return orders[0]


def is_even(dates: np.ndarray) -> bool:
    """Whether there are enough dates, about equally far apart, to rule out chance."""
    steps = _steps(dates)
    return len(steps) >= 5 and bool(steps.max() <= 1.35 * steps.min())


def _is_monthly(dates: np.ndarray) -> bool:
    """Whether dates are the firsts of more than a year's months, a few of which may be absent."""
    return bool(len(np.unique(dates)) > 12 and (dates == dates.astype("datetime64[M]")).all())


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
