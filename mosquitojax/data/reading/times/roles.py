"""What part of a time one column holds, judged by its cells and its name."""

import functools
import re
from collections import Counter

import numpy as np

from mosquitojax.data.reading import labels
from mosquitojax.data.reading.cells import EMPTY, NUMBER, TEXT, TIME, count_in, kind_of, lone_number
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.words import (
    is_only_time,
    is_total,
    is_unknown,
    time_role,
    words_of,
)

_RANGES = {
    "year": (1800, 2199),
    "month": (1, 12),
    "week": (0, 53),
    "day": (1, 31),
    "day of year": (1, 366),
}
_ROLES = {labels.WEEK_ONLY: "week", labels.MONTH_ONLY: "month", labels.DATE: "date"} | {
    labels.UNORDERED: "date",
    **dict.fromkeys((labels.PAIR, labels.WEEK, labels.MONTH, labels.SHORT_MONTH), "period"),
}


def padded_period(text: str) -> str:
    """201901 for the 20191 that results from joining a year and a week as text."""
    return f"{text[:4]}0{text[4]}" if len(text) == 5 and text.isdecimal() else text


def part_numbers(table: Table, position: int, role: str) -> np.ndarray:
    """A column of years, months, weeks or days as integers, -1 where it cannot be read."""
    codes, texts = table.distinct(position)
    accepted = {"week": labels.WEEK_ONLY, "month": labels.MONTH_ONLY, "year": labels.YEAR}
    low, high = (1000, 9998) if role == "year" else (0, 366)
    if role == "year" and _are_short_years(table, position):
        low = 0

    def number(text: str) -> int:
        label, plain = labels.parse_label(text), count_in(text)
        if label.form == accepted.get(role):
            return label.first or label.year
        return labels.common_era(int(plain)) if low <= plain <= high and plain.is_integer() else -1

    return np.array([number(text) for text in texts], dtype=np.int64)[codes]


def _are_short_years(table: Table, position: int) -> bool:
    texts = [text for text in table.sample[position] if kind_of(text) == NUMBER]
    has_parts = any(time_role(name) in ("week", "month") for name in table.names)
    return has_parts and is_only_time(table.names[position]) and set(map(len, texts)) == {2}


def role_of(table: Table, position: int, *, named: bool = False) -> str | None:
    """What part of a time a column holds, by its cells and name. `named`: the user chose it."""
    name, sample = table.names[position], table.sample[position]
    said = None if kind_of(name) == TIME else time_role(name)  # "Week 1" heads values, not weeks
    sample = [text for text in sample if kind_of(text) != TEXT or not _is_aside(text)]
    texts = [text for text in sample if kind_of(text) != EMPTY]
    kinds = Counter(map(kind_of, texts))
    if not texts or (len(texts) < len(sample) / 2 and not said and not named):
        return None
    if kinds[TIME] > len(texts) / 2:
        forms = labels.parse_labels([text for text in texts if kind_of(text) == TIME])["form"]
        return _ROLES.get(int(np.bincount(forms).argmax()), "year")
    if kinds[NUMBER] < len(texts) / 2 or not (said or named or position == 0):
        return None
    texts = [text for text in texts if kind_of(text) == NUMBER]
    if said in ("week", "month") and max(map(len, texts)) == 6:
        texts = list(map(padded_period, texts))
    numbers = np.array(list(map(count_in if said == "year" else lone_number, texts)))
    whole = numbers == np.floor(numbers)
    if said == "year":
        numbers = np.array(list(map(labels.common_era, numbers)))

    def within(low: float, high: float, among: np.ndarray | bool = True) -> bool:
        return bool(np.mean((numbers >= low) & (numbers <= high) & among) > 0.9)

    # Numbers like 201801 and 20180131, or 2018.01 under a name that speaks of weeks or months.
    dotted = said in ("week", "month") and all(re.fullmatch(r"\d{4}\.\d\d", t) for t in texts)
    if dotted or within(180001, 3e13, whole):
        packed = labels.parse_labels(texts)
        if np.mean((packed["form"] == labels.DATE) & (packed["first"] <= 12)) > 0.9:
            return "date"
        if np.mean((packed["form"] == labels.PAIR) & (packed["first"] <= 53)) > 0.9:
            return "period"
    dated = said in ("date", "week", "month") or {"start", "inicio"} & set(words_of(name))
    if (
        (dated or means(name, "onset"))
        and within(10_000, 80_000)
        and (named or said == "date" or is_only_time(name))
    ):
        return "serial"
    if said == "day" and not named and has_year(table) and _counts_days(name, numbers):
        return None
    if said == "day" and not within(1, 31) and within(1, 366, whole):
        return "day of year" if has_year(table) else "number"
    if said == "year" and _are_short_years(table, position):
        return "year"
    if said in ("week", "month") and 0 < np.mean(numbers > 1800) < 0.4:  # years that head blocks
        numbers, whole = numbers[numbers <= 1800], whole[numbers <= 1800]
    if said in _RANGES and within(*_RANGES[said], whole | (said == "year")):
        return said
    return "number" if named or is_only_time(name) or (said and position == 0) else None


def _counts_days(name: str, numbers: np.ndarray) -> bool:
    """Whether a column tells how many days, as of rain or in the month, and not which day."""
    if not {"days", "dias"} & set(words_of(name)) or numbers.max() > 31:
        return False
    return not is_only_time(name) or numbers.min() >= 28


@functools.lru_cache(maxsize=4096)
def _is_aside(text: str) -> bool:
    return is_total(text) or is_unknown(text)


def has_year(table: Table) -> bool:
    """Whether some column's name speaks of years."""
    return any(time_role(name) == "year" for name in table.names)
