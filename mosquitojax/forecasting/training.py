"""Fitting a model and its noise to a series, by the gradient of the filter's likelihood."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mosquitojax.core import paths
from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.lineage import lineage_of, treatments_of
from mosquitojax.core.model import Model, ModelSource
from mosquitojax.core.types import Bounds, FloatArray
from mosquitojax.estimation.filtering import defaults, priors
from mosquitojax.estimation.filtering.jumps import find_jumps
from mosquitojax.estimation.filtering.kalman import pad_rows, run_filter
from mosquitojax.estimation.filtering.mode import best_fit, sigma_points
from mosquitojax.estimation.filtering.noise import Counts, Readings, Reports
from mosquitojax.estimation.filtering.state_space import AnnualCycle, StateSpace
from mosquitojax.estimation.filtering.timeline import Timeline, label
from mosquitojax.estimation.problem.observations import check_not_years
from mosquitojax.forcings import Seasonal
from mosquitojax.runtime.settings import check_precision
from mosquitojax.solvers import RK4, Fixed
from mosquitojax.solvers.choices import Solver, as_choice
from mosquitojax.solvers.simulation import model_of

FEWEST_VALUES = 8
# A step times the fastest rate. RK4 is stable up to 2.78, and sample paths need the margin.
_AIMED_STIFFNESS, _HIGHEST_STIFFNESS = 1.2, 1.8
# What a pulse adds to the fastest rate must be followed closely, and not only stably.
_PULSE_SHARE = 0.4


@dataclasses.dataclass(frozen=True)
class Trained:
    """A state-space model after fitting, with its estimates by name.

    Attributes:
        members: Sigma points of the approximate posterior, as standard normal numbers.
        usual_effort: The median in the data that were learnt from; 1 if they came with none.
        unfollowed: The learnt parameters that move jumps in a way that the steps cannot follow.
    """

    space: StateSpace
    prior: priors.JointPrior
    members: np.ndarray
    timeline: Timeline
    params: dict[str, float]
    log_likelihood: float
    converged: bool
    usual_effort: float = 1.0
    unfollowed: tuple[str, ...] = ()

    @property
    def model(self) -> Model:
        """The fitted model, rid of any cycles that were dropped."""
        model, path = self.space.model, f"{self.space.drift}.base"
        base = model[path]
        dropped = isinstance(base, Seasonal) and not base.amplitude.any()
        return paths.put(model, path, base.mean) if dropped else model


def train(
    source: ModelSource,
    series: pd.Series,
    observe: str | None,
    drift: str | None,
    free: Mapping[str, Bounds] | None,
    harmonics: int,
    imports: bool,
    solver: Solver | None,
    effort: pd.Series | None,
    whole: pd.Series,
    horizon: int,
) -> Trained:
    """Fit a model, or a result that holds one, to all of `series` and to nothing else.

    Args:
        effort: With it, the series holds counts per unit of it.
        whole: All that will be filtered. The steps allow for jumps up to `horizon` periods after.
    """
    check_precision()
    model = model_of(source)
    if series.count() < FEWEST_VALUES:
        raise MosquitoJaxError(
            f"A forecast needs at least {FEWEST_VALUES} values to learn from; got {series.count()}."
        )
    check_values(model, series)
    if model.time_unit != "year":  # The filter starts at the first time, so only the unit matters.
        check_not_years(series.index, model.time_unit)
    timeline = Timeline.of(series.index, model.time_unit, getattr(source, "origin", None))
    series = timeline.with_gaps(series)
    model = model.anchored(timeline.origin)
    # The annual cycle of an earlier fit is taken off, to be learnt again.
    bases = {n: f.base for n, f in model.forcings().items() if isinstance(f, AnnualCycle)}
    model = paths.with_fields(model, bases)
    if effort is None and getattr(getattr(source, "statement", None), "effort", None) is not None:
        warn(
            "The fit allowed for effort, and these data come with none. If they are raw counts, "
            'pass a table with the columns "count" and "effort" (--effort, or --trap).'
        )
    observe = lineage_of(source).observe if observe is None else observe
    observe = defaults.choose_observed(model, observe, series.name)
    accumulated = getattr(model.outputs().get(observe), "accumulated", False)
    edges = timeline.edges(series.index, accumulated)
    defaults.check_weather(model, timeline, edges[0], edges[-1])
    drift = defaults.choose_drift(model, drift or getattr(source, "drift", None), observe, edges[0])
    priors.check_free(model, {} if free is None else free)
    usual = 1.0 if effort is None else float(effort[series.dropna().index].median())
    shares = effort_shares(effort, series.index, usual)
    reports = _reports(model, series, effort, usual)
    space = _state_space(model, timeline, reports, observe, drift, harmonics, imports, solver)
    values = space.mask_empty_periods(edges, series.to_numpy())
    rates = defaults.adjustable_rates(model, drift) if free is None else []
    control, learnt = treatments_of(source), priors.ranges_of(space, rates, free or {})
    every = timeline.edges(timeline.with_gaps(whole).index, accumulated)
    span = every[0], every[-1] + horizon * timeline.step
    outputs = [model.outputs()[observe]] if accumulated else []
    longest = max(np.diff(every).max(), timeline.step)
    jumps, unfollowed = find_jumps(space.model, control, outputs, learnt, span, longest)
    space = paths.with_fields(space, {"control": control, "jumps": jumps})
    if solver is None:
        first = edges[:1], model.initial_state[None]
        space = space.with_steps(*_step_counts(space, span, *first, _AIMED_STIFFNESS))
    space, settings = _initial_settings(space, timeline, edges, values)
    prior = priors.build_prior(space, settings, harmonics, rates, free or {})
    may_drop_cycles = not any(path.startswith(f"{drift}.") for path in free or {})
    rows = pad_rows(edges, values, shares)
    while True:
        fitted, normal, converged = best_fit(space, prior, rows, may_drop_cycles)
        found = run_filter(fitted, edges, values, shares)
        if solver is not None:
            break
        states = fitted.states(found.mean.T).T
        some = np.linspace(0, len(values) - 1, 256).astype(int)
        points = edges[1:][some], states[some]
        counts = np.array(space.step_counts())
        if all(_step_counts(fitted, span, *points, _HIGHEST_STIFFNESS) <= counts):
            break
        aimed = _step_counts(fitted, span, *points, _AIMED_STIFFNESS)
        space = space.with_steps(*np.clip(aimed, counts, 4 * counts).tolist())
    params = {path.partition(".")[2]: float(x) for path, x in prior.values(normal).items()}
    members = sigma_points(fitted, prior, normal, rows)
    log_likelihood = float(found.log_likelihood.sum())
    return Trained(
        fitted,
        prior,
        members,
        timeline,
        params,
        log_likelihood,
        converged,
        usual,
        tuple(unfollowed),
    )


def effort_shares(effort: pd.Series | None, index: pd.Index, usual: float) -> np.ndarray:
    """The effort in each period as a share of the `usual`, and 1 where nothing was seen."""
    if effort is None:
        return np.ones(len(index))
    return effort.reindex(index, fill_value=usual).to_numpy() / usual


def check_values(model: Model, series: pd.Series) -> None:
    """Raise for a negative amount."""
    if model.non_negative and (series < 0).any():
        raise MosquitoJaxError(
            f"The value at {label(series.idxmin())} is {series.min():g}, and "
            f"{type(model).__name__} counts amounts. Correct it, or mark it as missing."
        )


def _reports(model: Model, series: pd.Series, effort: pd.Series | None, usual: float) -> Reports:
    seen = series.dropna()
    if not model.non_negative:
        return Readings.of(seen.to_numpy())
    if effort is None:
        return Counts.of(seen.to_numpy())
    counts = (seen * effort[seen.index]).round(6)  # Whole again, after the division.
    return Counts(np.asarray(Counts.of(counts.to_numpy()).unit / usual))


def _state_space(
    model: Model,
    timeline: Timeline,
    reports: Reports,
    observe: str,
    drift: str,
    harmonics: int,
    imports: bool,
    solver: Solver | None,
) -> StateSpace:
    flat = np.zeros(max(whole_number("harmonics", harmonics, 0), 1))
    limits = model.declaration(drift).range
    cycle = AnnualCycle(vars(model)[drift], 0.0, flat, flat, timeline.year, limits)
    choice = as_choice(solver or RK4(step=timeline.step))
    if not isinstance(choice, Fixed):
        raise MosquitoJaxError("The filter needs a fixed step, as in solver=mj.solvers.RK4(0.5).")
    shocked = np.isin(list(model.states), model.reproducing or [observe])
    gaining = defaults.gaining_states(model) if imports and model.non_negative else []
    entry = np.isin(list(model.states), gaining[0]).astype(float) if gaining else None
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


def _step_counts(
    space: StateSpace, span: Bounds, times: np.ndarray, states: FloatArray, stiffness: float
) -> tuple[int, int]:
    """The steps that a period needs at these points, and that a stretch between jumps needs."""
    model, control, step = space.model, space.control, float(space.step)
    rates, parts = defaults.fastest_rates(model, control, times, states), 1
    if space.jumps is not None:
        ends = space.jumps.stretches(model, span)
        lengths, usual = np.diff(ends), np.median(states, axis=0)
        within = defaults.fastest_rates(model, control, ends[:-1] + lengths / 2, usual)
        added = np.max(np.minimum(lengths, step) * (within - within.min()))
        parts = defaults.checked_count(model, added / (_PULSE_SHARE * stiffness))
        # A short stretch has steps of its own, so its rate need not set those of every period.
        in_short = lengths[np.searchsorted(ends[1:-1], times, side="right")] < step
        rates = np.append(rates[~in_short], within.min())
    return defaults.substeps_for(model, control, step, rates.max() / stiffness), parts


def _initial_settings(
    space: StateSpace, timeline: Timeline, edges: np.ndarray, values: np.ndarray
) -> tuple[StateSpace, priors.Settings]:
    """`space` with settings to start from, and their priors."""
    reports, seen = space.reports, values[~np.isnan(values)]
    settings = priors.usual_settings(timeline.step, timeline.year, reports.logarithmic)
    settings |= {"scale": (1.0, 0.0), "first_scale": (1.0, 0.0), "first_signal": (0.0, 0.0)}
    if space.entry is not None:
        settings["imports"] = (0.0, 0.0)

    def with_medians() -> StateSpace:
        medians = {name: np.asarray(median, float) for name, (median, _) in settings.items()}
        return paths.with_fields(space, {"settings": medians})

    if reports.logarithmic:
        ahead = np.minimum(edges[0] + timeline.step * np.arange(5), edges[-1])
        signals = run_filter(with_medians(), ahead, np.full(4, np.nan)).mean[:, -1]
        own = float(reports.expected(signals.max()))
        if not 1e-20 * reports.unit < own < np.inf:
            raise MosquitoJaxError(
                f"From its initial state the model gives no {space.observe}, or is undefined. "
                "Check it with mj.simulate, and start it with some."
            )
        first = seen[:4].mean() + reports.unit / 2
        usual = np.exp(np.log(seen + reports.unit).mean())
        settings["scale"], settings["first_scale"] = (usual / own, 3.0), (first / own, 0.0)
        settings["first_signal"] = (math.log(first / reports.unit), 0.0)
        if space.entry is not None:
            settings["imports"] = (0.01 * usual, 1.5)
    return with_medians(), settings
