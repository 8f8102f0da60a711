"""Fitting every place: each alone at first, and then under priors that they have taught."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, TypeVar

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.estimation.search.fisher_scoring import Run
from mosquitojax.forecasting.places.pooling import FEWEST_TO_POOL, pooled
from mosquitojax.forecasting.problem import Posed
from mosquitojax.forecasting.trained import Trained
from mosquitojax.forecasting.training import solve, trained_from
from mosquitojax.runtime.batching import run_tasks
from mosquitojax.runtime.blas import one_blas_thread
from mosquitojax.runtime.progress import progress_bar

if TYPE_CHECKING:
    from distributed import Client

Job = TypeVar("Job")
Done = TypeVar("Done")


class Workers:
    """Runs a step for each place. One that fails gets its reason in `failures`, and no result."""

    def __init__(self, client: "Client | None" = None, progress: bool = True) -> None:
        self.client, self.progress, self.failures = client, progress, dict[Hashable, str]()

    def each(
        self,
        label: str,
        step: Callable[[Job], Done],
        jobs: Mapping[Hashable, Job],
        remote: bool = False,
    ) -> dict[Hashable, Done]:
        """The results, in the order of the jobs. Only a `remote` step goes to the Dask client."""
        task, client = functools.partial(_attempt, step), self.client if remote else None
        pairs, done = list(jobs.items()), dict[Hashable, Done]()
        # The first goes alone, or every thread would compile the same programs.
        batches = [pairs] if client else [pairs[:1], pairs[1:]]
        with one_blas_thread(), progress_bar(label, len(jobs), self.progress) as advance:
            for batch in filter(None, batches):
                with contextlib.closing(run_tasks(task, batch, client)) as finished:
                    for place, outcome in finished:
                        if isinstance(outcome, str):
                            self.failures[place] = outcome
                        else:
                            done[place] = outcome
                        advance(1)
        return {place: done[place] for place in jobs if place in done}


def train_places(posed: Mapping[Hashable, Posed], workers: Workers) -> dict[Hashable, Trained]:
    """Places whose models have the same unknowns are pooled."""
    alone = workers.each("Fitting each place", _alone, posed, remote=True)
    jobs: dict[Hashable, tuple[Posed, Run]] = {}

    def kind(place: Hashable) -> tuple[str, ...]:
        own = alone[place][0]
        return type(own.problem.space.model).__name__, *own.names

    for _, members in itertools.groupby(sorted(alone, key=kind), kind):
        fits = {place: alone[place] for place in members}
        problems = [own for own, _ in fits.values()]
        problems = pooled(list(fits.values())) if len(fits) >= FEWEST_TO_POOL else problems
        jobs |= {p: (own, fits[p][1]) for p, own in zip(fits, problems, strict=True)}
    return workers.each("Pooling", _again, {p: jobs[p] for p in alone}, remote=True)


def _attempt(step: Callable[[Job], Done], job: Job) -> Done | str:
    try:
        return step(job)
    except MosquitoJaxError as error:
        return str(error)


def _alone(posed: Posed) -> tuple[Posed, Run]:
    return solve(posed, refine=False)


def _again(job: tuple[Posed, Run]) -> Trained:
    return trained_from(*solve(job[0], job[1].end.point))
