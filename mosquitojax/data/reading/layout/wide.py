"""Tables with weeks, months, years or dates as columns, turned into a row for each value."""

import dataclasses
import re
from collections import Counter

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading import labels
from mosquitojax.data.reading.account import Account, listed, quoted
from mosquitojax.data.reading.cells import DASHES, NUMBER, TEXT, kind_of, lone_number
from mosquitojax.data.reading.layout.headers import is_time_run
from mosquitojax.data.reading.limits import check_shape
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.table import STRINGS, Table
from mosquitojax.data.reading.times.roles import role_of
from mosquitojax.data.reading.words import (
    MONTHS,
    columns_named,
    is_total,
    is_unknown,
    matches,
    not_found,
    time_role,
    words_of,
)

_UNITS = {
    labels.DATE: "date",
    labels.UNORDERED: "date",
    labels.PAIR: "period",
    labels.WEEK: "week",
    labels.WEEK_ONLY: "week",
    labels.MONTH: "month",
    labels.SHORT_MONTH: "month",
    labels.MONTH_ONLY: "month",
    labels.YEAR: "year",
}
_PARTIAL = (labels.WEEK_ONLY, labels.MONTH_ONLY, labels.YEAR)


@dataclasses.dataclass(frozen=True)
class TimeHeadings:
    """The columns whose names are times, each with its label, and what kind of time that is.

    Where each time has several columns, `value` names a measure, and `rivals` hold the others.
    """

    texts: dict[int, str]
    unit: str
    value_is_measure: bool
    rivals: frozenset[int]


def with_days_named(table: Table) -> Table:
    """The table with its column of 1 to 31 called "day", if months stand across it."""
    months = np.isin(labels.parse_labels(table.names)["form"], (labels.MONTH_ONLY, labels.MONTH))
    if months.sum() < 2:
        return table
    before = range(int(np.argmax(months)))
    numbers = [list(map(lone_number, table.distinct(j)[1])) for j in before]
    days = [j for j in before if {n for n in numbers[j] if n < 1000} == set(range(1, 32))]
    # Thirty-one numbered districts have their names beside them.
    if len(days) != 1 or any(np.isnan(numbers[j]).sum() > 25 for j in before):
        return table
    names = ["day" if j == days[0] else name for j, name in enumerate(table.names)]
    corner = table.names[days[0]]  # it may hold the year
    return dataclasses.replace(table, names=names, titles=(*table.titles, corner))


def time_headings(table: Table, request: Request) -> TimeHeadings | None:
    """The time columns of a wide table; None for a long one."""
    if request.value and all(columns_named(name, table.names) for name in request.value):
        # "Total" may head both a column and a row; the one that runs along time is meant.
        has_times = any(role_of(table, j) for j in range(len(table.names)))
        if has_times or not all(map(is_total, request.value)):
            return None
    # R writes X2019 for 2019, and a repeated name carries its column's number.
    texts = [re.sub(r"^X(?=\d)| \(column \d+\)$", "", name) for name in table.names]
    forms = labels.parse_labels(texts)["form"].tolist()
    measures = {} if np.count_nonzero(forms) > 1 else _measures(texts)
    asked = matches(request.value[0], list(measures)) if len(request.value) == 1 else []
    if measures:
        for position, time in list(measures.values())[asked[0] if asked else 0].items():
            texts[position], forms[position] = time, labels.parse_label(time).form
    units = [_UNITS.get(form) for form in forms]
    counts = Counter(filter(None, units))
    unit = max(counts, key=counts.__getitem__, default=None)
    bare = {j: re.sub(r"(?i)^(d|day|dia|s)[ _]?(?=\d)", "", text) for j, text in enumerate(texts)}
    bare = {j: text for j, text in bare.items() if lone_number(text) <= 53}
    if unit and counts[unit] >= 2:
        found = {j: texts[j] for j, other in enumerate(units) if other == unit}
    elif is_time_run(list(bare.values())):
        found, unit = bare, None
    else:
        return None
    others = [j for j in range(len(texts)) if j not in found]
    roles = {role_of(table, j) for j in others if len(set(table.sample[j])) > 1}
    if unit is None or all(forms[j] in _PARTIAL for j in found):
        timed = roles & {"date", "serial", "period", "number"}
        if timed or (unit or "week") in roles or any(matches(n, texts) for n in request.time):
            return None  # W1 and W2, or 1, 2 and 3, are the names of series
    if len(measures) > 1 and not asked:
        raise MosquitoJaxError(
            f"Each time has several columns: {listed(measures)}. Choose with "
            f"{option('value', next(iter(measures)))}, and the row with {option('where')}."
        )
    if unit is None:
        unit = _bare_unit(table, found, {role_of(table, j) for j in others}, request)
    elif unit == "period":
        unit = _titled_unit(table) or unit
    rivals = {j for columns in measures.values() for j in columns} - found.keys()
    return TimeHeadings(found, unit, bool(asked), frozenset(rivals))


