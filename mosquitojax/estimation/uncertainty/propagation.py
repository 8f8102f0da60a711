"""From a fit's uncertainty to that of other things: draws, refits, quantities and predictions."""

import dataclasses
from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from mosquitojax.core.dates import dates_at
from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.status import raise_on_failure
from mosquitojax.core.types import DateLike, Numbers
from mosquitojax.estimation.likelihoods.base import Noise, Table
from mosquitojax.estimation.likelihoods.shares import Binomial
from mosquitojax.estimation.penalties import ModelFunction
from mosquitojax.estimation.problem.expansion import Expander, without_data
from mosquitojax.estimation.problem.objective import Problem
from mosquitojax.estimation.problem.observations import (
    Data,
    Observations,
    as_data,
    series_names,
    shaped_like,
)
from mosquitojax.estimation.problem.statement import Statement
from mosquitojax.estimation.search.batches import Batch, job
from mosquitojax.estimation.search.fisher_scoring import GAP_OF_AN_OPTIMUM
from mosquitojax.estimation.uncertainty.wald import Curvature, interval_table, listed
from mosquitojax.runtime.programs import jit

Times: TypeAlias = "Numbers | DateLike | Sequence[DateLike] | pd.Index"
_REFITS_AT_ONCE = 256
_DRAWS_AT_ONCE = 4096


def bootstrap(
    curvature: Curvature, mean: Table, noise: Noise, count: int, seed: int, batch: Batch
) -> pd.DataFrame:
    """The parametric bootstrap. A refit that reaches no optimum is a row of NaN."""
    problem, observations = curvature.problem, curvature.problem.observations
    if problem.filtering is not None:
        raise MosquitoJaxError("A fit with drift has no bootstrap. Use fit.sample().")
    random, noise = np.random.default_rng(seed), curvature.unbiased(noise)

    def resample() -> Problem:
        values = problem.likelihood.sample(random, mean, noise) + 0 * observations.values
        return with_fields(problem, {"observations": with_fields(observations, {"values": values})})

    rows = []
    for done in range(0, whole_number("count", count, 2, kind="refits"), _REFITS_AT_ONCE):
        size = min(_REFITS_AT_ONCE, count - done)
        for run in batch.descend([job(resample(), curvature.point) for _ in range(size)]):
            usable = 1 if run.gap < 100 * GAP_OF_AN_OPTIMUM else np.nan
            rows.append(problem.unknowns.values(run.end.point) * usable)
    table = pd.DataFrame(rows, columns=curvature.names)
    if (failed := int(table.iloc[:, 0].isna().sum())) > 0.02 * count:
        warn(f"{failed} of {count} refits reached no optimum, so the rest may mislead.")
    return table


def percentiles(curvature: Curvature, refits: pd.DataFrame, level: float) -> pd.DataFrame:
    """Percentile intervals. Refits barely move along a flat direction, so those stay open."""
    table, tail = curvature.intervals(level), (1 - level) / 2
    lost = curvature.unidentified()
    lower = np.where(lost, table["lower"], refits.quantile(tail))
    upper = np.where(lost, table["upper"], refits.quantile(1 - tail))
    columns = table["estimate"], lower, upper, table["verdict"]
    return interval_table(curvature.names, columns, "bootstrap", level)


