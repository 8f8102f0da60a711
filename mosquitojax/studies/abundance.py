"""The yearly cycle of a mosquito population, from trap counts."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from mosquitojax.core.dates import dates_at
from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.forcing import periods_of
from mosquitojax.core.parameters import ParameterValue
from mosquitojax.core.paths import with_fields
from mosquitojax.estimation import Fit
from mosquitojax.estimation.problem.observations import DataLike
from mosquitojax.forcings import Seasonal
from mosquitojax.models import IndoorOutdoor
from mosquitojax.solvers import simulate
from mosquitojax.studies.published import basic_offspring_number
from mosquitojax.studies.recipe import (
    RecipeOptions,
    one_series,
    quiet_fit,
    recipe_model,
    with_notes,
    with_search_record,
    with_warning,
    without,
)

YEAR = 365.25
_CYCLE = {"egg_laying.amplitude": (0, 1), "egg_laying.phase": (-math.pi, math.pi)}
_SETTLING = 8 * YEAR
# Mean egg laying, in multiples of what just replaces the adults. Nearer to 1 a population takes
# decades to settle, and a fit trades a vanishing population against a boundless scale.
_LEAST_SURPLUS, _MOST_SURPLUS = 1.25, 200


class _Options(RecipeOptions, total=False):
    seed: int


def fit_abundance(
    data: DataLike,
    *,
    model: IndoorOutdoor | None = None,
    fixed: Mapping[str, ParameterValue] | None = None,
    starts: int = 8,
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
    free = {"egg_laying.mean": (least, _MOST_SURPLUS * replacement), **_CYCLE}
    chosen: dict[str, Any] = {**defaults, **given, "free": without(free, fixed)}
    own_start = any(path.startswith("initial") for path in fixed) or "control" in options
    periods = map(periods_of, model.forcings().values())
    yearly = all(each is not None and np.array_equal(each, [YEAR]) for each in periods)
    settling = _SETTLING if yearly and not own_start else 0.0
    fit = quiet_fit(model, data, starts, **chosen, settling=settling)
    notes: list[str] = []
    if settling:
        fit, notes = _on_its_cycle(fit, chosen)
    if fit.params.get("egg_laying.mean", math.inf) < least * (1 + 1e-6):
        fit = with_warning(
            fit,
            "The counts do not show how far egg laying is above what replaces the adults. It is "
            f"held at the least allowed, {_LEAST_SURPLUS} times that, so R0 and the effect of any "
            "treatment rest on this choice. If you know the rate, fix egg_laying.mean.",
        )
    return with_notes(fit, *notes)


def _on_its_cycle(fit: Fit, options: dict[str, Any]) -> tuple[Fit, list[str]]:
    """The fit with the settled state as its model's initial state, and what its season is."""
    model, settling = fit.model, fit.statement.settling
    days = np.append(settling + np.arange(365), [settling + YEAR, 2 * settling])
    run = simulate(fit.model, days, solver=options.get("solver"))
    first, adults = np.maximum(run.values[0], 0), np.asarray(run["adults"])
    settled = fit.model.replace({"initial": dict(zip(model.states, first, strict=True))})
    if abs(adults[-1] - adults[0]) < 1e-4 * adults[0]:
        # Settling again changes nothing, so later refits may start from the cycle too.
        fit = dataclasses.replace(fit, statement=with_fields(fit.statement, {"model": settled}))
    else:
        refit = quiet_fit(settled, fit.data, fit.params, **options | {"method": "gradient"})
        fit = with_search_record(fit, refit)
    if abs(growth := adults[-2] / adults[0] - 1) < 0.02:
        return fit, [_season(fit, adults[:365])]
    trend = (
        f"The fitted population is not on a yearly cycle: it changes by {growth:+.0%} in its first "
        "year. This recipe describes a steady population, so do not plan from this fit."
    )
    return with_warning(fit, trend), []


def _season(fit: Fit, adults: np.ndarray) -> str:
    peak, trough = int(adults.argmax()), int(adults.argmin())
    if adults.max() < 1e-6 or adults.max() < 1.02 * adults.min():
        return "The fitted population has no yearly cycle."
    when = [f"day {day}" for day in (peak, trough)]
    if fit.origin is not None:
        dates = dates_at([peak, trough], fit.origin, "day")
        when = [f"{d.day} {d.month_name()} (week {d.isocalendar().week})" for d in dates]
    return (
        f"Adults peak around {when[0]} each year. They are fewest around {when[1]}, at "
        f"{adults.min() / adults.max():.0%} of the peak."
    )
