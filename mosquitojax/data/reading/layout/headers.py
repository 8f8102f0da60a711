"""Telling a header from titles, units and data, by how its cells differ from those below."""

import itertools
import re
from collections import Counter

import numpy as np

from mosquitojax.data.reading import labels
from mosquitojax.data.reading.cells import EMPTY, NUMBER, TEXT, TIME, kind_of, lone_number
from mosquitojax.data.reading.table import spread
from mosquitojax.data.reading.words import is_only_time, is_total, key, time_role

_DEEPEST_HEADER = 500
_UNIT = re.compile(r"[(\[].*[)\]]|#.*|.*[°%/].*|.|mm|cm|deg.*|count|number|units?|days?|yyyy.*|utc")


class Profile:
    """What each column of a grid usually holds, and the rows judged against that."""

    def __init__(self, cells: np.ndarray) -> None:
        cells = cells[_past_metadata(cells) :]
        rows = cells[spread(*cells.shape)].tolist()
        kinds = np.array([[kind_of(cell) for cell in row] for row in rows])
        measured = np.isin(kinds, (NUMBER, TIME)).sum(axis=1)
        self.has_data = bool(measured.max() >= 2)
        body = kinds[measured >= min(2, int(measured.max()))]
        # From the last row up, so that on a tie the data outvote a header of years or weeks.
        self.kinds = np.array([_commonest(column[::-1]) for column in body.T])
        self.used = self.kinds != EMPTY
        self.measures = np.isin(self.kinds, (NUMBER, TIME))

    def is_data(self, row: list[str]) -> bool:
        """Whether a row has numbers and times where the table has them."""
        kinds = np.array([kind_of(cell) for cell in row])[self.measures]
        fits = (kinds == self.kinds[self.measures]).sum()
        return bool(fits >= min(2, max(len(kinds), 1)) and fits > (kinds == TEXT).sum())

    def coverage(self, row: list[str]) -> float:
        """The share of the columns that a row names, or 0 if it cannot be a header."""
        kinds = np.array([kind_of(cell) for cell in row])
        names = (kinds == TEXT) | ((kinds == TIME) & (self.kinds != TIME))
        if (kinds == TIME).sum() > 2 and ((kinds == TIME) & (self.kinds == NUMBER)).any():
            names |= kinds == TIME  # over the months still to come, the header is all there is
        weights = names.astype(float)
        unnamed = np.isin(kinds, (NUMBER, TIME)) & ~names
        if unnamed.any():
            figures = [cell for cell, plain in zip(row, unnamed, strict=True) if plain]
            if is_time_run(figures) and not unnamed[np.argmax(self.used)]:
                weights[unnamed] = 0.9
            elif unnamed.sum() >= (names & self.measures).sum():
                return 0.0
        lone_title = np.count_nonzero(weights) == 1 and weights[: np.argmax(self.used) + 1].any()
        if lone_title or not weights[self.measures].any():
            return 0.0
        share = weights[self.used].sum() / self.used.sum()
        return float(share) if share >= 0.45 else 0.0


def _past_metadata(cells: np.ndarray) -> int:
    """Where the main table starts if a table of one row, such as a station's place, is above it."""
    kinds = [[kind_of(cell) for cell in row[:50]] for row in cells[:12].tolist()]
    shape = "".join(
        "d" if row.count(NUMBER) + row.count(TIME) > 1 else "h" if row.count(TEXT) > 1 else " "
        for row in kinds
    )
    found = re.match("[ h]*hd *(?=h+ ?d)", shape)
    return found.end() if found else 0


