"""The yearly cycle of a mosquito population, from trap counts."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from mosquitojax.core.dates import dates_at
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import periods_of
from mosquitojax.core.model import Model
from mosquitojax.core.parameters import ParameterValue
from mosquitojax.core.paths import with_fields
from mosquitojax.estimation import Fit, Prior
from mosquitojax.estimation.problem.freeing import FreeBounds
from mosquitojax.estimation.problem.observations import DataLike, times_of
from mosquitojax.estimation.uncertainty.wald import WIDEST_ANGLE
from mosquitojax.forcings import Seasonal
from mosquitojax.models import IndoorOutdoor
from mosquitojax.solvers import simulate
from mosquitojax.studies.published import basic_offspring_number
from mosquitojax.studies.recipe import (
    RecipeOptions,
    one_series,
    quiet_fit,
    recipe_model,
    with_drift,
    with_notes,
    with_priors,
    with_search_record,
    with_warning,
)

YEAR = 365.25
_CYCLE = {"egg_laying.amplitude": (0, 1), "egg_laying.phase": (-math.pi, math.pi)}
_SETTLING = 8 * YEAR
# Mean egg laying, in multiples of what just replaces the adults. Nearer to 1 a population takes
# decades to settle, and a fit trades a vanishing population against a boundless scale.
_LEAST_SURPLUS, _LIKELY_SURPLUS, _MOST_SURPLUS = 1.25, 25, 200
_MEAN, _PHASE = "egg_laying.mean", "egg_laying.phase"
_MONTH = 31
_WIDEST_REACH = WIDEST_ANGLE * YEAR / math.tau  # days to each side of the peak


class _Options(RecipeOptions, total=False):
    seed: int


def fit_abundance(
    data: DataLike,
    *,
    model: IndoorOutdoor | None = None,
    fixed: Mapping[str, ParameterValue] | None = None,
    starts: int = 8,
    priors: Mapping[str, FreeBounds] | None = None,
    drift: str | None = None,
    **options: Unpack[_Options],
) -> Fit:
    """Fit `IndoorOutdoor` to trap counts, as a negative binomial around scaled adults.

    Egg laying is a yearly cosine with a free mean, phase and amplitude (a share of the mean).
    The population starts on its own yearly cycle, unless `fixed` gives an initial state.

    Args:
        data: One series of counts, by date or by day, or a table from `read_traps`.
        model: The source of the other parameters. By default the published ones.
        fixed: Values by path, to hold and not fit.
        starts: How many starts.
        priors: By path, in place of the recipe's bounds or beside them.
        drift: A parameter that wanders, such as "egg_laying". The mean then has a prior.
        options: Other options of `mj.fit`, such as `effort`, `likelihood` and `seed`.
    """
    data, given = one_series(data, options)
    fixed = dict(fixed or {})
    model = IndoorOutdoor() if model is None else model
    cycle = Seasonal(model.averaged()["egg_laying"], 0.5, YEAR, relative=True)
    model = recipe_model(model.replace({"egg_laying": cycle}), fixed, options)
    defaults = {"observe": "adults", "likelihood": "negative_binomial", "scale": True}
    adults_per_egg = basic_offspring_number(model.replace({"egg_laying": 1.0})) ** 3
    if not 0 < adults_per_egg < math.inf:
        raise MosquitoJaxError("With these rates no egg becomes an adult, or no adult ever dies.")
    replacement = 1 / adults_per_egg
    least = _LEAST_SURPLUS * replacement
    free: dict[str, FreeBounds] = {
        "egg_laying.mean": (least, _MOST_SURPLUS * replacement),
        **_CYCLE,
    }
    chosen: dict[str, Any] = {**defaults, **given, "free": with_priors(free, priors, fixed, given)}
    own_start = any(path.startswith("initial") for path in fixed) or "control" in options
    periods = map(periods_of, model.forcings().values())
    yearly = all(each is not None and np.array_equal(each, [YEAR]) for each in periods)
    settling = _SETTLING if yearly and not own_start else 0.0
    fit = quiet_fit(model, data, starts, **chosen, settling=settling)
    notes: list[str] = []
    if settling:
        fit, notes = _on_its_cycle(fit, chosen)
    if drift is not None:
        free[_MEAN] = Prior(least, _LIKELY_SURPLUS * replacement)
        chosen["free"] = with_priors(free, priors, fixed, given)
        fit, notes = with_drift(fit, drift, chosen), []
    elif fit.params.get(_MEAN, math.inf) < least * (1 + 1e-6) and _MEAN not in (priors or ()):
        fit = with_warning(
            fit,
            "The counts do not show how far egg laying is above what replaces the adults. It is "
            f"held at the least allowed, {_LEAST_SURPLUS} times that, so R0 and the effect of any "
            "treatment rest on this choice. If you know the rate, fix egg_laying.mean, "
            "or give it a prior (--prior).",
        )
    return with_notes(fit, *notes)


def _on_its_cycle(fit: Fit, options: dict[str, Any]) -> tuple[Fit, list[str]]:
    """The fit with the settled state as its model's initial state, and what its season is."""
    model, settling = fit.model, fit.statement.settling
    days = np.append(settling + np.arange(365), [settling + YEAR, 2 * settling])
    run = simulate(model, days, solver=options.get("solver"))
    first, adults = np.maximum(run.values[0], 0), np.asarray(run["adults"])
    settled = fit.model.replace({"initial": dict(zip(model.states, first, strict=True))})

    def year_of(model: Model) -> np.ndarray:
        return np.asarray(simulate(model, days, solver=options.get("solver"))["adults"])[:365]

    if not (is_settled := abs(adults[-1] - adults[0]) < 1e-4 * adults[0]):
        refit = quiet_fit(settled, fit.data, fit.params, **options | {"method": "gradient"})
        fit = with_search_record(fit, refit)
    notes = []
    if abs(growth := adults[-2] / adults[0] - 1) < 0.02:
        reach = 1.96 * _peak_error(fit, year_of) if _PHASE in fit.params else 0.0
        if reach < _WIDEST_REACH and _phase_is_lost(fit):
            fit = _with_phase_from_peak(fit, year_of, reach)
        notes = [_season(fit, year_of(fit.model), reach)]
    if is_settled:
        # Settling again changes nothing, so later refits may start from the cycle too.
        fit = dataclasses.replace(fit, statement=with_fields(fit.statement, {"model": settled}))
    if notes:
        return fit, notes
    trend = (
        f"The fitted population is not on a yearly cycle: it changes by {growth:+.0%} in its first "
        "year. This recipe describes a steady population, so do not plan from this fit."
    )
    return with_warning(fit, trend), []


