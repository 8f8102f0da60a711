"""`mj.fit`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Required, TypedDict, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from mosquitojax.core.arrays import is_traced
from mosquitojax.core.controls import ControlLike
from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.model import Model
from mosquitojax.core.paths import with_fields
from mosquitojax.core.status import Status
from mosquitojax.core.types import DateLike, Numbers
from mosquitojax.estimation.findings import doubts
from mosquitojax.estimation.likelihoods import DISPERSED, SHARES, Likelihoods, likelihood_for
from mosquitojax.estimation.penalties import Constraints, Penalties
from mosquitojax.estimation.problem.freeing import Free
from mosquitojax.estimation.problem.observations import DataLike, Effort, Observe, series_names
from mosquitojax.estimation.problem.statement import (
    Prepared,
    Statement,
    build_statement,
    check_enough,
)
from mosquitojax.estimation.result import Fit
from mosquitojax.estimation.search import methods
from mosquitojax.estimation.search.batches import Batch, Job, job
from mosquitojax.estimation.search.drifting import GAP_OF_A_FILTER
from mosquitojax.estimation.search.fisher_scoring import GAP_OF_AN_OPTIMUM, Run
from mosquitojax.estimation.search.methods import Method, Search, method_name
from mosquitojax.estimation.search.starts import Starts, starting_points
from mosquitojax.estimation.uncertainty.states import follow
from mosquitojax.estimation.uncertainty.wald import curvature_of
from mosquitojax.solvers import simulate
from mosquitojax.solvers.choices import Solver

if TYPE_CHECKING:
    from distributed import Client

# Starts that end within this much log-likelihood of the best have reached it.
_SAME_OPTIMUM = 0.05


class LikelihoodOptions(TypedDict, total=False):
    """The options of `fit` that say how a model is compared with data."""

    observe: Observe | None
    likelihood: Likelihoods
    effort: Effort | None
    trials: Effort | None
    origin: "DateLike | None"
    control: ControlLike | None
    solver: Solver | None


class ProblemOptions(LikelihoodOptions, total=False):
    """The options of `fit` that state the problem."""

    free: Required[Free]
    scale: bool | float | None
    penalty: Penalties | None
    constraints: Constraints | None
    drift: str | None


class SearchOptions(TypedDict, total=False):
    """The options of `fit` that say how the optimum is sought."""

    method: Method
    iterations: int | None
    seed: int
    client: "Client | None"
    progress: bool


class FitOptions(ProblemOptions, SearchOptions):
    """Every option of `fit` but `starts`."""


def fit(
    model: Model,
    data: DataLike,
    *,
    observe: Observe | None = None,
    free: Free,
    likelihood: Likelihoods = "gaussian",
    drift: str | None = None,
    method: Method = "gradient",
    starts: Starts = 1,
    seed: int = 0,
    scale: bool | float | None = None,
    effort: Effort | None = None,
    trials: Effort | None = None,
    origin: "DateLike | None" = None,
    control: ControlLike | None = None,
    solver: Solver | None = None,
    penalty: Penalties | None = None,
    constraints: Constraints | None = None,
    iterations: int | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> Fit:
    """Estimate a model's parameters from data, by maximum likelihood and any priors.

    The prediction for each value is `scale × effort × what is observed`, at that value's time.

    Args:
        model: Any model. Its values are the first start, and stay for what is not free.
        data: A Series, a DataFrame or a dict of Series. A numeric index is model time, and dates
            count from the first. NaN is missing. A table from `read_traps` brings its effort.
        observe: A state, an output, or a function of the run; for several series, one each as a
            list or a dict. By default, the series' own names.
        free: Bounds by path, as in `{"indoor_share": (0, 1)}`. None stands for the valid range.
            A path to an array or a module frees every number in it. In place of bounds, an
            `mj.Prior`, or any distribution with a JAX `log_prob`.
        likelihood: "gaussian", "least_squares", "poisson", "negative_binomial", "log_normal",
            "binomial" or "beta_binomial"; or a dict with one for each series.
        drift: A parameter that wanders, by a slow random factor. The likelihood is then that of a
            Kalman filter, and the intervals allow for the wandering.
        method: "gradient", "lbfgs", "adam", "ga", "differential_evolution", an
            `mj.GeneticAlgorithm`, or any Optax optimiser.
        starts: How many starts, or a table of them with a column for each parameter.
        seed: Seeds the random starts and the population methods.
        scale: True to fit one for each series (a trap's efficiency, a reporting rate), or a known
            number. To bound it, put "scale" in `free`.
        effort: The known effort behind each value, such as trap nights; or a dict by series.
        trials: For a binomial series, the number tested; or a dict by series. What it observes is
            then the share that is positive.
        origin: The date of the model's time 0, if that is before the first date.
        control: What was applied while the data were collected, as for `simulate`.
        solver: As for `simulate`.
        penalty: `mj.Ridge`, `mj.LogBarrier` or a function of the model, or a list of them.
        constraints: Functions of the model that must not be negative.
        iterations: The most steps or generations for each start.
        client: A Dask client, whose workers then run the starts.
        progress: Whether to show a bar on a terminal.

    >>> import mosquitojax as mj
    >>> truth = mj.models.IndoorOutdoor(indoor_share=0.3)
    >>> counts = mj.simulate(truth, range(60)).to_frame()["adults"]
    >>> found = mj.fit(mj.models.IndoorOutdoor(), counts, free={"indoor_share": (0, 1)})
    >>> round(found.params["indoor_share"], 5), found.converged
    (0.3, True)
    """
    statement = build_statement(
        model,
        data,
        observe=observe,
        free=free,
        likelihood=likelihood,
        scale=scale,
        effort=effort,
        trials=trials,
        drift=drift,
        origin=origin,
        control=control,
        solver=solver,
        penalty=penalty,
        constraints=constraints,
    )
    search = build_search(method, iterations, seed, client, progress)
    result = run_fit(statement, starts, search)
    for doubt in result.warnings:
        warn(doubt)
    return result


def log_likelihood(
    model: Model,
    data: DataLike,
    *,
    scale: Numbers | None = None,
    dispersion: Numbers | None = None,
    **options: Unpack[LikelihoodOptions],
) -> Array:
    """The log-likelihood of the data, as a pure function of the model.

    It works under `jit`, `grad` and `vmap`, which is all that a sampler needs. There, a model
    that is invalid or cannot be solved gives NaN. Normal variances are profiled out, as in `fit`.

    Args:
        model: Any model.
        data: As for `fit`. Close over it: it cannot be traced.
        scale: A known number, or one for each series.
        dispersion: For the negative binomial: one, or one for each series.
        options: `observe`, `likelihood`, `effort`, `origin`, `control` and `solver` as for `fit`.
    """
    if unknown := options.keys() & {"free", "penalty", "constraints", "drift"}:
        raise MosquitoJaxError(f"log_likelihood has no option {min(unknown)!r}.")
    statement = build_statement(model, data, **options)
    observations, series = statement.observations(), series_names(statement.data)
    check_enough(observations.values, series, 0)
    kinds = statement.kinds()
    likelihood = likelihood_for(kinds, observations.values, observations.effort, 1)
    if any(kind in DISPERSED for kind in kinds) != (dispersion is not None) or scale is True:
        raise MosquitoJaxError(
            "log_likelihood fits nothing. Give scale a value if there is one, and give "
            "dispersion a value for the negative binomial and the beta-binomial alone."
        )
    model, control = statement.model, statement.treatments()
    run = simulate(model, observations.grid, control, statement.solver)
    scales, sizes = (
        jnp.broadcast_to(jnp.asarray(1.0 if value is None else value, float), (len(series),))
        for value in (scale, dispersion)
    )
    mean = observations.read(model, run) * jnp.where(np.isin(kinds, list(SHARES)), 1, scales)[None]
    if not is_traced(mean, sizes):
        mean, sizes = jax.device_get((mean, sizes))
    with np.errstate(all="ignore"):
        return jnp.asarray(likelihood.log_likelihood(observations.values, mean, sizes))


def build_search(
    method: Method = "gradient",
    iterations: int | None = None,
    seed: int = 0,
    client: "Client | None" = None,
    progress: bool = True,
) -> Search:
    """The options of a search, checked."""
    method_name(method)
    iterations = None if iterations is None else whole_number("iterations", iterations)
    return Search(method, iterations, whole_number("seed", seed, least=0), Batch(client, progress))


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of `fit` that state the problem, and those of the search."""
    search = {name: options[name] for name in options if name in SearchOptions.__annotations__}
    return {name: options[name] for name in options if name not in search}, search


def run_fit(statement: Statement, starts: Starts, search: Search) -> Fit:
    """`fit` without its warnings, which the result still lists."""
    prepared = statement.prepare()
    runs = methods.run_starts(jobs_of(prepared, starts, search), search)
    return build_fit(statement, prepared, runs, search)


def jobs_of(prepared: Prepared, starts: Starts, search: Search) -> list[Job]:
    """A job for each start."""
    points = starting_points(prepared, starts, search.seed)
    return [job(prepared.problem, point, search.iterations, calibrate=True) for point in points]


def build_fit(statement: Statement, prepared: Prepared, runs: Sequence[Run], search: Search) -> Fit:
    """The best of one problem's runs as a `Fit`. It raises if all of them failed."""
    problem, unknowns = prepared.problem, prepared.problem.unknowns
    costs = np.array([run.end.cost for run in runs])
    if not np.isfinite(costs).any():
        raise failure_of(statement, runs)
    # Of the starts that share the best value, prefer one that has been shown to be an optimum.
    ranks = costs - [1e-3 * run.end.unit if run.gap < GAP_OF_AN_OPTIMUM else 0 for run in runs]
    best = runs[first := int(ranks.argmin())]
    name, idle = method_name(search.method), methods.without_effect(problem, best)
    if idle.any() and name == "gradient":
        best = methods.leave_plateau(problem, best, idle, search)
        idle = methods.without_effect(problem, best)
    followed, enough = None, GAP_OF_AN_OPTIMUM
    if problem.filtering is not None:
        statement, problem, best, followed = follow(statement, problem, best)
        enough = GAP_OF_A_FILTER
    end = best.end
    costs[first] = end.cost
    converged = bool(best.gap < enough and not (idle.size and idle.all()))

    values, slopes = unknowns.reported(end.point), unknowns.slopes(end.point)
    params = dict(zip(prepared.names, values.tolist(), strict=True))
    information = np.asarray(end.information / end.unit) / np.outer(slopes, slopes)
    data, dispersion = problem.observations.values, unknowns.nuisance(end.point)[1]
    from_priors = unknowns.pull(end.point)[2] / slopes**2 if problem.has_priors else None
    if followed is None:
        log_likelihood = float(problem.likelihood.log_likelihood(data, end.mean, dispersion))
        errors = curvature_of(problem, params, information, from_priors).errors_of(end.jacobian)
    else:
        log_likelihood, errors = followed.log_likelihood, followed.errors
    return Fit(
        statement=with_fields(statement, {"model": unknowns.put(statement.model, values)}),
        params=params,
        log_likelihood=log_likelihood,
        converged=converged,
        cost=float(end.cost),
        method=name,
        seed=search.seed,
        start_costs=costs,
        starts_at_best=int(np.sum(costs <= end.cost + _SAME_OPTIMUM * end.unit)),
        history=np.asarray(best.history)[np.isfinite(best.history)],
        solves=int(sum(run.solves for run in runs)),
        mean=np.asarray(end.mean),
        mean_error=errors,
        noise=np.asarray(end.noise),
        information=information,
        warnings=(
            *doubts.about_the_search(problem, best, converged, name),
            *doubts.about_the_intervals(problem, best, followed.residuals if followed else None),
        ),
        from_priors=from_priors,
        followed=followed,
        _prepared=problem,
    )


def failure_of(statement: Statement, runs: Sequence[Run]) -> MosquitoJaxError:
    """The error for a fit whose starts all failed."""
    status = Status(int(np.bincount([int(run.end.status) for run in runs]).argmax()))
    where = "its starting values" if len(runs) == 1 else f"any of the {len(runs)} starts"
    reason = status.message
    if status == Status.INVALID_PARAMETER:
        reason = (
            "No values were found that keep each forcing in its range and meet the constraints."
        )
    return MosquitoJaxError(
        f"{type(statement.model).__name__} could not be fitted from {where}. {reason} Other "
        "starting values, other bounds or more starts may help."
    )
