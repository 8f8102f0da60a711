"""The spread of Wolbachia after releases, from tests and trap counts."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError
from mosquitojax.core.parameters import ParameterValue
from mosquitojax.estimation import Fit
from mosquitojax.estimation.priors import LinkedNormal
from mosquitojax.estimation.problem.freeing import FreeBounds
from mosquitojax.estimation.problem.observations import DataLike, as_data
from mosquitojax.models import Wolbachia
from mosquitojax.studies.recipe import (
    RecipeOptions,
    quiet_fit,
    recipe_model,
    with_annual_cycle,
    with_drift,
    with_notes,
    with_priors,
    with_search_record,
)

_AROUND = LinkedNormal.around
PRIORS = {
    "egg_laying": _AROUND(4, 0.4),
    "maturation": _AROUND(1 / 14, 0.3),
    "adult_death": _AROUND(0.15, 0.3),
    "death_factor": _AROUND(1.15, 0.15),
    "exchange": _AROUND(0.003, 1.5),
    "capacity": _AROUND(5e4, 3.0),
    "dispersion": _AROUND(30, 1.5),
}


def fit_wolbachia(
    data: DataLike,
    *,
    model: Wolbachia | None = None,
    fixed: Mapping[str, ParameterValue] | None = None,
    priors: Mapping[str, FreeBounds] | None = None,
    drift: str | None = "capacity",
    starts: int = 4,
    seed: int = 0,
    **options: Unpack[RecipeOptions],
) -> Fit:
    """Fit `Wolbachia` to the number that tested positive, and to the females caught.

    The tests are beta-binomial and the catch is negative binomial. The capacity has an annual
    cycle and a drift. The manual lists the priors.

    Args:
        data: The positives; or a table of the females caught and then the positives.
        model: The source of the other parameters.
        fixed: Values by path, to hold and not fit.
        priors: By path, in place of the recipe's or beside them.
        drift: The parameter that wanders, or None.
        options: Other options of `mj.fit`. It needs the number tested as `trials`, and the females
            released as `control`. `effort` is that of the catch.
    """
    data, given = as_data(data), dict[str, Any](options)
    if given.get("trials") is None or given.get("control") is None:
        raise MosquitoJaxError(
            "This recipe needs the number tested, as trials= (--trials), and the females released, "
            'as control=mj.Treatments({"release": series}, duration=0) (--treatments).'
        )
    if data.ndim > 1 and data.shape[1] > 2:
        raise MosquitoJaxError("Give the positives, or the females caught and then the positives.")
    if with_catch := data.ndim > 1 and data.shape[1] == 2:
        kinds = dict(zip(data, ("negative_binomial", "beta_binomial"), strict=True))
        usual = {"observe": ["females", "infected_share"], "likelihood": kinds, "scale": True}
    else:
        usual = {"observe": "infected_share", "likelihood": "beta_binomial"}
    fixed = dict(fixed or {})
    model = Wolbachia() if model is None else model
    typical = {name: np.exp(p.centre) for name, p in PRIORS.items() if name != "dispersion"}
    model = recipe_model(model.replace(typical), fixed, options)
    free = with_priors(PRIORS, priors, fixed, given)
    model, free = with_annual_cycle(model, "capacity", [0.7 if with_catch else 0.3], free)
    chosen = usual | given | {"free": free, "seed": seed}
    fit = quiet_fit(model, data, starts, **chosen)
    if drift is not None:  # The starts are tried without it, which is many times faster.
        fit = with_search_record(fit, with_drift(fit, drift, chosen))
    return with_notes(fit, _population(fit))


def _population(fit: Fit) -> str:
    females = float(fit.model.averaged().initial_state[2])
    return (
        f"Without releases there would be about {float(f'{females:.2g}'):,.0f} wild females, on "
        "average over the year. That follows from how far the releases moved the share."
    )