def _intervals(fit: Fit) -> pd.DataFrame:
    return dataclasses.replace(fit, warnings=()).intervals()


def _phase_is_lost(fit: Fit) -> bool:
    return _intervals(fit)["verdict"].get(_PHASE) == "not identified"


def _with_phase_from_peak(fit: Fit, year_of: Callable[[Model], np.ndarray], reach: float) -> Fit:
    """The fit with its phase's interval taken from the peak's, less every lag that is possible.

    Adults lag further behind eggs the fewer are laid, so the phase trades with the mean. Wald's
    straight line carries that trade round the whole year, though the lag has a limit. A profile
    would show that too, but takes a minute where a high mean makes the model stiff.
    """
    if _MEAN not in fit.params:
        return fit
    means = _intervals(fit).loc[_MEAN, ["estimate", "lower", "upper"]]
    try:
        peaks = [_peak_day(year_of(fit.model.replace({_MEAN: mean}))) for mean in means]
    except MosquitoJaxError:
        return fit
    shifts = [math.remainder(peaks[0] - peak, YEAR) for peak in peaks]
    lower, upper = min(shifts) - reach, max(shifts) + reach
    if not upper - lower < 2 * _WIDEST_REACH:
        return fit
    phase, radians = fit.params[_PHASE], math.tau / YEAR
    limits = phase + lower * radians, phase + upper * radians
    return dataclasses.replace(fit, phase_limits={_PHASE: limits})


def _season(fit: Fit, adults: np.ndarray, reach: float) -> str:
    """When the daily `adults` peak, give or take `reach` days, if the counts say."""
    peak, trough = int(adults.argmax()), int(adults.argmin())
    if adults.max() < 1e-6 or adults.max() < 1.02 * adults.min():
        return "The fitted population has no yearly cycle."
    if not reach < _WIDEST_REACH or _phase_is_lost(fit):
        return "The counts do not show at what time of year adults are most numerous."

    def when(day: float, week: bool = False) -> str:
        if fit.origin is None:
            return f"day {round(day) % 365}"
        date = dates_at(round(day), fit.origin, "day")[0]
        number = f" (week {date.isocalendar().week})" if week else ""
        return f"{date.day} {date.month_name()}{number}"

    if _PHASE in fit.params:
        first, last = math.floor(peak - reach), math.ceil(peak + reach)
        basis = f"with a 95% interval from {when(first)} to {when(last)}"
    else:
        basis = "which follows from the phase that was fixed"
    season = (
        f"Adults peak around {when(peak, True)} each year, {basis}. They are fewest around "
        f"{when(trough, True)}, at {adults.min() / adults.max():.0%} of the peak."
    )
    counted = times_of(fit.data.dropna().index, fit.origin, "day")
    for name, day in (("peak", peak), ("low point", trough)):
        if np.abs((counted - day + YEAR / 2) % YEAR - YEAR / 2).min() > _MONTH:
            season += f" No count is within a month of the {name}, so that rests on the model."
    return season


def _peak_error(fit: Fit, year_of: Callable[[Model], np.ndarray]) -> float:
    """The standard error of the peak's day, by the delta method.

    The phase's own error will not do, as the other rates set how far adults lag behind eggs.
    A mean that is not known is held: the counts pin the peak whatever it is, and its huge variance
    would magnify any error in a slope. Differences reuse the compiled simulation, where a
    derivative would compile for seconds.
    """
    names = [name for name in fit.params if name.startswith("egg_laying.")]
    covariance = fit.covariance
    if _MEAN in names and covariance[_MEAN][_MEAN] > fit.params[_MEAN] ** 2:
        names.remove(_MEAN)
        covariance = (
            covariance - np.outer(covariance[_MEAN], covariance[_MEAN]) / covariance[_MEAN][_MEAN]
        )
    peak, slopes = _peak_day(year_of(fit.model)), []
    for name in names:
        # Downwards, since an amplitude may be at its limit of 1.
        step = -0.01 * (1 if name == _PHASE else fit.params[name] or -1)
        moved = _peak_day(year_of(fit.model.replace({name: fit.params[name] + step})))
        slopes.append(math.remainder(moved - peak, YEAR) / step)
    return math.sqrt(max(slopes @ covariance.loc[names, names].to_numpy() @ slopes, 0))


def _peak_day(adults: np.ndarray) -> float:
    """The top of a parabola through the highest day and its neighbours."""
    day = int(np.clip(adults.argmax(), 1, len(adults) - 2))
    before, here, after = adults[day - 1 : day + 2]
    return day + (after - before) / (2 * (2 * here - before - after) or math.inf)
