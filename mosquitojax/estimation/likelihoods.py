"""How observed values scatter around predictions.

Throughout, `values` and `mean` are rows by series, and NaN in `values` is missing. `noise` is
what describes the scatter: a covariance, found from the residuals, or the fitted dispersions.

The density and the noise work in NumPy or under JAX, as their arguments do. The rest is NumPy's.
"""

import abc
import importlib
import math
import re
from typing import ClassVar, Literal, TypeAlias, get_args

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from mosquitojax.core.arrays import array_module, is_traced
from mosquitojax.core.errors import MosquitoJaxError, unknown_name
from mosquitojax.core.types import FloatArray, Scalar

LikelihoodName: TypeAlias = Literal[
    "least_squares", "gaussian", "poisson", "negative_binomial", "log_normal"
]
NAMES: tuple[LikelihoodName, ...] = get_args(LikelihoodName)

Table: TypeAlias = Float[Array | np.ndarray, "rows series"]
Jacobian: TypeAlias = Float[Array | np.ndarray, "rows series unknowns"]
Noise: TypeAlias = Float[Array | np.ndarray, "series ..."]

# Residuals below this share of the data are the solver's error. Without a floor, the likelihood
# of data with no noise would have no maximum.
NOISE_FLOOR = 1e-7
_LEAST_MEAN = 1e-9
_EM_ROUNDS = 80


