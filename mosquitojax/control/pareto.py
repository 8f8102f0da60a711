"""Effort against population, by the ε-constraint method."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mosquitojax.control.calendars.schedules import Schedule
from mosquitojax.control.checks import check_controlled
from mosquitojax.control.constraints import InfeasibleError, Limit, listed
from mosquitojax.control.costs import LinearCost
from mosquitojax.control.feedback.gain_search import search_gains
from mosquitojax.control.optimal import optimal_control
from mosquitojax.control.plan import Plan
from mosquitojax.core.arrays import as_floats
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.runtime.progress import progress_bar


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


def pareto_front(
    model: Any,
    levels: Sequence[float],
    *,
    limit: Limit | None = None,
    schedule: Schedule | None = None,
    progress: bool = True,
    **options: Any,
) -> ParetoFront:
    """Minimise the effort under an upper limit at each of several levels.

    Args:
        levels: The values to give the limit's `at_most`, in turn.
        limit: What is limited, and from when. By default the model's own limit.
        schedule: Optimise the doses of this schedule. By default a feedback law is searched.
        options: Passed to `optimal_control` or `search_gains`. The default `cost` is the effort:
            the integral of all the doses. Any `constraints` hold besides the limit.
    """
    bare = getattr(model, "model", model)
    check_controlled(bare)
    limit = limit or next(iter(listed(bare, None, own_cost=True)), None)
    if not isinstance(limit, Limit):
        raise MosquitoJaxError('Say what to limit, as in limit=mj.Limit("adults", 10, start=30).')
    values = as_floats(levels, "levels").reshape(-1)
    if not values.size:
        raise MosquitoJaxError("levels needs at least one number.")
    others = listed(bare, options.pop("constraints", None), own_cost=False)
    options.setdefault("cost", LinearCost(dict.fromkeys(bare.controls, 1.0)))
    plans: list[Plan | None] = []
    with progress_bar("Tracing the front", values.size, progress) as advance:
        for level in values:
            options["constraints"] = [dataclasses.replace(limit, at_most=float(level)), *others]
            try:
                plans.append(
                    search_gains(model, **options)
                    if schedule is None
                    else optimal_control(model, schedule, **options)
                )
            except InfeasibleError:
                plans.append(None)
            advance(1)
    rows = [_row(plan, limit.name) for plan in plans]
    table = pd.DataFrame(rows, pd.Index(values, name="level"), ["effort", "population", "status"])
    pairs = table[["effort", "population"]].to_numpy(float)
    beaten = (pairs[:, None] >= pairs).all(axis=2) & (pairs[:, None] > pairs).any(axis=2)
    table.insert(2, "efficient", ~beaten.any(axis=1) & np.isfinite(pairs[:, 0]))
    return ParetoFront(table, tuple(plans), limit.name)


def _row(plan: Plan | None, name: str) -> tuple[float, float, str]:
    if plan is None:
        return np.nan, np.nan, "infeasible"
    values, times = np.asarray(plan.trajectory[name]), np.asarray(plan.trajectory.times)
    accumulated = getattr(plan.model.outputs().get(name), "accumulated", False)
    population = values.sum() if accumulated else np.trapezoid(values, times)
    return plan.cost, float(population), "optimal" if plan.converged else "feasible"
