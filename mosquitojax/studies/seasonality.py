"""The cycles of dengue transmission, from case counts (Wijaya, Aldila and Schäfer, section 4)."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Unpack

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Array

from mosquitojax.core.errors import MosquitoJaxError, whole_number
from mosquitojax.core.lineage import DIES_OUT
from mosquitojax.core.parameters import ParameterValue
from mosquitojax.core.paths import scalar_paths
from mosquitojax.core.types import Bounds, FloatArray, Scalar
from mosquitojax.data import spectrum
from mosquitojax.data.sampling import usual_step
from mosquitojax.data.spectra import longest_cycle
from mosquitojax.estimation import Fit
from mosquitojax.estimation.problem.freeing import FreeBounds
from mosquitojax.estimation.problem.observations import DataLike, origin_of, times_of
from mosquitojax.estimation.problem.statement import DEFAULT_SOLVER, check_enough
from mosquitojax.estimation.uncertainty.wald import listed
from mosquitojax.forcings import Seasonal
from mosquitojax.models import DengueIR
from mosquitojax.solvers import Adaptive
from mosquitojax.studies.recipe import (
    RecipeOptions,
    one_series,
    per_unit_effort,
    quiet_fit,
    recipe_model,
    with_drift,
    with_notes,
    with_priors,
    with_search_record,
    with_warning,
    without,
)

# How far a frequency may move from its spectral peak, in cycles a week.
_NEAR_PEAK = 1e-3
_YEAR = 52.18  # weeks
# For the starts; the best is then refined. Any rougher, and the solver's error stalls them.
_ROUGH = Adaptive(rtol=1e-7, max_steps=DEFAULT_SOLVER.max_steps)


class TransmissionRidge(eqx.Module):
    """The paper's penalty: `weight / 2` times the squares of β's coefficients and of ν."""

    weight: FloatArray

    def __call__(self, model: DengueIR) -> Scalar:
        cycle = vars(model)["transmission"]
        harmonics = (cycle.mean * cycle.amplitude) ** 2 + cycle.period**-2
        return self.weight / 2 * (cycle.mean**2 + harmonics.sum() + model.saturation**2)


@dataclasses.dataclass(frozen=True)
class Scheme:
    """One of the paper's schemes on one series: the model to start from, and the bounds."""

    data: pd.Series
    model: DengueIR
    free: dict[str, Bounds]
    options: dict[str, Any]

    def random_starts(self, count: int, seed: int) -> pd.DataFrame:
        """Models whose endemic level is the data's mean. Others die out or explode at once."""
        random, model = np.random.default_rng(seed), self.model
        level = per_unit_effort(self.data, self.options).mean()
        excess = 10 ** random.uniform(-2, 0, count)
        table = {
            "saturation": level / excess / model.population,
            "initial.recovered": _recovered_at(model, level) * random.uniform(0, 1.5, count),
        }
        if "saturation" not in self.free:
            table["saturation"] = np.full(count, model.saturation)
        exposed = (level + table["saturation"] * model.population) / _susceptible_at(model, level)
        table["transmission.mean"] = (model.recovery + model.turnover) * exposed
        harmonics = model["transmission"].period.size
        for k in range(harmonics):
            size = np.minimum(0.15 + excess / 2, 0.9 / harmonics)
            table[f"transmission.amplitude[{k}]"] = size * random.uniform(0.1, 1, count)
            table[f"transmission.phase[{k}]"] = random.uniform(-math.pi, math.pi, count)
        return pd.DataFrame(table)

    def fit_from(self, starts: pd.DataFrame, **changes: Any) -> Fit:
        """The best fit from the starts. Amplitudes may pass through 0 on the way."""
        signed = {n: (-1.0, 1.0) for n in self.free if n.startswith("transmission.amplitude")}
        signed = {n: b for n, b in signed.items() if n.replace("amplitude", "phase") in self.free}
        as_asked = "solver" in self.options or self.options.get("method", "gradient") != "gradient"
        rough = {} if as_asked else {"solver": _ROUGH}
        search = self._fit(self.free | signed, starts, changes | rough)
        params = dict(search.params)
        for name in signed:
            params[name.replace("amplitude", "phase")] += math.pi * (params[name] < 0)
            params[name] = abs(params[name])
        final = self._fit(self.free, pd.DataFrame([params]), changes | {"method": "gradient"})
        return with_search_record(search, final)

    def _fit(self, free: dict[str, Bounds], starts: pd.DataFrame, changes: dict[str, Any]) -> Fit:
        limits = {n: (-np.inf, np.inf) if ".phase" in n else b for n, b in free.items()}
        inside = {n: starts[n].clip(*limits[n]) for n in free if n in starts}
        table = pd.DataFrame(inside, starts.index) if inside else 1
        return quiet_fit(self.model, self.data, table, **self.options | changes, free=free)


