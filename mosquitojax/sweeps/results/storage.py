"""Results in a Zarr store, which a later run can finish.

A tile is one chunk of each variable, and Zarr writes a chunk by renaming a finished file. The
status is written last, so a tile with a status is whole.
"""

import contextlib
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.status import Status
from mosquitojax.sweeps.execution.members import Tile
from mosquitojax.sweeps.execution.tracing import STATUS
from mosquitojax.sweeps.results.schema import Schema

_FINGERPRINT = "fingerprint_of_{}"


def stored_tile_shape(path: Path, fingerprints: Mapping[str, str]) -> tuple[int, ...] | None:
    """The tiles of the same sweep stored at `path`, or None if nothing is there."""
    with _reporting(path):
        if not path.exists() or (path.is_dir() and not any(path.iterdir())):
            return None
    try:
        group: Any = zarr.open_group(path, mode="r", use_consolidated=False)
        stored = {part: group.attrs[_FINGERPRINT.format(part)] for part in fingerprints}
        tile_shape = group[STATUS].chunks
    except (OSError, KeyError, ValueError) as error:
        raise MosquitoJaxError(
            f"{path} exists and is not the store of a sweep. Give the store a new name."
        ) from error
    for part, fingerprint in fingerprints.items():
        if stored[part] != fingerprint:
            raise _different(path, part)
    return tile_shape


def create_store(
    path: Path, schema: Schema, tile_shape: tuple[int, ...], fingerprints: Mapping[str, str]
) -> None:
    """Make a store in which no member has run. It appears whole, or not at all."""
    attrs = schema.attrs | {_FINGERPRINT.format(part): text for part, text in fingerprints.items()}
    scratch = path.with_name(f".{uuid.uuid4().hex}.zarr")
    with _reporting(path):
        try:
            frame = xr.Dataset(coords=schema.coords, attrs=attrs)
            frame.to_zarr(scratch, zarr_format=3, consolidated=False)
            group = zarr.open_group(scratch, mode="r+")
            for name, item in schema.variables.items():
                group.create_array(
                    name,
                    shape=item.shape,
                    chunks=(*tile_shape, *item.shape[len(tile_shape) :]),
                    dtype=item.dtype,
                    fill_value=item.fill,
                    dimension_names=item.dims,
                    attributes=item.attrs,
                )
            zarr.consolidate_metadata(scratch)
            scratch.replace(path)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


class StoredResults:
    """An open store, which is filled as `schema.MemoryResults` is."""

    def __init__(self, path: Path, schema: Schema) -> None:
        self.path, self.schema = path, schema
        with _reporting(path):
            self.group = zarr.open_group(path, mode="r+", use_consolidated=False)
            self.arrays: dict[str, Any] = {name: self.group[name] for name in schema.variables}
        self.tile_shape: tuple[int, ...] = self.arrays[STATUS].chunks

    def finished_status(self, tile: Tile) -> np.ndarray | None:
        """The statuses of a tile that an earlier run finished."""
        with _reporting(self.path):
            status = self.arrays[STATUS][tile]
        return None if np.any(status == Status.NOT_RUN) else status

    def check_same(self, tile: Tile, outputs: list[np.ndarray]) -> None:
        """Raise unless a finished tile holds these outputs, but for rounding."""
        for array, fresh in zip(self.arrays.values(), outputs, strict=False):
            with _reporting(self.path):
                stored = array[tile].reshape(fresh.shape)
            share = np.sqrt(np.finfo(fresh.dtype).eps)
            least = share * np.nan_to_num(np.abs(fresh)).max()
            if not np.allclose(stored, fresh, share, least, equal_nan=True):
                raise _different(self.path, "function")

    def write(self, tile: Tile, values: list[np.ndarray]) -> None:
        """Keep one tile of each variable."""
        with _reporting(self.path):
            for array, part in zip(self.arrays.values(), values, strict=True):
                array[tile] = part

    def dataset(self, failures: str) -> xr.Dataset:
        """The finished result, which reads values from disk as they are needed."""
        with _reporting(self.path):
            self.group.attrs["failures"] = failures
            zarr.consolidate_metadata(self.path)
            return xr.open_zarr(self.path, chunks=None)[list(self.schema.variables)]


def _different(path: Path, part: str) -> MosquitoJaxError:
    upgrade = " A new version of JAX or mosquitojax can do this." if part == "function" else ""
    return MosquitoJaxError(
        f"{path} holds a sweep with a different {part}, and the two cannot be mixed.{upgrade} "
        "Give the store a new name, or delete the old one."
    )


@contextlib.contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # Zarr warns that text labels and one file of metadata are newer than its standard.
            warnings.filterwarnings("ignore", ".*(Zarr format 3|Zarr V3) specification")
            yield
    except (OSError, KeyError, RuntimeError) as error:
        raise MosquitoJaxError(
            f"Cannot use the store {path}: {error}. If the disk is full, make room and run the "
            "sweep again. If the store is damaged, delete it."
        ) from error