def normal_draws(curvature: Curvature, count: int, seed: int) -> pd.DataFrame:
    """All the unknowns, from the normal approximation cut to the bounds and to valid models."""
    unknowns, own = curvature.problem.unknowns, curvature.problem.unknowns.in_model
    names, random = curvature.names[:own], np.random.default_rng(seed)
    if lost := [name for name, yes in zip(names, curvature.unidentified(), strict=False) if yes]:
        warn(
            f"The data do not determine {listed(lost)}, so draws from the normal approximation "
            "may fit badly. Hold such parameters fixed, or use fit.bootstrap()."
        )
    low, high = unknowns.search_box(curvature.point)
    # Where the data say nothing, draws spread over the range and not far beyond it.
    ranges = np.diag(curvature.unidentified() / (high - low) ** 2)
    root = dataclasses.replace(curvature, precision=curvature.precision + ranges).root
    kept, limits = np.empty((0, len(low))), without_data(curvature.problem)
    for _ in range(50 + 50 * whole_number("count", count, kind="draws") // _DRAWS_AT_ONCE):
        points = curvature.point + random.standard_normal((_DRAWS_AT_ONCE, len(low))) @ root.T
        inside = (points >= unknowns.lower) & (points <= unknowns.upper)
        valid = inside[:, :own].all(axis=1) & np.asarray(_feasible(limits, points))
        kept = np.vstack([kept, points[valid]])
        if len(kept) >= count:
            inside = np.clip(kept[:count], unknowns.lower, unknowns.upper)
            return pd.DataFrame(unknowns.values(inside), columns=curvature.names)
    raise MosquitoJaxError(
        "Almost no draw from the normal approximation is a valid model. Use fit.bootstrap()."
    )


@jit
def _feasible(problem: Problem, points: np.ndarray) -> Array:
    return jax.vmap(lambda point: jnp.all(problem.margins(point) >= 0))(points)


def delta_method(
    model: Model, curvature: Curvature, quantity: ModelFunction, level: float
) -> tuple[float, float, float]:
    """A quantity with its interval, from its gradient by the coordinates."""
    unknowns, estimate = curvature.problem.unknowns, np.asarray(quantity(model))
    if np.shape(estimate) != ():
        raise MosquitoJaxError("interval_of needs a function of the model that gives one number.")

    def of_point(point: Array) -> Array:
        return jnp.asarray(quantity(unknowns.put(model, unknowns.values(point))), float)

    try:
        gradient = np.asarray(jax.jit(jax.grad(of_point))(curvature.point))
    except jax.errors.JAXTypeError as error:
        raise MosquitoJaxError(
            "The quantity must be differentiable by JAX: use jax.numpy, and no float() or if. "
            "Otherwise apply it to the rows of fit.bootstrap()."
        ) from error
    reach = curvature.multiplier(level) * np.linalg.norm(gradient @ curvature.root)
    if not np.isfinite(reach):
        raise MosquitoJaxError("The quantity has no derivative here. Apply it to fit.bootstrap().")
    return float(estimate), float(estimate - reach), float(estimate + reach)


def slopes_by_differences(
    model: Model, curvature: Curvature, quantity: ModelFunction
) -> np.ndarray:
    """A quantity's gradient by the coordinates, from the program that gave its value."""
    unknowns, point, slopes = (
        curvature.problem.unknowns,
        curvature.point,
        np.zeros(len(curvature.point)),
    )
    for index in range(unknowns.in_model):
        step = (
            np.eye(len(point))[index] * 0.01 * min(curvature.errors[index], abs(point[index]) + 1)
        )
        ends = [np.clip(point + side * step, unknowns.lower, unknowns.upper) for side in (-1, 1)]
        low, high = (
            float(np.asarray(quantity(unknowns.put(model, unknowns.values(x))))) for x in ends
        )
        slopes[index] = (high - low) / (ends[1] - ends[0])[index]
    return slopes


def blank_at(statement: Statement, times: Times) -> tuple[Data, Observations]:
    """A table of the data's columns at other times, and its rows laid out."""
    index = pd.Index(times if np.asarray(times).ndim else [times])
    if index.dtype.kind not in "iufM" and not isinstance(index, pd.PeriodIndex):
        index = pd.DatetimeIndex(index)
    blank = statement.data.iloc[:0].reindex(range(len(index))).astype(float).set_axis(index)
    blank = as_data(blank)
    at, dated = blank.index, isinstance(blank.index, pd.DatetimeIndex)
    if dated and statement.origin is None:
        raise MosquitoJaxError("This fit has no dates. Give times in the model's unit.")
    if not dated and statement.origin is not None:
        at = dates_at(at, statement.origin, statement.model.time_unit)
    return blank, statement.observations(at)


def predict_at(curvature: Curvature, observations: Observations) -> tuple[np.ndarray, np.ndarray]:
    """The predictions and their standard errors at other rows."""
    moved = with_fields(curvature.problem, {"observations": observations})
    _, mean, jacobian, solved = Expander(moved).predict(curvature.point)
    raise_on_failure(solved.status, "The fitted model could not be solved at these times")
    return mean, curvature.errors_of(jacobian)


def bands(
    curvature: Curvature,
    data: Data,
    mean: Table,
    error: Table,
    noise: Noise,
    level: float,
    own_rows: bool,
) -> pd.DataFrame:
    """Bands for the curve, from its linearisation, and for new observations.

    Away from the data's `own_rows` the number tested is not known, so a share has its curve's.
    """
    problem, noise = curvature.problem, curvature.unbiased(noise)
    reach, tail = curvature.multiplier(level) * error, (1 - level) / 2
    floor = 0 if problem.model.non_negative and np.all(mean >= 0) else -np.inf
    shares = np.array(
        [isinstance(k, Binomial) for k in problem.likelihood.by_series(mean.shape[1])]
    )
    likelihood, trials = (
        problem.likelihood,
        problem.observations.effort if own_rows else np.ones(mean.shape),
    )
    curve = (
        np.maximum(mean - reach, floor),
        np.minimum(mean + reach, np.where(shares, trials, np.inf)),
    )
    if shares.any() and not own_rows:
        likelihood = jax.tree.map(lambda part: trials[:, : part.shape[1]], likelihood)
    lower, upper = (
        np.where(shares & (not own_rows), own, likelihood.quantile(share, mean, error, noise))
        for share, own in zip((tail, 1 - tail), curve, strict=True)
    )
    columns = {"predicted": mean, "lower": lower, "upper": upper}
    columns |= {"curve_lower": curve[0], "curve_upper": curve[1]}
    table = pd.concat({name: shaped_like(data, part) for name, part in columns.items()}, axis=1)
    return table if data.ndim == 1 else table.swaplevel(axis=1)[series_names(data)]
