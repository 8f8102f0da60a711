"""Counts that carry their effort: a table with the columns "count" and "effort".

For several series the columns have a second level, so `table["count"]` has one for each. The
names alone mark such a table, so it stays one when it is sliced, or written and read again.
"""

from typing import TypeAlias

import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.data.reading.account import time_text

Data: TypeAlias = pd.Series | pd.DataFrame


def join_effort(counts: Data, effort: Data) -> pd.DataFrame:
    """One table of counts and their effort. A Series of effort serves every series of counts."""
    if not effort.index.equals(counts.index):
        effort = effort.reindex(counts.index)
    if isinstance(counts, pd.DataFrame) and isinstance(effort, pd.Series):
        effort = pd.concat(dict.fromkeys(counts.columns, effort), axis=1)
    table = pd.concat({"count": counts, "effort": effort}, axis=1)
    table.attrs = counts.attrs | ({"counted": counts.name} if counts.ndim == 1 else {})
    return table


def split_effort(data: Data) -> tuple[Data, Data | None]:
    """The counts, under their own name, and their effort. Any other data have None for effort."""
    if data.ndim == 1 or set(data.columns.get_level_values(0)) != {"count", "effort"}:
        return data, None
    counts = data["count"]
    if counts.ndim == 1:
        counts = counts.rename(data.attrs.get("counted", "count"))
    return counts, data["effort"]


def per_effort(counts: pd.Series, effort: pd.Series) -> pd.Series:
    """The count for each unit of effort, which is missing where there was none."""
    idle = (effort == 0) & (counts == 0)
    if (unusable := counts.notna() & ~idle & ~effort.between(0, float("inf"), "neither")).any():
        raise MosquitoJaxError(
            f"The value at {time_text(unusable.idxmax())} needs an effort above 0. Correct the "
            "effort, or mark the value as missing."
        )
    return (counts / effort.mask(idle)).rename(counts.name)
