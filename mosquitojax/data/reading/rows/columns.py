"""Which columns could be the values, and which only describe a row, as an age or a code does."""

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import listed
from mosquitojax.data.reading.cells import EMPTY, NUMBER, kind_of, lone_number
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.times.roles import role_of
from mosquitojax.data.reading.words import is_only_time, matches, time_role, vocabulary, words_of

_DATED = ("date", "period", "serial")
_NUMBERING = vocabulary("case caso no nr nro num number numero record registro row s sl sn de")


def only_value(table: Table, taken: list[int], request: Request) -> int:
    """The one column of numbers that is neither a time nor a label."""
    named = (*request.where, *request.trap, *request.effort)
    filters = [position for name in named for position in matches(name, table.names)]
    free = [j for j in range(len(table.names)) if j not in (*taken, *filters)]
    candidates = [j for j in free if holds_values(table, j)]
    if len(candidates) > 1 and table.names[candidates[0]] == "column 1":
        del candidates[0]  # the row numbers that pandas and R write
    if not candidates and len(free) == 1 and not describes(table, free[0]):
        # Cells like "<5" are meant as values, and have a refusal of their own.
        cells = "".join(cell for cell in table.sample[free[0]] if kind_of(cell) != EMPTY)
        candidates = free if not cells.isalpha() or is_count(table.names[free[0]]) else []
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise MosquitoJaxError(
            f"Found no column of values among {listed(table.names, 40)}. Name one with "
            f"{option('value')}, or if each row is one case give {option('aggregate', 'count')}."
        )
    names = [table.names[position] for position in candidates]
    likeliest = min(names, key=lambda name: (not is_count(name), time_role(name) is not None))
    raise MosquitoJaxError(
        f"Several columns hold values: {listed(names, 100)}. "
        f"Choose with {option('value', likeliest)}."
    )


def holds_values(table: Table, position: int) -> bool:
    """Whether a column is of numbers that are no time, age or identifier."""
    role = role_of(table, position)
    is_time = role in _DATED or (role and is_only_time(table.names[position]))
    return is_numeric(table, position) and not is_time and not describes(table, position)


def times_repeat(table: Table) -> bool:
    """Whether a column of dates or periods has one of them twice."""
    dated = (j for j in range(len(table.names)) if role_of(table, j) in _DATED)
    return any(repeats(table, j) for j in dated)


def repeats(table: Table, position: int) -> bool:
    """Whether two filled cells of a column are the same."""
    cells = list(filter(None, table.sample[position]))
    return len(set(cells)) < len(cells)


def is_numeric(table: Table, position: int) -> bool:
    """Whether most of a column's filled cells are numbers."""
    kinds = [kind for kind in map(kind_of, table.sample[position]) if kind != EMPTY]
    return bool(kinds) and kinds.count(NUMBER) >= len(kinds) / 2


def is_count(name: str) -> bool:
    """Whether a name speaks of a number of cases or of insects."""
    return means(name, "cases", "count") and not means(name, "identifier", "effort", "level")


def is_age(name: str) -> bool:
    """Whether a name is that of people's ages, and not of the cases of "age 0-4"."""
    about_one = not any(word.isdecimal() or word in ("cases", "casos") for word in words_of(name))
    return means(name, "age") and about_one and not means(name, "level")


def describes(table: Table, position: int) -> bool:
    """Whether a column holds ages, identifiers or the like, which measure nothing over time."""
    name = table.names[position]
    if is_age(name) or means(name, "identifier"):
        return True
    if means(name, "level") or (len(table.names) < 3 and not times_repeat(table)):
        return False  # beside its times, a plain series has only its values
    if means(name, "person", "birth", "stratum") and not is_count(name):
        return not any(map(str.isdecimal, words_of(name)))  # "serotype 2" heads counts
    if not set(words_of(name)) <= _NUMBERING or not words_of(name):
        return False
    numbers = np.array([lone_number(cell) for cell in table.sample[position]])
    counts_rows = len(numbers) > 3 and np.ptp(numbers) <= 1.2 * len(table)
    return bool(counts_rows and (np.diff(numbers) >= 1).all())
