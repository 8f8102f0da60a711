"""Where named numbers and arrays lie in one vector, and what each element is called."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import TypeAlias, TypeVar

import numpy as np

from mosquitojax.core.arrays import array_module
from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.core.types import FloatArray, Scalar

Given = TypeVar("Given")
Shapes: TypeAlias = tuple[tuple[str, tuple[int, ...], tuple[str, ...]], ...]
"""The name, shape and labels of each array. A name that is not listed is one number."""


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """States, controls or outputs in order. An array's elements are counted through it flat.

    Attributes:
        shapes: By whole name, such as "people".
        names: Of each element, such as "people[3]", or "people[north]" where it has labels.
        places: The place of each element, and the slice of each array, by any of its names.
    """

    shapes: dict[str, tuple[int, ...]]
    names: tuple[str, ...]
    places: dict[str, int | slice]

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self.places

    @property
    def has_arrays(self) -> bool:
        return any(self.shapes.values())

    def is_one_number(self, name: object) -> bool:
        """Whether this names a single number, and not a whole array."""
        return isinstance(name, str) and isinstance(self.places.get(name), int)

    def index(self, name: str, kind: str = "state") -> int:
        """The place of one number."""
        if not isinstance(place := self.places.get(name), int):
            raise unknown_name(kind, name, self.names)
        return place

    def elements(self, names: Iterable[str]) -> list[str]:
        """The single numbers that these names cover, in order."""
        return [name for name, chosen in zip(self.names, self.mask(names), strict=True) if chosen]

    def mask(self, names: Iterable[str]) -> np.ndarray:
        """Which elements these names cover. Names of other things cover none."""
        chosen = np.zeros(len(self), bool)
        for name in names:
            chosen[self.places.get(name, slice(0))] = True
        return chosen

    def only(self, names: Iterable[str]) -> "Layout":
        """The layout of some whole names alone."""
        chosen = tuple(names)
        return layout_of(chosen, tuple((name, self.shapes[name], ()) for name in chosen))

    def pick(self, vectors: FloatArray, name: str, kind: str = "state") -> FloatArray:
        """An element or a whole array, from along the last axis."""
        if name not in self:
            raise unknown_name(kind, name, [*self.shapes, *self.names])
        part = vectors[..., self.places[name]]
        return part.reshape(*part.shape[:-1], *shape) if (shape := self.shapes.get(name)) else part

    def split(self, vectors: FloatArray) -> dict[str, FloatArray]:
        """Everything along the last axis, by whole name."""
        return {name: self.pick(vectors, name) for name in self.shapes}

    def join(self, values: Mapping[str, Scalar], lead: tuple[int, ...] = ()) -> FloatArray:
        """The inverse of `split`, after the axes `lead`. One number fills a whole array."""
        xp = array_module(dict(values))
        if not self.has_arrays:
            return xp.stack([values[name] for name in self.shapes], axis=-1)
        parts = [xp.broadcast_to(values[name], (*lead, *s)) for name, s in self.shapes.items()]
        return xp.concatenate([part.reshape(*lead, -1) for part in parts], axis=-1)


@functools.lru_cache(maxsize=1024)
def layout_of(names: tuple[str, ...], arrays: Shapes = ()) -> Layout:
    """The layout of `names`, of which those in `arrays` are arrays."""
    described = {name: (shape, labels) for name, shape, labels in arrays}
    shapes: dict[str, tuple[int, ...]] = {}
    places: dict[str, int | slice] = {}
    elements: list[str] = []
    for name in names:
        shape, labels = described.get(name, ((), ()))
        shapes[name] = tuple(int(length) for length in shape)
        first, size = len(elements), math.prod(shapes[name])
        places[name] = slice(first, first + size) if shape else first
        for keys in (range(size), labels) if shape else ():
            places |= {f"{name}[{key}]": first + index for index, key in enumerate(keys)}
        elements += [f"{name}[{key}]" for key in labels or range(size)] if shape else [name]
    return Layout(shapes, tuple(elements), places)


def whole_name(element: str) -> str:
    """ "people" for "people[3]"."""
    return element.partition("[")[0]


def in_label_order(name: str, value: Given, arrays: Shapes) -> Given:
    """A pandas table whose labels are those of a state, put in that state's order."""
    if not hasattr(value, "iloc"):
        return value
    known, orders = [labels for _, _, labels in arrays if labels], []
    for index in value.axes:  # type: ignore[attr-defined]
        own = list(map(str, index))
        rivals = [labels for labels in known if len(labels) == len(own) and set(labels) & set(own)]
        same = next((labels for labels in rivals if set(labels) == set(own)), None)
        if rivals and same is None and own != list(map(str, range(len(own)))):
            missing = next(label for label in rivals[0] if label not in own)
            raise MosquitoJaxError(f"{name} has some of the states' labels, but not {missing!r}.")
        orders.append([own.index(label) for label in same] if same else slice(None))
    return value.iloc[tuple(orders)]
