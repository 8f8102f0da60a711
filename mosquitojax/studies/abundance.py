"""The yearly cycle of a mosquito population, from trap counts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mosquitojax.core.dates import dates_at
from mosquitojax.core.forcings import Seasonal
from mosquitojax.estimation import Fit
from mosquitojax.models import IndoorOutdoor
from mosquitojax.solvers import simulate
from mosquitojax.studies.recipe import continuing, one_series, quiet_fit, with_notes, without

YEAR = 365.25
_FREE = {
    "egg_laying.mean": (0.2, 100),
    "egg_laying.amplitude": (0, 1),
    "egg_laying.phase": (-math.pi, math.pi),
}
_YEARS_TO_SETTLE = 3
_SETTLING_ROUNDS = 2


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
    The population starts on its own yearly cycle, so the first weeks show no settling in.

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
    model = model.replace({"egg_laying": cycle}).replace(fixed)
    defaults = {"observe": "adults", "likelihood": "negative_binomial", "scale": True}
    options = defaults | options | {"free": without(_FREE, fixed)}
    fit = search = quiet_fit(model, data, starts, **options)
    for _ in range(_SETTLING_ROUNDS):
        settled = np.maximum(simulate(fit.model, _settled_year()).values[0], 0)
        initial = {f"initial.{name}": x for name, x in zip(model.states, settled, strict=True)}
        on_cycle = fit.model.replace(without(initial, fixed))
        fit = quiet_fit(on_cycle, data, fit.params, **options | {"method": "gradient"})
    return with_notes(continuing(search, fit), _season(fit))


def _settled_year() -> np.ndarray:
    return _YEARS_TO_SETTLE * YEAR + np.arange(365)


def _season(fit: Fit) -> str:
    adults = np.asarray(simulate(fit.model, _settled_year())["adults"])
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
