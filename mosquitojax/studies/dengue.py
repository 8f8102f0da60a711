"""Dengue with its mosquitoes, from reported cases, allowing for transmission that wanders."""

from collections.abc import Mapping
from typing import Unpack

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.parameters import ParameterValue
from mosquitojax.estimation import Fit
from mosquitojax.estimation.findings.doses import could_be_zero
from mosquitojax.estimation.priors import LinkedNormal, Prior
from mosquitojax.estimation.problem.drift import Drift
from mosquitojax.estimation.problem.freeing import FreeBounds
from mosquitojax.estimation.problem.observations import DataLike
from mosquitojax.models import AedesDengue
from mosquitojax.studies.recipe import (
    RecipeOptions,
    one_series,
    quiet_fit,
    recipe_model,
    with_annual_cycle,
    with_notes,
    with_priors,
    with_warning,
)

PRIORS = {
    "biting": Prior(0.15, 0.6),
    "adult_death": Prior(0.07, 0.14),
    "waning": Prior(1 / (20 * 365.25), 1 / (2 * 365.25)),
    "scale": Prior(0.005, 0.3),
    "dispersion": Prior(2, 500),
}
KILLS = {"larvicide": Prior(0.1, 5), "aerosol": Prior(0.2, 10)}
_NOT_SHOWN = (
    "The data do not show that {} is above 0: its interval leaves out 0 only because its prior "
    "does. Whatever a plan averts with it is assumed."
)


def fit_dengue(
    data: DataLike,
    population: float | None = None,
    *,
    model: AedesDengue | None = None,
    fixed: Mapping[str, ParameterValue] | None = None,
    priors: Mapping[str, FreeBounds] | None = None,
    drift: str = "biting",
    starts: int = 1,
    seed: int = 0,
    **options: Unpack[RecipeOptions],
) -> Fit:
    """Fit `AedesDengue` to reported cases, as a negative binomial around a share of its incidence.

    Biting has an annual cycle and a drift. As in a forecast, the infected also get shocks and
    imports, and the share reported drifts. With a record of treatments as `control`, what each
    one kills is fitted too. The manual lists the priors.

    Args:
        data: One series of new cases.
        population: The number of people that the cases come from. By default that of `model`.
        model: The source of the other parameters.
        fixed: Values by path, to hold and not fit.
        priors: By path, in place of the recipe's or beside them.
        drift: The parameter that wanders.
        options: Other options of `mj.fit`.
    """
    counts, given = one_series(data, options)
    if population is None and model is None and "population" not in (fixed or {}):
        raise MosquitoJaxError("Give the population that the cases come from (--population).")
    fixed = ({} if population is None else {"population": population}) | dict(fixed or {})
    model = recipe_model(AedesDengue() if model is None else model, fixed, options)
    people = float(model["population"])
    if counts.max() > people / 10:
        raise MosquitoJaxError(
            f"A population of {people:g} is too small for {counts.max():g} cases in one report. "
            "Give the number of people that the cases come from."
        )
    # The filter scales the infected to the first reports, so only their proportions matter.
    start = {"recovered": people / 2, "exposed": 1e-4 * people, "infectious": 1e-4 * people}
    start |= {"vectors_exposed": 2e-4, "vectors_infectious": 2e-4}
    model = model.replace({f"initial.{name}": size for name, size in start.items()} | fixed)
    immune = LinkedNormal(0.0, 0.7, "logit", (0.0, 0.95 * people))
    free: dict[str, FreeBounds] = {**PRIORS, "initial.recovered": immune}
    if (treated := given.get("control")) is not None:
        used = getattr(treated, "doses", treated if isinstance(treated, Mapping) else KILLS)
        free |= {f"{name}_kill": prior for name, prior in KILLS.items() if name in used}
    model, free = with_annual_cycle(
        model, "biting", [0.2, 0.04], with_priors(free, priors, fixed, given)
    )
    chosen = {"observe": "incidence", "likelihood": "negative_binomial", "seed": seed} | given
    if chosen["likelihood"] != "negative_binomial":
        free.pop("dispersion", None)
    fit = quiet_fit(model, counts, starts, **chosen, free=free, drift=Drift(drift, outbreaks=True))
    for name in (f"{control}_kill" for control in KILLS):
        prior = free.get(name)
        if not (isinstance(prior, Prior) and prior.low > 0):
            continue
        if could_be_zero(fit.params[name], fit.covariance[name][name], prior):
            fit = with_warning(fit, _NOT_SHOWN.format(name))
    return with_notes(fit, *_findings(fit))


def _findings(fit: Fit) -> list[str]:
    state, people = fit.followed.last_state, float(fit.model["population"])  # type: ignore[union-attr]
    return [
        f"At the end of the data about {state[-1] / people:.0%} of people are immune. Cases alone "
        "barely tell that from the share reported, so both lean on the priors, and so does R0. A "
        "serosurvey would settle them."
    ]
