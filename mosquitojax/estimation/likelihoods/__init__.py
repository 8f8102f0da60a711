"""How observed values scatter around predictions, and choosing that by name."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np

from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.estimation.likelihoods.base import Likelihood
from mosquitojax.estimation.likelihoods.counts import NegativeBinomial, Poisson
from mosquitojax.estimation.likelihoods.mixed import Mixed
from mosquitojax.estimation.likelihoods.normal import LeastSquares, LogNormal, gaussian_for
from mosquitojax.estimation.likelihoods.shares import BetaBinomial, Binomial

LikelihoodName: TypeAlias = Literal[
    "least_squares",
    "gaussian",
    "poisson",
    "negative_binomial",
    "log_normal",
    "binomial",
    "beta_binomial",
]
Likelihoods: TypeAlias = LikelihoodName | Mapping[str, LikelihoodName]
"""One for all the series, or one for each by its name."""

NAMES: tuple[LikelihoodName, ...] = get_args(LikelihoodName)
_COUNTS: dict[str, type[Poisson | NegativeBinomial]] = {
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
}
SHARES: dict[str, type[Binomial]] = {"binomial": Binomial, "beta_binomial": BetaBinomial}
_KINDS: dict[str, type[Likelihood]] = {**_COUNTS, **SHARES}
DISPERSED = tuple(name for name, kind in _KINDS.items() if kind.has_dispersion)


def likelihood_name(name: str) -> LikelihoodName:
    """A likelihood's name as in `NAMES`, however it was hyphenated."""
    for known in NAMES:
        if known.replace("_", "") == re.sub("[-_ ]", "", str(name)).lower():
            return known
    raise unknown_name("likelihood", name, NAMES)


def names_by_series(given: Likelihoods, series: Sequence[Hashable]) -> list[LikelihoodName]:
    """The name of each series' likelihood."""
    if not isinstance(given, Mapping):
        return [likelihood_name(given)] * len(series)
    if set(given) != set(series):
        raise MosquitoJaxError(f"likelihood needs a key for each column of the data: {series}.")
    return [likelihood_name(given[name]) for name in series]  # type: ignore[index]


def likelihood_for(
    chosen: Sequence[LikelihoodName], values: np.ndarray, trials: np.ndarray, unknowns: int
) -> Likelihood:
    """The likelihood with those names by series, if it can describe the values."""
    if len(set(chosen)) == 1:
        return _one_kind(chosen[0], values, trials, unknowns)
    if "least_squares" in chosen:
        raise MosquitoJaxError('Beside other likelihoods, use "gaussian" for "least_squares".')
    columns = zip(chosen, values.T[..., None], trials.T[..., None], strict=True)
    return Mixed(tuple(_one_kind(*each, unknowns) for each in columns))


def _one_kind(
    chosen: LikelihoodName, values: np.ndarray, trials: np.ndarray, unknowns: int
) -> Likelihood:
    if chosen == "least_squares":
        return LeastSquares()
    if chosen == "gaussian":
        return gaussian_for(values, unknowns)
    lowest = np.nanmin(values)
    if chosen == "log_normal":
        if lowest <= 0:
            raise MosquitoJaxError(
                f"The log-normal likelihood needs values above 0, and the data have {lowest:g}. "
                'For counts with zeros, use "negative_binomial".'
            )
        return LogNormal(gaussian_for(values, unknowns))
    if lowest < 0:
        raise MosquitoJaxError(
            f"Counts cannot be negative, and the data have {lowest:g}. If that marks a missing "
            'value, say so when reading; otherwise use the "gaussian" likelihood.'
        )
    if chosen in _COUNTS:
        return _COUNTS[chosen]()
    if (over := values > trials).any():
        raise MosquitoJaxError(
            f"A count of {values[over][0]:g} is above its {trials[over][0]:g} trials. Give the "
            "number that were positive as the data, and the number tested as trials=."
        )
    return SHARES[chosen](trials)
