"""The members of a sweep, as a grid or a table, cut into tiles that are made on demand."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from mosquitojax.core import paths
from mosquitojax.core.arrays import as_floats
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.types import Numbers

Tile: TypeAlias = tuple[slice, ...]
MEMBER = "member"
_MOST_CORNERS = 64


@dataclasses.dataclass(frozen=True)
class Members:
    """Values by path. A grid has a dimension for each; a table has one, with `labels`."""

    values: dict[str, np.ndarray]
    labels: np.ndarray | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.values)

    @property
    def dims(self) -> tuple[str, ...]:
        return self.names if self.labels is None else (MEMBER,)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.values.values() if self.labels is None else [self.labels]))

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def coordinates(self) -> dict[str, tuple[str, np.ndarray]]:
        """Each coordinate's dimension and values."""
        if self.labels is None:
            return {name: (name, axis) for name, axis in self.values.items()}
        return {n: (MEMBER, column) for n, column in {MEMBER: self.labels, **self.values}.items()}

    def tile_shape(self, most: int) -> tuple[int, ...]:
        """A box of at most `most` members. Boxes, unlike runs of members, can be Zarr's chunks."""
        extents = []
        for length in reversed(self.shape):
            pieces = -(-length // most)
            extents.append(-(-length // pieces))
            most //= extents[-1]
        return tuple(reversed(extents))

    def tiles(self, tile_shape: tuple[int, ...]) -> Iterator[Tile]:
        """The boxes that cover all members."""
        sides = [
            [slice(start, min(start + extent, length)) for start in range(0, length, extent)]
            for length, extent in zip(self.shape, tile_shape, strict=True)
        ]
        return itertools.product(*sides)

    def rows(self, tile: Tile) -> np.ndarray:
        """The values of a tile, member by name."""
        if self.labels is not None:
            return np.stack([column[tile] for column in self.values.values()], axis=1)
        sides = [axis[side] for axis, side in zip(self.values.values(), tile, strict=True)]
        return np.stack(np.meshgrid(*sides, indexing="ij", copy=False), -1).reshape(-1, len(sides))

    def sample(self, count: int) -> np.ndarray:
        """About `count` rows: the extremes, where a step fails first, and others at random."""
        if count >= self.count:
            return self.rows(tuple(slice(None) for _ in self.shape))
        random, columns = np.random.default_rng(0), list(self.values.values())
        if self.labels is None:
            ends = [(axis.min(), axis.max()) for axis in columns]
            if 2 ** len(ends) <= _MOST_CORNERS:
                extremes = np.array(list(itertools.product(*ends)))
            else:
                extremes = np.stack([random.choice(pair, _MOST_CORNERS) for pair in ends], axis=1)
            others = max(count - len(extremes), count // 2)
            return np.vstack([extremes, np.stack([random.choice(a, others) for a in columns], 1)])
        known = [np.where(np.isfinite(column), column, np.nan) for column in columns]
        known = [column for column in known if not np.isnan(column).all()]
        chosen = [pick(column) for column in known for pick in (np.nanargmin, np.nanargmax)]
        chosen += list(random.choice(self.count, max(count - len(chosen), count // 2), False))
        return np.stack([column[chosen] for column in columns], axis=1)


def as_members(over: Mapping[str, Numbers] | pd.DataFrame) -> Members:
    """Check a dict of axes or a DataFrame."""
    if not isinstance(over, (Mapping, pd.DataFrame)):
        raise MosquitoJaxError(
            "over must be a dict of values by parameter, for a grid, or a DataFrame with a row "
            f"for each member; got {type(over).__name__}."
        )
    _check_names(list(over.keys()))
    if isinstance(over, Mapping):
        return Members({name: _axis(name, values) for name, values in over.items()})
    if over.empty:
        raise MosquitoJaxError("The table has no rows, so there is nothing to sweep.")
    labels = over.index.to_numpy()
    labels = labels if labels.dtype.kind in "iufM" else np.array([str(item) for item in labels])
    return Members({name: _column(name, over[name]) for name in over.columns}, labels)


def _check_names(names: list[str]) -> None:
    if not names or not all(isinstance(name, str) for name in names):
        raise MosquitoJaxError("Name one or more parameters to sweep, such as 'indoor_share'.")
    for first, second in itertools.permutations(names, 2):
        if paths.split(second)[: len(paths.split(first))] == paths.split(first):
            raise MosquitoJaxError(f"{first} and {second} set the same value. Sweep one of them.")


def _axis(name: str, values: Numbers) -> np.ndarray:
    axis = np.atleast_1d(as_floats(values, f"The axis {name}"))
    if axis.ndim > 1 or axis.size == 0 or not np.isfinite(axis).all():
        raise MosquitoJaxError(f"The axis {name} must be a list of one or more finite numbers.")
    return axis


def _column(name: str, column: pd.Series) -> np.ndarray:
    if column.dtype.kind not in "fiub":
        raise MosquitoJaxError(
            f"The column {name} must hold numbers. If it labels the rows, make it the index."
        )
    return column.to_numpy(float, copy=True, na_value=np.nan)
