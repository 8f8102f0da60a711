"""`mj.sweep`."""

import collections
import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import jax
import numpy as np
import numpy.typing as npt
import pandas as pd
import xarray as xr

from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.model import Model
from mosquitojax.core.status import Status
from mosquitojax.core.types import FilePath, Numbers
from mosquitojax.runtime.batching import describe_workers, run_tasks
from mosquitojax.runtime.progress import progress_bar
from mosquitojax.runtime.settings import FOR_FLOAT64
from mosquitojax.solvers.simulation import check_model
from mosquitojax.sweeps.execution.accuracy import check_accuracy
from mosquitojax.sweeps.execution.blocks import BlockTask, Job, choose_layout
from mosquitojax.sweeps.execution.members import Members, Tile, as_members
from mosquitojax.sweeps.execution.programs import digest
from mosquitojax.sweeps.execution.tracing import Traced, trace
from mosquitojax.sweeps.results.schema import MemoryResults, Schema, check_memory, schema_of

if TYPE_CHECKING:
    from distributed import Client

    from mosquitojax.sweeps.results.storage import StoredResults

ModelT = TypeVar("ModelT", bound=Model)
_TILES_COMPARED = 16


def sweep(
    fn: Callable[[ModelT], Numbers | Mapping[str, Numbers]],
    model: ModelT,
    over: Mapping[str, Numbers] | pd.DataFrame,
    *,
    coords: Mapping[str, npt.ArrayLike] | None = None,
    store: FilePath | None = None,
    client: "Client | None" = None,
    dtype: npt.DTypeLike | None = None,
    vectorize: bool | None = None,
    block_size: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run a JAX function of a model for many values of its parameters.

    Args:
        fn: `fn(model)` returns a dict of arrays, or one array. It must work under `jax.jit`.
        model: It supplies the parameters that are not swept.
        over: A dict of values by path, for the grid of all their combinations, or a DataFrame
            with a column for each path and a row for each member.
        coords: Labels for the outputs' own axes, matched by length, such as `{"time": times}`.
        store: A Zarr folder to write blocks to as they finish. Running again resumes.
        client: A Dask client. By default the sweep uses this machine's cores or accelerators.
        dtype: "float32" gives `fn` a model in single precision. The default is float64.
        vectorize: Whether members run under `vmap`. By default they do, except for adaptive
            solves on a CPU.
        block_size: The most members that a worker takes, and the store keeps, at a time.
        progress: Whether to show a progress bar on a terminal.

    Returns:
        Each output over the grid's axes, or over "member" for a table, and a `status` that is 0
        for success. A member that fails has NaN, and `attrs["failures"]` gives the reasons. With
        a fixed step or float32, `attrs["error_estimate"]` is the largest relative change in a
        sample that was solved again more finely; above 0.1% there is a warning.

    >>> import mosquitojax as mj
    >>> def lifespan(model):
    ...     return {"days": 1 / model.adult_death}
    >>> mj.sweep(lifespan, mj.models.IndoorOutdoor(), {"adult_death": [0.1, 0.5]}).days.values
    array([10.,  2.])
    """
    if isinstance(fn, Model) or not callable(fn):
        raise MosquitoJaxError("sweep takes a function of a model first: sweep(fn, model, over).")
    check_model(model)
    members, dtype, path = as_members(over), _precision(dtype), _store_path(store)
    if block_size is not None:
        block_size = whole_number("block_size", block_size)
    traced = trace(fn, model, members.names, dtype)
    _warn_of_lost_forcings(model, members.names)
    schema = schema_of(traced, members, model, coords or {})

    stored_tiles = None
    if path is None:
        check_memory(members, traced)
    else:
        from mosquitojax.sweeps.results import storage  # Zarr is slow to import.

        whole_number("The number of members", members.count, kind="members")
        fingerprints = _fingerprints(traced, schema, dtype)
        if stored_tiles := storage.stored_tile_shape(path, fingerprints):
            block_size = int(np.prod(stored_tiles))
    layout = choose_layout(
        traced,
        members.count,
        *describe_workers(client),
        vectorize=vectorize,
        block_size=block_size and min(block_size, members.count),
        distant=path is not None or client is not None,
    )
    task = BlockTask(fn, model, members.names, dtype, layout, traced=traced)

    # Before the sweep, so that a long one with a poor step can be stopped at once.
    accuracy = check_accuracy(task, members, client)
    if accuracy.warning:
        warn(accuracy.warning)
    schema, tile_shape = schema.with_accuracy(accuracy), members.tile_shape(layout.block_size)
    if path is None:
        return _fill(MemoryResults(schema, tile_shape), task, members, client, progress)
    if stored_tiles is None:
        storage.create_store(path, schema, tile_shape, fingerprints)
    results = storage.StoredResults(path, schema)
    if not results.has(fingerprints):
        _solve_again(results, task, members, client, same_build=False)
        results.adopt(fingerprints)
    elif stored_tiles and traced.program.survey.callbacks:
        _solve_again(results, task, members, client, same_build=True)
    return _fill(results, task, members, client, progress)


def _warn_of_lost_forcings(model: Model, names: tuple[str, ...]) -> None:
    for name in names:
        if callable(forcing := model[name]):
            inner = f"{name}.mean" if hasattr(forcing, "mean") else "a number inside it"
            warn(
                f"{name} changes with time in this model, and the sweep makes it constant. To "
                f"keep its course, sweep {inner}; if a constant is meant, set one first."
            )


def _solve_again(
    results: "StoredResults",
    task: BlockTask,
    members: Members,
    client: "Client | None",
    same_build: bool,
) -> None:
    """Compare stored tiles where fingerprints cannot tell: across builds, or into a callback."""
    statuses = ((t, results.finished_status(t)) for t in members.tiles(results.tile_shape))
    finished = [(t, np.any(status == Status.OK)) for t, status in statuses if status is not None]
    tiles = [tile for tile, has_values in finished if has_values] or [t for t, _ in finished]
    count = min(1 if same_build else _TILES_COMPARED, len(tiles))
    chosen = [tiles[round(place)] for place in np.linspace(0, len(tiles) - 1, count)]
    solved = run_tasks(task, [(tile, (members.rows(tile), 1.0)) for tile in chosen], client)
    results.check_same([(tile, outputs) for tile, (outputs, _) in solved], same_build)


def _fill(
    results: "MemoryResults | StoredResults",
    task: BlockTask,
    members: Members,
    client: "Client | None",
    progress: bool,
) -> xr.Dataset:
    failures: collections.Counter[int] = collections.Counter()

    def count(status: np.ndarray) -> None:
        failures.update(status[status != Status.OK].tolist())
        advance(status.size)

    def unfinished() -> Iterator[tuple[Tile, Job]]:
        for tile in members.tiles(results.tile_shape):
            if (status := results.finished_status(tile)) is None:
                yield tile, (members.rows(tile), 1.0)
            else:
                count(status)

    with (
        progress_bar("Sweeping", members.count, progress) as advance,
        contextlib.closing(run_tasks(task, unfinished(), client)) as finished,
    ):
        for tile, (outputs, status) in finished:
            box = [side.stop - side.start for side in tile]
            results.write(
                tile, [part.reshape(*box, *part.shape[1:]) for part in (*outputs, status)]
            )
            count(status)
    reasons = [
        f"{total:,} member{'s' if total > 1 else ''} failed (status {code}). {Status(code).message}"
        for code, total in sorted(failures.items())
    ]
    return results.dataset("\n".join(reasons))


def _fingerprints(traced: Traced, schema: Schema, dtype: np.dtype) -> dict[str, str]:
    """In order of blame: a change in one of these may also change those after it."""
    constants, leaves = traced.inputs
    return {
        "precision": dtype.name,
        "design": digest(list(schema.coords.items())),
        "model": digest(schema.attrs["model"], leaves),
        "function": digest(traced.program.survey.digest, constants, list(traced.outputs)),
    }


def _precision(dtype: npt.DTypeLike | None) -> np.dtype:
    finest = np.dtype(jax.dtypes.canonicalize_dtype(float))
    with contextlib.suppress(TypeError):
        if (chosen := finest if dtype is None else np.dtype(dtype)) in (np.float32, finest):
            return chosen
    remedy = "" if finest == np.float64 else f" {FOR_FLOAT64}"
    raise MosquitoJaxError(f"dtype must be 'float32' or 'float64'; got {dtype!r}.{remedy}")


def _store_path(store: FilePath | None) -> Path | None:
    if store is None:
        return None
    if not isinstance(store, (str, os.PathLike)) or not str(store) or "://" in str(store):
        raise MosquitoJaxError(
            f"store must be a folder's path, such as 'runs.zarr'; got {store!r}."
        )
    return Path(store).expanduser().resolve()