def scheme_for(
    data: DataLike,
    population: float | None,
    harmonics: int,
    *,
    near_peaks: bool = True,
    model: DengueIR | None = None,
    fixed: Mapping[str, ParameterValue] | None = None,
    **options: Any,
) -> Scheme:
    """Set a scheme up from the data's spectrum and level."""
    counts, options = one_series(data, options)
    data, fixed = per_unit_effort(counts, options), dict(fixed or {})
    if population is None and model is None and "population" not in fixed:
        raise MosquitoJaxError("Give the population that the cases come from (--population).")
    unknowns = 3 * whole_number("harmonics", harmonics) + 4
    check_enough(data.to_numpy(float, na_value=np.nan)[:, None], [data.name], unknowns)
    weeks = times_of(data.index, origin_of(data), "week")
    periods = spectrum(data.set_axis(weeks), leading=harmonics).periods
    if len(periods) < harmonics:
        raise MosquitoJaxError(f"The data show {len(periods)} cycles. Ask for fewer harmonics.")
    first = max(data.dropna().sort_index().iloc[:3].mean(), data.mean() / 20)
    cycle = Seasonal(1e-4, np.zeros(harmonics), periods, relative=True)
    model = DengueIR() if model is None else model
    model = model.replace({"transmission": cycle, "initial.infectious": first})
    people = {} if population is None else {"population": population}
    model = recipe_model(model, people | fixed, options)
    if _susceptible_at(model, data.mean()) <= 0 or data.max() >= model.population:
        raise MosquitoJaxError(
            f"A population of {model.population:g} is too small for {data.mean():.4g} cases a "
            "week. Give the number of people that the cases come from."
        )
    # Beyond half the sampling rate, a frequency is an alias of a lower one.
    slowest, fastest = 1 / _longest_cycle(data), 0.5 / usual_step(weeks)
    free = {"transmission.mean": (1e-10, 1e3), "saturation": (1e-10, 1e2)}
    for k, frequency in enumerate(1 / periods):
        reach = _NEAR_PEAK if near_peaks else math.inf
        band = max(frequency - reach, slowest), min(frequency + reach, fastest)
        free[f"transmission.period[{k}]"] = (1 / band[1], 1 / band[0])
        free[f"transmission.amplitude[{k}]"] = (0.0, 1.0)
        free[f"transmission.phase[{k}]"] = (-math.pi, math.pi)
    half = float(model.population) / 2
    free["initial.infectious"] = (1e-3 * data.mean(), min(10 * data.max(), half))
    free["initial.recovered"] = (0.0, half)
    free = {name: free[name] for name in scalar_paths(model) if name in without(free, fixed)}
    defaults = {"observe": "infectious", "likelihood": "least_squares"}
    return Scheme(counts, model, free, defaults | options)


