"""Fitting a forecast's problem, through the estimator of every fit with drift."""

import dataclasses
import functools

import numpy as np

from mosquitojax.core import paths
from mosquitojax.estimation.problem.filtered import FilterProblem
from mosquitojax.estimation.search.drifting import (
    GAP_OF_A_FILTER,
    descend_from,
    estimate,
    sigma_points,
)
from mosquitojax.estimation.search.fisher_scoring import Run
from mosquitojax.forcings import Seasonal
from mosquitojax.forecasting.problem import Posed
from mosquitojax.forecasting.trained import Members, Trained

# In log likelihood: what a model's own cycles must gain over the annual one alone to be kept.
_CYCLES_MUST_GAIN = 10.0


def train(posed: Posed) -> Trained:
    """The estimates, and members that stand for their uncertainty."""
    return trained_from(*solve(posed))


def solve(posed: Posed, start: np.ndarray | None = None, refine: bool = True) -> tuple[Posed, Run]:
    """The most probable point, from a `start` or the usual ones, and the problem that has it."""
    problem, run = posed.problem, None if start is None else descend_from(posed.problem, start)
    if run is None:
        problem, run = _search(posed)
    problem, run, _ = estimate(problem, run, refine and posed.solver is None)
    return dataclasses.replace(posed, problem=problem), run


def trained_from(posed: Posed, run: Run) -> Trained:
    """A solved problem as plain numbers."""
    problem, unknowns, point = posed.problem, posed.problem.unknowns, run.end.point
    space, own = problem.space_at(point), unknowns.in_model
    rest = [*["scale"] * len(unknowns.scaled), *unknowns.settings]
    rest = ["report_noise" if name == "noise" else name for name in rest]
    places = [f"model.{name}" for name in posed.names[:own]]
    places += [f"settings.{n}[0]" if space.settings[n].ndim else f"settings.{n}" for n in rest]
    members = np.asarray(unknowns.values(sigma_points(problem, run)))
    if posed.draws is not None:
        places += [f"model.{path}" for path in posed.draws]
        rows = np.linspace(0, len(posed.draws) - 1, len(members)).round().astype(int)
        members = np.hstack([members, posed.draws.to_numpy()[rows]])
    names = [
        *posed.names[:own],
        *(f"observation_{n}" if n in posed.names[:own] else n for n in rest),
    ]
    return Trained(
        cycled=space.model,
        observe=space.observe[0],
        drift=space.drift,
        control=posed.control,
        solver=posed.solver,
        settings={name: np.asarray(value) for name, value in space.settings.items()},
        sizes=np.asarray(space.sizes),
        steps=space.step_counts(),
        unit=float(space.reports[0].unit),  # type: ignore[union-attr]
        ranges=posed.ranges,
        members=Members(members, tuple(places)),
        origin=posed.timeline.origin,
        step=float(posed.timeline.step),
        usual_effort=posed.usual_effort,
        years=posed.years,
        params=dict(zip(names, unknowns.reported(point).tolist(), strict=True)),
        log_likelihood=float(unknowns.surprise(point) - run.end.cost),
        converged=bool(run.gap < 5 * GAP_OF_A_FILTER),
    )


def _search(posed: Posed) -> tuple[FilterProblem, Run]:
    """A `Seasonal` rate may be another place's, so it is tried with and without its cycles."""
    problem, unknowns = posed.problem, posed.problem.unknowns
    # Rough data can be put down to shocks, or to drift and reporting. Start from both.
    drifting = unknowns.centre.copy()
    for name in ("drift_size", "noise"):
        drifting[unknowns.dispersions.stop + unknowns.settings.index(name)] += 1
    unscaled = drifting.copy()
    unscaled[unknowns.scales] = 0
    starts = list(map(np.asarray, [unknowns.centre, drifting, *[unscaled] * len(unknowns.scaled)]))
    base = f"model.{problem.space.drift}.base"
    if not (isinstance(paths.get(problem.space, base), Seasonal) and posed.may_drop_cycles):
        return problem, _best_of(problem, starts)
    # Zero amplitudes keep the model's shape, so both candidates share one compiled program.
    plain = dataclasses.replace(problem, space=paths.put(problem.space, f"{base}.amplitude", 0.0))
    without = _best_of(plain, starts)
    best = _best_of(problem, [starts[0], without.end.point])
    if best.end.cost + _CYCLES_MUST_GAIN < without.end.cost:
        without = _best_of(plain, [best.end.point, without.end.point])
    gains = best.end.cost + _CYCLES_MUST_GAIN < without.end.cost
    return (problem, best) if gains else (plain, without)


def _best_of(problem: FilterProblem, starts: list[np.ndarray]) -> Run:
    return min(map(functools.partial(descend_from, problem), starts), key=lambda run: run.end.cost)
