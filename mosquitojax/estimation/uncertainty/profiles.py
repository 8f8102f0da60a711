"""Profile likelihood: hold one parameter at each of several values, and refit the rest."""

import dataclasses
import math
from collections.abc import Generator, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, unknown_name, warn
from mosquitojax.core.status import Status
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.estimation.likelihoods import LeastSquares
from mosquitojax.estimation.problem.objective import Problem
from mosquitojax.estimation.problem.unknowns import Point
from mosquitojax.estimation.search.batches import Batch, Job, job
from mosquitojax.estimation.search.fisher_scoring import Run
from mosquitojax.estimation.uncertainty.wald import Curvature, interval_table, listed
from mosquitojax.runtime.progress import progress_bar

_MOST_POINTS = 40
_BETTER = 0.02
# Steps aim to raise the root of the deviance by this share of its critical value.
_STRIDE = 0.38
_NEAR = 2e-3


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Profiles(Summarised):
    """Profile likelihoods and the intervals that they give.

    Attributes:
        intervals: Estimate, lower, upper and verdict: "closed", "open on one side", "flat" or
            "at a bound". An open side reports the bound.
        curves: For each parameter, the deviance (twice the log-likelihood lost) by value.
        threshold: The deviance at the ends of an interval. With many observations it is
            chi-squared with 1 degree of freedom.
        better: The parameters of a better fit, if a profile came across one.
    """

    intervals: pd.DataFrame
    curves: dict[str, pd.Series]
    level: float
    threshold: float
    better: dict[str, float] | None
    warnings: tuple[str, ...]

    def summary(self) -> Summary:
        closed = int(np.sum(self.intervals["verdict"] == "closed"))
        finding = f"The data limit {closed} of {len(self.intervals)} parameters on both sides."
        tables = {f"Profile intervals ({self.level:.0%})": self.intervals}
        return Summary("Profile likelihood", (finding,), tables, self.warnings)


class _Step(NamedTuple):
    distance: float
    deviance: float
    point: Point


class _Side(NamedTuple):
    """The steps taken one way, and the distance at which the deviance passed its threshold."""

    steps: list[_Step]
    limit: float | None
    sound: bool


_Way = tuple[str, int]
_Walk = Generator[Job, Run, _Side]


def profile_likelihood(curvature: Curvature, names: Iterable[str] | None, level: float) -> Profiles:
    """Walk both ways from the estimate for each parameter, all walks in one batch."""
    known, problem, unknowns = curvature.names, curvature.problem, curvature.problem.unknowns
    names = known if names is None else [names] if isinstance(names, str) else list(names)
    if unknown := [name for name in names if name not in known]:
        raise unknown_name("free parameter", unknown[0], known)
    critical, freedom = float(curvature.multiplier(level)), curvature.freedom
    if math.isfinite(freedom):
        # With a variance estimated, the F test is exact for a linear model; chi-squared is short.
        critical = math.sqrt((freedom + len(known)) * math.log1p(critical**2 / freedom))
    (best,) = Batch().evaluate([job(problem, curvature.point)])
    if not np.isfinite(best.end.cost):
        raise MosquitoJaxError("The fitted model can no longer be solved. Fit it again.")
    ways = [(name, sign) for name in names for sign in (-1, 1)]
    walks = [_walk(curvature, best, known.index(name), sign, critical) for name, sign in ways]
    sides = _in_lockstep(dict(zip(ways, walks, strict=True)))
    rows, curves, estimates = [], {}, unknowns.reported(curvature.point)
    for name in names:
        index, below, above = known.index(name), sides[name, -1], sides[name, 1]
        moves = np.outer([-(below.limit or 0), above.limit or 0], np.eye(len(known))[index])
        lower, upper = unknowns.values(curvature.point + moves)[:, index]
        lower = unknowns.low[index] if below.limit is None else lower
        upper = unknowns.high[index] if above.limit is None else upper
        verdict = ("closed", "open on one side", "flat")[[below.limit, above.limit].count(None)]
        if curvature.at_bound()[index] and verdict != "flat":
            verdict = "at a bound"
        rows.append((estimates[index], float(lower), float(upper), verdict))
        steps = below.steps + above.steps[1:]
        at = unknowns.values(np.array([step.point for step in steps]))[:, index]
        curves[name] = pd.Series([s.deviance for s in steps], at, name="deviance").sort_index()

    lowest = min((s for side in sides.values() for s in side.steps), key=lambda s: s.deviance)
    better, warnings = None, []
    if lowest.deviance < -_BETTER:
        better = dict(zip(known, unknowns.reported(lowest.point).tolist(), strict=True))
        warnings.append(
            f"A profile found a better optimum, by {-lowest.deviance / 2:.3g} in log-likelihood, "
            "so these intervals do not hold. Fit again with more starts, or with "
            "starts=fit.profiles().better."
        )
    if unsound := list(dict.fromkeys(name for (name, _), side in sides.items() if not side.sound)):
        warnings.append(
            f"The profile of {listed(unsound)} could not be followed to its end, as a refit "
            "failed. Its interval is approximate."
        )
    for message in warnings:
        warn(message)
    table = interval_table(names, zip(*rows, strict=True), "profile", level)
    return Profiles(table, curves, level, critical**2, better, tuple(warnings))


