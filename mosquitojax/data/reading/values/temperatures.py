"""Temperatures in other units than the °C that models take: naming the unit, and converting."""

import re

import numpy as np

from mosquitojax.data.reading.account import Account, quoted
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.request import option
from mosquitojax.data.reading.words import fold

# The name, the value at 0 °C, and the size of 1 °C.
UNITS = {
    "C": ("°C", 0.0, 1.0),
    "F": ("°F", 32.0, 1.8),
    "K": ("kelvin", 273.15, 1.0),
    "tenths": ("tenths of °C", 0.0, 10.0),
}
_STATED = {
    unit: re.compile(rf"{word}|(°|deg(rees?)?|[ _(\[])[ _]?{unit.lower()}[)\]]?$")
    for unit, word in (("C", "celsius"), ("F", "fahrenheit"), ("K", "kelvin"))
}


def stated_unit(name: str) -> str | None:
    """The unit of temperature at the end of a column's name."""
    name = fold(name.replace("º", "°"))
    return next((unit for unit, pattern in _STATED.items() if pattern.search(name)), None)


def other_units(name: str, values: np.ndarray) -> list[str]:
    """The units that air temperatures may be in, likeliest first; none if they pass for °C."""
    values = values[~np.isnan(values)]
    if stated := stated_unit(name):
        return [] if stated == "C" else [stated]
    if not len(values) or (np.median(values) <= 45 and np.quantile(values, 0.9) <= 55):
        return []
    high, whole = np.quantile(values, 0.9), (values % 1 == 0).all()
    if high <= 130:
        return ["F"]
    possible = {"K": values.min() > 200 and high < 340, "tenths": whole and high < 600}
    return [unit for unit, fits in possible.items() if fits]


def in_celsius(values: np.ndarray, name: str, unit: str | None, account: Account) -> np.ndarray:
    """The values converted from `unit`. Without one they stay as written, with a word if not °C."""
    if unit is not None:
        said, zero, degree = UNITS[unit]
        account.note(f"{quoted(name)} is in {said}{'' if unit == 'C' else ', converted to °C'}.")
        return (values - zero) / degree
    if (means(name, "temperature") or "°" in name) and (units := other_units(name, values)):
        (account.note if stated_unit(name) else account.doubt)(
            f"{quoted(name)} seems to be in {' or '.join(UNITS[unit][0] for unit in units)}, and "
            f"models take °C. Convert it with {option('unit', *units)}."
        )
    return values
