"""From a model and a series to the problem of a filter, with a forecast's usual priors.

The priors were chosen on held-out years of five dengue series.
"""

import dataclasses
import math
import sys
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from mosquitojax.core import paths
from mosquitojax.core.controls import Control, ControlLike, as_control
from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.lineage import lineage_of, treatments_of
from mosquitojax.core.model import Model, ModelSource
from mosquitojax.core.quantities import is_accumulated
from mosquitojax.core.types import Bounds
from mosquitojax.estimation.filtering import process
from mosquitojax.estimation.filtering.kalman import Rows
from mosquitojax.estimation.filtering.reports import Counts, Readings
from mosquitojax.estimation.priors import LinkedNormal, Prior
from mosquitojax.estimation.problem.filtered import FilterProblem
from mosquitojax.estimation.problem.freeing import own_label, under_base, unknowns_of, valid_range
from mosquitojax.estimation.problem.observations import check_not_years
from mosquitojax.forcings.cycles import AnnualCycle
from mosquitojax.forecasting import defaults
from mosquitojax.forecasting.timeline import Timeline, label
from mosquitojax.runtime.settings import check_precision
from mosquitojax.solvers.choices import Solver
from mosquitojax.solvers.simulation import model_of

FEWEST_VALUES = 8
_FIRST_HARMONIC, _HIGHER_HARMONIC, _RATE = 0.4, 0.06, 0.4
Free: TypeAlias = Mapping[str, Bounds | Prior]


class Options(NamedTuple):
    """The arguments of `forecast` that say what is fitted."""

    observe: str | None
    drift: str | None
    free: Free | None
    harmonics: int
    imports: bool
    solver: Solver | None
    draws: pd.DataFrame | None = None
    control: ControlLike | None = None


@dataclasses.dataclass(frozen=True)
class Posed:
    """A filter's problem, with what its estimates need in order to become a forecast.

    Attributes:
        draws: Values of parameters that are not fitted, by their paths in the space's model.
        may_drop_cycles: Whether a `Seasonal` rate may be tried without its cycles.
        The others: As in `Trained`.
    """

    problem: FilterProblem
    names: list[str]
    timeline: Timeline
    control: Control | None
    solver: Solver | None
    ranges: dict[str, Bounds]
    draws: pd.DataFrame | None
    usual_effort: float
    years: float
    may_drop_cycles: bool


def pose(
    source: ModelSource,
    series: pd.Series,
    effort: pd.Series | None,
    options: Options,
    whole: pd.Index,
    horizon: int,
) -> Posed:
    """The problem of fitting a model, or a result that holds one, to `series` and nothing else.

    Args:
        effort: With it, the series holds counts per unit of it.
        whole: All that will be filtered. The steps allow for jumps up to `horizon` periods after.
    """
    check_precision()
    model = model_of(source)
    _check_series(source, model, series, effort)
    origin = getattr(source, "origin", None) or getattr(options.control, "origin", None)
    timeline = Timeline.of(series.index, model.time_unit, origin)
    series, model = timeline.with_gaps(series), model.anchored(timeline.origin)
    # The annual cycle of an earlier fit is taken off, to be learnt again.
    bases = {n: f.base for n, f in model.forcings().items() if isinstance(f, AnnualCycle)}
    model = paths.with_fields(model, bases)
    observe = lineage_of(source).observe if options.observe is None else options.observe
    observe = defaults.choose_observed(model, observe, series.name)
    accumulated = is_accumulated(model, observe)
    usual_effort = 1.0 if effort is None else float(effort[series.dropna().index].median())
    rows = rows_of(series, effort, usual_effort, timeline, accumulated)
    defaults.check_weather(model, timeline, rows.starts[0], rows.ends[-1])
    drift = options.drift or getattr(source, "drift", None)
    drift = defaults.choose_drift(model, drift, observe, rows.starts[0])
    draws = _draws(source, model, options.draws, set(bases))
    model = model if draws is None else model.replace(draws.median().to_dict())
    free, ranges = _priors_of_the_model(model, drift, options.free, draws)
    model, cycle = _with_cycle(model, drift, options.harmonics, timeline.year)
    every = timeline.edges(timeline.with_gaps(pd.Series(0.0, whole)).index, accumulated)
    span, given = (every[0], every[-1] + horizon * timeline.step), options.control
    if given is None or hasattr(given, "lineage"):
        control = treatments_of(source if given is None else given)
    else:
        control = as_control(model, given, timeline.origin, span[1])
    space = process.state_space(
        model,
        drift,
        [observe],
        [_reports(model, series, effort, usual_effort)],
        timeline.step,
        span=span,
        longest=max(np.diff(every).max(), timeline.step),
        control=control,
        learnt=ranges,
        solver=options.solver,
        imports=options.imports,
    )[0]
    space, usual, scale = process.with_unknown_start(space, rows)
    settings = {"noise": LinkedNormal.around(0.1, 1.0)}
    settings |= process.drift_noise(model, timeline.step) | process.outbreak_noise(
        model, timeline.step
    )
    if space.entry is not None:
        settings["imports"] = LinkedNormal.around(0.01 * usual, 1.5)
    if scaled := [0] * model.non_negative:
        free[own_label(model, "scale")] = LinkedNormal.around(scale, 3.0)
    unknowns, names, _ = unknowns_of(model, cycle | free, [None], scaled, (), settings)
    gaps = np.diff(timeline.times(series.dropna().index))
    return Posed(
        FilterProblem(space, rows, unknowns, span),
        names,
        timeline,
        control,
        options.solver,
        ranges,
        None if draws is None else draws.rename(columns=lambda path: under_base(path, drift)),
        usual_effort,
        float(gaps.clip(0, max(timeline.year / 2, timeline.step)).sum() / timeline.year),
        not any(path.startswith(f"{drift}.") for path in [*(options.free or ()), *_named(draws)]),
    )


