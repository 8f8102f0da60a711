"""What the fitting recipes share."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, warn
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.estimation import Fit
from mosquitojax.estimation.fitting import LikelihoodOptions, build_search, run_fit, split_options
from mosquitojax.estimation.penalties import Constraints, Penalties
from mosquitojax.estimation.priors import LinkedNormal
from mosquitojax.estimation.problem.freeing import FreeBounds, under_base
from mosquitojax.estimation.problem.observations import (
    DataLike,
    data_and_effort,
    effort_for,
    values_of,
)
from mosquitojax.estimation.problem.statement import build_statement, check_enough
from mosquitojax.estimation.search.methods import Method
from mosquitojax.estimation.search.starts import Starts
from mosquitojax.forcings.cycles import AnnualCycle

if TYPE_CHECKING:
    from distributed import Client

Given = TypeVar("Given")
AnyModel = TypeVar("AnyModel", bound=Model)


class RecipeOptions(LikelihoodOptions, total=False):
    """The options of `mj.fit` that every recipe passes on."""

    scale: bool | float | None
    penalty: Penalties | None
    constraints: Constraints | None
    method: Method
    iterations: int | None
    client: "Client | None"
    progress: bool


def one_series(data: DataLike, options: Mapping[str, Any]) -> tuple[pd.Series, dict[str, Any]]:
    """One Series of counts, not all missing or 0, and `options` with any effort they came with."""
    data, effort = data_and_effort(data, options.get("effort"))
    if isinstance(data, pd.DataFrame):
        if data.shape[1] > 1:
            raise MosquitoJaxError(
                f"A recipe fits one series, and the data have {data.shape[1]}. Choose one, or "
                "name the free parameters yourself."
            )
        data = data.iloc[:, 0]
    values = values_of(data)
    check_enough(values, [data.name], 0)
    if np.nanmin(values) < 0:
        raise MosquitoJaxError(
            f"Counts cannot be negative, and the data have {np.nanmin(values):g}. If that marks "
            "a missing value, say so when reading."
        )
    if np.nanmax(values) == 0:
        raise MosquitoJaxError("Every count is 0, so there is nothing to fit.")
    return data, {**options} | ({} if effort is None else {"effort": effort})


def per_unit_effort(counts: pd.Series, options: Mapping[str, Any]) -> pd.Series:
    """The counts on the model's own scale, from which to judge their level and their cycles."""
    if options.get("effort") is None:
        return counts
    effort = effort_for(options["effort"], counts, values_of(counts))[:, 0]
    return counts / np.where(effort > 0, effort, np.nan)


def recipe_model(model: AnyModel, fixed: Mapping[str, Any], options: Mapping[str, Any]) -> AnyModel:
    """The recipe's model with the `fixed` values."""
    if "free" in options:
        raise MosquitoJaxError("A recipe chooses what is free. To choose yourself, use mj.fit.")
    try:
        return model.replace(fixed)
    except MosquitoJaxError as error:
        if any(".amplitude" in path for path in fixed):
            raise MosquitoJaxError(f"{error} Here an amplitude is a share of the mean.") from None
        raise


def without(free: Mapping[str, Given], fixed: Iterable[str]) -> dict[str, Given]:
    """`free` less the paths that `fixed` sets, whole or as a part of something."""
    prefixes = tuple(held + separator for held in fixed for separator in ".[")
    return {path: bounds for path, bounds in free.items() if not f"{path}.".startswith(prefixes)}


def with_priors(
    usual: Mapping[str, FreeBounds],
    given: Mapping[str, FreeBounds] | None,
    fixed: Iterable[str],
    options: Mapping[str, Any],
) -> dict[str, FreeBounds]:
    """A recipe's unknowns with the user's priors, less what is fixed and any known scale."""
    known = ["scale"] if not isinstance(options.get("scale"), bool | None) else []
    if both := set(given or ()) & set(fixed):
        raise MosquitoJaxError(f"{min(both)} is fixed, so it cannot have a prior too.")
    return without(usual, [*fixed, *known]) | dict(given or {})


def with_annual_cycle(
    model: AnyModel, rate: str, spreads: list[float], free: Mapping[str, FreeBounds]
) -> tuple[AnyModel, dict[str, FreeBounds]]:
    """The model with harmonics on the log of a rate, and `free` with their normal priors."""
    base, flat = vars(model)[rate], np.zeros(len(spreads))
    base = base.base if isinstance(base, AnnualCycle) else base
    cycle = AnnualCycle(base, 0.0, flat, flat, 365.25, model.declaration(rate).range)
    own = {f"{rate}.{part}": LinkedNormal(flat, np.array(spreads)) for part in ("cosine", "sine")}
    inner = {(p if p in own else under_base(p, rate)): prior for p, prior in free.items()}
    return with_fields(model, {rate: cycle}), own | inner


def quiet_fit(model: Model, data: DataLike, starts: Starts, **options: Any) -> Fit:
    """`mj.fit` for a recipe's intermediate steps, whose warnings would be premature."""
    statement, search = split_options(options)
    return run_fit(build_statement(model, data, **statement), starts, build_search(**search))


def with_search_record(search: Fit, final: Fit) -> Fit:
    """`final`, which went on from the best start of `search`, with the record of that search."""
    kept = ("start_costs", "starts_at_best", "history", "method")
    solves = search.solves + final.solves
    return dataclasses.replace(final, solves=solves, **{n: getattr(search, n) for n in kept})


def with_drift(fit: Fit, drift: str, options: Mapping[str, Any]) -> Fit:
    """A recipe's fit made again from its own estimates, with a rate that wanders."""
    return quiet_fit(fit.model, fit.data, 1, **{**options, "method": "gradient"}, drift=drift)


def with_warning(fit: Fit, doubt: str) -> Fit:
    """`fit` with one more warning, put first."""
    return dataclasses.replace(fit, warnings=(doubt, *fit.warnings))


def with_notes(fit: Fit, *notes: str) -> Fit:
    """The recipe's result, with findings added to its summary and its warnings raised."""
    for doubt in fit.warnings:
        warn(doubt)
    return dataclasses.replace(fit, notes=notes)
