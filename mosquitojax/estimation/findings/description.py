"""A fit in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from mosquitojax.core.model import Model
from mosquitojax.core.summary import Summary
from mosquitojax.estimation.findings.effort import r_squared_per_effort
from mosquitojax.estimation.problem.observations import series_names
from mosquitojax.estimation.uncertainty.wald import listed

_METHODS = {
    "gradient": "gradient method",
    "lbfgs": "L-BFGS search",
    "adam": "Adam search",
    "optax": "Optax search",
    "ga": "genetic algorithm",
    "differential_evolution": "differential evolution",
}
_NUISANCE = {
    "scale": "observed count for each one in the model",
    "dispersion": "small if counts vary much more than by chance",
    "drift_size": "standard deviation of the log of the rate's drift",
    "drift_memory": "time over which a drift fades to 37%",
    "noise": "scatter of a value, as a share of the data's own, or of its log",
    "shock_size": "chance change in the infected, in a period",
    "few_shock_size": "the same where they are few",
    "reporting_drift_size": "standard deviation of the log of the share reported",
    "reporting_memory": "time over which that drift fades",
    "imports": "reported cases from outside, in a period",
}


def summarise(fit: Any, intervals: pd.DataFrame, combinations: list[str]) -> Summary:
    """The summary of a `Fit`, whose class stands above this module and cannot be imported."""
    series = [str(name) for name in series_names(fit.data) if name is not None]
    title = f"Fit of {type(fit.model).__name__} to {listed(series) if series else 'the data'}"
    likelihood = (
        listed(list(dict.fromkeys(fit.statement.kinds())))
        .replace("_", " ")
        .replace("gaussian", "Gaussian")
    )
    findings = [
        _agreement(fit) + _apart_from_effort(fit),
        *_drift(fit),
        *fit.notes,
        *combinations,
        _search(fit),
        f"Log-likelihood {fit.log_likelihood:.2f} and AIC {fit.aic:.2f} "
        f"({likelihood.replace('poisson', 'Poisson')}).",
    ]
    if fit.statement.penalty is not None:
        findings.append("The estimates and intervals include the pull of the penalty.")
    if credit := fit.data.attrs.get("credit"):
        findings.append(f"Data: {credit}")
    table = intervals.assign(meaning=[_meaning(fit.model, name) for name in intervals.index])
    caption = f"Parameters, with {intervals.attrs.get('caption', 'intervals')}"
    return Summary(title, tuple(findings), {caption: table}, fit.warnings)


def _agreement(fit: Any) -> str:
    times = fit.data.dropna(how="all").index
    first, last = times.min(), times.max()
    if fit.origin is None:
        span = f"from {fit.model.time_unit} {first:g} to {last:g}"
    else:
        span = f"from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    observations, share = f"{fit.n_observations:,} observations {span}", fit.r_squared
    if np.isnan(share):
        return f"The {observations} do not vary."
    if share <= 0:
        return f"The model matches the {observations} no better than their mean (R² {share:.3f})."
    return f"The model explains {share:.1%} of the variation in {observations} (R² {share:.3f})."


def _drift(fit: Any) -> list[str]:
    if fit.drift is None:
        return []
    factor, memory = np.exp(1.96 * fit.params["drift_size"]), fit.params["drift_memory"]
    return [
        f"{fit.drift} wanders within a factor of {factor:.3g} of its usual value, with a memory of "
        f"{memory:.3g} {fit.model.time_unit}s. The intervals allow for that, and each value is "
        "predicted from those before it."
    ]


def _apart_from_effort(fit: Any) -> str:
    share = r_squared_per_effort(fit.statement, fit.mean)
    if not abs(share - fit.r_squared) > 5e-4:
        return ""
    return f" The effort varies too: per unit of effort, R² is {share:.3f}."


def _search(fit: Any) -> str:
    outcome = "converged" if fit.converged else "stopped short of an optimum"
    sentence, costs = f"The {_METHODS[fit.method]} {outcome}", fit.start_costs
    if len(costs) > 1:
        sentence += f". {fit.starts_at_best} of {len(costs)} starts reached the best value"
        if failed := int(np.sum(~np.isfinite(costs))):
            sentence += f", and {failed} could not be solved"
        if fit.starts_at_best == 1:
            sentence += ", so more starts may find a better one"
    return f"{sentence}."


def _meaning(model: Model, name: str) -> str:
    kind = name.removeprefix("observation_").partition("[")[0]
    if kind in _NUISANCE and name.partition("[")[0] not in model.declarations():
        return _NUISANCE[kind]
    own, holder = model.declaration(name), model.declaration(name.partition(".")[0])
    nested = "." in name and not name.startswith("initial.")
    words = ": ".join(filter(None, [holder.meaning if nested else "", own.meaning]))
    unit = own.unit or (holder.unit if name.endswith(".mean") else "")
    unit = f"{model.time_unit}s" if ".period" in name else unit
    return f"{words} ({unit})".strip() if unit else words
