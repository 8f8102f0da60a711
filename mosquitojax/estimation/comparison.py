"""`mj.compare_methods`: time and accuracy of several methods on one problem."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from mosquitojax.core.errors import MosquitoJaxError, warn, whole_number
from mosquitojax.core.model import Model
from mosquitojax.core.summary import Summarised, Summary
from mosquitojax.estimation.fitting import ProblemOptions, build_search, run_fit
from mosquitojax.estimation.problem.observations import DataLike
from mosquitojax.estimation.problem.statement import build_statement
from mosquitojax.estimation.result import Fit
from mosquitojax.estimation.search.methods import NAMES, Method, method_name
from mosquitojax.estimation.search.starts import random_points
from mosquitojax.runtime.progress import progress_bar


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Comparison(Summarised):
    """Runs of several methods.

    Attributes:
        runs: A row for each method and seed: warm `seconds`, `solves`, the largest `distance` of
            any parameter from the optimum, the log-likelihood `lost`, and whether it `converged`.
        cold_seconds: Each method's first run, with its compilation.
        optimum: The best fit of all, polished by the gradient method.
    """

    runs: pd.DataFrame
    cold_seconds: dict[str, float]
    optimum: Fit

    def to_frame(self) -> pd.DataFrame:
        """Each method's median over the seeds, and how many of its runs converged."""
        by_method = self.runs.drop(columns="seed").groupby("method", sort=False)
        table = by_method.median().assign(converged=by_method["converged"].sum())
        return table.assign(cold_seconds=pd.Series(self.cold_seconds))

    def summary(self) -> Summary:
        table, seeds = self.to_frame(), self.runs["seed"].nunique()
        reliable = table[table["lost"] < 0.01]["seconds"]
        finding = "No method reached the optimum in most of its runs."
        if len(reliable):
            finding = f"Of the methods that reach the optimum, {reliable.idxmin()} is the quickest."
        return Summary("Comparison of methods", (finding,), {f"Medians of {seeds} seeds": table})


def compare_methods(
    model: Model,
    data: DataLike,
    *,
    methods: Sequence[Method] | Mapping[str, Method] = NAMES,
    seeds: int = 3,
    progress: bool = True,
    **options: Unpack[ProblemOptions],
) -> Comparison:
    """Fit one problem by several methods, each from the same random start for a given seed.

    Args:
        model: Any model.
        data: As for `fit`.
        methods: Values of `fit`'s `method`, as a list or by label.
        seeds: How many runs of each.
        progress: Whether to show a bar on a terminal.
        options: The options of `fit` that state the problem, such as `observe` and `free`.
    """
    if not isinstance(methods, Mapping):
        given, methods = methods, {method_name(method): method for method in methods}
        if len(methods) != len(given):
            raise MosquitoJaxError("Two methods share a name. Pass a dict of them by label.")
    searches = {label: build_search(method, progress=False) for label, method in methods.items()}
    statement = build_statement(model, data, **options)
    problem, names, own = statement.prepare()
    points = random_points(problem.unknowns, own, whole_number("seeds", seeds), seed=0)
    starts = [dict(zip(names, problem.unknowns.reported(point), strict=True)) for point in points]

    def timed(label: str, seed: int) -> tuple[float, Fit | None]:
        begun = time.perf_counter()
        try:
            result = run_fit(statement, starts[seed], searches[label]._replace(seed=seed))
        except MosquitoJaxError as error:
            errors[label] = error
            return np.nan, None
        return time.perf_counter() - begun, result

    cold, found = {}, {}
    errors: dict[str, MosquitoJaxError] = {}
    with progress_bar("Comparing", len(methods) * seeds, progress) as advance:
        for label in methods:
            cold[label] = timed(label, 0)[0]
            for seed in range(seeds):
                found[label, seed] = timed(label, seed)
                advance(1)
    fits = [fit for _, fit in found.values() if fit is not None]
    if not fits:
        raise next(iter(errors.values()))
    for label, error in errors.items():
        warn(f"{label} failed in some or all runs. {error}")
    best = run_fit(statement, min(fits, key=lambda fit: fit.cost).params, build_search())
    rows = [
        {"method": label, "seed": seed, "seconds": seconds} | _accuracy(fit, best)
        for (label, seed), (seconds, fit) in found.items()
    ]
    return Comparison(pd.DataFrame(rows), cold, best)


def _accuracy(fit: Fit | None, best: Fit) -> dict[str, float]:
    if fit is None:
        return {"solves": np.nan, "distance": np.nan, "lost": np.inf, "converged": False}
    distance = max(abs(fit.params[name] - value) for name, value in best.params.items())
    lost = best.log_likelihood - fit.log_likelihood
    return {"solves": fit.solves, "distance": distance, "lost": lost, "converged": fit.converged}
