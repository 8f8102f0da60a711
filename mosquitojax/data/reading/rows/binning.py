"""A series gathered into days, weeks or months, with no part of a period passed off as a whole."""

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.periods import (
    are_months,
    every_period,
    period_ends,
    period_starts,
    weeks_as_days,
)
from mosquitojax.data.reading.account import Account, counted, quoted, time_text
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.sampling import DAY, elapsed, usual_step

_WEEKS = {None: "Sunday", "epi": "Sunday", "iso": "Monday", "january": "1 January"}
_NOTICEABLE = 3  # were so many cases to be expected, there would be none one time in twenty


def without_clock(times: pd.Index, request: Request, account: Account) -> pd.Index:
    """Times of day dropped from records, such as visits to traps, that keep no regular hours."""
    if not isinstance(times, pd.DatetimeIndex) or times.is_normalized:
        return times
    days, distinct = times.normalize(), times.unique()
    hours = (distinct - distinct.normalize()).nunique()
    if request.aggregate != "count" and days.nunique() * hours < 2 * len(distinct):
        return times
    if request.combines or request.per:
        account.note("The time of day is dropped.")
        return days
    if request.aggregate is None and len(distinct) > 1.5 * days.nunique():
        account.doubt(
            "Rows of one day differ by their time of day, and each stays a value of its own. For "
            f"a value a day, give {option('aggregate', 'sum', 'mean')}."
        )
    return times


def check_finer(times: pd.Index, weeks: str | None, request: Request, account: Account) -> None:
    """Refuse to gather weeks into days, or months into either, and say what the periods are."""
    per = str(request.per)
    period_starts(times[:1], per)  # refuses model time
    distinct = pd.DatetimeIndex(times.unique().sort_values())
    monthly = are_months(distinct) and len(distinct) > 2
    if (weeks and per == "day") or (monthly and per != "month"):
        raise MosquitoJaxError(
            f"The table's {'weeks' if weeks else 'months'} cannot be split into {per}s. Leave out "
            f"{option('per')}."
        )
    first_day = f", from {_WEEKS[request.week_system or weeks]}" if per == "week" else ""
    account.note(f"There is a value for each {per}{first_day}, dated by its first day.")


def per_period(
    data: pd.DataFrame,
    weeks: str | None,
    open_ends: tuple[bool, bool],
    request: Request,
    account: Account,
    *,
    checked: bool = False,
) -> pd.DataFrame:
    """The sum or mean for each period, of data with a row for each time in order.

    At an open end the table may go on in silence, as a list of cases does after its last one.
    `checked` says that the number of rows in each period has been looked at already.
    """
    per, system = str(request.per), request.week_system or weeks
    steps = np.diff(elapsed(data.index))
    step = 7 if weeks else usual_step(elapsed(data.index))
    if step >= {"day": 1, "week": 7, "month": 28}[per]:
        starts = period_starts(data.index, per, system)
        if starts.is_unique:
            return data.set_axis(starts)
    adds = _adds(data, request, account)
    if per == "month" and step == 7 and (steps >= 6).all() | bool(weeks):
        account.note("A week that lies in two months is shared between them by its days.")
        data, step = weeks_as_days(data, shared=adds), 1
        steps = np.diff(elapsed(data.index))
    groups = data.groupby(period_starts(data.index, per, system))
    sizes = groups.size()
    starts = pd.DatetimeIndex(sizes.index)
    ends = period_ends(starts, per, system)
    # An hour's grace, for the day on which the clocks go forward.
    short = (sizes * step < (ends - starts) / DAY - 1.01 / 24).to_numpy()
    steady = step <= 1 and ((steps < 1.5 * step).all() or short.mean() <= 0.5)
    is_partial = np.zeros(len(starts), dtype=bool)
    if steady:
        lacking = (data.index[0] - starts[0]) / DAY, (ends[-1] - data.index[-1]) / DAY - step
        for end, days, is_open in zip((0, -1), lacking, open_ends, strict=True):
            if days >= step and is_open:
                whole = ends[0] if end == 0 else starts[-1] - DAY
                _flag_end(data, end, days, whole, per, account)
                short = short & (starts != starts[end])
            elif days >= step:
                is_partial[end] = True
                account.note(f"Left out: the partial {per} of {time_text(starts[end])}.")
        if is_partial.all():
            raise MosquitoJaxError(f"The table holds no whole {per}. Leave out {option('per')}.")
    if not adds:
        return groups.mean()[~is_partial]

    sums = groups.sum(min_count=1)
    holed = groups.count().lt(sizes, axis=0) | (steady & short)[:, None]
    lost = (holed & sums.notna()).any(axis=1)[~is_partial]
    some = f"{counted(int(lost.sum()), per)}, first that of {time_text(lost.idxmax())}"
    if lost.any() and request.aggregate == "sum_reported":
        account.note(f"Only a part was reported of {some}.")
    elif lost.any():
        sums = sums.mask(holed)
        zero = f" If a skipped time had none, give {option('absent', 'zero')}."
        account.doubt(
            f"A part is missing from {some}, so the sum is missing too."
            f"{zero if (steady & short)[~is_partial].any() else ''} To add what is there, give "
            f"{option('aggregate', 'sum_reported')}."
        )
    if not (steady or checked or request.aggregate == "sum_reported") and sizes.nunique() > 1:
        account.doubt(
            f"The {per}s' sums are over {sizes.min()} to {sizes.max()} times each. If a skipped "
            f"day had none, give {option('absent', 'zero')}; if these are samples, give "
            f"{option('aggregate', 'mean')}."
        )
    return sums[~is_partial]


