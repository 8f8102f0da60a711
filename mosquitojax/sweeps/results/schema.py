"""The labelled form of a sweep's results, and keeping them in memory."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import Model
from mosquitojax.core.status import Status
from mosquitojax.sweeps.execution.accuracy import Accuracy
from mosquitojax.sweeps.execution.members import Members, Tile
from mosquitojax.sweeps.execution.tracing import STATUS, Traced

_SHARE_OF_MEMORY = 0.5
_MEMORY_IF_UNKNOWN = 8 * 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@dataclasses.dataclass(frozen=True)
class Variable:
    """An array of the result, without its values."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    fill: float
    attrs: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Schema:
    """The result without its values. The status is the last variable."""

    variables: dict[str, Variable]
    coords: dict[str, tuple[str, np.ndarray]]
    attrs: dict[str, Any]

    def with_accuracy(self, accuracy: Accuracy) -> "Schema":
        """A copy that records the error estimates."""
        variables = dict(self.variables)
        for name, error in accuracy.errors.items():
            variables[name] = dataclasses.replace(variables[name], attrs={"error_estimate": error})
        attrs = dict(self.attrs)
        if accuracy.errors:
            attrs["error_estimate"] = max(accuracy.errors.values())
            attrs["error_sample"] = accuracy.sampled
        if accuracy.warning:
            attrs["warning"] = accuracy.warning
        return Schema(variables, self.coords, attrs)


def schema_of(
    traced: Traced, members: Members, model: Model, labels: Mapping[str, ArrayLike]
) -> Schema:
    """Name every dimension. An output's own axis takes the first of `labels` that fits it."""
    coords, variables = members.coordinates(), {}
    taken = {*coords, STATUS}
    for name in [*labels, *traced.outputs]:
        if name in taken:
            raise MosquitoJaxError(f"{name!r} names two things in the result. Rename one of them.")
        taken.add(name)
    axes = {name: np.asarray(values) for name, values in labels.items()}
    for name, output in traced.outputs.items():
        own: list[str] = []
        for position, length in enumerate(output.shape):
            fitting = [n for n, axis in axes.items() if axis.shape == (length,) and n not in own]
            own.append(fitting[0] if fitting else f"{name}_dim_{position}")
        dims, shape = (*members.dims, *own), (*members.shape, *output.shape)
        variables[name] = Variable(dims, shape, output.dtype, np.nan, {})
    for name, axis in axes.items():
        if not any(name in variable.dims for variable in variables.values()):
            raise MosquitoJaxError(
                f"coords gives {name} the shape {axis.shape}, and no output has such an axis."
            )
        coords[name] = (name, axis.astype(str) if axis.dtype.kind == "O" else axis)
    flags = {
        "flag_values": [int(status) for status in Status],
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }
    variables[STATUS] = Variable(
        members.dims, members.shape, np.dtype(np.int8), int(Status.NOT_RUN), flags
    )
    attrs = {"model": type(model).__name__, "varied": ", ".join(members.names)}
    return Schema(variables, coords, attrs)


def _in_units(size: float) -> str:
    """A number of bytes for people."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.0f} PB"


def check_memory(members: Members, traced: Traced) -> None:
    """Refuse results that would not fit."""
    needed, memory = members.count * traced.member_bytes, _memory_bytes()
    if needed > _SHARE_OF_MEMORY * memory:
        raise MosquitoJaxError(
            f"The results of {members.count:,} members take {_in_units(needed)}, too much for "
            f"{_in_units(memory)} of memory. Write them to disk with store='results.zarr' (--store "
            "on the command line), or sweep fewer values."
        )


class MemoryResults:
    """Results gathered in arrays. `storage.StoredResults` has these methods too."""

    def __init__(self, schema: Schema, tile_shape: tuple[int, ...]) -> None:
        self.schema, self.tile_shape = schema, tile_shape
        self.arrays = {n: np.empty(item.shape, item.dtype) for n, item in schema.variables.items()}

    def finished_status(self, tile: Tile) -> np.ndarray | None:
        """The statuses of a tile that an earlier run finished."""
        return None

    def write(self, tile: Tile, values: list[np.ndarray]) -> None:
        """Keep one tile of each variable."""
        for array, part in zip(self.arrays.values(), values, strict=True):
            array[tile] = part

    def dataset(self, failures: str) -> xr.Dataset:
        """The finished result."""
        variables = {
            name: (item.dims, self.arrays[name], item.attrs)
            for name, item in self.schema.variables.items()
        }
        return xr.Dataset(
            variables, self.schema.coords, {**self.schema.attrs, "failures": failures}
        )


def _memory_bytes() -> int:
    limits = []
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limits, default=_MEMORY_IF_UNKNOWN)
