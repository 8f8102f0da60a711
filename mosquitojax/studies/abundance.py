"""The yearly cycle of a mosquito population, from trap counts."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mosquitojax.core.dates import dates_at
from mosquitojax.core.forcings import Seasonal, periods_of
from mosquitojax.core.paths import with_fields
from mosquitojax.estimation import Fit
from mosquitojax.models import IndoorOutdoor
from mosquitojax.solvers import simulate
from mosquitojax.studies.recipe import (
    continuing,
    one_series,
    quiet_fit,
    recipe_model,
    with_notes,
    without,
)

YEAR = 365.25
_FREE = {
    "egg_laying.mean": (0.2, 100),
    "egg_laying.amplitude": (0, 1),
    "egg_laying.phase": (-math.pi, math.pi),
}
_SETTLING = 4 * YEAR


def fit_abundance(
    data: Any,
    model: IndoorOutdoor | None = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    starts: int = 8,
    **options: Any,
) -> Fit:
    """Fit `IndoorOutdoor` to trap counts, as a negative binomial around scaled adults.

    Egg laying is a yearly cosine with a free mean, phase and amplitude (a share of the mean).
    The population starts on its own yearly cycle, unless `fixed` gives an initial state.

    Args:
        data: One series of counts, by date or by day.
        model: The source of the other parameters. By default the published ones.
        fixed: Values by path, to hold and not fit.
        starts: How many starts.
        options: Other options of `mj.fit`, such as `effort`, `likelihood` and `seed`.
    """
    data, fixed = one_series(data), dict(fixed or {})
    model = IndoorOutdoor() if model is None else model
    cycle = Seasonal(model.averaged()["egg_laying"], 0.5, YEAR, relative=True)
    model = recipe_model(model.replace({"egg_laying": cycle}), fixed, options)
    defaults = {"observe": "adults", "likelihood": "negative_binomial", "scale": True}
    options = defaults | options | {"free": without(_FREE, fixed)}
    own_start = any(path.startswith("initial") for path in fixed) or "control" in options
    yearly = all(np.array_equal(periods_of(f), [YEAR]) for f in model.forcings().values())
    settling = _SETTLING if yearly and not own_start else 0.0
    fit = quiet_fit(model, data, starts, **options, settling=settling)
    if not settling:
        return with_notes(fit)
    days = np.append(settling + np.arange(365), [settling + YEAR, 2 * settling])
    run = simulate(fit.model, days, solver=options.get("solver"))
    first, adults = np.maximum(run.values[0], 0), np.asarray(run["adults"])
    settled = fit.model.replace({"initial": dict(zip(model.states, first, strict=True))})
    if abs(adults[-1] - adults[0]) < 1e-5 * adults[0]:
        # Settling again changes nothing, so later refits may start from the cycle too.
        fit = dataclasses.replace(fit, statement=with_fields(fit.statement, {"model": settled}))
    else:
        fit = continuing(
            fit, quiet_fit(settled, data, fit.params, **options | {"method": "gradient"})
        )
    if abs(growth := adults[-2] / adults[0] - 1) < 0.02:
        return with_notes(fit, _season(fit, adults[:365]))
    trend = (
        f"The fitted population is not on a yearly cycle: it changes by {growth:+.0%} in its first "
        "year. This recipe describes a steady population, so do not plan from this fit."
    )
    return with_notes(dataclasses.replace(fit, warnings=(trend, *fit.warnings)))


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
