"""Effort against population, by the ε-constraint method."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd

from mosquitojax.control.calendars.schedules import Schedule
from mosquitojax.control.calendars.start import controlled_model
from mosquitojax.control.constraints import Constraints, InfeasibleError, Limit, listed
from mosquitojax.control.costs import CostLike, LinearCost
from mosquitojax.control.feedback.gain_search import GainMethod, SearchedOutput, search_gains
from mosquitojax.control.optimal import Draws, optimal_control
from mosquitojax.control.plan import Plan
from mosquitojax.control.search.methods import PlanMethod
from mosquitojax.core.arrays import as_floats
from mosquitojax.core.controls import ControlLike
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.model import ModelSource
from mosquitojax.core.quantities import is_accumulated
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.core.types import Bounds, DateLike, Numbers
from mosquitojax.runtime.progress import progress_bar
from mosquitojax.solvers.choices import Solver


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ParetoFront(Summarised):
    """The least effort at each level of a limit.

    Attributes:
        table: By level: the `effort`, the `population` (the integral of what is limited), whether
            no other row is better in both (`efficient`), and a `status`.
        plans: The plan at each level, or None where none is feasible.
    """

    table: pd.DataFrame
    plans: tuple[Plan | None, ...]
    name: str

    def to_frame(self) -> pd.DataFrame:
        """The table."""
        return self.table.copy()

    def summary(self) -> Summary:
        finding = (
            f"Each row is the least effort that keeps {self.name} at or below a level. The "
            f"population is {self.name} added up over the whole plan."
        )
        return Summary("Effort against population", (finding,), {"Front": self.table.reset_index()})


class FrontOptions(TypedDict, total=False):
    """The keywords of `optimal_control`, and from `output` on those of `search_gains` alone."""

    cost: CostLike | None
    terminal: CostLike | None
    constraints: Constraints | None
    bounds: Mapping[str, Bounds] | None
    off: Sequence[str]
    start: float | DateLike | None
    origin: DateLike | None
    draws: Draws | None
    tail: float | None
    method: "PlanMethod | GainMethod"
    guess: Plan | ControlLike | None
    starts: int
    iterations: int | None
    solver: Solver | None
    seed: int
    output: SearchedOutput | None
    horizon: float | None
    gains: Bounds
    set_point: float
    control: str | None


def pareto_front(
    model: ModelSource,
    levels: Numbers,
    *,
    limit: Limit | None = None,
    schedule: Schedule | None = None,
    progress: bool = True,
    **options: Unpack[FrontOptions],
) -> ParetoFront:
    """Minimise the effort under an upper limit at each of several levels.

    Args:
        levels: The values to give the limit's `at_most`, in turn.
        limit: What is limited, and from when. By default the model's own limit.
        schedule: Optimise the doses of this schedule. By default a feedback law is searched.
        options: Passed to `optimal_control` or `search_gains`. The default `cost` is the effort:
            the integral of all the doses. Any `constraints` hold besides the limit.
    """
    bare = controlled_model(model)
    own = (each for each in listed(bare, None, own_cost=True) if isinstance(each, Limit))
    swept = limit or next(own, None)
    if not isinstance(swept, Limit):
        raise MosquitoJaxError('Say what to limit, as in limit=mj.Limit("adults", 10, start=30).')
    values = as_floats(levels, "levels").reshape(-1)
    if not values.size:
        raise MosquitoJaxError("levels needs at least one number.")
    others = listed(bare, options.pop("constraints", None), own_cost=False)
    settings: dict[str, Any] = {"cost": LinearCost(dict.fromkeys(bare.controls, 1.0)), **options}
    solve = search_gains if schedule is None else partial(optimal_control, schedule=schedule)
    plans: list[Plan | None] = []
    with progress_bar("Tracing the front", values.size, progress) as advance:
        for level in values:
            constraints = [dataclasses.replace(swept, at_most=float(level)), *others]
            try:
                plans.append(solve(model, constraints=constraints, **settings))
            except InfeasibleError:
                plans.append(None)
            advance(1)
    rows = [_row(plan, swept.name) for plan in plans]
    table = pd.DataFrame(rows, pd.Index(values, name="level"), ["effort", "population", "status"])
    pairs = table[["effort", "population"]].to_numpy(float)
    dominated = (pairs[:, None] >= pairs).all(axis=2) & (pairs[:, None] > pairs).any(axis=2)
    table.insert(2, "efficient", ~dominated.any(axis=1) & np.isfinite(pairs[:, 0]))
    return ParetoFront(table, tuple(plans), swept.name)


def _row(plan: Plan | None, name: str) -> tuple[float, float, str]:
    if plan is None:
        return np.nan, np.nan, "infeasible"
    values, times = np.asarray(plan.trajectory[name]), np.asarray(plan.trajectory.times)
    accumulated = is_accumulated(plan.model, name)
    population = values.sum() if accumulated else np.trapezoid(values, times, axis=0).sum()
    return plan.cost, float(population), "optimal" if plan.converged else "feasible"