def find_header(
    cells: np.ndarray, profile: Profile, wanted: list[str], *, earliest: bool = False
) -> int | None:
    """The position of the header row, or None if the data have none.

    Of rows that serve equally well it is the last, or the `earliest`: in a list of cases, a
    patient with no date has as many words as the header.
    """
    wanted_keys = set(map(key, wanted))
    candidates: dict[int, list[tuple]] = {}  # by the number of rows of data above them
    timed: list[int] = []
    data_above, settled = 0, False
    for position, cells_of_row in enumerate(cells[:_DEEPEST_HEADER]):
        row = cells_of_row.tolist()
        coverage, is_data = profile.coverage(row), profile.is_data(row)
        # Under a full header, a row that happens to read 1, 2, 3 is data.
        if coverage and not (settled and is_data):
            filled = [cell for cell in row if cell]
            times = sum(kind_of(cell) == TIME for cell in filled)
            is_wide = times > 1 or is_time_run(_figures(row))
            if is_wide or any(map(_speaks_of_time, filled)):
                timed.append(data_above)
            named = list(itertools.compress(row, profile.measures))
            settled |= all(named) and len(set(named)) == len(named)
            plainly_timed = is_wide or (not times and any(map(is_only_time, filled)))
            units = np.mean([bool(_UNIT.fullmatch(cell.lower())) for cell in filled])
            asked_for = len(wanted_keys.intersection(map(key, filled)))
            rank = (asked_for, coverage, plainly_timed, units < 0.5, -position * earliest, position)
            candidates.setdefault(data_above, []).append(rank)
        data_above += is_data
        if data_above > 4:
            break
    # A small table of metadata may stand above the one that has the times.
    best = {above: max(candidates[above]) for above in timed or [0] if above in candidates}
    return max(best.values(), key=lambda rank: rank[0])[-1] if best else None


def is_time_run(texts: list[str]) -> bool:
    """Whether numbers side by side look like years, weeks, months or days in order."""
    numbers = np.array([lone_number(text) for text in texts])
    if len(numbers) < 2 or np.isinf(numbers).any() or (numbers != np.floor(numbers)).any():
        return False
    steps = np.diff(numbers)
    if numbers.min() >= 1 and numbers.max() <= 53:
        restarts = (numbers[1:] == 1) & np.isin(numbers[:-1], (12, 52, 53))
        return len(numbers) > 2 and bool(np.mean((steps == 1) | restarts) >= 0.8)
    forms = set(labels.parse_labels(texts)["form"])
    in_order = bool((steps > 0).all() or (steps < 0).all())
    return in_order and len(forms) == 1 and labels.NONE not in forms


def joined_names(upper: list[str], lower: list[str]) -> list[str]:
    """Names from a header of two rows, whose upper cells may each span several columns."""
    groups = list(upper)
    for position in range(1, len(groups)):
        groups[position] = groups[position] or groups[position - 1]
    repeats = Counter(map(key, lower))
    names = []
    for own, group, name in zip(upper, groups, lower, strict=True):
        dated = _is_year(group) and kind_of(name) != TEXT
        if name and (dated or repeats[key(name)] > 1):
            # "2019 3" would be a week or a month; the wide reader settles which.
            names.append(f"{group} {name}".strip())
        else:
            names.append(name or own)
    return names


def numbers_periods(upper: list[str], lower: list[str]) -> bool:
    """Whether a row numbers the weeks or months of the years in the row above."""
    return any(map(_is_year, upper)) and is_time_run(_figures(lower))


def needs_both(upper: list[str], lower: list[str], used: np.ndarray) -> bool:
    """Whether neither of two rows names the columns by itself."""
    if any(map(_is_year, upper)) and sum(kind_of(cell) in (NUMBER, TIME) for cell in lower) > 1:
        return True
    if not any(upper[int(np.argmax(used)) + 1 :]):
        return False

    def incomplete(row: list[str]) -> bool:
        names = [key(cell) for cell, is_used in zip(row, used, strict=True) if is_used]
        return "" in names or len(set(names)) < len(names)

    return incomplete(upper) and incomplete(lower)


def _is_year(text: str) -> bool:
    return labels.parse_label(text).form == labels.YEAR


def _figures(row: list[str]) -> list[str]:
    return [cell for cell in row if kind_of(cell) == NUMBER]


def _speaks_of_time(cell: str) -> bool:
    return len(cell) <= 50 and not is_total(cell) and bool(time_role(cell))


def _commonest(kinds: np.ndarray) -> int:
    counts = Counter(kinds[kinds != EMPTY].tolist())
    return counts.most_common(1)[0][0] if counts else EMPTY
