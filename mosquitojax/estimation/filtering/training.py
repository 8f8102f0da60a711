"""Fitting a model and its noise to a series, by the gradient of the filter's likelihood."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mosquitojax.core import paths
from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.lineage import lineage_of
from mosquitojax.core.model import Model
from mosquitojax.estimation.filtering import defaults, priors
from mosquitojax.estimation.filtering.kalman import filtered
from mosquitojax.estimation.filtering.mode import best_fit, plausible
from mosquitojax.estimation.filtering.noise import Counts, Readings
from mosquitojax.estimation.filtering.state_space import AnnualCycle, StateSpace
from mosquitojax.estimation.filtering.timeline import Timeline, label
from mosquitojax.forcings import Seasonal
from mosquitojax.solvers import RK4, Fixed
from mosquitojax.solvers.choices import Solver, as_choice
from mosquitojax.solvers.simulation import check_model

FEWEST_VALUES = 8
# A step times the fastest rate. RK4 is stable up to 2.78, and sample paths need the margin.
_AIMED_STIFFNESS, _HIGHEST_STIFFNESS = 1.2, 1.8


@dataclasses.dataclass(frozen=True)
class Trained:
    """A state-space model after fitting, with its estimates by name.

    Attributes:
        members: Rows of `unknowns` that the data allow too. Paths are shared out among them.
    """

    space: StateSpace
    unknowns: priors.Unknowns
    members: np.ndarray
    timeline: Timeline
    params: dict[str, float]
    log_likelihood: float
    converged: bool

    @property
    def model(self) -> Model:
        """The fitted model, rid of any cycles that were dropped."""
        model, path = self.space.model, f"{self.space.drift}.base"
        base = model[path]
        dropped = isinstance(base, Seasonal) and not base.amplitude.any()
        return paths.put(model, path, base.mean) if dropped else model


def train(
    source: Any,
    series: pd.Series,
    *,
    observe: str | None,
    drift: str | None,
    free: Mapping[str, tuple[float, float]] | None,
    harmonics: int,
    imports: bool,
    solver: Solver | None,
) -> Trained:
    """Fit a model, or a result that holds one, to all of `series` and to nothing else."""
    model = getattr(source, "model", source) if not isinstance(source, Model) else source
    check_model(model)
    if series.count() < FEWEST_VALUES:
        raise MosquitoJaxError(
            f"A forecast needs at least {FEWEST_VALUES} values to learn from; got {series.count()}."
        )
    check_values(model, series)
    timeline = Timeline.of(series.index, model.time_unit, getattr(source, "origin", None))
    series = timeline.completed(series)
    model = _without_cycle(model.anchored(timeline.origin))
    if getattr(getattr(source, "statement", source), "control", None) is not None:
        warn("A forecast takes all controls to be 0, so it leaves out this result's doses.")
    observe = lineage_of(source).observe if observe is None else observe
    observe = defaults.observed(model, observe, series.name)
    edges = timeline.edges(
        series.index, getattr(model.outputs().get(observe), "accumulated", False)
    )
    defaults.check_weather(model, timeline, edges[0], edges[-1])
    drift = defaults.drifting(model, drift or getattr(source, "drift", None), observe, edges[0])
    priors.check_free(model, {} if free is None else free)
    space = _state_space(model, timeline, series, observe, drift, harmonics, imports, solver)
    values = space.informative(edges, series.to_numpy())
    if solver is None:
        space = _with_steps_for(space, edges[:1], model.initial_state[None], _AIMED_STIFFNESS)
    space, settings = _matched_to_data(space, timeline, edges, values)
    rates = defaults.adjustable_rates(model, drift) if free is None else []
    unknowns = priors.unknowns_of(space, settings, harmonics, rates, free or {})
    may_drop_cycles = not any(path.startswith(f"{drift}.") for path in free or {})
    while True:
        fitted, normal, converged = best_fit(space, unknowns, edges, values, may_drop_cycles)
        found = filtered(fitted, edges, values)
        if solver is not None:
            break
        states = fitted.states(found.mean.T).T
        rows = np.linspace(0, len(values) - 1, 256).astype(int)
        points = edges[1:][rows], states[rows]
        if _with_steps_for(fitted, *points, _HIGHEST_STIFFNESS).substeps <= space.substeps:
            break
        substeps = _with_steps_for(fitted, *points, _AIMED_STIFFNESS).substeps
        space = paths.with_fields(space, {"substeps": min(substeps, 4 * space.substeps)})
    params = {_public(path): float(value) for path, value in unknowns.values(normal).items()}
    members = plausible(fitted, unknowns, normal, edges, values)
    log_likelihood = float(found.log_likelihood.sum())
    return Trained(fitted, unknowns, members, timeline, params, log_likelihood, converged)


def check_values(model: Model, series: pd.Series) -> None:
    """Raise for a negative amount."""
    if model.non_negative and (series < 0).any():
        raise MosquitoJaxError(
            f"The value at {label(series.idxmin())} is {series.min():g}, and "
            f"{type(model).__name__} counts amounts. Correct it, or mark it as missing."
        )


def _without_cycle(model: Model) -> Model:
    """A model from an earlier forecast, with its annual cycle taken off to be learnt again."""
    cycles = {n: f.base for n, f in model.forcings().items() if isinstance(f, AnnualCycle)}
    return paths.with_fields(model, cycles)


def _state_space(
    model: Model,
    timeline: Timeline,
    series: pd.Series,
    observe: str,
    drift: str,
    harmonics: int,
    imports: bool,
    solver: Solver | None,
) -> StateSpace:
    flat, limits = (
        np.zeros(max(whole_number("harmonics", harmonics, 0), 1)),
        model.declaration(drift).range,
    )
    cycle = AnnualCycle(vars(model)[drift], 0.0, flat, flat, timeline.year, limits)
    choice = as_choice(solver or RK4(step=timeline.step))
    if not isinstance(choice, Fixed):
        raise MosquitoJaxError("The filter needs a fixed step, as in solver=mj.solvers.RK4(0.5).")
    shocked = np.isin(list(model.states), model.reproducing or [observe])
    gaining = defaults.gaining_states(model) if imports and model.non_negative else []
    entry = np.isin(list(model.states), gaining[0]).astype(float) if gaining else None
    reports = (Counts if model.non_negative else Readings).of(series.dropna().to_numpy())
    sizes = np.asarray(model.initial_state)
    if not model.non_negative:
        sizes = np.maximum(np.abs(sizes), reports.unit)
    elif not sizes[shocked].any():
        sizes = sizes + shocked  # An outbreak cannot be scaled up from nobody.
    return StateSpace(
        model=paths.with_fields(model, {drift: cycle}),
        settings={},
        reports=reports,
        step=np.asarray(timeline.step),
        sizes=sizes,
        shocked=(shocked if shocked.any() else ~shocked).astype(float),
        entry=entry,
        method=choice.method,
        observe=observe,
        drift=drift,
        substeps=math.ceil(timeline.step / float(choice.step_size) - 1e-6),
    )


def _with_steps_for(space: StateSpace, times: Any, states: Any, stiffness: float) -> StateSpace:
    rate = defaults.fastest_rate(
        space.model, np.resize(times, 256), np.resize(states, (256, len(space.sizes)))
    )
    substeps = defaults.substeps_for(space.model, float(space.step), rate / stiffness)
    return paths.with_fields(space, {"substeps": substeps})


def _matched_to_data(
    space: StateSpace, timeline: Timeline, edges: np.ndarray, values: np.ndarray
) -> tuple[StateSpace, dict[str, tuple[float, float]]]:
    """`space` with settings to start from, and their priors."""
    reports, seen = space.reports, values[~np.isnan(values)]
    prior = priors.usual_settings(timeline.step, timeline.year, reports.logarithmic)
    prior |= {"scale": (1.0, 0.0), "first_scale": (1.0, 0.0), "first_signal": (0.0, 0.0)}
    if space.entry is not None:
        prior["imports"] = (0.0, 0.0)

    def with_medians() -> StateSpace:
        medians = {name: np.asarray(median, float) for name, (median, _) in prior.items()}
        return paths.with_fields(space, {"settings": medians})

    if reports.logarithmic:
        ahead = np.minimum(edges[0] + timeline.step * np.arange(5), edges[-1])
        own = reports.expected(
            filtered(with_medians(), ahead, np.full(4, np.nan)).mean[:, -1].max()
        )
        if not 1e-20 * reports.unit < own < np.inf:
            raise MosquitoJaxError(
                f"From its initial state the model gives no {space.observe}, or is undefined. "
                "Check it with mj.simulate, and start it with some."
            )
        first, usual = (
            seen[:4].mean() + reports.unit / 2,
            np.exp(np.log(seen + reports.unit).mean()),
        )
        prior["scale"], prior["first_scale"] = (usual / own, 3.0), (first / own, 0.0)
        prior["first_signal"] = (math.log(first / reports.unit), 0.0)
        if space.entry is not None:
            prior["imports"] = (0.01 * usual, 1.5)
    return with_medians(), prior


def _public(path: str) -> str:
    return path.partition(".")[2]
