"""What a fit with drift says of the states, the rate and the reports through time."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from mosquitojax.core.forcing import value_at
from mosquitojax.core.lineage import Scenarios
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import states_of
from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.filtering.kalman import run_filter, smoothed
from mosquitojax.estimation.filtering.process import with_jumps_over
from mosquitojax.estimation.filtering.reports import TINY, LogReadings, Readings, Shares
from mosquitojax.estimation.filtering.state_space import StateSpace, observation
from mosquitojax.estimation.problem.drift import START, rows_of
from mosquitojax.estimation.problem.filtered import log_of_effort
from mosquitojax.estimation.problem.objective import Problem
from mosquitojax.estimation.problem.observations import Observations
from mosquitojax.estimation.problem.statement import DEFAULT_SOLVER, Statement
from mosquitojax.estimation.search.drifting import estimate
from mosquitojax.estimation.search.fisher_scoring import Run
from mosquitojax.estimation.uncertainty.wald import Curvature
from mosquitojax.runtime.batching import padded
from mosquitojax.runtime.programs import jit

_BLOCK = 256


class Followed(eqx.Module):
    """What the filter found under a fit's estimates.

    Attributes:
        errors: The standard error of each prediction.
        residuals: Each value less its prediction, in standard deviations.
        last_time, last_state: At the end of the data.
        last_reporting: The factor by which the share reported had then drifted.
    """

    log_likelihood: float
    errors: Float[np.ndarray, "rows series"]
    residuals: Float[np.ndarray, "rows series"]
    last_time: float
    last_state: Float[np.ndarray, " states"]
    last_reporting: float


def follow(
    statement: Statement, problem: Problem, best: Run
) -> tuple[Statement, Problem, Run, Followed]:
    """The best start of a fit with drift, finished, and with its predictions."""
    assert problem.filtering is not None and statement.drift is not None
    filtering, run, found = estimate(problem.filtering, best, problem.solver is DEFAULT_SOLVER)
    space, laid = filtering.space_at(run.end.point), problem.observations
    mean, errors, residuals = np.zeros((3, *laid.values.shape))
    noises, first = [], space.count + 2
    for series, (reports, rows) in enumerate(zip(space.reports, rows_of(laid)[1].T, strict=True)):
        signal = found.foreseen[rows, first + series]
        variance = found.foreseen_covariance[rows, first + series, first + series].clip(0)
        noise, effort = space.settings["report_noise"][series], laid.effort[:, series]
        own, error = reports.expected(signal), reports.slope(signal) * np.sqrt(variance)
        values, effort_made = (
            filtering.rows.values[rows, series],
            filtering.rows.effort[rows, series],
        )
        scatter = np.sqrt(reports.blur(signal, noise, effort_made) + error**2)
        gap = own * np.log(values / own) if isinstance(reports, LogReadings) else values - own
        mean[:, series], errors[:, series] = own * effort, error * effort
        residuals[:, series] = gap / scatter
        size = reports.unit * np.median(effort) if isinstance(reports, Readings) else 1
        normal = isinstance(reports, Readings | LogReadings)
        noises.append((noise * size) ** 2 if normal else noise**-2)
    by_series = not problem.likelihood.counts and not hasattr(problem.likelihood, "parts")
    end = run.end._replace(mean=mean, noise=np.diag(noises) if by_series else np.array(noises))
    end = end._replace(negative=np.zeros(space.count, bool))
    log_likelihood = float(found.log_likelihood.sum()) - log_of_effort(filtering.rows)
    last = float(filtering.rows.ends[-1]), np.asarray(space.states(found.mean[-1]))
    start = {name: float(space.settings[name]) for name in START}
    drift = with_fields(statement.drift, {"steps": space.step_counts(), "start": start})
    return (
        with_fields(statement, {"drift": drift}),
        with_fields(problem, {"filtering": filtering}),
        run._replace(end=end),
        Followed(
            log_likelihood, errors, residuals, *last, float(np.exp(found.mean[-1, first - 1]))
        ),
    )


def scenarios(problem: Problem, drawn: pd.DataFrame, scale: float, seed: int) -> Scenarios:
    """Draws of all the unknowns, with a draw of the last state for each if a filter gives one."""
    unknowns, states = problem.unknowns, None
    scales = drawn.iloc[:, unknowns.in_model] if len(unknowns.scaled) == 1 else [scale] * len(drawn)
    if (filtering := problem.filtering) is not None:
        random, ends = np.random.default_rng([seed, 1]), []
        for point in unknowns.point(drawn.to_numpy()):
            found = filtering.run(point)
            mean, covariance = found.mean[-1], np.nan_to_num(found.covariance[-1])
            ends.append(random.multivariate_normal(mean, covariance, check_valid="ignore"))
        states = np.asarray(filtering.space.states(np.transpose(ends))).T
        if "reporting_drift_size" in unknowns.settings and unknowns.scaled:
            scales = scales * np.exp(np.array(ends)[:, filtering.space.count + 1])
    return Scenarios(drawn.iloc[:, : unknowns.in_model], np.asarray(scales, float), states)


def through_time(curvature: Curvature, rows: Observations, level: float) -> pd.DataFrame:
    """The states, the rate and R(t) at some rows, with bands."""
    from mosquitojax.analysis.reproduction import declares_new_terms

    model, filtering = curvature.problem.model, curvature.problem.filtering
    assert filtering is not None
    names = [*states_of(model).names, filtering.space.drift]
    names += [] if not declares_new_terms(model) else ["R(t)" if "R" in names else "R"]
    mean, error = _with_parameters(
        curvature, rows.grid[rows.rows], len(names) > filtering.space.count + 1
    )
    columns: dict[tuple[str, str], np.ndarray] = {}
    for place, name in enumerate(names):
        ends = mean[:, place] + curvature.multiplier(level) * np.outer([0, -1, 1], error[:, place])
        plain = place <= filtering.space.count and not model.non_negative
        parts = zip(("estimate", "lower", "upper"), ends if plain else np.exp(ends), strict=True)
        columns |= {(name, part): values for part, values in parts}
    return pd.DataFrame(columns)


def predict_at(curvature: Curvature, rows: Observations) -> tuple[np.ndarray, np.ndarray]:
    """The predictions at other rows given all the data, and their standard errors."""
    mean, error = _with_parameters(curvature, _middles(rows), with_number=False)
    return _reported(curvature.problem, rows, mean, error)


def draw_at(
    problem: Problem, point: np.ndarray, rows: Observations, random: np.random.Generator
) -> np.ndarray:
    """One draw of each prediction at other rows, given all the data and a point."""
    mean, variance = given_all(problem, point, _middles(rows))
    return _reported(problem, rows, random.normal(mean, np.sqrt(variance)), variance)[0]


def _spans(rows: Observations) -> Float[np.ndarray, "series 2 rows"]:
    return np.array([rows.grid[np.array(each or [rows.rows] * 2)] for each in rows.intervals])


def _middles(rows: Observations) -> np.ndarray:
    """A total over an interval is taken as its rate at the middle, times its length."""
    return _spans(rows).mean(axis=1).ravel()


def _reported(
    problem: Problem, rows: Observations, mean: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From `_readings` at `_middles` and their errors to predictions and theirs."""
    assert problem.filtering is not None
    space, count, spans = problem.filtering.space, len(rows.rows), _spans(rows)
    lengths = np.where(np.array(space.accumulated)[:, None], spans[:, 1] - spans[:, 0], 1)
    found = np.zeros((2, count, len(spans)))
    for series, reports in enumerate(space.reports):
        place = slice(series * count, (series + 1) * count), space.count + 1 + series
        found[:, :, series] = (
            reports.expected(mean[place]),
            reports.slope(mean[place]) * error[place],
        )
    found *= lengths.T * rows.effort
    return found[0], found[1]


