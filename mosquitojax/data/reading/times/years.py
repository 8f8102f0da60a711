"""The year of weeks and months that have no column for it."""

import re

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading import labels
from mosquitojax.data.reading.account import Account, listed, quoted
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.times.roles import part_numbers
from mosquitojax.data.reading.words import fold, is_only_time, is_total, key, time_role

_FULL_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d? (de )?[a-z]{3,10},? (de )?\d{4}")
_YEAR = re.compile(r"(?<![\d.])(?<!per )(?:19\d|20\d|25[4-7])\d(?![.,]?\d)")
_NOT_ABOUT_THE_DATA = re.compile(
    r"export|updat|download|generat|print|extract|access|source|copyright|©|fonte|fuente|"
    r"atualiza|actualiza|gerado|consulta"
)


def unwritten_year(
    table: Table, parts: dict[str, int], request: Request, account: Account
) -> np.ndarray | None:
    """Each row's year from the option, headings, title or sheet's name; None for model time."""
    role, position = next(iter(parts.items()))
    names = [table.names[j] for j in parts.values()]
    stated = (
        [labels.common_era(request.year)]
        if request.year
        else _stated_years(table, [*names, *request.value])
    )
    if request.year is None:
        if stated or not request.time:
            _check_no_year_column(table, role)
        headed = _headed_years(table, position, role, stated[0] if len(stated) == 1 else -1)
        if headed is not None:
            account.note("Each row's year is that of the heading above it.")
            return headed
    if len(stated) != 1:
        labelled = any(labels.parse_label(cell).form for cell in table.sample[position])
        if len(parts) == 1 and not labelled and table.headings is None:
            return None
        found = f"the title mentions {listed(stated)}" if stated else "the title gives none"
        raise MosquitoJaxError(
            f"The {role}s in {quoted(names[0])} have no year, and {found}. "
            f"Give it with {option('year', stated[-1] if stated else 2024)}."
        )
    year, numbers = stated[0], part_numbers(table, position, role)
    source = "as asked" if request.year else "from the title, header or sheet name"
    account.note(f"The year is {year}, {source}.")

    # Weeks 40 to 52 and then 1 to 20 are a season that crosses New Year, not a shuffle.
    seen = numbers[numbers > 0]
    order = seen[np.sort(np.unique(seen, return_index=True)[1])]
    falls = np.flatnonzero(np.diff(order) < 0)
    if len(order) < 4 or len(falls) != 1 or order[-1] > order[0]:
        return np.full(len(numbers), year)
    if request.year is None:
        raise MosquitoJaxError(
            f"The {role}s run to {order[falls[0]]} and start again at {order[falls[0] + 1]}, "
            f"so they span two years. Give the year of the first with {option('year', year)}."
        )
    account.note(f"From {role} {order[falls[0] + 1]} on, the year is {year + 1}.")
    return year + (numbers < order[0])


def _years_in(lines: list[str]) -> list[int]:
    found = _YEAR.findall(_FULL_DATE.sub(" ", "\n".join(lines)))
    return sorted({labels.common_era(int(year)) for year in found})


def _stated_years(table: Table, names: list[str]) -> list[int]:
    """The years that names, titles and the sheet's name give, other than in a date of export."""
    titles = [line for line in map(fold, table.titles) if not _NOT_ABOUT_THE_DATA.search(line)]
    labelled = [line for line in titles if re.match(r"\W*(periodo|period|year|ano)\b", line)]
    return _years_in(names) or _years_in(labelled) or _years_in([*titles, table.sheet])


def _check_no_year_column(table: Table, role: str) -> None:
    """A title's year must not stand in for a column of years that could not be read."""
    for name, cells in zip(table.names, table.sample, strict=True):
        is_year = time_role(name) == "year" and is_only_time(name)
        example = next((cell for cell in cells if re.search(r"\d", cell)), None)
        if example and (is_year or key(name) in ("season", "temporada")):
            raise MosquitoJaxError(
                f"The {role}s need a calendar year, and {quoted(name)} holds {quoted(example)}. "
                f"Write each row's year like 2019, or choose one season with {option('where')} "
                f"and give its first year with {option('year')}."
            )


def _headed_years(table: Table, position: int, role: str, first: int) -> np.ndarray | None:
    """Years from lines such as "Dengue, 2019" that head blocks of rows; None if there are none."""
    if table.headings is not None:
        return None
    whole = table.whole()
    timed = part_numbers(whole, position, role) >= 0
    timed[: len(table.titles)] = False
    years = {0: first}
    for row in np.flatnonzero(~timed[: len(timed) - np.argmax(timed[::-1])]):
        cells = list(filter(None, whole.row(int(row))))
        line = fold(" ".join(cells))
        is_heading = len(cells) < 3 and not is_total(line) and not _NOT_ABOUT_THE_DATA.search(line)
        if is_heading and row >= len(table.titles) and len(found := _years_in([line])) == 1:
            years[int(row)] = found[0]
    if len(years) == 1:
        return None
    return np.array(list(years.values()))[np.searchsorted(list(years), table.kept, "right") - 1]