class Likelihood(eqx.Module):
    """A distribution of the data, and its Fisher information."""

    counts: ClassVar[bool] = False
    has_dispersion: ClassVar[bool] = False

    # Equinox would wrap each method in a new module, which a fit of milliseconds can feel.
    __getattribute__ = object.__getattribute__

    @abc.abstractmethod
    def log_likelihood(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        """The log of the density of the values, constants included."""

    @abc.abstractmethod
    def noise(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        """The covariance of the series, or their dispersions."""

    @abc.abstractmethod
    def slopes(self, values: Table, mean: Table, noise: Noise) -> Table:
        """The derivative of `cost` by each mean, at this noise."""

    @abc.abstractmethod
    def information(
        self, values: Table, mean: Table, noise: Noise, jacobian: Jacobian
    ) -> np.ndarray:
        """The expected Hessian of `cost`, from the derivatives of the mean."""

    @abc.abstractmethod
    def residuals(self, values: Table, mean: Table, noise: Noise) -> Table:
        """Each residual in standard deviations."""

    @abc.abstractmethod
    def sample(self, random: np.random.Generator, mean: Table, noise: Noise) -> Table:
        """One new data set."""

    @abc.abstractmethod
    def quantile(self, share: float, mean: Table, spread: Table, noise: Noise) -> Table:
        """A quantile of a new value whose mean has the standard error `spread`."""

    def cost(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        """What a fit minimises."""
        return -self.log_likelihood(values, mean, dispersion)

    def by_dispersion(self, values: Table, mean: Table, size: FloatArray) -> tuple[np.ndarray, ...]:
        """The first and second derivative of `cost` by the log of each series' dispersion."""
        raise NotImplementedError

    def unit(self, noise: Noise) -> Scalar:
        """The change in `cost` that equals one unit of log-likelihood."""
        return 1.0

    def variances(self, series: int) -> int:
        """How many variances and covariances are estimated beside the unknowns."""
        return 0


class Gaussian(Likelihood):
    """Independent normal errors, with a variance for each series that is profiled out."""

    def log_likelihood(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        errors, seen = _errors(values, mean)
        variance = xp.diag(self.noise(values, mean, dispersion))
        squares = xp.sum(errors**2, axis=0) / variance
        return -xp.sum(squares + seen.sum(axis=0) * xp.log(math.tau * variance)) / 2

    def noise(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        errors, seen = _errors(values, mean)
        return xp.diag(xp.sum(errors**2, axis=0) / seen.sum(axis=0) + _least_variance(values))

    def slopes(self, values: Table, mean: Table, noise: Noise) -> Table:
        return -_errors(values, mean)[0] / np.diag(noise)

    def information(
        self, values: Table, mean: Table, noise: Noise, jacobian: Jacobian
    ) -> np.ndarray:
        return _weighted(jacobian, ~np.isnan(values) / np.diag(noise)[None])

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

    def noise(self, values: Table, mean: Table, dispersion: FloatArray) -> FloatArray:
        xp = array_module(values, mean, dispersion)
        errors, seen = _errors(values, mean)
        variance = xp.sum(errors**2) / seen.sum() + xp.mean(_least_variance(values))
        return variance * xp.eye(values.shape[1])

    def slopes(self, values: Table, mean: Table, noise: Noise) -> Table:
        return -_errors(values, mean)[0]

    def information(
        self, values: Table, mean: Table, noise: Noise, jacobian: Jacobian
    ) -> np.ndarray:
        return _weighted(jacobian, ~np.isnan(values))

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
        return _weighted(jacobian, ~np.isnan(values) / variance)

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
        terms = count * xp.log(mean) - mean - _gammaln(count + 1)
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
        ways = _gammaln(count + size) - _gammaln(size) - _gammaln(count + 1)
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


def likelihood_name(name: str) -> LikelihoodName:
    """A likelihood's name as in `NAMES`, however it was hyphenated."""
    for known in NAMES:
        if known.replace("_", "") == re.sub("[-_ ]", "", str(name)).lower():
            return known
    raise unknown_name("likelihood", name, NAMES)


def likelihood_for(chosen: LikelihoodName, values: np.ndarray, unknowns: int) -> Likelihood:
    """The likelihood of that name, if it can describe the values."""
    if chosen == "least_squares":
        return LeastSquares()
    if chosen == "gaussian":
        return _gaussian(values, unknowns)
    lowest = np.nanmin(values)
    if chosen == "log_normal":
        if lowest <= 0:
            raise MosquitoJaxError(
                f"The log-normal likelihood needs values above 0, and the data have {lowest:g}. "
                'For counts with zeros, use "negative_binomial".'
            )
        return LogNormal(_gaussian(values, unknowns))
    if lowest < 0:
        raise MosquitoJaxError(
            f"Counts cannot be negative, and the data have {lowest:g}. If that marks a missing "
            'value, say so when reading; otherwise use the "gaussian" likelihood.'
        )
    return {"poisson": Poisson, "negative_binomial": NegativeBinomial}[chosen]()


def _gaussian(values: np.ndarray, unknowns: int) -> Gaussian:
    seen = ~np.isnan(values)
    series = seen.shape[1]
    # With fewer complete rows, a fit could make the covariance singular and win without limit.
    if series == 1 or seen.all(axis=1).sum() < 2 * series + unknowns:
        return Gaussian()
    patterns = np.unique(seen[seen.any(axis=1)], axis=0)
    members = np.all(seen[:, None] == patterns[None], axis=2)
    return CorrelatedGaussian(patterns.astype(float), members.astype(float))


def _gammaln(x: FloatArray) -> FloatArray:
    return importlib.import_module(f"{'jax.' if is_traced(x) else ''}scipy.special").gammaln(x)


def _errors(values: Table, mean: Table) -> tuple[FloatArray, FloatArray]:
    xp = array_module(values, mean)
    seen = ~xp.isnan(values)
    return xp.where(seen, values - mean, 0), seen


def _least_variance(values: Table) -> FloatArray:
    xp = array_module(values)
    squares, seen = _errors(values**2, xp.zeros(()))
    size = squares.sum(axis=0) / seen.sum(axis=0)
    return NOISE_FLOOR**2 * xp.where(size > 0, size, 1)


def _weighted(jacobian: Jacobian, weights: FloatArray) -> np.ndarray:
    flat = jacobian.reshape(-1, jacobian.shape[-1])
    return np.matmul(flat.T, weights.reshape(-1, 1) * flat)


def _positive(mean: Table) -> FloatArray:
    """A model that dies out predicts 0, or a little less, and any count would be impossible."""
    xp = array_module(mean)
    return xp.where(mean < 0, 0, mean) + _LEAST_MEAN


def _log(mean: Table) -> FloatArray:
    xp = array_module(mean)
    return xp.log(xp.maximum(mean, 1e-100))