def given_all(
    problem: Problem, point: np.ndarray, times: np.ndarray, with_number: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of `_readings` at some times, given all the data and a point."""
    assert problem.filtering is not None and problem.filtering.span is not None
    space, rows = problem.filtering.space_at(point), rows_of(problem.observations, times)[0]
    if rows.ends[-1] > problem.filtering.span[1]:
        space = with_jumps_over(space, (0.0, rows.ends[-1]), np.max(rows.ends - rows.starts))
    means, covariances = smoothed(run_filter(space, rows))
    places = np.searchsorted(rows.ends, times.round(9) + 1e-10) - 1
    given = rows.ends[places], (rows.ends - rows.starts)[places], means[places], covariances[places]
    blocks = [
        _linearised(space, with_number, *(padded(x[at : at + _BLOCK], _BLOCK) for x in given))
        for at in range(0, len(times), _BLOCK)
    ]
    mean, variance = np.concatenate(blocks, axis=1)[:, : len(times)]
    return mean, variance.clip(0)


def _with_parameters(
    curvature: Curvature, times: np.ndarray, with_number: bool
) -> tuple[np.ndarray, np.ndarray]:
    """`given_all` at the estimates, as a mean and a standard error that includes theirs."""
    problem, unknowns = curvature.problem, curvature.problem.unknowns
    mean, variance = given_all(problem, curvature.point, times, with_number)
    low, high = unknowns.search_box(curvature.point)
    # A short way along each axis of the covariance, since far out the filter may lose the data.
    for axis in curvature.root.T:
        axis = axis / max(1, np.abs(axis / (high - low)).max())  # No wider than the bounds.
        moved = np.clip(curvature.point + 0.05 * axis, unknowns.lower, unknowns.upper)
        change = given_all(problem, moved, times, with_number)[0] - mean
        variance += np.nan_to_num(change / 0.05) ** 2
    return mean, np.sqrt(variance)


@jit
def _linearised(
    space: StateSpace,
    with_number: bool,
    times: FloatArray,
    lengths: FloatArray,
    means: FloatArray,
    covariances: FloatArray,
) -> Array:
    def one(row: tuple[Array, ...]) -> Array:
        t, length, mean, covariance = row
        slopes, values = jax.jacfwd(
            lambda v: (_readings(space, with_number, t, length, v),) * 2, has_aux=True
        )(mean)
        return jnp.stack([values, jnp.sum(slopes @ covariance * slopes, axis=1)])

    return jnp.moveaxis(jax.lax.map(one, (times, lengths, means, covariances)), 1, 0)


def _readings(
    space: StateSpace, with_number: bool, t: Array, length: Array, vector: Array
) -> Array:
    """The states and the rate, in logs for amounts; then log R(t), or each series' signal."""
    from mosquitojax.analysis.effective import number_at

    # The vector holds the drift as it has faded by the end of its row.
    model = space.with_drift(vector[space.count] * jnp.exp(length / space.settings["drift_memory"]))
    state, amounts = jnp.asarray(space.states(vector)), space.model.non_negative
    rate, doses = jnp.mean(value_at(vars(model)[space.drift], t)), space.doses(t, state)
    own = [*vector[: space.count], jnp.log(rate + TINY)] if amounts else [*state, rate]
    if with_number:
        # R(t) is that between treatments, which last too short a time to stand for a generation.
        return jnp.stack([*own, jnp.log(number_at(model, t, state) + TINY)])
    for name, reports, scale in zip(
        space.observe, space.reports, space.settings["scale"], strict=True
    ):
        factor = 1 if isinstance(reports, Shares) else scale * jnp.exp(vector[space.count + 1])
        own.append(reports.signal(factor * observation(model, name, t, state, doses)))
    return jnp.stack(own)
