"""Running many starts, of one problem or of several of one shape, as a batch."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from mosquitojax.core.batching import local_workers, map_blocks
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.estimation.problem import Problem
from mosquitojax.estimation.scoring import Run, Task, score

STEPS = 400
Job = tuple[Problem, Task]


@dataclasses.dataclass(frozen=True)
class Batch:
    """Where a batch runs, and whether it shows its progress."""

    client: Any = None
    progress: bool = False

    def map(self, function: Callable[..., Any], jobs: Sequence[Job], *settings: Any) -> list[Any]:
        """`function(problem, task, *settings)` for each job."""
        flat = [jax.tree.flatten(job) for job in jobs]
        leaves, structure = flat[0]
        if any(other != structure for _, other in flat):
            raise MosquitoJaxError("The models of one batch must have one class and one layout.")
        numeric = [eqx.is_array(leaf) for leaf in leaves]
        columns = zip(*(leaves for leaves, _ in flat), strict=True)
        members = [_stacked(column) for column, yes in zip(columns, numeric, strict=True) if yes]
        others = tuple(None if yes else leaf for leaf, yes in zip(leaves, numeric, strict=True))
        # On a CPU each start is its own call, so that batches of any size share one program.
        on_cpu = local_workers()[0].platform == "cpu"
        results = map_blocks(
            _one_job,
            (function, structure, others, settings),
            members,
            block_size=1 if on_cpu else None,
            vectorize=not on_cpu,
            client=self.client,
            label="Fitting",
            progress=self.progress,
        )
        parts, layout = jax.tree.flatten(results)
        return [layout.unflatten([part[index] for part in parts]) for index in range(len(jobs))]

    def evaluate(self, jobs: Sequence[Job]) -> list[Run]:
        """Each job's start, as a run of no steps."""
        return self.map(score, [(p, task._replace(steps=np.int64(0))) for p, task in jobs])

    def descend(self, jobs: Sequence[Job]) -> list[Run]:
        """The gradient method from each start: SQP under constraints, otherwise scoring."""
        if jobs[0][0].constraints:
            from mosquitojax.estimation.constrained import solve_constrained

            return [solve_constrained(*job) for job in jobs]
        return self.map(score, jobs)


def job(
    problem: Problem, start: np.ndarray, steps: int | None = None, calibrate: bool = False
) -> Job:
    """One start within the problem's own bounds."""
    bounds = problem.unknowns.lower, problem.unknowns.upper
    return problem, Task(start, *bounds, np.int64(steps or STEPS), np.bool_(calibrate))


def _stacked(column: Sequence[Any]) -> np.ndarray:
    first = np.asarray(column[0])
    if len(column) == 1:
        return first[None]
    if all(leaf is column[0] for leaf in column):
        return np.broadcast_to(first, (len(column), *first.shape))
    if any(np.shape(leaf) != first.shape for leaf in column):
        raise MosquitoJaxError("The models of one batch must have arrays of the same shapes.")
    return np.stack(column)


def _one_job(shared: Any, member: list[Any]) -> Any:
    function, structure, others, settings = shared
    arrays = iter(member)
    leaves = [next(arrays) if leaf is None else leaf for leaf in others]
    return function(*structure.unflatten(leaves), *settings)
