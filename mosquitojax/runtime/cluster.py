"""Running tasks on the workers of a Dask cluster.

A worker imports this module before JAX or Equinox, so that the caller's settings reach them.
"""

import concurrent.futures
import contextlib
import dataclasses
import functools
import hashlib
import itertools
import os
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar

import mosquitojax
from mosquitojax.core.errors import MosquitoJaxError, missing_extra
from mosquitojax.runtime.interrupts import cleaning_up

if TYPE_CHECKING:
    from distributed import Client

Key = TypeVar("Key")
Job = TypeVar("Job")
Result = TypeVar("Result")
_TASKS_PER_THREAD = 3
_SECONDS_BETWEEN_HEAD_COUNTS = 1.0
_UNPACKING = threading.Lock()


def connect(address: str) -> "Client":
    """A client of the scheduler at `address`."""
    distributed = _distributed()
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MosquitoJaxError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Start one with `dask "
            "scheduler`, and give the address that it prints."
        ) from error


def describe_workers(client: "Client") -> tuple[int, str]:
    """The cluster's threads, and JAX's platform there. It waits for the first worker."""
    _check(client)
    platform = client.submit(_platform, _Settings.here(), pure=False).result()
    return _thread_count(client), platform


def run_on_cluster(
    task: Callable[[Job], Result], jobs: Iterator[tuple[Key, Job]], client: "Client"
) -> Generator[tuple[Key, Result], None, None]:
    """`batching.run_tasks` for a Dask client."""
    from mosquitojax.runtime.shipping import pack

    distributed, settings = _check(client), _Settings.here()
    packed = pack(task)
    digest, name = hashlib.sha256(packed).digest(), f"mosquitojax-{uuid.uuid4().hex}"
    running: set[Any] = set()
    finished = distributed.as_completed(loop=client.loop)
    threads, counted_at = 0, -float("inf")

    def withdraw() -> None:
        for future in list(running):
            future.release()
        if client.status == "running":
            with contextlib.suppress(OSError):
                client.unpublish_dataset(name)

    held = contextlib.ExitStack()
    held.enter_context(cleaning_up(withdraw))
    try:
        # The scheduler keeps the task, and workers fetch it. Were it a future that all jobs depend
        # on, Dask could wait for it for ever after a worker's death.
        client.publish_dataset(packed, name=name)
        while True:
            if time.monotonic() - counted_at > _SECONDS_BETWEEN_HEAD_COUNTS:
                threads, counted_at = _thread_count(client), time.monotonic()
            for job in itertools.islice(jobs, max(_TASKS_PER_THREAD * threads - len(running), 0)):
                future = client.submit(_run, settings, _Job(*job, digest, name), pure=False)
                running.add(future)
                finished.add(future)
            if not running:
                return
            future = next(finished)
            running.remove(future)
            yield future.result()
    except distributed.KilledWorker as error:
        raise MosquitoJaxError(
            "One block killed several workers in turn, most likely for lack of memory. Give the "
            "workers more, or use a smaller block_size."
        ) from error
    except (concurrent.futures.CancelledError, distributed.comm.CommClosedError) as error:
        raise MosquitoJaxError(
            "The scheduler was lost, or it cancelled the work. Connect again and repeat the call; "
            "a sweep with a store keeps what it has finished."
        ) from error
    finally:
        held.close()


@dataclasses.dataclass(frozen=True)
class _Settings:
    version: str
    x64: bool
    xla_flags: str
    on_error: str

    @classmethod
    def here(cls) -> "_Settings":
        import jax

        flags, on_error = os.environ.get("XLA_FLAGS", ""), os.environ.get("EQX_ON_ERROR", "raise")
        return cls(mosquitojax.__version__, jax.enable_x64.value, flags, on_error)

    def adopt(self) -> None:
        if self.version != mosquitojax.__version__:
            raise MosquitoJaxError(
                f"A worker has mosquitojax {mosquitojax.__version__} and the caller has "
                f"{self.version}. Install the same version on every machine."
            )
        # Of a flag given twice XLA takes the last, so the worker keeps only its other flags.
        if self.xla_flags not in (own := os.environ.get("XLA_FLAGS", "")):
            os.environ["XLA_FLAGS"] = f"{own} {self.xla_flags}"
        os.environ.setdefault("EQX_ON_ERROR", self.on_error)


class _Job:
    """Opaque to Dask, which would search a tuple or a dict for tasks and rebuild it."""

    def __init__(self, key: object, argument: object, digest: bytes, dataset: str) -> None:
        self.key, self.argument, self.digest, self.dataset = key, argument, digest, dataset


def _run(settings: _Settings, job: _Job) -> tuple[object, object]:
    settings.adopt()
    import jax

    with jax.enable_x64(settings.x64):
        with _UNPACKING:
            if not (held := _held(job.digest)):
                packed = _distributed().get_client().get_dataset(job.dataset)
                held.append(pickle.loads(packed))
        return job.key, held[0](job.argument)


@functools.lru_cache(maxsize=8)
def _held(digest: bytes) -> list[Any]:
    """A place for a task: the same objects for every block, so that the worker compiles once."""
    return []


def _platform(settings: _Settings) -> str:
    settings.adopt()
    import jax

    return jax.default_backend()


def _thread_count(client: "Client") -> int:
    return max(sum(client.nthreads().values()), 1)


def _distributed() -> ModuleType:
    try:
        import distributed
    except ImportError as error:
        raise missing_extra("Running on a cluster", "cluster") from error
    return distributed


def _check(client: "Client") -> ModuleType:
    distributed = _distributed()
    if not isinstance(client, distributed.Client):
        raise MosquitoJaxError(
            f"client must be a Dask client, such as distributed.Client(address); got {client!r}."
        )
    if client.status != "running":
        raise MosquitoJaxError(f"The Dask client is {client.status}. Connect a new one.")
    return distributed
