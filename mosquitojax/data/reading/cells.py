"""What one cell holds: nothing, a number in some notation, a time, or text."""

import datetime
import functools
import math
import numbers
import re

import pandas as pd

from mosquitojax.data.reading.labels import parse_label
from mosquitojax.data.reading.words import key, vocabulary

EMPTY, NUMBER, TIME, TEXT = range(4)

DASHES = frozenset("-–—−")
_MISSING = vocabulary(
    "na n/a n.a. n.a nan nat <na> null none missing nodata notavailable notreported nr "
    "nd n/d n.d. sd s/d s.d. s/i sindato sindatos semdado semdados . .. ... -- --- ? * ** *** : "
    "nulo s/r n/r x ---- … \\n #n/a #n/d #n/v"
)
_SPREADSHEET_ERROR = re.compile(r"#[^\s#]+[!?]")
_GROUPED = r"[1-9]\d{0,2}(?:[ ']\d{3})+"
_NOTATION = re.compile(
    rf"""[+-]?(?:
        (?P<plain>\d+|(?:\d+\.?\d*|\.\d+)[eE][+-]?\d+)
      | (?P<either_point>[1-9]\d{{0,2}}\.\d{{3}})
      | (?P<either_comma>[1-9]\d{{0,2}},\d{{3}})
      | (?P<point>\d+\.\d*|\.\d+|[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}}(?:\.\d*)?|{_GROUPED}\.\d*)
      | (?P<comma>\d*,\d+(?:[eE][+-]?\d+)?|[1-9]\d{{0,2}}(?:\.\d{{3}})+(?:,\d+)?|{_GROUPED},\d+)
      | (?P<grouped>{_GROUPED})
    )""",
    re.VERBOSE,
)
# Not NFKC, which would turn the footnote mark of 12² into a digit.
_TYPOGRAPHY = str.maketrans(
    "−–－＋．，’\u00a0\u202f\u2009０１２３４５６７８９", "---+.,'   0123456789", "\u200b\ufeff"
)


def notation(text: str) -> str:
    """How a number is written, or "" for anything else.

    "point" and "comma" show their decimal mark. "either_point" (1.234) and "either_comma"
    (1,234) may be decimals or thousands. "plain" and "grouped" (1 234) read the same either way.
    """
    found = _NOTATION.fullmatch(text if text.isascii() else text.translate(_TYPOGRAPHY))
    return (found.lastgroup or "") if found and len(text) < 400 else ""


def to_number(text: str, written: str, decimal: str = ".") -> float:
    """The number in a cell of the notation `written`; NaN if that clashes with `decimal`."""
    if not written or written == ("comma" if decimal == "." else "point"):
        return math.nan
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    if written == "plain":
        return float(text)
    text = text.replace(" ", "").replace("'", "")
    return float(
        text.replace(",", "") if decimal == "." else text.replace(".", "").replace(",", ".")
    )


def lone_number(text: str) -> float:
    """The number in a cell, judged without its column; NaN if there is none."""
    written = notation(text)
    return to_number(text, written, "," if written == "comma" else ".")


def count_in(text: str) -> float:
    """The number in a cell that can only be whole, such as a year that is written 2.019."""
    written = notation(text)
    grouped = written == "either_point" and not text.endswith(".000")
    return to_number(text, written, ",") if grouped else lone_number(text)


def is_missing(text: str) -> bool:
    """Whether a cell is empty or holds one of the usual markers."""
    return not text or key(text) in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(text))


@functools.lru_cache(maxsize=4096)
def kind_of(text: str) -> int:
    """EMPTY (markers and dashes too), NUMBER, TIME or TEXT."""
    if notation(text):
        return NUMBER
    if text in DASHES or is_missing(text):
        return EMPTY
    return TIME if parse_label(text).form else TEXT


def as_text(cell: object) -> str:
    """A typed cell of a workbook or DataFrame as text that can be read in one way only."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float) or (
        isinstance(cell, numbers.Real) and not isinstance(cell, numbers.Integral)
    ):
        number = float(cell)
        if number.is_integer() and abs(number) < 1e16:
            return str(int(number))
        text = "" if math.isnan(number) else repr(number)
        # With an exponent, the point of 1.234 cannot be taken for a thousands separator.
        return f"{text}e0" if "." in text and "e" not in text else text
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, pd.Period):
        cell = cell.start_time
    if isinstance(cell, datetime.datetime):
        return cell.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    return str(cell)
