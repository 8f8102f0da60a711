"""A last look at a series that was read: its span, its gaps, and signs that it misleads."""

import re

import numpy as np
import pandas as pd

from mosquitojax.data.reading.account import Account, counted, quoted, time_text
from mosquitojax.data.reading.words import fold
from mosquitojax.data.sampling import elapsed, usual_step

_GAPS_NAMED = 5
_DECADE = 3650


def review(data: pd.DataFrame, account: Account, *, counted_here: bool = False) -> None:
    """Add the span and the gaps to the account, and doubts about the times and the values."""
    observed = data.index[data.notna().any(axis=1)].unique()
    account.note(
        f"There are {counted(int(data.count().sum()), 'value')}, from {time_text(observed[0])} to "
        f"{time_text(observed[-1])}."
    )
    dated = isinstance(observed, pd.DatetimeIndex)
    if len(observed) > 2:
        times = elapsed(observed)
        _describe_steps(observed, times, account)
        steps = np.diff(times)
        for end in (0, -1):
            if dated and len(steps) > 5 and steps[end] > max(_DECADE, times[-1] - steps[end]):
                account.doubt(
                    f"The date {time_text(observed[end])} is far from all the others. Check it."
                )
    if dated and not 1700 < observed[-1].year < 2400:
        account.doubt(
            f"The dates run to {time_text(observed[-1])}. If the years are of another era, "
            "convert them."
        )
    if dated and len(observed) > 12 and observed.day_of_year.max() == 12 and observed.is_normalized:
        account.doubt(
            "Every date is in the first 12 days of January. If these are the firsts of months, "
            "a spreadsheet has swapped day and month: correct them."
        )
    for name, series in data.items():
        if _lost_thousands(series.dropna().to_numpy()):
            account.doubt(
                f"{quoted(name)} has whole numbers in the hundreds beside small ones with three "
                "decimals. Check that a spreadsheet has not read thousands like 1.234 as decimals."
            )
        if not series.count():
            account.doubt(f"{quoted(name)} has no values.")
        elif not counted_here and _accumulates(str(name), series.dropna()):
            account.doubt(
                f"{quoted(name)} looks like a running total. If it is one, take its differences "
                "before treating it as new cases or catches."
            )


def _describe_steps(observed: pd.Index, times: np.ndarray, account: Account) -> None:
    step, steps = usual_step(times), np.diff(times)
    usual = f"{step:.6g}"
    if isinstance(observed, pd.DatetimeIndex):
        named = {
            1: "a day",
            **dict.fromkeys(range(28, 32), "a month"),
            365: "a year",
            366: "a year",
        }
        usual = named.get(step, f"{usual} days" if step > 1 else f"{24 * step:.4g} h")  # type: ignore[call-overload]
    gaps = np.flatnonzero(steps > 1.5 * step)
    if not len(gaps):
        account.note(f"The usual step is {usual}, and there are no gaps.")
        return
    longest = np.sort(gaps[np.argsort(-steps[gaps], kind="stable")[:_GAPS_NAMED]])
    spans = "; ".join(f"{time_text(observed[i])} to {time_text(observed[i + 1])}" for i in longest)
    which = ", the longest" if len(gaps) > _GAPS_NAMED else ""
    account.note(f"The usual step is {usual}, with {counted(len(gaps), 'gap')}{which}: {spans}.")


def _lost_thousands(values: np.ndarray) -> bool:
    whole = values == np.floor(values)
    parts, counts = values[~whole], values[whole]
    if len(parts) < 2 or (counts >= 100).sum() < 3 or counts.max() >= 1000:
        return False
    three_places = np.allclose(parts, parts.round(3), 0, 1e-9) and (parts != parts.round(2)).any()
    return bool(three_places and parts.min() > 1 and parts.max() < 100)


def _accumulates(name: str, series: pd.Series) -> bool:
    """Whether a series all but never falls, except perhaps at New Year."""
    changes = np.diff(series.to_numpy())
    if re.search("pop|pobla|habitant", fold(name)) or series.min() < 0:
        return False
    falls, dated = changes < 0, isinstance(series.index, pd.DatetimeIndex)
    if dated and usual_step(elapsed(series.index)) < 40:
        # Judged at mid-week, since week 1 may start in December.
        within_year = np.diff((series.index + np.timedelta64(3, "D")).year) == 0
        changes, falls = changes[within_year], falls[within_year]
    rises = int((changes > 0).sum())
    if re.search(r"cumul|acum|\bcum\b|ytd", fold(name).replace("_", " ")):
        return bool(rises >= 2 and falls.sum() <= rises / 4)
    counts = bool((series == np.floor(series)).all())
    is_ramp = len(np.unique(changes.round(9))) == 1
    # A model's smooth growth in its own time is no running total.
    return (dated or counts) and not is_ramp and rises >= 8 and bool(falls.sum() <= rises / 25)
