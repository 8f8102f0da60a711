"""The names that signatures share. Arrays carry their shapes, as jaxtyping writes them."""

import datetime
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias, Union

import numpy as np
import numpy.typing as npt
from jaxtyping import Array, ArrayLike, Float

if TYPE_CHECKING:
    import pandas as pd

Scalar: TypeAlias = float | Float[Array, ""] | Float[np.ndarray, ""]
"""One number: a float, or an array with no axes, which may be traced."""

Time: TypeAlias = Scalar
"""In the model's time unit, from its time 0."""

# Spelt out, because jaxtyping cannot read NDArray from NumPy 2.5 on.
FloatArray: TypeAlias = Array | np.ndarray[tuple[int, ...], np.dtype[np.float64]]
"""NumPy's array where the values are known, and JAX's where they may be traced."""

Numbers: TypeAlias = ArrayLike | npt.ArrayLike
"""Whatever a user may give for an array: a number, a list, a range or an array."""

StateVector: TypeAlias = Float[Array, " states"]
"""Every state, in the model's order."""

DoseVector: TypeAlias = Float[Array, " controls"]
"""Every control, in the model's order."""

Bounds: TypeAlias = tuple[float, float]
"""The lowest and the highest value."""

FunctionOfTime: TypeAlias = Callable[[Time], ArrayLike]
VectorField: TypeAlias = Callable[[Time, StateVector], StateVector]
DateLike: TypeAlias = Union[str, datetime.date, np.datetime64, "pd.Period"]
FilePath: TypeAlias = str | os.PathLike[str]


class _NamedNumbers(Protocol):
    def __getattr__(self, name: str) -> Float[Array, ""]: ...

    def __getitem__(self, position: int) -> Float[Array, ""]: ...

    def __iter__(self) -> Iterator[Float[Array, ""]]: ...


class State(_NamedNumbers, Protocol):
    """The `x` of `Model.rates`: a named tuple of the states, read as `x.adults`."""


class Doses(_NamedNumbers, Protocol):
    """The `u` of `Model.rates`: a named tuple of the controls, read as `u.larvicide`."""


Rates: TypeAlias = Mapping[str, Scalar] | Sequence[Scalar]
"""The rate of change of each state, by name or in the model's order."""