def rows_of(
    series: pd.Series, effort: pd.Series | None, usual: float, timeline: Timeline, accumulated: bool
) -> Rows:
    """The filter's rows for a series with no gaps. Effort is a share of the `usual`."""
    edges = timeline.edges(series.index, accumulated)
    # A total over no time says nothing.
    values = np.where(accumulated & (np.diff(edges) == 0), np.nan, series.to_numpy())
    shares = None if effort is None else effort.reindex(series.index, fill_value=usual) / usual
    return Rows.of(edges, values, None if shares is None else shares.to_numpy())


def check_values(model: Model, series: pd.Series) -> None:
    """Raise for a negative amount."""
    if model.non_negative and (series < 0).any():
        raise MosquitoJaxError(
            f"The value at {label(series.idxmin())} is {series.min():g}, and "
            f"{type(model).__name__} counts amounts. Correct it, or mark it as missing."
        )


def _check_series(
    source: ModelSource, model: Model, series: pd.Series, effort: pd.Series | None
) -> None:
    if series.isna().all():
        raise MosquitoJaxError("All the values are missing. Check the column and the filters.")
    if series.count() < FEWEST_VALUES:
        raise MosquitoJaxError(
            f"A forecast needs at least {FEWEST_VALUES} values to learn from; got {series.count()}."
        )
    check_values(model, series)
    if model.time_unit != "year":  # The filter starts at the first time, so only the unit matters.
        check_not_years(series.index, model.time_unit)
    if effort is None and lineage_of(source).per_effort:
        warn(
            "The fit allowed for effort, and these data come with none. If they are raw counts, "
            'pass a table with the columns "count" and "effort" (--effort, or --trap).'
        )


def _reports(
    model: Model, series: pd.Series, effort: pd.Series | None, usual: float
) -> Counts | Readings:
    seen = series.dropna()
    if not model.non_negative:
        return Readings.of(seen.to_numpy())
    if effort is None:
        return Counts.of(seen.to_numpy())
    counts = (seen * effort[seen.index]).round(6)  # Whole again, after the division.
    return Counts(np.asarray(Counts.of(counts.to_numpy()).unit / usual))


