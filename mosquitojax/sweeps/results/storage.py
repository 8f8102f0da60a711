"""Results in a Zarr store, which a later run can finish.

A tile is one chunk of each variable, and Zarr writes a chunk by renaming a finished file. The
status is written last, so a tile with a status is whole.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

import mosquitojax
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.status import Status
from mosquitojax.sweeps.execution.members import Tile
from mosquitojax.sweeps.execution.tracing import STATUS
from mosquitojax.sweeps.results.schema import Schema

_FINGERPRINT = "fingerprint_of_{}"
_BUILD = _FINGERPRINT.format("build")
_TRACED_LIBRARIES = ("jax", "diffrax", "equinox", "optimistix", "lineax")
# How far two builds may differ, by precision: well above what the default solver's steps add up to.
_SOLVER_ACCURACY = {32: 1e-3, 64: 1e-5}


def stored_tile_shape(path: Path, fingerprints: Mapping[str, str]) -> tuple[int, ...] | None:
    """The tiles of the same sweep stored at `path`, or None if nothing is there.

    Another build may trace the same function differently, so that is left to `check_same`.
    """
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
        other_build = part == "function" and group.attrs.get(_BUILD) != _build()
        if stored[part] != fingerprint and not other_build:
            raise _different(path, part)
    return tile_shape


def create_store(
    path: Path, schema: Schema, tile_shape: tuple[int, ...], fingerprints: Mapping[str, str]
) -> None:
    """Make a store in which no member has run. It appears whole, or not at all."""
    attrs = schema.attrs | _as_attrs(fingerprints)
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
            self._check_outputs()
            self.arrays: dict[str, Any] = {name: self.group[name] for name in schema.variables}
        self.tile_shape: tuple[int, ...] = self.arrays[STATUS].chunks

    def finished_status(self, tile: Tile) -> np.ndarray | None:
        """The statuses of a tile that an earlier run finished."""
        with _reporting(self.path):
            status = self.arrays[STATUS][tile]
        return None if np.any(status == Status.NOT_RUN) else status

    def has(self, fingerprints: Mapping[str, str]) -> bool:
        """Whether it carries these fingerprints."""
        stored = self.group.attrs
        return all(stored[_FINGERPRINT.format(part)] == text for part, text in fingerprints.items())

    def adopt(self, fingerprints: Mapping[str, str]) -> None:
        """Mark it as this build's, so that its values need not be checked again."""
        with _reporting(self.path):
            self.group.attrs.update(_as_attrs(fingerprints))

    def check_same(self, solved: list[tuple[Tile, list[np.ndarray]]], same_build: bool) -> None:
        """Raise unless finished tiles hold these outputs, but for rounding or a solver's error."""
        tiles, outputs = [tile for tile, _ in solved], [parts for _, parts in solved]
        for (name, array), parts in zip(
            self.arrays.items(), zip(*outputs, strict=True), strict=False
        ):
            fresh = np.concatenate(parts)
            with _reporting(self.path):
                stored = np.concatenate([array[t].reshape(-1, *fresh.shape[1:]) for t in tiles])
            precision = np.finfo(fresh.dtype)
            share = np.sqrt(precision.eps) if same_build else _SOLVER_ACCURACY[precision.bits]
            # A value near 0 is judged beside the same value of other members.
            size = np.nan_to_num(np.abs(fresh))
            allowed = share * (size + 0.1 * size.max(axis=0) + 1e-5 * size.max())
            agree = (np.abs(stored - fresh) <= allowed) | (np.isnan(stored) & np.isnan(fresh))
            if not agree.all():
                old, new = stored[~agree][0], fresh[~agree][0]
                reason = f" It has {old:.8g} for a value of {name} that now comes out as {new:.8g}."
                raise _different(self.path, "function", reason)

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

    def _check_outputs(self) -> None:
        stored = {
            name: (array.shape, array.dtype)
            for name, array in self.group.arrays()
            if name not in self.schema.coords
        }
        wanted = {name: (item.shape, item.dtype) for name, item in self.schema.variables.items()}
        if stored != wanted and self.group.attrs.get(_BUILD) != _build():
            raise _different(self.path, "function", " Its outputs have other names or shapes.")


def _as_attrs(fingerprints: Mapping[str, str]) -> dict[str, str]:
    named = {_FINGERPRINT.format(part): text for part, text in fingerprints.items()}
    return named | {_BUILD: _build()}


@functools.cache
def _build() -> str:
    """A hash of all that shapes a traced program, apart from the user's function and model."""
    versions = [importlib.metadata.version(name) for name in _TRACED_LIBRARIES]
    hashed = hashlib.sha256(repr([versions, os.environ.get("XLA_FLAGS")]).encode())
    for source in sorted(Path(mosquitojax.__file__).parent.rglob("*.py")):
        hashed.update(source.read_bytes())
    return hashed.hexdigest()


def _different(path: Path, part: str, reason: str = "") -> MosquitoJaxError:
    return MosquitoJaxError(
        f"{path} holds a sweep with a different {part}, and the two cannot be mixed.{reason} "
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
