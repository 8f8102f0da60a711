"""Numbered weeks: which calendar they follow, and what goes wrong with them at New Year."""

import numpy as np
from epiweeks import Year

from mosquitojax.data.reading.account import Account
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.times.calendars import NO_DATE, dates_of
from mosquitojax.data.reading.words import words_of

_SYSTEMS = {
    "epi": "epidemiological (Sunday to Saturday), each dated by its Sunday",
    "iso": "ISO (Monday to Sunday), each dated by its Monday",
    "january": "counted from 1 January, each dated by its first day",
}
_OTHER_PERIODS = {2: "half-years", 24: "half-months", 26: "fortnights", 36: "ten-day periods"}


def week_starts(year: np.ndarray, week: np.ndarray, system: str) -> np.ndarray:
    """The first day of each week in one of the systems; NaT where the year has no such week."""
    known = (year > 1) & (year < 9999)
    years, position = np.unique(np.where(known, year, 2000), return_inverse=True)
    if system == "january":
        week = week + np.isin(year, year[week == 0])
        firsts, lengths = dates_of(years, 1, 1), np.full(len(years), 53)
    else:
        calendars = [Year(int(number), "cdc" if system == "epi" else "iso") for number in years]
        firsts = np.array([calendar.startdate() for calendar in calendars], dtype="M8[D]")
        lengths = np.array([calendar.totalweeks() for calendar in calendars])
    real = known & (week >= 1) & (week <= lengths[position])
    return np.where(real, firsts[position] + (7 * (week - 1)).astype("m8[D]"), NO_DATE)


def week_system(
    year: np.ndarray,
    week: np.ndarray,
    counted: np.ndarray,
    names: str,
    request: Request,
    account: Account,
) -> str:
    """Which weeks these are: as asked, as the header says, or as weeks 0 and 53 show.

    `counted` marks the rows with a value other than zero. The others may only pad a grid.
    """
    last = (week == 53) & (year > 0)
    often = (last & counted).any() and len(np.unique(year[last])) > 1
    if (last & counted).any():
        last &= counted
    fitting = [
        s for s in ("epi", "iso") if not np.isnat(week_starts(year[last], week[last], s)).any()
    ]
    words = words_of(names)
    from_zero = ((week == 0) & (year > 0) & counted).any()
    if request.week_system:
        system, reason = request.week_system, "as asked"
    elif from_zero or (often and not fitting):
        system, reason = "january", "since they fit no standard calendar"
        account.doubt(
            f"The table has a week {0 if from_zero else '53 in years that have none'}, so its "
            "weeks are neither epidemiological nor ISO. They were counted from 1 January, which "
            f"may be up to six days off. Confirm with {option('week_system', 'january')}."
        )
    elif any(word.startswith("iso") or word.endswith(("woche", "kw")) for word in words):
        system, reason = "iso", "as the header says"  # German weeks are ISO by law
    elif len(fitting) == 1:
        system, reason = fitting[0], f"since {year[last][0]} has a week 53"
    elif any(word.startswith(("epi", "mmwr")) for word in words):
        system, reason = "epi", "as the header says"
    else:
        system, reason = "epi", f"by default; for ISO weeks give {option('week_system', 'iso')}"
    account.note(f"Weeks are {_SYSTEMS[system]}, {reason}.")
    return system


def check_length_of_year(year: np.ndarray, number: np.ndarray, account: Account) -> None:
    """Doubt weeks that stop every year just where another division of the year would."""
    known = (year > 0) & (number > 0)
    year, number = year[known], number[known]
    if len(year) and number.min() == 1 and (last := int(number.max())) in _OTHER_PERIODS:
        ends = np.unique(year[number == last])
        if len(ends) > 1 or ends[0] < year.max():
            account.doubt(
                f"The numbers stop at {last} each year. They were read as weeks, which is wrong if "
                f"they are {_OTHER_PERIODS[last]}: then add a column of dates. If they are weeks, "
                f"confirm with {option('time_step', 'week')}."
            )


def years_by_order(year: np.ndarray, number: np.ndarray, unit: str, account: Account) -> np.ndarray:
    """The year of each week or month, checked against the order of the rows.

    Programs often pair a week's number with the calendar year of one of its days, which labels
    1 January 2006 as week 52 of 2006. Taken at its word, that row would land a year late.
    """
    rows = np.flatnonzero((year > 0) & (number >= 0))
    if np.mean(np.diff(number[rows]) < 0 if len(rows) > 1 else 0) > 0.5:
        rows = rows[::-1]
    starts = np.diff(100 * year[rows] + number[rows], prepend=-1) != 0
    y, n = year[rows[starts]], number[rows[starts]]
    if len(n) < 5 or np.mean(np.diff(n) == 1) < 0.7:
        return year
    wraps = np.flatnonzero((n[:-1] >= (52 if unit == "week" else 12)) & (n[1:] == 1))
    shifts = np.zeros(len(n), dtype=np.int64)
    for i in wraps[y[wraps] == y[wraps + 1]]:
        if unit == "week" and (i == 0 or (y[i - 1] == y[i] - 1 and n[i - 1] >= 51)):
            shifts[i] = -1
        elif unit == "week" and i + 2 < len(n) and y[i + 2] == y[i] + 1 and n[i + 2] <= 2:
            shifts[i + 1] = 1
        elif len(np.unique(100 * y + n)) == len(n):
            account.doubt(
                f"In the rows' order, {unit} {n[i]} of {y[i]} is followed by {unit} 1 of {y[i]}. "
                "If the year stands for a season that crosses New Year, the dates are wrong: "
                "give each row its own calendar year."
            )
            break
    if not shifts.any():
        return year
    i = int(np.argmax(shifts != 0))
    account.doubt(
        f"Week {n[i]} of {y[i]} stands among the weeks of {y[i] + shifts[i]} and was read as one "
        f"of them, as was any other such week at New Year ({np.count_nonzero(shifts)} in all)."
    )
    mended = year.copy()
    mended[rows] += shifts[np.cumsum(starts) - 1]
    return mended
