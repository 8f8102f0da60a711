"""Running one function over many members: on every core, every accelerator, or a Dask cluster."""

import concurrent.futures
import contextlib
import dataclasses
import itertools
import queue
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from mosquitojax.core.errors import MosquitoJaxError, whole_number
from mosquitojax.runtime import cluster
from mosquitojax.runtime.cluster import Job, Key, Result
from mosquitojax.runtime.packing import Compiled
from mosquitojax.runtime.progress import progress_bar
from mosquitojax.runtime.settings import core_count

if TYPE_CHECKING:
    from distributed import Client

_CPU_LANES = 256  # Their states stay in the first-level cache.
_ACCELERATOR_LANES = 65_536
_BLOCKS_PER_WORKER = 16


def map_blocks(
    function: Callable[[PyTree, PyTree], PyTree],
    shared: PyTree,
    members: PyTree,
    *,
    block_size: int | None = None,
    vectorize: bool = False,
    client: "Client | None" = None,
    label: str = "",
    progress: bool = True,
) -> PyTree:
    """`function(shared, member)` for each member, as NumPy arrays in the members' order.

    Args:
        function: A JAX function that returns arrays. Define it at module level, so that a second
            call finds it compiled.
        shared: Any pytree, the same for all members.
        members: A pytree of arrays with a leading axis.
        block_size: The members in one compiled call. The last block is padded to this size.
        vectorize: Whether a block runs under `vmap`, which suits fixed steps. Otherwise its
            members run in turn, so that none waits for another's loop to end.
        client: A Dask client, whose workers then run the blocks.
    """
    members = jax.tree.map(np.asarray, members)
    counts = {len(leaf) if leaf.ndim else 0 for leaf in jax.tree.leaves(members)}
    if len(counts) != 1 or 0 in counts:
        raise MosquitoJaxError("A batch needs one or more members, and as many of each input.")
    (count,) = counts
    if block_size is None:
        block_size = default_block_size(count, vectorize, client)
    size = whole_number("block_size", block_size)
    starts = range(0, count, size)
    blocks = ((start, _block(members, start, size)) for start in starts)
    task, done = _Block(function, shared, vectorize), {}
    with (
        progress_bar(label, count, progress) as advance,
        contextlib.closing(run_tasks(task, blocks, client)) as finished,
    ):
        for start, result in finished:
            done[start] = result
            advance(min(size, count - start))
    if count == size:
        return done[0]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *map(done.get, starts))


def run_tasks(
    task: Callable[[Job], Result], jobs: Iterable[tuple[Key, Job]], client: "Client | None" = None
) -> Generator[tuple[Key, Result], None, None]:
    """Yield `(key, task(argument))` for each `(key, argument)` of `jobs`, as each finishes.

    Jobs are drawn only as workers come free. Each runs with the caller's precision and with its
    worker's device as JAX's default; `task` must wait for its own result.
    """
    if client is None:
        return _run_here(task, iter(jobs), jax.enable_x64.value)
    return cluster.run_on_cluster(task, iter(jobs), client)


def default_block_size(count: int, vectorize: bool, client: "Client | None" = None) -> int:
    """A power of two, so that batches of about the same size share one compilation."""
    workers, platform = describe_workers(client)
    if not vectorize:
        # Padding costs as much as real members here, and members take unequal times.
        share = max(count // (workers * _BLOCKS_PER_WORKER), 1)
        return min(1 << (share.bit_length() - 1), _CPU_LANES)
    return lanes_for(count, workers, platform)


def lanes_for(count: int, workers: int, platform: str) -> int:
    """How many of `count` members to put under one `vmap`: a power of two."""
    most = _CPU_LANES if platform == "cpu" else _ACCELERATOR_LANES
    return min(1 << (-(-count // workers) - 1).bit_length(), most)


def describe_workers(client: "Client | None" = None) -> tuple[int, str]:
    """How many blocks can run at once, and on which of JAX's platforms."""
    if client is not None:
        return cluster.describe_workers(client)
    return len(local_workers()), local_workers()[0].platform


def local_workers() -> list[Any]:
    """The device of each thread: every accelerator once, or the CPU once for each core."""
    devices = jax.local_devices()
    return devices * core_count() if len(devices) == 1 and devices[0].platform == "cpu" else devices


def padded(array: np.ndarray, size: int) -> np.ndarray:
    """`array` with its last row repeated up to `size` rows: a valid member, unlike zeros."""
    missing = size - len(array)
    return np.concatenate([array, array[-1:].repeat(missing, axis=0)]) if missing else array


@dataclasses.dataclass(frozen=True)
class _Block:
    function: Callable[[PyTree, PyTree], PyTree]
    shared: PyTree
    vectorize: bool

    def __call__(self, members: PyTree) -> PyTree:
        results = Compiled((self.function, self.shared, self.vectorize))(_mapped, members)
        return jax.tree.map(np.asarray, results)


def _mapped(block: tuple[Any, Any, bool], members: PyTree) -> PyTree:
    function, shared, vectorize = block

    def one(member: PyTree) -> PyTree:
        return function(shared, member)

    if len(jax.tree.leaves(members)[0]) == 1 and not vectorize:
        result = one(jax.tree.map(lambda leaf: leaf[0], members))
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], result)
    return jax.vmap(one)(members) if vectorize else jax.lax.map(one, members)


def _block(members: PyTree, start: int, size: int) -> PyTree:
    return jax.tree.map(lambda leaf: padded(leaf[start : start + size], size), members)


def _run_here(
    task: Callable[[Job], Result], jobs: Iterator[tuple[Key, Job]], x64: bool
) -> Generator[tuple[Key, Result], None, None]:
    devices, first = local_workers(), list(itertools.islice(jobs, 2))
    if len(first) == 1:
        # Starting a thread would cost as much as a small job.
        with jax.default_device(devices[0]):
            result = task(first[0][1])
        yield first[0][0], result
        return
    jobs = itertools.chain(first, jobs)
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)

    def run(key: Key, argument: Job) -> tuple[Key, Result]:
        device = idle.get()
        try:
            # JAX keeps these settings by thread.
            with jax.enable_x64(x64), jax.default_device(device):
                return key, task(argument)
        finally:
            idle.put(device)

    pool = concurrent.futures.ThreadPoolExecutor(len(devices), "mosquitojax")
    try:
        running = {pool.submit(run, *job) for job in itertools.islice(jobs, 2 * len(devices))}
        while running:
            done, running = concurrent.futures.wait(running, return_when="FIRST_COMPLETED")
            running |= {pool.submit(run, *job) for job in itertools.islice(jobs, len(done))}
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(cancel_futures=True)
