"""Tables of members that fill a space of parameters more evenly than a grid of their size."""

from collections.abc import Mapping
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd

from mosquitojax.core.arrays import as_floats
from mosquitojax.core.errors import MosquitoJaxError, whole_number
from mosquitojax.core.types import Numbers


class Distribution(Protocol):
    """A frozen distribution of SciPy's."""

    def ppf(self, shares: np.ndarray, /) -> np.ndarray: ...


class RandomVariable(Protocol):
    """SciPy's newer kind of distribution."""

    def icdf(self, shares: np.ndarray, /) -> np.ndarray: ...


Ranges: TypeAlias = Mapping[str, Numbers | Distribution | RandomVariable]


def latin_hypercube(ranges: Ranges, count: int, *, seed: int = 0) -> pd.DataFrame:
    """`count` members, one in each of `count` equally likely slices of every parameter.

    Args:
        ranges: By path, `(low, high)` or a distribution such as `scipy.stats.loguniform(1, 9)`.
        count: The number of rows.
        seed: The seed of the random numbers.

    >>> latin_hypercube({"indoor_share": (0, 1), "adult_death": (0.2, 0.6)}, 100).shape
    (100, 2)
    """
    from scipy.stats import qmc

    sampler = qmc.LatinHypercube(_dimension(ranges), rng=whole_number("seed", seed, 0))
    return _scale(sampler.random(whole_number("count", count, kind="samples")), ranges)


def sobol_design(ranges: Ranges, count: int, *, seed: int = 0) -> pd.DataFrame:
    """The `count * (parameters + 2)` members that `sobol_indices` needs.

    The first `count` rows are a scrambled Sobol sequence, A, and the next are another, B. Then,
    for each parameter, comes A with that parameter taken from B.

    Args:
        ranges: By path, `(low, high)` or a distribution such as `scipy.stats.loguniform(1, 9)`.
        count: A power of two, such as 1024.
        seed: The seed of the scrambling.
    """
    from scipy.stats import qmc

    dimension, count = _dimension(ranges), whole_number("count", count, 2, kind="samples")
    whole_number("count * (parameters + 2)", count * (dimension + 2), kind="samples")
    if count & (count - 1):
        raise MosquitoJaxError(
            f"A Sobol sequence is balanced only for a power of two. Use {1 << count.bit_length()} "
            f"samples in place of {count}."
        )
    sampler = qmc.Sobol(2 * dimension, bits=64, rng=whole_number("seed", seed, 0))
    first, second = np.hsplit(sampler.random(count), 2)
    return _scale(_cross(first, second), ranges)


def sobol_base_count(rows: np.ndarray) -> int | None:
    """The `count` for which `sobol_design` gives these rows, or None if it does not."""
    count, left = divmod(len(rows), rows.shape[1] + 2)
    if left or count < 2 or count & (count - 1):
        return None
    return count if np.array_equal(rows, _cross(rows[:count], rows[count : 2 * count])) else None


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    swaps = np.eye(first.shape[1], dtype=bool)
    return np.vstack([first, second, *(np.where(swap, second, first) for swap in swaps)])


def _dimension(ranges: Ranges) -> int:
    if not isinstance(ranges, Mapping) or not ranges:
        raise MosquitoJaxError("Give each parameter a range, as in {'indoor_share': (0, 1)}.")
    return len(ranges)


def _scale(unit: np.ndarray, ranges: Ranges) -> pd.DataFrame:
    columns = {}
    for (name, given), shares in zip(ranges.items(), unit.T, strict=True):
        if quantile := getattr(given, "ppf", getattr(given, "icdf", None)):
            columns[name] = quantile(shares)
            if not np.isfinite(columns[name]).all():
                raise MosquitoJaxError(f"The distribution of {name} has impossible parameters.")
            continue
        ends = as_floats(given, f"The range of {name}")
        if ends.shape != (2,) or not -np.inf < ends[0] < ends[1] < np.inf:
            raise MosquitoJaxError(
                f"The range of {name} must be (low, high), finite and in that order, or a SciPy "
                f"distribution; got {given!r}."
            )
        columns[name] = ends[0] + (ends[1] - ends[0]) * shares
    return pd.DataFrame(columns)
