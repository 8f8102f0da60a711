"""The result of optimal control."""

import dataclasses
from typing import Any, cast

import jax
import numpy as np
import pandas as pd

from mosquitojax.control.calendars.calendar import Calendar, Track
from mosquitojax.control.calendars.past import Past
from mosquitojax.control.calendars.start import Timing
from mosquitojax.control.effect import PlanEffect
from mosquitojax.control.onward import goes_on_from_the_data
from mosquitojax.control.search.decisions import ControlFamily
from mosquitojax.control.search.objective import FEASIBLE
from mosquitojax.control.search.problem import Audit
from mosquitojax.control.search.refinement import CONVERGED, Mesher, Solution, solve_baseline
from mosquitojax.control.wording import calendar_table, findings_of, unit_warnings
from mosquitojax.core.controls import Control
from mosquitojax.core.dates import dates_at
from mosquitojax.core.lineage import NOT_FITTED, Lineage
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import controls_of, states_of
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.core.types import FloatArray, Numbers
from mosquitojax.solvers import Trajectory
from mosquitojax.solvers.jumps import level_warnings

_ROWS_KEPT = 4000
# The residual overstates the loss, and the baselines are not expected to drive it to 0.
_ROUGHLY_OPTIMAL = 0.05
_USE_THE_DEFAULT = "Allow more iterations, or use the default method."


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Plan(Summarised):
    """A control, what it costs, and what it does. All of its times are model time.

    Attributes:
        control: `control(t)` gives all the controls at time `t`, with any earlier treatments
            before `start`. `mj.simulate` accepts it.
        cost: From a solve with steps four times shorter than were optimised.
        baseline_cost: With every control at 0 from `start`. It is infinite if the model blows up.
        trajectory: The treated model from `start` to `end`, and `baseline` the untreated one.
        costates: What one more of each state, at each time, would add to the cost.
        residual: The share of the cost that a move within the bounds could save to first order.
        converged: Whether the residual is below 0.001.
        constraints: For each, the value `reached`, and whether no control would meet it too.
        draw_costs: With draws, the `cost` and `baseline_cost` of each.
        origin: The date of model time 0, or None.
        step: The longest step of the solves that were optimised.
        warnings: Reasons for doubt.
        lineage: What is kept of the fit that the model came from.
        effect: For a plan from a fit, what it does in the data's units.
    """

    model: Model
    control: Control
    cost: float
    baseline_cost: float
    trajectory: Trajectory
    baseline: Trajectory | None
    costates: pd.DataFrame
    residual: float
    converged: bool
    constraints: tuple[dict[str, Any], ...]
    draw_costs: pd.DataFrame | None
    tail: float | None
    start: float
    end: float
    origin: pd.Timestamp | None
    method: str
    iterations: int
    solves: int
    step: float
    seed: int
    warnings: tuple[str, ...]
    lineage: Lineage = dataclasses.field(default=NOT_FITTED, kw_only=True)
    effect: PlanEffect | None = dataclasses.field(default=None, kw_only=True)

    @property
    def saving(self) -> float:
        """The cost with no control, less the plan's."""
        return self.baseline_cost - self.cost

    def dates(self, times: Numbers) -> pd.DatetimeIndex | None:
        """The dates of model times, or None for a plan without dates."""
        return None if self.origin is None else dates_at(times, self.origin, self.model.time_unit)

    def to_frame(self) -> pd.DataFrame:
        """The calendar: a row for each treatment, with its mean `dose` and its whole `amount`.

        A dose that varies within a treatment also has its Bernstein coefficients. The first and
        the last of them are the doses at its start and its end.
        """
        parts, calendar = [], cast(Calendar, self.control)  # Feedback plans override this method.
        for name, track in zip(calendar.names, calendar.tracks, strict=True):
            columns = {"control": name, "start": track.starts, "end": track.ends}
            columns |= {"dose": track.doses.mean(axis=1), "amount": track.amounts()}
            if track.doses.shape[1] > 1:
                columns |= {f"coefficient_{i}": each for i, each in enumerate(track.doses.T)}
            parts += [pd.DataFrame(columns)] if len(track.starts) else []
        frame = pd.concat(parts).sort_values("start", kind="stable", ignore_index=True)
        if self.origin is not None:
            frame.insert(0, "date", self.dates(frame["start"].to_numpy()))
        return frame

    def summary(self) -> Summary:
        tables = {"Calendar": calendar_table(self)}
        warnings = (*self.warnings, *self.lineage.inherited_warnings())
        return Summary("Treatment plan", findings_of(self), tables, warnings)


