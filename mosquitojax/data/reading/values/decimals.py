"""Whether the mark in 1.234 or 1,234 sets off decimals or thousands."""

import math
import re
from collections import Counter

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import Account, quoted
from mosquitojax.data.reading.cells import lone_number, notation
from mosquitojax.data.reading.request import Request, option
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.words import fold, time_role

_OTHER = {".": ",", ",": "."}


def decimal_mark(
    texts: np.ndarray,
    written: list[str],
    table: Table,
    position: int,
    request: Request,
    account: Account,
) -> str:
    """The decimal mark of a column, from its distinct cells and the notation of each."""
    seen, name = Counter(written), quoted(table.names[position])
    decimal = request.decimal or _shown_mark(seen)
    if not decimal and (seen["either_point"] or seen["either_comma"]):
        decimal = _shown_mark(Counter(map(notation, table.whole().distinct(position)[1])))
        unsure = [t for t, how in zip(texts, written, strict=True) if how.startswith("either")]
        whole = [int(text) for text in texts if text.isdecimal() and len(text) < 20]
        decimal = decimal or _inferred_mark(unsure, whole, table, position, account)
    if decimal == ",":
        account.note(f"In {name} a comma marks decimals and a point thousands.")
    elif seen["either_comma"]:
        account.note(f"In {name} a comma marks thousands.")
    return decimal or "."


def _shown_mark(seen: Counter[str]) -> str | None:
    if not seen["point"] and not seen["comma"]:
        return None
    return "," if seen["comma"] > seen["point"] else "."


def _mark_of_other_columns(table: Table) -> str | None:
    shown = set()
    for name, cells in zip(table.names, table.whole().sample, strict=True):
        seen = Counter(notation(cell) for cell in cells if cell)
        if seen[""] <= seen.total() / 2 and time_role(name) in (None, "time", "day"):
            shown.add(_shown_mark(seen))
    shown.discard(None)
    return shown.pop() if len(shown) == 1 else None


def _inferred_mark(
    unsure: list[str], whole: list[int], table: Table, position: int, account: Account
) -> str:
    """The decimal mark of a column in which every mark has exactly three digits after it."""
    mark = "." if "." in unsure[0] else ","
    elsewhere, name = _mark_of_other_columns(table), fold(table.names[position])
    if elsewhere == _OTHER[mark]:
        return elsewhere

    def thousands(reason: str) -> str:
        account.doubt(
            f"{quoted(unsure[0])} was read as thousands, since {reason}. Confirm with "
            f"{option('decimal', _OTHER[mark])}."
        )
        return _OTHER[mark]

    if all(mark in text for text in unsure):
        if max(whole, default=0) >= 1000:  # thousands are not marked here
            return mark
        if mark == table.separator and not elsewhere:  # decimal commas go with semicolons
            return "."
        if _continue_counts(unsure, whole):
            # Whoever writes 1.250 for a decimal would also write 987.000.
            if not elsewhere and len(whole) > 2 and any(text.endswith("0") for text in unsure):
                return _OTHER[mark]
            return thousands("the column's other values are whole")
        if elsewhere or (mark == "." and table.separator != ";" and "caso" not in name):
            if len(whole) > 2:
                account.doubt(
                    f"{quoted(unsure[0])} was read as a decimal, but stands among whole numbers. "
                    f"If it is thousands, give {option('decimal', _OTHER[mark])}."
                )
            return mark
        if re.search(r"caso|cases|count\b|conteo", name):
            return thousands("the column's name suggests counts")
    row = int(np.argmax(table.column(position) == unsure[0]))
    raise MosquitoJaxError(
        f"{table.place(row, position)}: the mark in {quoted(unsure[0])} could set off decimals or "
        f"thousands, and nothing in the table shows which. Give the decimal mark with "
        f"{option('decimal', '.', ',')}."
    )


def _continue_counts(unsure: list[str], whole: list[int]) -> bool:
    """Whether 1.234 lies nearer to the whole numbers as thousands (987) than as it is (2)."""
    sizes = [abs(lone_number(text.replace(",", "."))) for text in unsure]
    largest = max(whole, default=0)
    return largest > math.sqrt(1000 * min(sizes) * max(sizes))