def _with_cycle(
    model: Model, drift: str, harmonics: int, year: float
) -> tuple[Model, dict[str, LinkedNormal]]:
    flat = np.zeros(max(whole_number("harmonics", harmonics, 0), 1))
    cycle = AnnualCycle(vars(model)[drift], 0.0, flat, flat, year, model.declaration(drift).range)
    priors = {f"{drift}.level": LinkedNormal(0.0, 2.0)}
    for k in range(harmonics):
        prior = LinkedNormal(0.0, _HIGHER_HARMONIC if k else _FIRST_HARMONIC)
        priors |= {f"{drift}.{part}[{k}]": prior for part in ("cosine", "sine")}
    return paths.with_fields(model, {drift: cycle}), priors


def _named(draws: pd.DataFrame | None) -> list[str]:
    return [] if draws is None else list(draws)


def _draws(
    source: ModelSource, model: Model, draws: pd.DataFrame | None, cycles: set[str]
) -> pd.DataFrame | None:
    """Those given, or a posterior's, without what the filter finds for itself."""
    if draws is None and hasattr(source, "samples"):
        draws = source.draws(200)  # type: ignore[union-attr]
    if draws is None:
        return None
    if not isinstance(draws, pd.DataFrame) or draws.empty or draws.isna().any(axis=None):
        raise MosquitoJaxError("draws must be a table of parameter values, as fit.draws(100) is.")
    kept = {}
    for path, values in draws.items():
        head, _, rest = str(path).partition(".")
        if head != "initial" and (head not in cycles or rest.startswith("base")):
            own = head + rest.removeprefix("base") if head in cycles else str(path)
            _check_single(model, own, "draws")
            for extreme in (values.min(), values.max()):
                model.replace({own: extreme})
            kept[own] = values.to_numpy(float)
    return pd.DataFrame(kept) if kept else None


def _priors_of_the_model(
    model: Model, drift: str, free: Free | None, draws: pd.DataFrame | None
) -> tuple[dict[str, LinkedNormal], dict[str, Bounds]]:
    """The prior and the likely range of each unknown, by its path under the annual cycle."""
    if not isinstance(free, Mapping | None):
        raise MosquitoJaxError('free gives each parameter its bounds: {"recovery": (0.1, 1)}.')
    if both := set(free or ()) & set(_named(draws)):
        raise MosquitoJaxError(f"{min(both)} is among the draws, so it cannot be free too.")
    priors, ranges = {}, {}
    for name in defaults.adjustable_rates(model, drift) if free is None else ():
        if name not in _named(draws):
            priors[name] = LinkedNormal.around(float(model[name]), _RATE)
    for path, given in (free or {}).items():
        _check_single(model, path, "free")
        known = isinstance(given, Prior)
        priors[path] = (
            given.within(path, valid_range(model, path))  # type: ignore[union-attr]
            if known
            else _between(model, path, given)  # type: ignore[arg-type]
        )
    for path, prior in priors.items():
        ends = prior.centre + 3 * prior.spread * np.array([-1, 1])
        low, high = {"log": np.exp(ends), "plain": ends, "logit": prior.limits}[prior.link]
        ranges[path] = float(low), float(high)
    for path in _named(draws):
        if np.ptp(values := draws[path]):  # type: ignore[index]
            ranges[path] = float(values.min()), float(values.max())
    return (
        {under_base(path, drift): prior for path, prior in priors.items()},
        {under_base(path, drift): ends for path, ends in ranges.items()},
    )


def _check_single(model: Model, path: str, option: str) -> None:
    if callable(value := model[path]) or np.ndim(value) or path.startswith("initial"):
        raise MosquitoJaxError(
            f"{option} takes single parameters, and {path} is not one. Name a number inside it, "
            "or leave it out: the filter finds the states itself."
        )


def _between(model: Model, path: str, bounds: Bounds) -> LinkedNormal:
    """A wide prior within the bounds, around the model's own value."""
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise MosquitoJaxError(f"{path} needs finite bounds (low, high); got {bounds!r}.")
    declared = model.declaration(path)
    if low + sys.float_info.min < declared.range[0] or high > declared.range[1]:
        raise MosquitoJaxError(f"{path} must be {declared.rule()}; its bounds are {bounds}.")
    share = np.clip((model[path] - low) / (high - low), 0.05, 0.95)
    return LinkedNormal(float(special.logit(share)), 2.0, "logit", (low, high))
