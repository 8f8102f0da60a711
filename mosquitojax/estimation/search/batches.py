"""Running many starts, of one problem or of several of one shape, as a batch."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, TypeVar

import jax
import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.estimation.problem.objective import Problem
from mosquitojax.estimation.problem.unknowns import Point
from mosquitojax.estimation.search.fisher_scoring import Run, Task, score
from mosquitojax.runtime.batching import local_workers, map_blocks, run_tasks
from mosquitojax.runtime.progress import progress_bar

if TYPE_CHECKING:
    from distributed import Client

STEPS = 400
Result = TypeVar("Result")
Job = tuple[Problem, Task]
_ARRAYS = (np.ndarray, np.generic, jax.Array)


@dataclasses.dataclass(frozen=True)
class Batch:
    """Where a batch runs, and whether it shows its progress."""

    client: "Client | None" = None
    progress: bool = False

    def map(
        self,
        function: Callable[..., Result],
        jobs: Sequence[tuple[Problem, tuple]],
        *settings: Hashable,
    ) -> list[Result]:
        """A JAX `function(problem, task, *settings)` for each job."""
        packed = [_pack(job) for job in jobs]
        layout = packed[0][0]
        if any(other != layout for other, _ in packed):
            raise MosquitoJaxError("The models of one batch must have one class and one shape.")
        # On a CPU each start is its own call, so that batches of any size share one program.
        on_cpu = local_workers()[0].platform == "cpu"
        results = map_blocks(
            _one_job,
            (function, layout, settings),
            np.stack([numbers for _, numbers in packed]),
            block_size=1 if on_cpu else None,
            vectorize=not on_cpu,
            client=self.client,
            label="Fitting",
            progress=self.progress,
        )
        parts, structure = jax.tree.flatten(results)
        return [jax.tree.unflatten(structure, row) for row in zip(*parts, strict=True)]

    def evaluate(self, jobs: Sequence[Job]) -> list[Run]:
        """Each job's start, as a run of no steps."""
        return self._each(score, [(problem, task._replace(steps=0)) for problem, task in jobs])

    def descend(self, jobs: Sequence[Job]) -> list[Run]:
        """The gradient method from each start: SQP under constraints, otherwise scoring."""
        if jobs[0][0].constraints:
            from mosquitojax.estimation.search.constrained import solve_constrained

            return [solve_constrained(*job) for job in jobs]
        return self._each(score, jobs)

    def _each(self, method: Callable[[Problem, Task], Run], jobs: Sequence[Job]) -> list[Run]:
        task, runs = functools.partial(_nth, method, jobs), {}
        numbered = ((index, index) for index in range(len(jobs)))
        with (
            progress_bar("Fitting", len(jobs), self.progress) as advance,
            contextlib.closing(run_tasks(task, numbered, self.client)) as finished,
        ):
            for index, run in finished:
                runs[index] = run
                advance(1)
        return [runs[index] for index in range(len(jobs))]


def job(problem: Problem, start: Point, steps: int | None = None, calibrate: bool = False) -> Job:
    """One start within the problem's own bounds."""
    first, lower, upper = map(np.asarray, (start, problem.unknowns.lower, problem.unknowns.upper))
    return problem, Task(first, lower, upper, steps or STEPS, calibrate)


def _nth(method: Callable[[Problem, Task], Run], jobs: Sequence[Job], index: int) -> Run:
    return method(*jobs[index])


@dataclasses.dataclass(frozen=True)
class _Layout:
    """A job without its numbers: each leaf is an array's shape and kind, or what else it held."""

    structure: jax.tree_util.PyTreeDef
    leaves: tuple[Hashable, ...]


def _pack(job: tuple[Problem, tuple]) -> tuple[_Layout, np.ndarray]:
    """All of a job's numbers in one vector. Passing fifty small arrays costs as much as a solve."""
    leaves, structure = jax.tree.flatten(job)
    arrays = [leaf for leaf in leaves if isinstance(leaf, _ARRAYS)]
    described = [(x.shape, x.dtype.kind) if isinstance(x, _ARRAYS) else x for x in leaves]
    return _Layout(structure, tuple(described)), np.concatenate(arrays, axis=None, dtype=float)


def _one_job(shared: tuple[Callable[..., Result], _Layout, tuple], numbers: jax.Array) -> Result:
    function, layout, settings = shared
    leaves, used = [], 0
    for leaf in layout.leaves:
        if isinstance(leaf, tuple):
            shape, kind = leaf
            part = jax.lax.slice(numbers, (used,), (used := used + math.prod(shape),))
            leaf = part.reshape(shape).astype({"f": float, "b": bool}.get(kind, int))
        leaves.append(leaf)
    return function(*jax.tree.unflatten(layout.structure, leaves), *settings)