def _measures(names: list[str]) -> dict[str, dict[int, str]]:
    """Names like cases_2019 or "Jan Deaths": for each measure, the time of each of its columns."""
    found: dict[str, dict[int, str]] = {}
    for position, name in enumerate(names):
        words = re.split("[ _]+", name[:80])
        cuts = [(words[:cut], words[cut:]) for cut in range(1, len(words))]
        for time, measure in sorted(
            cuts + [cut[::-1] for cut in cuts], key=lambda cut: len(cut[1])
        ):
            if labels.parse_label(" ".join(time)).form:
                found.setdefault(" ".join(measure), {})[position] = " ".join(time)
                break
    return {measure: columns for measure, columns in found.items() if len(columns) > 1}


def rows_as_series(table: Table, headings: TimeHeadings, request: Request) -> Request:
    """In a wide table `value` names rows: the same request, with that as a filter."""
    if not request.value or headings.value_is_measure:
        return request
    label_columns = [j for j in range(len(table.names)) if j not in headings.texts]
    known = {j: table.distinct(j)[1].tolist() for j in label_columns}
    for position, texts in known.items():
        if all(matches(name, texts) for name in request.value):
            name = table.names[position]
            by = name if request.wants_frame and not request.aggregate else request.by
            return dataclasses.replace(request, where={**request.where, name: request.value}, by=by)
    filtered = {table.find(name) for name in request.where}
    texts = [
        text
        for position in known.keys() - filtered
        if not role_of(table, position)
        and any(kind_of(cell) == TEXT and not is_total(cell) for cell in table.sample[position])
        for text in known[position]
    ]
    if len(request.value) > 1 or (texts and not request.by and not request.aggregate):
        unknown = next((n for n in request.value if not matches(n, texts)), request.value[0])
        raise not_found("row", unknown, texts)
    return request  # there is nothing to choose, so `value` only names the series


def without_notes(table: Table, headings: TimeHeadings, account: Account) -> Table:
    """The rows of a wide table that hold values."""
    undecided = np.arange(len(table))
    for position in headings.texts:
        cells = table.only(undecided).column(position).tolist()
        valued = [kind_of(cell) == NUMBER or cell in DASHES for cell in cells]
        undecided = undecided[~np.array(valued, dtype=bool)]
    for row in undecided.tolist():
        account.leave_out(table.number(row), "no values", table.row(row))
    if len(undecided) == len(table):
        raise MosquitoJaxError("The columns are times, but no row has a number. Check the file.")
    return table.only(np.setdiff1d(np.arange(len(table)), undecided))


def melt(table: Table, headings: TimeHeadings, name: str, account: Account) -> Table:
    """The long form: the labelling columns, then the time, then the value."""
    timed = list(headings.texts)
    others = [
        j for j in range(len(table.names)) if j not in headings.texts and j not in headings.rivals
    ]
    dropped = [j for j in others if is_total(table.names[j]) or is_unknown(table.names[j])]
    between = [j for j in others if timed[0] < j < timed[-1] and j not in dropped]
    edges = [j for j in (timed[0] - 1, timed[-1] + 1) if j in others and j not in dropped]
    between += [j for j in edges if _resembles(table.names[j], headings.unit)]
    kept = [j for j in others if j not in dropped + between]
    check_shape(len(table), len(timed) * (len(kept) + 1))
    account.note(
        f"The table is wide: its {len(timed)} columns from {quoted(table.names[timed[0]])} to "
        f"{quoted(table.names[timed[-1]])} are times."
    )
    if dropped:
        account.note(f"Columns left out: {listed(table.names[j] for j in dropped)}.")
    if between:
        account.doubt(
            f"Among the columns of times, {listed(table.names[j] for j in between)} could not be "
            "read as one and was left out. Correct the name if it is a time."
        )
    times = np.tile(np.array(list(headings.texts.values()), dtype=STRINGS), len(table))
    values = np.stack([table.column(j) for j in timed], axis=1).ravel()
    return dataclasses.replace(
        table,
        names=[*(table.names[j] for j in kept), headings.unit, name],
        columns=[*(np.repeat(table.column(j), len(timed)) for j in kept), times, values],
        numbers=np.repeat(table.rows, len(timed)),
        kept=np.arange(len(values)),
        headings=times,
    )


def _resembles(name: str, unit: str) -> bool:
    """Whether a name such as "Dec prov." was probably meant as one of the times."""
    words = words_of(name)
    if unit == "month":
        return any(word in MONTHS for word in words)
    numbers = sum(map(str.isdecimal, words))
    return numbers > 1 if unit == "date" else numbers > 0 and time_role(name) == unit


def _titled_unit(table: Table) -> str | None:
    units = {time_role(line) for line in (*table.titles, table.names[0])} & {"week", "month"}
    return units.pop() if len(units) == 1 else None


def _bare_unit(
    table: Table, found: dict[int, str], roles: set[str | None], request: Request
) -> str:
    """What columns called 1, 2, 3... count."""
    last = max(map(lone_number, found.values()))
    if "month" in roles and last <= 31:
        return "day"
    unit = request.time_step or ("week" if last > 31 else _titled_unit(table))
    if unit is None and last == len(found) == 12 and "year" in roles:
        return "month"
    if unit is None:
        raise MosquitoJaxError(
            f"The columns numbered up to {last:g} could be weeks or months. Give "
            f"{option('time_step', 'week', 'month')}, or name one as {option('value')}."
        )
    return unit
