"""The record of how a file was understood."""

import dataclasses
import itertools
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

_MOST_LISTED = 12


@dataclasses.dataclass
class Account:
    """Plain sentences, reasons for doubt, and each row left out as (reason, text) by number.

    `private` marks a table whose rows are people.
    """

    notes: list[str] = dataclasses.field(default_factory=list)
    doubts: list[str] = dataclasses.field(default_factory=list)
    left_out: dict[int, tuple[str, str]] = dataclasses.field(default_factory=dict)
    private: bool = False

    def note(self, sentence: str) -> None:
        """Record a decision."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def doubt(self, sentence: str) -> None:
        """Record something that the user is to be warned about."""
        if sentence not in self.doubts:
            self.doubts.append(sentence)

    def leave_out(self, row: int, reason: str, cells: Iterable[str]) -> None:
        """Record a row that gives no observation."""
        self.left_out.setdefault(int(row), (reason, shorten(" | ".join(filter(None, cells)))))

    def sentences(self) -> tuple[str, ...]:
        """The whole account."""
        return (*self.notes, *self.rows_left_out(), *self.doubts)

    def rows_left_out(self) -> list[str]:
        """The numbers of the rows left out, gathered by reason."""
        rows: dict[str, list[int]] = {}
        for row, (reason, _) in sorted(self.left_out.items()):
            rows.setdefault(reason, []).append(row)
        return [f"Left out ({reason}): {row_list(found)}." for reason, found in rows.items()]

    def hide_private_cells(self) -> None:
        """If the rows are people, drop their text, and the digits of times given as examples."""
        if not self.private:
            return
        self.left_out = {row: (reason, "") for row, (reason, _) in self.left_out.items()}
        for said in (self.notes, self.doubts):
            masked = (re.sub(r"(?<=like )'[^']*'", _without_digits, sentence) for sentence in said)
            said[:] = dict.fromkeys(masked)


def _without_digits(found: re.Match[str]) -> str:
    return re.sub(r"\d", "#", found[0])


def shorten(text: str, length: int = 70) -> str:
    """One printable line of a user's text."""
    line = "".join(letter if letter.isprintable() else " " for letter in text[: length + 1])
    return line if len(line) <= length else f"{line[: length - 3]}..."


def quoted(text: object) -> str:
    """A cell or name as messages show it."""
    return repr(shorten(str(text)))


def listed(items: Iterable[object], most: int = _MOST_LISTED) -> str:
    """Quoted items with commas, cut short if there are many."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + rest


def counted(number: int, noun: str) -> str:
    """'1 row' or '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def row_list(rows: Iterable[int]) -> str:
    """Row numbers with runs closed up.

    >>> row_list([1, 2, 3, 9])
    'rows 1-3, 9'
    """
    ordered = sorted(set(map(int, rows)))
    runs = []
    for _, group in itertools.groupby(enumerate(ordered), lambda pair: pair[1] - pair[0]):
        run = [row for _, row in group]
        runs.append(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]))
    rest = f", ... ({len(ordered):,} in all)" if len(runs) > _MOST_LISTED else ""
    return f"row{'s' if len(ordered) > 1 else ''} {', '.join(runs[:_MOST_LISTED])}{rest}"


def time_text(time: Any) -> str:
    """A date or a model time, as messages show it."""
    if isinstance(time, np.datetime64 | pd.Timestamp):
        return pd.Timestamp(time).isoformat(" ").removesuffix(" 00:00:00")
    return f"{time:.10g}"