def fit_seasonality(
    data: DataLike,
    population: float | None = None,
    *,
    harmonics: int = 3,
    model: DengueIR | None = None,
    fixed: Mapping[str, ParameterValue] | None = None,
    starts: int = 30,
    seed: int = 0,
    priors: Mapping[str, FreeBounds] | None = None,
    drift: str | None = None,
    **options: Unpack[RecipeOptions],
) -> Fit:
    """Fit `DengueIR` to weekly cases by least squares: the paper's scheme 2, with phases.

    Transmission is a mean with cycles whose frequencies stay within 0.001 a week of the data's
    leading spectral peaks, and none is longer than half the data. Amplitudes are shares of the
    mean, and transmission is never negative.

    Args:
        data: One series of cases, by date or by week.
        population: The number of people that the cases come from. By default that of `model`.
        harmonics: How many cycles.
        model: The source of the other parameters. By default the published ones.
        fixed: Values by path, to hold and not fit.
        starts: How many starts.
        seed: Seeds the starts.
        priors: By path, in place of the recipe's bounds or beside them.
        drift: A parameter that wanders, such as "transmission". The counts are then by default
            negative binomial.
        options: Other options of `mj.fit`, such as `observe="incidence"` and `likelihood`.
    """
    seed = whole_number("seed", seed, least=0)
    scheme = scheme_for(data, population, harmonics, model=model, fixed=fixed, seed=seed, **options)
    fit = scheme.fit_from(scheme.random_starts(whole_number("starts", starts), seed))
    if priors or drift:
        asked = scheme.options | {"free": with_priors(scheme.free, priors, fixed or (), options)}
        if drift is None:
            fit = with_search_record(fit, quiet_fit(fit.model, fit.data, 1, **asked))
        else:
            asked["likelihood"] = options.get("likelihood", "negative_binomial")
            fit = with_drift(fit, drift, asked)
    number = reproduction_number_of(fit.model)  # type: ignore[arg-type]
    if number < 1 and fit.lineage.always_present and not drift:
        doubt = DIES_OUT.format(f"With an R0 of {number:.4g} the fitted disease dies out")
        fit = (
            fit if any("Believe the data" in w for w in fit.warnings) else with_warning(fit, doubt)
        )
    step = usual_step(times_of(fit.data.index, fit.origin, "week"))
    if fit.statement.observe == "infectious" and abs(step - 1) > 0.2:
        doubt = (
            f"The counts are {step:.3g} weeks apart, and were taken for the number infectious, as "
            'the paper takes weekly cases. If they are totals of new cases, observe "incidence".'
        )
        fit = with_warning(fit, doubt)
    longest = _longest_cycle(fit.data)
    if longest < 0.95 * _YEAR and np.max(fit.model["transmission"].periods()) <= longest * 1.001:
        doubt = (
            f"No cycle longer than half the data, {longest:.3g} weeks, was sought, so the yearly "
            f"one is left out. To include it, fix transmission.period[0] at {_YEAR}."
        )
        fit = with_warning(fit, doubt)
    return with_notes(fit, *_findings(fit))


def reproduction_number_of(model: DengueIR) -> Scalar:
    """`DengueIR`'s R0 in closed form, which a recipe can report without compiling."""
    return model.averaged().transmission / ((model.recovery + model.turnover) * model.saturation)


def _findings(fit: Fit) -> list[str]:
    number, low, high = fit.interval_of(reproduction_number_of)
    findings = [f"R0 is {number:.4g}, with a 95% interval from {max(low, 0):.4g} to {high:.4g}."]
    if isinstance(cycle := fit.model["transmission"], Seasonal):
        pairs = zip(cycle.periods(), np.ravel(cycle.amplitude), strict=True)  # type: ignore[arg-type]
        cycles = [f"{size:.0%} every {period:.1f} weeks" for period, size in pairs]
        findings.append(f"Transmission swings around its mean by {listed(cycles)}.")
    return findings


def _longest_cycle(data: pd.Series) -> float:
    return longest_cycle(times_of(data.dropna().index, origin_of(data), "week"))


def _recovered_at(model: DengueIR, infectious: float) -> Array:
    return infectious * model.recovery / (model.turnover + model.waning)


def _susceptible_at(model: DengueIR, infectious: float) -> Array:
    return model.population - infectious - _recovered_at(model, infectious)
