"""Normal errors, in the values or in their logarithms."""

import math

import jax
import numpy as np
from jaxtyping import Float

from mosquitojax.core.arrays import array_module
from mosquitojax.core.types import FloatArray, Scalar
from mosquitojax.estimation.likelihoods.base import Jacobian, Likelihood, Noise, Table, weighted

# Residuals below this share of the data are the solver's error. Without a floor, the likelihood
# of data with no noise would have no maximum.
NOISE_FLOOR = 1e-7
_EM_ROUNDS = 80


class Gaussian(Likelihood):
    """Independent normal errors, with a variance for each series that is profiled out."""

    def log_likelihood(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        squares, counts, variance = self._spread(values, mean)
        return -(squares / variance + counts * xp.log(math.tau * variance)).sum() / 2

    def noise(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        return array_module(values, mean).diag(self._spread(values, mean)[2])

    def _spread(self, values: Table, mean: Table) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For each series: the sum of squares, the number of values, and the variance."""
        errors, seen = _errors(values, mean)
        squares, counts = (errors * errors).sum(axis=0), seen.sum(axis=0)
        return squares, counts, squares / counts + _least_variance(values)

    def slopes(self, values: Table, mean: Table, noise: Noise) -> Table:
        return -_errors(values, mean)[0] / noise.diagonal()

    def information(
        self, values: Table, mean: Table, noise: Noise, jacobian: Jacobian
    ) -> np.ndarray:
        return weighted(jacobian, ~np.isnan(values) / noise.diagonal()[None])

    def residuals(self, values: Table, mean: Table, noise: Noise) -> Table:
        return (values - mean) / np.sqrt(np.diag(noise))

    def sample(self, random: np.random.Generator, mean: Table, noise: Noise) -> Table:
        size = np.sqrt(np.diag(noise))
        correlation = noise / np.outer(size, size)
        return mean + size * random.multivariate_normal(0 * size, correlation, len(mean))

    def quantile(self, share: float, mean: Table, spread: Table, noise: Noise) -> Table:
        from scipy.special import ndtri

        return mean + ndtri(share) * np.sqrt(spread**2 + np.diag(noise))

    def variances(self, series: int) -> int:
        return series


class CorrelatedGaussian(Gaussian):
    """Normal errors, with their covariance profiled out (Wijaya et al. 2016, Theorem 3.1).

    Attributes:
        patterns: The distinct patterns of observed series, one a row.
        members: Whether each row has each pattern.
    """

    patterns: Float[np.ndarray, "patterns series"]
    members: Float[np.ndarray, "rows patterns"]

    def log_likelihood(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        errors, seen = _errors(values, mean)
        precision, log_determinant = self._by_pattern(self.noise(values, mean, dispersion))
        squares, sizes = xp.sum(precision * self._scatter(errors)), self.members.sum(axis=0)
        return -(squares + sizes @ log_determinant + seen.sum() * math.log(math.tau)) / 2

    def noise(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        scatter, sizes = self._scatter(_errors(values, mean)[0]), self.members.sum(axis=0)
        floor = xp.diag(_least_variance(values))

        def expectation_maximisation(_: int, covariance: FloatArray) -> FloatArray:
            gain = covariance @ self._by_pattern(covariance)[0]
            unseen = sizes[:, None, None] * (covariance - gain @ covariance)
            return xp.sum(gain @ scatter @ gain.mT + unseen, axis=0) / sizes.sum() + floor

        if len(self.patterns) == 1:
            return scatter[0] / sizes[0] + floor
        found = super().noise(values, mean, dispersion)
        if xp is not np:
            return jax.lax.fori_loop(0, _EM_ROUNDS, expectation_maximisation, found)
        for count in range(_EM_ROUNDS if np.isfinite(found).all() else 0):
            before, found = found, expectation_maximisation(count, found)
            if np.abs(found - before).max() <= 1e-13 * found.diagonal().min():
                break
        return found

    def slopes(self, values: Table, mean: Table, noise: Noise) -> Table:
        return -(self._precisions(noise) @ _errors(values, mean)[0][..., None])[..., 0]

    def information(
        self, values: Table, mean: Table, noise: Noise, jacobian: Jacobian
    ) -> np.ndarray:
        return np.tensordot(jacobian, self._precisions(noise) @ jacobian, ((0, 1), (0, 1)))

    def variances(self, series: int) -> int:
        return series * (series + 1) // 2

    def _precisions(self, noise: Noise) -> Float[np.ndarray, "rows series series"]:
        return np.tensordot(self.members, self._by_pattern(noise)[0], 1)

    def _scatter(self, errors: FloatArray) -> FloatArray:
        xp = array_module(errors)
        return xp.einsum("rk,ra,rb->kab", self.members, errors, errors)

    def _by_pattern(self, covariance: Noise) -> tuple[FloatArray, FloatArray]:
        xp = array_module(covariance)
        both = self.patterns[:, :, None] * self.patterns[:, None, :]
        padded = xp.where(both > 0, covariance[None], xp.eye(len(covariance))[None])
        return xp.linalg.inv(padded) * both, xp.linalg.slogdet(padded)[1]


class LeastSquares(Gaussian):
    """Half the sum of squares: normal errors with one variance for all series."""

    def cost(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        return xp.sum(_errors(values, mean)[0] ** 2) / 2

    def _spread(self, values: Table, mean: Table) -> tuple[FloatArray, FloatArray, FloatArray]:
        squares, counts, _ = super()._spread(values, mean)
        variance = squares.sum() / counts.sum() + _least_variance(values).mean()
        return squares, counts, variance + 0 * counts

    def slopes(self, values: Table, mean: Table, noise: Noise) -> Table:
        return -_errors(values, mean)[0]

    def information(
        self, values: Table, mean: Table, noise: Noise, jacobian: Jacobian
    ) -> np.ndarray:
        return weighted(jacobian, ~np.isnan(values))

    def unit(self, noise: Noise) -> Scalar:
        return noise[0, 0]

    def variances(self, series: int) -> int:
        return 1


class LogNormal(Likelihood):
    """Normal errors in the logarithm. The prediction is the median."""

    logs: Gaussian

    def log_likelihood(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        logs = xp.log(values)
        return self.logs.log_likelihood(logs, _log(mean), dispersion) - xp.nansum(logs)

    def noise(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        return self.logs.noise(xp.log(values), _log(mean), dispersion)

    def slopes(self, values: Table, mean: Table, noise: Noise) -> Table:
        return np.where(
            mean > 1e-100, self.logs.slopes(np.log(values), _log(mean), noise) / mean, 0
        )

    def information(
        self, values: Table, mean: Table, noise: Noise, jacobian: Jacobian
    ) -> np.ndarray:
        slope = np.where(mean > 1e-100, 1 / mean, 0)
        return self.logs.information(values, mean, noise, jacobian * slope[..., None])

    def residuals(self, values: Table, mean: Table, noise: Noise) -> Table:
        return self.logs.residuals(np.log(values), np.log(np.maximum(mean, 1e-100)), noise)

    def sample(self, random: np.random.Generator, mean: Table, noise: Noise) -> Table:
        return mean * np.exp(self.logs.sample(random, np.zeros_like(mean), noise))

    def quantile(self, share: float, mean: Table, spread: Table, noise: Noise) -> Table:
        relative = spread / np.maximum(mean, 1e-100)
        return mean * np.exp(self.logs.quantile(share, np.zeros(()), relative, noise))

    def variances(self, series: int) -> int:
        return self.logs.variances(series)


def gaussian_for(values: np.ndarray, unknowns: int) -> Gaussian:
    """With a full covariance, if the data can show one."""
    seen = ~np.isnan(values)
    series = seen.shape[1]
    # With fewer complete rows, a fit could make the covariance singular and win without limit.
    if series == 1 or seen.all(axis=1).sum() < 2 * series + unknowns:
        return Gaussian()
    patterns = np.unique(seen[seen.any(axis=1)], axis=0)
    members = np.all(seen[:, None] == patterns[None], axis=2)
    return CorrelatedGaussian(patterns.astype(float), members.astype(float))


def _errors(values: Table, mean: Table) -> tuple[FloatArray, FloatArray]:
    xp = array_module(values, mean)
    seen = ~xp.isnan(values)
    return xp.where(seen, values - mean, 0), seen


def _least_variance(values: Table) -> FloatArray:
    xp = array_module(values)
    size = xp.fmax(values * values, 0).sum(axis=0) / (~xp.isnan(values)).sum(axis=0)
    return NOISE_FLOOR**2 * xp.where(size > 0, size, 1)


def _log(mean: Table) -> FloatArray:
    xp = array_module(mean)
    return xp.log(xp.maximum(mean, 1e-100))
