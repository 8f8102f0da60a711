"""A time of day in a column of its own, as weather stations write it."""

import numpy as np
import pandas as pd

from mosquitojax.data.reading.labels import clock_seconds
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.words import vocabulary, words_of

_HOUR_WORDS = vocabulary("hour hora hr hh hhmm heure jam")


def is_clock(table: Table, position: int) -> bool:
    """Whether a column holds times of day: 07:00, or 7 or 0700 under a name like "hour"."""
    texts = list(filter(None, table.sample[position]))
    named = bool(_HOUR_WORDS & set(words_of(table.names[position])))
    if not texts or not (named or all(":" in text for text in texts)):
        return False
    return not np.isnan(list(map(clock_seconds, texts))).any()


def clock_column(table: Table, day_columns: list[int], others: list[int]) -> int | None:
    """The column of hours, if the same hours come round every day.

    The time of the day's highest gust, or of a visit to a trap, is not part of the series' time.
    """
    for position in (j for j in others if is_clock(table, j)):
        days = len(pd.DataFrame({j: table.distinct(j)[0] for j in day_columns}).drop_duplicates())
        hours = len(table.distinct(position)[1])
        if hours > 1 and days < len(table) and days * hours < 2 * len(table):
            return position
    return None