def _in_lockstep(walks: dict[_Way, _Walk]) -> dict[_Way, _Side]:
    replies: dict[_Way, Any] = dict.fromkeys(walks)
    finished = {}
    with progress_bar("Profiling", len(walks)) as advance:
        while replies:
            asked = {}
            for key, reply in replies.items():
                try:
                    asked[key] = walks[key].send(reply)
                except StopIteration as stop:
                    finished[key] = stop.value
                    advance(1)
            runs = Batch().descend(list(asked.values())) if asked else []
            replies = dict(zip(asked, runs, strict=True))
    return finished


def _walk(curvature: Curvature, best: Run, index: int, sign: int, critical: float) -> _Walk:
    """Yield each refit that one side needs. The root of the deviance is nearly linear."""
    problem, unknowns, centre = curvature.problem, curvature.problem.unknowns, curvature.point
    room = abs((unknowns.upper if sign > 0 else unknowns.lower)[index] - centre[index])
    room = math.pi if unknowns.circular[index] else room
    size = 1.0 if unknowns.logarithmic[index] else abs(centre[index]) or room
    distance = min(_STRIDE * critical * curvature.errors[index], room / 4, size / 2)
    if not curvature.unidentified()[index]:
        distance = min(_STRIDE * critical * curvature.errors[index], room)
    distance = distance if math.isfinite(distance) else 1.0
    trend = sign * curvature.root @ curvature.root[index] / curvature.errors[index] ** 2
    inside = _Step(0.0, 0.0, centre)
    steps, outside, wall = [inside], None, math.inf
    while inside.distance < room and len(steps) < _MOST_POINTS:
        guess = inside.point + trend * (distance - inside.distance)
        run = yield _held_at(problem, guess, index, centre[index] + sign * distance)
        if not _deviance(problem, best, run) < (critical + 0.2) ** 2:
            # A poor guess must not pass for the end of the interval.
            again = yield _held_at(problem, inside.point, index, centre[index] + sign * distance)
            run = min(run, again, key=lambda run: float(run.end.cost))
        here = _Step(distance, _deviance(problem, best, run), run.end.point)
        if not math.isfinite(here.deviance):
            wall, distance = distance, (inside.distance + distance) / 2
            if wall - inside.distance < 1e-3 * wall or wall < 1e-9 * size:
                # The end of the valid models is a true limit. A failed solve says nothing.
                invalid = bool(run.end.status == Status.INVALID_PARAMETER)
                return _Side(steps, inside.distance if invalid else None, invalid)
            continue
        steps.append(here)
        before, root = inside, _root(here)
        if root < critical:
            inside, trend = here, (here.point - inside.point) / (distance - inside.distance)
        else:
            outside = here
        if outside is None:
            stride = distance - before.distance
            rise = min(_STRIDE * critical, critical - root + 0.05)
            stride *= min(rise / max(root - _root(before), 1e-9), 3)
            distance = min(distance + stride, room, (distance + wall) / 2)
            if wall - inside.distance < 1e-3 * inside.distance:
                distance = wall
            continue
        share = (critical - _root(inside)) / (_root(outside) - _root(inside))
        width = outside.distance - inside.distance
        if abs(root - critical) < _NEAR or width < 1e-4 * outside.distance:
            return _Side(steps, inside.distance + share * width, bool(run.gap < 0.1))
        distance = inside.distance + width * (share if len(steps) % 4 else np.clip(share, 0.1, 0.9))
    return _Side(steps, None if outside is None else outside.distance, outside is None)


def _held_at(problem: Problem, guess: Point, index: int, value: float) -> Job:
    task = job(problem, guess)[1]
    value = np.clip(value, task.lower[index], task.upper[index])
    lower, upper = (np.where(np.arange(len(guess)) == index, value, x) for x in task[1:3])
    return problem, task._replace(start=np.clip(guess, lower, upper), lower=lower, upper=upper)


def _deviance(problem: Problem, best: Run, run: Run) -> float:
    change = (run.end.cost - best.end.cost) / best.end.unit
    if isinstance(problem.likelihood, LeastSquares) and not problem.has_priors:
        count = problem.observations.count
        return float(count * np.log1p(max(2 * change / count, -1 + 1e-12)))
    return float(2 * change)


def _root(step: _Step) -> float:
    return math.sqrt(max(step.deviance, 0))
