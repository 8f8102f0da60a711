"""What a column of trap records tells of: the catch, the collection, or the effort."""

import re

import numpy as np
import pandas as pd

from mosquitojax.data.reading.cells import is_missing
from mosquitojax.data.reading.meanings import means
from mosquitojax.data.reading.rows.columns import is_count
from mosquitojax.data.reading.table import Table
from mosquitojax.data.reading.words import key, time_role, vocabulary, words_of

_OF_THE_CATCH = vocabulary("sp subgenus epithet vernacular stage estadio gonotrophic")
_OF_THE_COLLECTION = vocabulary(
    "event collection locality localidad address house household casa vivienda transect replicate "
    "protocol method metodo lure bait position indoor outdoor"
)
_ASIDE = vocabulary("num remarks comment comments note notes problem status condition")
_EFFORT = re.compile(
    r"^(n|num) trap$|^(sample size value|duration|hours|hrs|horas|days|dias|exposure)\b"
)


def is_of_catch(name: str) -> bool:
    """Whether a column sorts what was caught, as by species, sex or stage."""
    return means(name, "catch", "stratum") or bool(_OF_THE_CATCH.intersection(words_of(name)))


def is_effort(name: str) -> bool:
    """Whether a column says for how long, or with how many traps, a collection was made."""
    return means(name, "effort") or bool(_EFFORT.search(" ".join(words_of(name))))


def is_of_collection(name: str) -> bool:
    """Whether a column says where or how a collection was made."""
    words = words_of(name)
    if {"night", "day"} <= set(words):
        return True
    if is_of_catch(name) or is_effort(name) or is_count(name) or time_role(name):
        return False
    aside = _ASIDE.intersection(words) - ({"num"} if words[-1:] == ["num"] else set())
    return not aside and (means(name, "trap", "place") or bool(_OF_THE_COLLECTION & set(words)))


def label_codes(table: Table, position: int) -> np.ndarray:
    """A number for each row's label, whatever its case and spaces; -1 where there is none."""
    codes, texts = table.distinct(position)
    # Only a blank or the like of N/A is no label: "X" or "SD" may well name a trap.
    blank = [not text or (len(text) > 2 and is_missing(text)) or text == "NA" for text in texts]
    keys = [None if none else key(text) for text, none in zip(texts, blank, strict=True)]
    return pd.factorize(np.array(keys, dtype=object))[0][codes]
