"""Reasons not to trust a fit, in words."""

import math

import numpy as np

from mosquitojax.core.lineage import DIES_OUT
from mosquitojax.core.paths import with_fields
from mosquitojax.core.quantities import states_of
from mosquitojax.estimation.likelihoods.normal import NOISE_FLOOR
from mosquitojax.estimation.likelihoods.shares import Binomial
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
    if isinstance(problem.solver, Fixed) and problem.filtering is None:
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


def about_the_intervals(
    problem: Problem, run: Run, residuals: np.ndarray | None = None
) -> list[str]:
    """Signs that the data do not scatter as the likelihood assumes."""
    values, mean, likelihood = problem.observations.values, run.end.mean, problem.likelihood
    seen = ~np.isnan(values)
    if abs(values - mean)[seen].max() <= 100 * NOISE_FLOOR * abs(values[seen]).max():
        return []
    if residuals is None:
        residuals = np.asarray(likelihood.residuals(values, mean, run.end.noise))
    in_order = residuals[order := problem.observations.rows.argsort(kind="stable")]
    doubts, correlation = [], max(map(_autocorrelation, in_order.T))
    if correlation and problem.filtering is not None:
        doubts.append(
            f"Neighbouring residuals are still correlated ({correlation:.2f}), so the intervals "
            "may be too narrow. Let another rate drift, or add the season that the model misses."
        )
    elif correlation:
        doubts.append(
            f"Neighbouring residuals are correlated ({correlation:.2f}), so the model misses a "
            "pattern in the data, and the intervals are too narrow: by a factor of about "
            f"{math.sqrt((1 + correlation) / (1 - correlation)):.1f}. If a rate wanders, "
            'name it with drift="NAME" (--drift), and the intervals will allow for that.'
        )
    fewest = seen.sum(axis=0).min()
    if likelihood.variances(seen.shape[1]) > 1 and fewest <= 2 * len(run.end.point):
        doubts.append(
            f"One series has only {fewest} values to learn its variance from, so the intervals are "
            'too narrow. Use "least_squares" or a count likelihood.'
        )
    kinds = likelihood.by_series(seen.shape[1])
    counted = seen & [kind.counts for kind in kinds]
    tight = counted & [not kind.has_dispersion for kind in kinds]
    if np.any(values[counted] % 1):
        doubts.append(
            "Some counts are not whole numbers, so the intervals do not hold. For averages, fit "
            "the raw counts with effort=."
        )
    elif tight.any():
        excess = np.mean(residuals[tight] ** 2)
        if excess > 1.3 + 4 * math.sqrt(2 / tight.sum()):
            shares = isinstance(kinds[tight.any(axis=0).argmax()], Binomial)
            names = ("binomial", "beta_binomial") if shares else ("Poisson", "negative_binomial")
            doubts.append(
                f"The counts vary {excess:.3g} times as much as {names[0]} counts, so the "
                f'intervals are too narrow. Use the "{names[1]}" likelihood.'
            )
    for series, kind in enumerate(kinds):
        if isinstance(kind, Binomial) and np.any(
            mean[:, series] > 1.000001 * problem.observations.effort[:, series]
        ):
            doubts.append("A binomial series must observe a share, and the model's is above 1.")
    doubts += _about_dying_out(values[order], mean[order])
    if np.any(run.end.margins < 1e-6):
        doubts.append(
            "The estimate lies on a constraint, or on the limit of a forcing's range. Wald "
            "intervals ignore that; profile intervals respect it."
        )
    return doubts


def is_always_present(values: np.ndarray) -> bool:
    """Whether a series, in order, has some in each tenth of its length and has not faded."""
    known = values[~np.isnan(values)]
    tenths = [part.mean() for part in np.array_split(known, 10)] if known.size >= 30 else [0]
    return bool(min(tenths) > 0 and tenths[-1] > np.median(tenths) / 5)


def _about_dying_out(values: np.ndarray, mean: np.ndarray) -> list[str]:
    for seen, fitted in zip(values.T, (mean + 0 * values).T, strict=True):
        late = np.flatnonzero(~np.isnan(seen))[-len(seen) // 5 :]
        if is_always_present(seen) and abs(fitted[late]).mean() < seen[late].mean() / 20:
            return [DIES_OUT.format("The fitted curve dies out")]
    return []


def _autocorrelation(residuals: np.ndarray) -> float:
    """At lag 1, or 0 where it is too small to matter or to tell from chance."""
    known = residuals[~np.isnan(residuals)]
    known = known - known.mean()
    found = known[1:] @ known[:-1] / (known @ known + 1e-300)
    return min(found, 0.999) if found > max(0.2, 3.3 / math.sqrt(len(known))) else 0.0
