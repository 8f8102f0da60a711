"""How many were positive, of a known number tested. The mean is that number times a share."""

import numpy as np
from jaxtyping import Float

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

LEAST_SHARE = 1e-9


class Binomial(Likelihood):
    """Each is positive by itself, with the same chance."""

    counts = True
    trials: Float[np.ndarray, "rows series"]

    def log_likelihood(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        count, trials = xp.nan_to_num(values), self.trials
        ways = log_gamma(trials + 1) - log_gamma(count + 1) - log_gamma(trials - count + 1)
        terms = ways + self._log_chance(count, self._share(mean), dispersion)
        return xp.sum(xp.where(xp.isnan(values), 0, terms))

    def noise(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        return array_module(values, mean).full(values.shape[1], np.inf)

    def slopes(self, values: Table, mean: Table, noise: Noise) -> Table:
        return self._where_it_acts(values, mean, (mean - values) / self._variance(mean, np.inf))

    def information(
        self, values: Table, mean: Table, noise: Noise, jacobian: Jacobian
    ) -> np.ndarray:
        # As for other counts, a 0 that is predicted to be 0 does not rule out every mean above it.
        sure = (np.abs(values - mean) < 1e-3) & ((values == 0) | (values == self.trials))
        return weighted(
            jacobian, ~np.isnan(values) / np.where(sure, 1, self._variance(mean, noise))
        )

    def residuals(self, values: Table, mean: Table, noise: Noise) -> Table:
        return (values - mean) / np.sqrt(self._variance(mean, noise))

    def sample(self, random: np.random.Generator, mean: Table, noise: Noise) -> Table:
        share = self._share(mean)
        if self.has_dispersion:
            share = random.beta(share * noise, (1 - share) * noise)
        return random.binomial(self.trials.astype(int), share).astype(float)

    def quantile(self, share: float, mean: Table, spread: Table, noise: Noise) -> Table:
        from scipy import stats

        chance, trials = self._share(mean), np.maximum(self.trials, 1)
        wobble = 1 / (1 + noise) + (spread / trials) ** 2 / (chance * (1 - chance))
        size = 1 / np.clip(wobble, 1e-7, 0.999) - 1
        return stats.betabinom.ppf(share, self.trials.round(), chance * size, (1 - chance) * size)

    def _log_chance(self, count: Table, share: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(count, share)
        return count * xp.log(share) + (self.trials - count) * xp.log1p(-share)

    def _share(self, mean: Table) -> FloatArray:
        xp = array_module(self, mean)
        return xp.clip(
            mean / xp.where(self.trials > 0, self.trials, 1), LEAST_SHARE, 1 - LEAST_SHARE
        )

    def _variance(self, mean: Table, noise: Noise | float) -> FloatArray:
        share, trials = self._share(mean), np.maximum(self.trials, 1)
        return trials * share * (1 - share) * (1 + (trials - 1) / (1 + noise))

    def _where_it_acts(self, values: Table, mean: Table, slopes: Table) -> Table:
        inside = (mean > LEAST_SHARE * self.trials) & (mean < (1 - LEAST_SHARE) * self.trials)
        return np.where(inside & ~np.isnan(values), slopes, 0)


class BetaBinomial(Binomial):
    """The chance varies between samples, as a beta whose parameters add up to the dispersion."""

    has_dispersion = True

    def noise(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        return dispersion

    def slopes(self, values: Table, mean: Table, noise: Noise) -> Table:
        from scipy.special import digamma

        a, b = self._share(mean) * noise, (1 - self._share(mean)) * noise
        pull = digamma(values + a) - digamma(a) - digamma(self.trials - values + b) + digamma(b)
        return self._where_it_acts(values, mean, -noise * pull / np.maximum(self.trials, 1))

    def by_dispersion(self, values: Table, mean: Table, size: FloatArray) -> tuple[np.ndarray, ...]:
        from scipy.special import digamma, zeta

        share = self._share(mean)
        parts = (values, share * size, 1), (self.trials - values, (1 - share) * size, 1)
        first, second = np.zeros((2, *values.shape))
        for count, weight, sign in (*parts, (self.trials + 0 * values, size, -1)):
            first += sign * weight * (digamma(count + weight) - digamma(weight))
            second += sign * weight**2 * (zeta(2, count + weight) - zeta(2, weight))
        return -np.nansum(first, axis=0), -np.nansum(first + second, axis=0)

    def _log_chance(self, count: Table, share: Table, dispersion: FloatArray) -> FloatArray:
        return log_beta_ratio(count, self.trials, share, dispersion[None])


def log_beta_ratio(
    count: FloatArray, trials: FloatArray, share: FloatArray, size: FloatArray
) -> FloatArray:
    """The beta-binomial's log probability of one order of the positives among the trials."""
    a, b = share * size, (1 - share) * size
    rising = log_gamma(count + a) - log_gamma(a) + log_gamma(trials - count + b) - log_gamma(b)
    return rising - log_gamma(trials + size) + log_gamma(size)