def check_skipped(sums: pd.DataFrame, request: Request, account: Account) -> None:
    """Doubt the gaps in a sum of cases, where a period with no patient has no row."""
    of_cases = account.private or any(means(str(name), "cases") for name in sums)
    skipped = len(every_period(sums.index, str(request.per), request.week_system)) - len(sums)
    if of_cases and skipped > 0:
        account.doubt(
            f"No row falls in {counted(skipped, str(request.per))}, which are left as gaps. If "
            f"there were no cases then, give {option('absent', 'zero')}."
        )


def _flag_end(
    data: pd.DataFrame, end: int, days: float, whole: pd.Timestamp, per: str, account: Account
) -> None:
    """Say that a list may stop inside a period, loudly if cases were coming too fast for chance."""
    nearest = data.iloc[:28] if end == 0 else data.iloc[-28:]
    said = (
        f"The {'last' if end else 'first'} {per} may be partial, and its count too low. To leave "
        f"it out, give {option('until' if end else 'start', time_text(whole))}."
    )
    (
        account.doubt
        if nearest.sum().max() / max(len(nearest), 7) * days >= _NOTICEABLE
        else account.note
    )(said)


def _adds(data: pd.DataFrame, request: Request, account: Account) -> bool:
    """Whether a period has the sum of its values, as of cases and rain, or their mean."""
    if request.aggregate:
        return request.aggregate != "mean"
    kinds = set()
    for name, column in data.items():
        values = column.dropna()
        if means(str(name), "temperature", "level") or "%" in str(name):
            kinds.add("averaged")
        elif means(str(name), "rain", "cases", "count") or (values % 1 == 0).all():
            kinds.add("added" if (values >= 0).all() else "")
        else:
            kinds.add("")
    if kinds not in ({"added"}, {"averaged"}):
        raise MosquitoJaxError(
            f"Say how {quoted(data.columns[0])} makes a value for each {request.per}, with "
            f"{option('aggregate', 'sum', 'mean')}: counts and rain are added, levels averaged."
        )
    adds = kinds == {"added"}
    said = (
        f"The values of a {request.per} are {kinds.pop()}; for their {'mean' if adds else 'sum'} "
        f"give {option('aggregate', 'mean' if adds else 'sum')}."
    )
    named = all(means(str(name), "rain", "cases", "count") for name in data)
    (
        account.doubt
        if adds and not named and data.min().min() > data.max().max() / 2
        else account.note
    )(said)
    return adds
