"""Running tasks on the workers of a Dask cluster."""

import itertools
from collections.abc import Generator
from typing import Any

import jax


def describe_workers(client: Any) -> tuple[int, str]:
    return max(sum(client.nthreads().values()), 1), "cpu"


def run_on_cluster(task: Any, jobs: Any, client: Any) -> Generator[tuple[Any, Any], None, None]:
    import distributed

    x64 = jax.config.jax_enable_x64
    running = distributed.as_completed()
    for job in itertools.islice(jobs, 4 * describe_workers(client)[0]):
        running.add(client.submit(_run, task, x64, *job, pure=False))
    for future in running:
        for job in itertools.islice(jobs, 1):
            running.add(client.submit(_run, task, x64, *job, pure=False))
        yield future.result()


def _run(task: Any, x64: bool, key: Any, argument: Any) -> tuple[Any, Any]:
    with jax.enable_x64(x64):
        return key, task(argument)
