"""What one cell says about time. What it leaves open, the whole column decides later."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mosquitojax.data.reading.words import MONTHS, TIME_WORDS, fold, vocabulary

# The forms of a label, and what `first` and `second` then hold.
NONE = 0
DATE = 1  # month, day
UNORDERED = 2  # 01/02/2024: day and month, in either order
PAIR = 3  # 2024-01: a week or a month
WEEK = 4  # week, and the day of the week if given
MONTH = 5  # month
SHORT_MONTH = 6  # Jan-24: month, unless the number is a day
WEEK_ONLY = 7  # Semana 01: week
MONTH_ONLY = 8  # Enero: month
YEAR = 9


class Label(NamedTuple):
    """A time as written."""

    form: int
    year: int = 0
    first: int = 0
    second: int = 0
    seconds: float = 0.0


_NOT_A_TIME = Label(NONE)
_FIELDS = np.dtype([(name, "f8" if name == "seconds" else "i2") for name in Label._fields])
_FILLERS = vocabulary(
    "de del of the st nd rd th o a al to year ano epi epidem epidemiologica epidemiological no n "
    "monday tuesday wednesday thursday friday saturday sunday mon tue wed thu fri sat sun "
    "lunes martes miercoles jueves viernes sabado domingo segunda terca quarta quinta sexta feira "
    "年 月 日"
)
_LETTERS = (
    dict.fromkeys(TIME_WORDS["week"] | {"w", "mw"}, "W")
    | dict.fromkeys(("m", "month", "mes"), "m")
    | {"q": "Q"}
)
# By shape (Y a year, n a small number, M a month's name, W m Q the words week, month, quarter):
# the form, and the field that each number fills (year, first, second).
_SHAPES = {
    "Ynn": (DATE, "yfs"),
    "YMn": (DATE, "yfs"),
    "nMY": (DATE, "sfy"),
    "nMn": (DATE, "sfy"),
    "MnY": (DATE, "fsy"),
    "Mnn": (DATE, "fsy"),
    "nnY": (UNORDERED, "fsy"),
    "nnn": (UNORDERED, "fsy"),
    "Yn": (PAIR, "yf"),
    "nY": (PAIR, "fy"),
    "YWn": (WEEK, "yf"),
    "WYn": (WEEK, "yf"),
    "WnY": (WEEK, "fy"),
    "YWnn": (WEEK, "yfs"),
    "YM": (MONTH, "yf"),
    "MY": (MONTH, "fy"),
    "Ymn": (MONTH, "yf"),
    "YQn": (MONTH, "yf"),
    "QnY": (MONTH, "fy"),
    "Mn": (SHORT_MONTH, "fy"),
    "nM": (SHORT_MONTH, "yf"),
    "Wn": (WEEK_ONLY, "f"),
    "nW": (WEEK_ONLY, "f"),
    "M": (MONTH_ONLY, "f"),
    "mn": (MONTH_ONLY, "f"),
    "Y": (YEAR, "y"),
}
# Their vowels are marks, at which the search for words would cut them apart.
_THAI_MONTH = re.compile(
    r"(ม\.ค\.|มกราคม)|(ก\.พ\.|กุมภาพันธ์)|(มี\.ค\.|มีนาคม)|(เม\.ย\.|เมษายน)|(พ\.ค\.|พฤษภาคม)|"
    r"(มิ\.ย\.|มิถุนายน)|(ก\.ค\.|กรกฎาคม)|(ส\.ค\.|สิงหาคม)|(ก\.ย\.|กันยายน)|(ต\.ค\.|ตุลาคม)|"
    r"(พ\.ย\.|พฤศจิกายน)|(ธ\.ค\.|ธันวาคม)"
)
_ENGLISH = {number: name for name, number in reversed(MONTHS.items())}
_ALLOWED = re.compile(r"(\.\.+\s*)?\w[\w\s/.,()°\-\u2010-\u2015]*")  # TabNet indents with dots
_REMARK = re.compile(r"(?<=\w)\s*(\([^()]*\)|\[[^][]*\])$")
_HOUR = re.compile(r"(\d\d?)(\d\d)?\s*(?:utc|z|h)?")
_PACKED = re.compile(r"(?<!\d)((?:1[89]|2[015])\d\d)(\d\d)(\d\d)?(?!\d)")
_PACKED_HOUR = re.compile(r"(\d{8})T?(\d\d)(\d\d)?(\d\d)?Z?")
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*(?:([ap])\.?\s?m\.?)?\s*"
    r"(?:z|utc|gmt)?(?:[+-]\d\d(?::?\d\d)?)?"
)


def parse_label(text: str) -> Label:
    """Take a date, week or month apart. A time zone is dropped: clock times stay as written.

    >>> parse_label("3 de março de 2024")[:4] == (DATE, 2024, 3, 3)
    True
    """
    if len(text) > 60:
        return _NOT_A_TIME
    colon = text.find(":")
    if colon < 0:
        packed = _PACKED_HOUR.fullmatch(text)
        if not packed:
            return _calendar_part(text)
        day, seconds = packed[1], _seconds(":".join(part or "00" for part in packed.groups()[1:]))
    else:
        cut = max(text.rfind(" ", 0, colon), text.rfind("T", 0, colon), 0)
        day, seconds = text[:cut], _seconds(text[cut + 1 :])
    form, year, first, second, _ = _calendar_part(day)
    if seconds is None or form not in (DATE, UNORDERED):
        return _NOT_A_TIME
    return Label(form, year, first, second, seconds)


def parse_labels(texts: Sequence[str] | np.ndarray) -> np.ndarray:
    """`parse_label` of each text, as a structured array with the fields of `Label`."""
    return np.fromiter(map(parse_label, texts), _FIELDS, len(texts))


def clock_seconds(text: str) -> float:
    """A time of day such as 7, 0700 UTC or 7:00 pm, in seconds; NaN for anything else."""
    if hour := _HOUR.fullmatch(text.lower()):
        text = f"{hour[1]}:{hour[2] or '00'}"
    seconds = _seconds(text)
    return np.nan if seconds is None else seconds


def common_era(year: int) -> int:
    """A year of the Buddhist era, as Thailand and its neighbours write it, less its 543 years."""
    return year - 543 if 2500 <= year < 2600 else year


def full_year(year: np.ndarray | int) -> np.ndarray:
    """Two-digit years as 1950 to 2049."""
    return np.where(year < 100, year + np.where(year < 50, 2000, 1900), year)


@functools.lru_cache(maxsize=4096)
def _calendar_part(text: str) -> Label:
    """The label as it stands, or else without a remark, as in "Week 1 (30 Dec - 5 Jan)"."""
    text = fold(re.sub(r"[*†‡¹²³\s]+$", "", text))
    label = _by_shape(text)
    return label if label.form or not _REMARK.search(text) else _by_shape(_REMARK.sub("", text))


def _by_shape(text: str) -> Label:
    text = re.sub(r"^(\d{4}|\d{6}|\d{8})[.,]0+$", r"\1", text)
    text = re.sub(r"(?<=\d{4})-?s(?=\d\d$)", "w", text)  # 2019-S01; S1 would be a half-year
    text, thai = _THAI_MONTH.subn(lambda name: f"{_ENGLISH[name.lastindex or 0]} ", text)
    text = re.sub(r"(\d{4})sun(?: \1)?", r"\1 ", text)  # DHIS2's 2021SunW3 and W3 2021Sun 2021
    if not _ALLOWED.fullmatch(text):
        return _NOT_A_TIME
    shape, numbers = "", []
    text = _PACKED.sub(lambda packed: " ".join(packed.groups("")), text)
    for token in re.findall(r"\d+|[^\W\d_]+", text):
        if token.isdecimal() and (len(token) in (1, 2, 4) or (len(token), shape) == (3, "W")):
            shape += "Y" if len(token) == 4 else "n"
            numbers.append(common_era(int(token)))
        elif token in MONTHS:
            shape += "M"
            numbers.append(MONTHS[token])
        elif token in _LETTERS:
            shape += _LETTERS[token]
        elif token not in _FILLERS:
            return _NOT_A_TIME
    if shape == "WnYnnYnn":  # Week 1 2021-01-04 - 2021-01-10
        shape, numbers = shape[2:], numbers[1:]
    if shape == "MMY" and numbers[0] < numbers[1]:  # January - March 2021
        shape, numbers = "MY", numbers[::2]
    if len(shape) == 6 and shape[:3] == shape[3:] and len(numbers) == 6:  # from a date to a date
        shape, numbers = shape[:3], numbers[:3]
    if shape == "nM" and numbers[0] == numbers[1] and re.search(r"[a-z]{4}", text):  # 01-Enero
        shape, numbers = "M", numbers[:1]
    if shape not in _SHAPES:
        return _NOT_A_TIME
    form, order = _SHAPES[shape]
    fields = dict(zip(order, numbers, strict=True))
    year, first = fields.get("y", 0), fields.get("f", 0)
    if ("Y" in shape and year < 1000) or (form in (PAIR, YEAR) and not 1800 <= year < 2200):
        return _NOT_A_TIME
    if "y" in fields and "Y" not in shape and form != UNORDERED:
        year = (year - 43) % 100 if thai else year  # 62 is 2562
        year = int(full_year(year))
    return Label(form, year, 3 * first - 2 if "Q" in shape else first, fields.get("s", 0))


@functools.lru_cache(maxsize=4096)
def _seconds(text: str) -> float | None:
    clock = _CLOCK.fullmatch(fold(text))
    if not clock or int(clock[1]) > 24 or int(clock[2]) > 59:
        return None
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
    return 3600 * hour + 60 * int(clock[2]) + float(clock[3] or 0)
