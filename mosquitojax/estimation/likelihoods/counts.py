"""Counts with no upper limit."""

import numpy as np

from mosquitojax.core.arrays import array_module
from mosquitojax.core.types import FloatArray
from mosquitojax.estimation.likelihoods.base import (
    Jacobian,
    Likelihood,
    Noise,
    Table,
    log_gamma,
    weighted,
)

_LEAST_MEAN = 1e-9


class _Counts(Likelihood):
    """Counts with variance mean + mean² / dispersion."""

    counts = True

    def slopes(self, values: Table, mean: Table, noise: Noise) -> Table:
        least = _positive(mean)
        slopes = (least - values) / (least + least**2 / noise)
        return np.where(np.isnan(values) | (mean < 0), 0, slopes)

    def information(
        self, values: Table, mean: Table, noise: Noise, jacobian: Jacobian
    ) -> np.ndarray:
        mean = _positive(mean)
        # A 0 that is predicted to be 0 rules out a mean of about 2, not every mean above 0.
        vanishing = (values == 0) & (mean < 1e-3 * np.minimum(np.nanmean(values), 1))
        variance = np.where(vanishing, 1, mean + mean**2 / noise[None])
        return weighted(jacobian, ~np.isnan(values) / variance)

    def residuals(self, values: Table, mean: Table, noise: Noise) -> Table:
        mean = np.maximum(mean, _LEAST_MEAN)
        return (values - mean) / np.sqrt(mean + mean**2 / noise)

    def sample(self, random: np.random.Generator, mean: Table, noise: Noise) -> Table:
        rate = np.maximum(mean, 0)
        if self.has_dispersion:
            rate = random.gamma(noise, rate / noise)
        return random.poisson(rate).astype(float)

    def quantile(self, share: float, mean: Table, spread: Table, noise: Noise) -> Table:
        from scipy.stats import nbinom

        mean = np.maximum(mean, _LEAST_MEAN)
        size = 1 / np.maximum(1 / noise + (spread / mean) ** 2 * (1 + 1 / noise), 1e-7 / mean)
        return nbinom.ppf(share, size, size / (size + mean))


class Poisson(_Counts):
    """Counts whose variance equals their mean."""

    def log_likelihood(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        count, mean = xp.nan_to_num(values), _positive(mean)
        terms = count * xp.log(mean) - mean - log_gamma(count + 1)
        return xp.sum(xp.where(xp.isnan(values), 0, terms))

    def noise(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        return xp.full(values.shape[1], xp.inf)


class NegativeBinomial(_Counts):
    """Counts that vary more than Poisson's, with a dispersion for each series."""

    has_dispersion = True

    def log_likelihood(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        count, mean, size = xp.nan_to_num(values), _positive(mean), dispersion[None]
        ways = log_gamma(count + size) - log_gamma(size) - log_gamma(count + 1)
        terms = ways + count * xp.log(mean / (mean + size)) - size * xp.log1p(mean / size)
        return xp.sum(xp.where(xp.isnan(values), 0, terms))

    def noise(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        return dispersion

    def by_dispersion(self, values: Table, mean: Table, size: FloatArray) -> tuple[np.ndarray, ...]:
        from scipy.special import digamma, zeta

        mean = _positive(mean)
        excess = (mean - values) / (mean + size)
        first = digamma(values + size) - digamma(size) - np.log1p(mean / size) + excess
        second = zeta(2, values + size) - zeta(2, size) + (mean / size - excess) / (mean + size)
        slope = -size * np.nansum(first, axis=0)
        return slope, slope - size**2 * np.nansum(second, axis=0)


def _positive(mean: Table) -> FloatArray:
    """A model that dies out predicts 0, or a little less, and any count would be impossible."""
    xp = array_module(mean)
    return xp.where(mean < 0, 0, mean) + _LEAST_MEAN
