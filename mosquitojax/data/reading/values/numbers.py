"""Reading a column of measurements: its numbers, its missing values, and what is amiss."""

import re

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import Account, counted, listed, quoted
from mosquitojax.data.reading.cells import (
    DASHES,
    EMPTY,
    is_missing,
    kind_of,
    lone_number,
    notation,
    to_number,
)
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.values.decimals import decimal_mark
from mosquitojax.data.reading.words import fold, key

_ALWAYS_MISSING = (-9999.0, -9999.9, -9999.99, -99999.0, -99999.9)
_NINES = (99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 99999.0, 999999.0)
_OTHER_CODES = (888.8, 8888.0, 32767.0, 32768.0, 65535.0, 1e20, 1e30)
_SMALL_CODES = (-9.0, -9.9, -9.99, -88.0, -88.8)
_TRACES = ("t", "tr", "trace", "traza", "trazas", "tz", "traco", "ip")
_TABNET = re.compile(r"tabnet|sinan|datasus|^\s*periodo:", re.MULTILINE)
_DASH_LEGEND = re.compile(r"^\W*-.*\b(igual a (0|zero|cero)|nil|zero)\b", re.MULTILINE)
_UNIT = re.compile(r"(?<=\d)\s*(%|°\s?[CF]?|º[CF]|mm|cm)$")


def column_numbers(table: Table, position: int, request: Request, account: Account) -> np.ndarray:
    """A column as floats, NaN wherever a cell is not a number."""
    codes, texts = table.distinct(position)
    return _numbers(texts, table, position, request, account)[codes]


def read_values(table: Table, position: int, request: Request, account: Account) -> np.ndarray:
    """A column as floats with NaN for missing values. Anything else that is not a number fails."""
    name = quoted(table.names[position])
    codes, texts = table.distinct(position)
    texts = _without_unit(texts, name, account)
    numbers = _numbers(texts, table, position, request, account)
    given = list(map(lone_number, request.missing))
    missing = np.isin(numbers, [*_ALWAYS_MISSING, *given])
    markers = set(map(key, request.missing))
    dashes = np.zeros(len(texts), dtype=bool)
    # Under another name, rain shows by its dry days and its decimals.
    is_rain = means(table.names[position], "rain") or (0 in numbers and (numbers % 1 > 0).any())
    for code in np.flatnonzero(~np.isfinite(numbers)):
        text = texts[code]
        if is_missing(text) or key(text) in markers:
            missing[code] = True
        elif text in DASHES:
            dashes[code] = True
        elif is_rain and key(text).rstrip(".") in _TRACES:
            numbers[code] = 0.0
            account.note(f"In {name}, {quoted(text)} is a trace, too little to measure: zero.")
        else:
            raise _stray(table, int(np.argmax(codes == code)), position)
    missing |= _sentinels(np.where(missing, np.nan, numbers), name, account)
    if dashes.any():
        zero = _dash_is_zero(numbers[~missing & ~dashes], table, name, request, account)
        numbers[dashes] = 0.0
        missing |= dashes & (not zero or 0 in given)
    if missing.any():
        written = listed((text or "(empty)" for text in texts[missing]), 5)
        count = counted(int(missing[codes].sum()), "missing value")
        account.note(f"{name} has {count}, written {written}.")
    return np.where(missing, np.nan, numbers)[codes]


def _without_unit(texts: np.ndarray, name: str, account: Account) -> np.ndarray:
    """The cells without a unit that follows every number, as in 85%."""
    filled = (text for text in texts if kind_of(text) != EMPTY)
    first = _UNIT.search(next(filled, ""))
    if not first or not all(text.endswith(first[1]) for text in filled):
        return texts
    account.note(f"Every value of {name} ends in {first[1]}; the numbers are kept as written.")
    return np.array([_UNIT.sub("", text) for text in texts], dtype=object)


def _numbers(
    texts: np.ndarray, table: Table, position: int, request: Request, account: Account
) -> np.ndarray:
    written = list(map(notation, texts))
    decimal = decimal_mark(texts, written, table, position, request, account)
    marks = [decimal] * len(texts)
    return np.fromiter(map(to_number, texts, written, marks), float, len(texts))


def _sentinels(numbers: np.ndarray, name: str, account: Account) -> np.ndarray:
    """Which numbers are codes like -999, far below the rest. Other odd ones are only doubted."""
    codes = np.isin(np.abs(numbers), _NINES + _OTHER_CODES) | (np.abs(numbers) > 9e36)
    others = numbers[~codes & ~np.isnan(numbers)]
    if not len(others):
        return np.zeros_like(codes)
    doubted = dict.fromkeys(
        numbers[codes & (numbers > 99) & (numbers > 5 * others.max())], "far above its other values"
    )
    negative = others[others < 0]
    if len(negative) == 1 and len(others) > 5 and (others == np.floor(others)).all():
        doubted[negative[0]] = "among whole numbers that are otherwise not negative"
    elif len(negative) == 1 and negative[0] in _SMALL_CODES:
        doubted[negative[0]] = "among values that are otherwise not negative"
    if (usual := others > -100).sum() > 5:
        far = others[~usual & (others < -10 * np.abs(others[usual]).max())]
        if len(far) <= 3:  # More than a few different ones are measurements.
            doubted |= dict.fromkeys(far, "far below its other values")
    for number, reason in doubted.items():
        account.doubt(
            f"{name} holds {number:g}, {reason}. If that stands for a missing value, give "
            f"{option('missing', float(number))}."
        )
    return codes & (numbers < 2 * min(others.min(), 0))


def _dash_is_zero(
    numbers: np.ndarray, table: Table, name: str, request: Request, account: Account
) -> bool:
    if request.dash:
        return request.dash == "zero"
    around = fold(table.surroundings)
    tabnet = bool(_TABNET.search(around))
    if _DASH_LEGEND.search(around) or (tabnet and not (numbers == 0).any()):
        account.note(f"A dash is zero, as {'TabNet writes it' if tabnet else 'the notes say'}.")
        return True
    if tabnet or ((numbers > 0).all() and (numbers == np.floor(numbers)).all()):
        account.doubt(
            f"Dashes in {name} were read as missing, but in a table like this they may mean "
            f"zero. Say which with {option('dash', 'zero', 'missing')}."
        )
    return False


def _stray(table: Table, row: int, position: int) -> MosquitoJaxError:
    text = table.cell(row, position)
    if notation(text) in ("point", "comma"):
        problem = f"has another decimal mark than the rest. Correct it, or give {option('decimal')}"
    elif number := re.search(r"\d+(?:[.,]\d+)*", text):
        problem = (
            f"is not a number. Write it as one, such as {number[0]}, or to lose that value give "
            f"{option('missing', quoted(text)[1:-1])}"
        )
    else:
        problem = (
            "is not a number. Correct it, or if it stands for a missing value give "
            f"{option('missing', quoted(text)[1:-1])}"
        )
    return MosquitoJaxError(f"{table.place(row, position)}: {quoted(text)} {problem}.")
