"""Reasons not to trust a fit, in words."""

import math

import numpy as np

from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import states_of
from mosquitojax.estimation.likelihoods import NOISE_FLOOR
from mosquitojax.estimation.problem.expansion import Expander
from mosquitojax.estimation.problem.objective import Problem
from mosquitojax.estimation.search.fisher_scoring import Run
from mosquitojax.solvers import Fixed
from mosquitojax.solvers.simulation import NEGATIVE_ADVICE


def about_the_search(problem: Problem, run: Run, converged: bool, method: str) -> list[str]:
    """Doubts about the estimates themselves."""
    doubts = []
    if not converged:
        remedy = "more starts or iterations, or narrower bounds"
        if method != "gradient":
            remedy = 'more iterations, or start method="gradient" from this fit\'s model'
        doubts.append(f"The fit did not converge: its values are not an optimum. Try {remedy}.")
    if run.end.negative.any():
        name = states_of(problem.model).names[run.end.negative.argmax()]
        doubts.append(f"{name} is an amount, but the fit takes it below 0. {NEGATIVE_ADVICE}")
    if isinstance(problem.solver, Fixed):
        finer = Fixed(problem.solver.method, problem.solver.step_size / 2)
        mean = Expander(with_fields(problem, {"solver": finer})).predict(run.end.point)[1]
        # This bounds how far the step's error moves any estimate, in standard errors.
        unobserved = 0 * problem.observations.values
        errors = problem.likelihood.residuals(mean + unobserved, run.end.mean, run.end.noise)
        size = np.max(np.abs(mean - run.end.mean)) / (np.max(np.abs(mean)) + 1e-300)
        if not (size < 1e-5 or (size < 1e-2 and np.nansum(errors**2) < 0.25)):
            doubts.append(
                f"The step {problem.solver.step_size:g} is too long for this fit: halving it "
                "changes the predictions enough to move the estimates. Shorten it, or use the "
                "default solver."
            )
    return doubts


def about_the_intervals(problem: Problem, run: Run) -> list[str]:
    """Signs that the data do not scatter as the likelihood assumes."""
    values, mean, likelihood = problem.observations.values, run.end.mean, problem.likelihood
    seen = ~np.isnan(values)
    if abs(values - mean)[seen].max() <= 100 * NOISE_FLOOR * abs(values[seen]).max():
        return []
    residuals = likelihood.residuals(values, mean, run.end.noise)
    in_order = residuals[problem.observations.rows.argsort(kind="stable")]
    doubts, correlation = [], max(map(_autocorrelation, in_order.T))
    if correlation:
        doubts.append(
            f"Neighbouring residuals are correlated ({correlation:.2f}), so the model misses a "
            "pattern in the data, and the intervals are too narrow: by a factor of about "
            f"{math.sqrt((1 + correlation) / (1 - correlation)):.1f}."
        )
    fewest = seen.sum(axis=0).min()
    if likelihood.variances(seen.shape[1]) > 1 and fewest <= 2 * len(run.end.point):
        doubts.append(
            f"One series has only {fewest} values to learn its variance from, so the intervals are "
            'too narrow. Use "least_squares" or a count likelihood.'
        )
    if likelihood.counts and np.any(values[seen] % 1):
        doubts.append(
            "Some counts are not whole numbers, so the intervals do not hold. For averages, fit "
            "the raw counts with effort=."
        )
    elif likelihood.counts and not likelihood.has_dispersion:
        excess = np.mean(residuals[seen] ** 2)
        if excess > 1.3 + 4 * math.sqrt(2 / seen.sum()):
            doubts.append(
                f"The counts vary {excess:.3g} times as much as Poisson counts, so the intervals "
                'are too narrow. Use the "negative_binomial" likelihood.'
            )
    if np.any(run.end.margins < 1e-6):
        doubts.append(
            "The estimate lies on a constraint, or on the limit of a forcing's range. Wald "
            "intervals ignore that; profile intervals respect it."
        )
    return doubts


def _autocorrelation(residuals: np.ndarray) -> float:
    """At lag 1, or 0 where it is too small to matter or to tell from chance."""
    known = residuals[~np.isnan(residuals)]
    known = known - known.mean()
    found = known[1:] @ known[:-1] / (known @ known + 1e-300)
    return min(found, 0.999) if found > max(0.2, 3.3 / math.sqrt(len(known))) else 0.0