def build_plan(
    found: Solution, mesher: Mesher, timing: Timing, method: str, seed: int, remedy: str
) -> Plan:
    """The plan of a solution, set against the same problem left untreated.

    Args:
        remedy: What to try if the gradient method has not converged.
    """
    problem, audited, model = found.objective.problem, found.audited, timing.model
    baseline = solve_baseline(found, mesher)
    baseline_cost = np.inf if baseline is None else float(baseline["cost"])
    residual, warnings = found.residual(baseline_cost), list(found.doubts)
    costates = found.objective.at(found.vector, found.multipliers).costates
    if not residual <= (CONVERGED if method == "gradient" else _ROUGHLY_OPTIMAL):
        warnings.append(
            f"The plan may not be the cheapest: its first-order residual is {residual:.2g}. Its "
            f"stated cost is right. {remedy if method == 'gradient' else _USE_THE_DEFAULT}"
        )
    draw_costs = None
    if problem.members.values is not None:
        draw_costs = pd.DataFrame(problem.members.values[1:], columns=list(problem.members.paths))
        draw_costs["cost"] = audited["costs"][1:]
        draw_costs["baseline_cost"] = np.inf if baseline is None else baseline["costs"][1:]
    constraints = tuple(
        {
            "constraint": bound.describe(timing.start, model.time_unit),
            "name": bound.name,
            "start": float(bound.window[0]),
            "end": float(bound.window[1]),
            "level": float(bound.level),
            "reached": bound.value(audited["worst"][index]),
            "at_any_time": bound.value(audited["peaks"][index]),
            "met_untreated": baseline is not None and bool(baseline["worst"][index] <= FEASIBLE),
        }
        for index, bound in enumerate(problem.bounds)
    )
    rows = _rows(audited["times"])
    index = pd.Index(audited["times"][rows], name="time")
    control = _tidy(problem.design, found.vector)
    at_once = np.array(problem.design.parts() or 0) > 0
    warnings += level_warnings(model, audited["times"], audited["states"], control, "plan")
    earlier = timing.lineage.treatments
    if timing.lineage.last_time and not goes_on_from_the_data(timing.lineage, timing.start):
        warnings.append(
            "The plan starts before the data end, so its first state is that of the model without "
            "its drift, which may be far from the data. Start later, or fit the earlier data alone."
        )
    if isinstance(control, Calendar):
        control = with_fields(control, {"horizon": np.asarray(np.ptp(mesher.span))})
    # A calendar is 0 before its start by itself, and a feedback law is not.
    if timing.start and (earlier is not None or not isinstance(control, Calendar)):
        control = with_fields(control, {"past": Past(earlier, timing.start)})
    return Plan(
        model=model,
        control=control,
        cost=float(audited["cost"]),
        baseline_cost=baseline_cost,
        trajectory=_trajectory(model, audited, at_once),
        baseline=None if baseline is None else _trajectory(model, baseline, at_once),
        costates=pd.DataFrame(costates[rows], index, list(states_of(model).names)),
        residual=residual,
        converged=bool(residual <= CONVERGED),
        constraints=constraints,
        draw_costs=draw_costs,
        tail=None if problem.members.tail is None else float(problem.members.tail),
        start=float(mesher.span[0]),
        end=float(mesher.span[1]),
        origin=timing.origin,
        method=method,
        iterations=int(found.iterations),
        solves=int(found.solves),
        step=found.step,
        seed=seed,
        warnings=(*warnings, *unit_warnings(constraints, timing.lineage)),
        lineage=timing.lineage,
    )


def _rows(times: FloatArray) -> np.ndarray:
    """Which times to keep: none twice, and few enough to save and draw."""
    distinct = np.flatnonzero(np.append(np.diff(times) > 1e-10 * np.ptp(times), True))
    return np.append(distinct[: -1 : -(-distinct.size // _ROWS_KEPT)], distinct[-1])


def _trajectory(model: Model, audited: Audit, at_once: np.ndarray) -> Trajectory:
    rows = _rows(audited["times"])
    series = {name: values[rows] for name, values in audited["series"].items()}
    outputs = {
        name: np.diff(series[name], axis=0, prepend=0) if method.accumulated else series[name]
        for name, method in model.outputs().items()
    }
    layout = controls_of(model)
    controls = layout.split(np.where(at_once, 0, layout.join(series, rows.shape)))
    times, states, ok = audited["times"][rows], audited["states"][rows], np.asarray(0)
    return Trajectory.of(model, times, states, outputs, controls, ok)


def _tidy(design: ControlFamily, vector: np.ndarray) -> Control:
    """The control in NumPy arrays, with day 20 as 20 and not 19.999999999999996."""
    control = design.control(vector)
    if not isinstance(control, Calendar):
        return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, control)
    tracks = []
    for track, parts in zip(control.tracks, design.parts(), strict=True):
        starts, ends = track.starts, track.ends
        if design.moving_edges():
            starts, ends = starts.round(10), ends.round(10)
        amounts = track.amounts()[:, None]
        tracks.append(
            Track(starts, starts, amounts, True) if parts else Track(starts, ends, track.doses)
        )
    return Calendar(tuple(tracks), control.names)
